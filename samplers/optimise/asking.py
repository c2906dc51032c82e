"""Optimisers that ask for values and are told them, and the one driver that evaluates for them all.

An optimiser never calls the function. It is written as a generator, a *procedure*, that yields the
positions that it wants and is sent their heights, slopes or residuals. So several can share each
batch.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget

T = TypeVar("T")


class Landscape(Protocol):
    """What is climbed, such as a `Surface`."""

    def __call__(self, y: Array, /) -> Array:
        """The heights (n,) at positions (n, d)."""

    def gradient(self, y: Array, /) -> Array:
        """The slopes (n, d) at positions (n, d)."""


@dataclass(frozen=True)
class Question:
    y: Array  # (n, d) positions on the surface
    wanted: Literal["__call__", "gradient", "residuals"] = "__call__"  # the surface's method


Procedure = Generator[Question, Array, T]


def heights_at(y: Array) -> Procedure[Array]:
    """Ask for the heights (...) at positions (..., d)."""
    return (yield Question(y.reshape(-1, y.shape[-1]))).reshape(y.shape[:-1])


def slopes_at(y: Array) -> Procedure[Array]:
    """Ask for the gradient (..., d) at positions (..., d)."""
    return (yield Question(y.reshape(-1, y.shape[-1]), "gradient")).reshape(y.shape)


def residuals_at(y: Array) -> Procedure[tuple[Array, Array]]:
    """Ask for the heights (...) and the residuals (..., k) at positions (..., d)."""
    answer = yield Question(y.reshape(-1, y.shape[-1]), "residuals")
    answer = answer.reshape(*y.shape[:-1], -1)
    return answer[..., 0].copy(), answer[..., 1:]


class Optimiser(Generic[T]):
    """A procedure behind `ask` and `tell`. It has its `result` once `ask` gives None."""

    result: T

    def __init__(self, procedure: Procedure[T]) -> None:
        self._procedure = procedure
        self._advance(procedure.send, None)

    def ask(self) -> Question | None:
        """What it needs next; None if it has finished."""
        return self._question

    def tell(self, answer: Array) -> None:
        """Give it what it asked for, with a row for each position."""
        self._advance(self._procedure.send, answer)

    def refuse(self) -> None:
        """Say that no calls are left. It ends with what it has, or else raises OutOfBudget."""
        self._advance(self._procedure.throw, OutOfBudget())

    def _advance(self, resume: Any, value: Any) -> None:
        self._question: Question | None = None
        try:
            self._question = resume(value)
        except StopIteration as end:
            self.result = end.value


def together(procedures: Sequence[Procedure[T]]) -> Procedure[list[T]]:
    """One procedure that runs these side by side, and asks for all that they are waiting for."""
    optimisers = [Optimiser(procedure) for procedure in procedures]
    while (yield from one_batch(optimisers)):
        pass
    return [each.result for each in optimisers]


def one_batch(optimisers: Sequence[Optimiser[T]]) -> Procedure[bool]:
    """Ask for what they are waiting for, and tell them. Returns False if all had finished."""
    waiting = [(each, asked) for each in optimisers if (asked := each.ask()) is not None]
    if not waiting:
        return False
    wanted = waiting[0][1].wanted
    waiting = [(each, asked) for each, asked in waiting if asked.wanted == wanted]
    try:
        answers = yield Question(np.concatenate([asked.y for _, asked in waiting]), wanted)
    except OutOfBudget:
        for each, _ in waiting:
            each.refuse()
        return True
    edges = np.cumsum([len(asked.y) for _, asked in waiting])
    for (each, _), answer in zip(waiting, np.split(answers, edges[:-1]), strict=True):
        each.tell(answer)
    return True


def drive(surface: Landscape, procedure: Procedure[T]) -> T:
    """The result of a procedure, each of whose questions is evaluated as one batch."""
    optimiser = Optimiser(procedure)
    while (asked := optimiser.ask()) is not None:
        try:
            answer = getattr(surface, asked.wanted)(asked.y)
        except OutOfBudget:
            optimiser.refuse()
        else:
            optimiser.tell(answer)
    return optimiser.result
