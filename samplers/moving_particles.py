"""Bayesian Moving Particles (Walter's thesis, Algorithm 14): rare events of a costly score.

The score is replaced by a Gaussian process ξ, and Y = ξ(X) is then one more random variable, of the
prior's coordinates and one extra normal. The exploration climbs Y, at no cost in true calls; its
points choose where the score is called next; and at the end a full run on Y gives the estimate.
"""

import contextlib
from dataclasses import replace
from functools import partial

from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.kriging.concluding import conclude
from unbiasedns.samplers.kriging.refining import refine
from unbiasedns.samplers.kriging.training import DESIGN_PER_DIMENSION, Training, first_design

# The method refuses more inputs than this.
MAX_NDIM = 20
# It refuses a larger budget than this, as a fit's cost goes as the cube.
MAX_CALLS = 1000
# A run with no budget makes at most CALLS + CALLS_PER_DIMENSION d calls.
CALLS, CALLS_PER_DIMENSION = 100, 20
# The emulator must stay sure for so many calls, plus two a dimension.
PATIENCE = 10
# This share of the error asked for may be the emulator's.
MODEL_SHARE = 0.8
# An emulator's error that is larger than this cannot be trusted as an error bar.
MAX_MODEL_ERROR = 0.3
# A failed test is a warning unless this many times the calls have been made since.
RECOVERY = 1.5

UNSURE = Caution(
    "emulator-error",
    "The emulator's own error is {:.2g} in ln p, too large to be trusted as an error bar. Raise "
    "budget; the same checkpoint will go on.",
)
EXTRAPOLATED = Caution(
    "emulator-extrapolates",
    "No true call lay above the level, so the estimate rests on the emulator's extrapolation. "
    "Check the threshold and the sign of the score, or raise budget.",
)
REFUTED = Caution(
    "emulator-refuted",
    "Late in the run a true call failed where the emulator was sure that none would, so it may "
    "lack a way to fail. Raise budget; the same checkpoint will go on.",
)


def moving_particles(run: Run) -> Findings:
    """Estimate the probability of an event, or a quantile, by kriging.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    """
    context = run.context
    run.publish(Findings, lambda: ("first design", None))
    training = run.stage("first design", first_design)

    errors: list[float] = []  # of the emulator, in ln p, before each round
    with contextlib.suppress(OutOfBudget):
        while run.goes_on(_calls_left(context) >= 1 and not _stays_sure(context, errors)):
            n = min(context.kriging.batch, _calls_left(context))
            training, error, provisional = run.stage("kriging", refine, training, n)
            errors.append(error)
            run.publish(partial(replace, provisional), partial(_status, context, error))

    training, found = run.stage("estimate", conclude, training)
    return replace(found, notes=(*found.notes, *_doubts(training, found.model_error)))


def least_budget(ndim: int) -> int:
    """Return the fewest calls with which the method can give an answer.

    Parameters
    ----------
    ndim
        The number of inputs.
    """
    return (DESIGN_PER_DIMENSION - 1) * ndim + PATIENCE


def _routine_calls(context: Context) -> int:
    return CALLS + CALLS_PER_DIMENSION * context.prior.ndim


def _calls_left(context: Context) -> int:
    return int(context.rule.planned_calls(_routine_calls(context))) - context.calls.ncall


def _stays_sure(context: Context, errors: list[float]) -> bool:
    """An emulator of a few calls can be sure of itself and wrong, so it must stay sure a while."""
    rounds = -(-(PATIENCE + 2 * context.prior.ndim) // context.kriging.batch)
    return len(errors) > rounds and max(errors[-rounds:]) < MODEL_SHARE * context.rule.target_error


def _doubts(training: Training, model_error: float) -> list[Caution]:
    notes: list[Caution] = []
    if model_error > MAX_MODEL_ERROR:
        notes.append(UNSURE.format(model_error))
    if training.y.max() <= training.level:
        notes.append(EXTRAPOLATED)
    if len(training.y) < RECOVERY * training.refuted:
        notes.append(REFUTED)
    return notes


def _status(context: Context, error: float) -> Status:
    left = context.rule.calls_to_come(context.calls.ncall, _routine_calls(context))
    return f"kriging, model error {error:.2g}", left
