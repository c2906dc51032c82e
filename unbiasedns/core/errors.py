"""The errors that a user can catch."""

import pickle
from typing import Any


class ModelError(ValueError):
    """The user's function, transform or state space failed or returned something unusable."""


class Disagreement(ModelError):
    """Another process does not have the same job, or does not compute the same values."""


class CheckpointError(ValueError):
    """A file cannot be read, written or resumed. It has been left as it was."""


class AnotherRun(CheckpointError):
    """A checkpoint is sound, but holds a run of another model or with other arguments."""


class InUse(CheckpointError):
    """Another run holds the lock on a checkpoint."""


class BudgetTooSmall(ValueError):
    """A run has shown that it cannot end within its budget. Its checkpoint can go on."""


class OutOfBudget(Exception):
    """The next batch would pass the cap on calls. Samplers catch this; users never see it."""


def raised_by_user(message: str, cause: Exception) -> ModelError:
    """A ModelError that is of the class of `cause` too, so that either `except` clause takes it."""
    if isinstance(cause, ModelError | StopIteration):  # the second would end our loops in silence
        return ModelError(message)

    def travel(_: Any) -> tuple[Any, ...]:
        try:
            pickle.loads(pickle.dumps(cause))
        except Exception:
            return ModelError, (message,)
        return raised_by_user, (message, cause)

    methods = {"__init__": lambda *_: None, "__str__": lambda _: message, "__reduce__": travel}
    try:
        error: ModelError = type("ModelError", (ModelError, type(cause)), methods)(message)
    except Exception:  # a class that cannot be extended
        return ModelError(message)
    vars(error).update(vars(cause))
    return error
