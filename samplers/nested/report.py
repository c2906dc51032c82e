"""What a finished run of nested sampling has to show, and the reasons to doubt it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.record import Record
from unbiasedns.core.run import Findings, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.termination import Dlogz
from unbiasedns.samplers import tails
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.nested.replicas import Replicas

# An error has reached a target error if it is within this factor of it.
NEAR = 1.05
# A budget with more than this share left has not been reached.
UNSPENT = 0.25
# A lone run has died out early if the exploration has this share of the mass above its last point.
DIED_OUT = 0.1

DLOGZ = Caution(
    "dlogz",
    "termination='dlogz' is biased, and misses any peak beyond the point where it stops. Use it "
    "for comparison only, and the default for results.",
)
PAST_TOP = Caution(
    "past-the-levels",
    "A nested run went past the top of its frozen levels, so the exploration had missed a mode and "
    "the run went on with levels of its own, which biases it. Repeat it with other seeds, and try "
    "method='split'.",
)
PARTIAL = Caution(
    "nothing-counted",
    "The budget ran out before anything had been counted, so the estimate is partial and biased. "
    "Raise budget.",
)
NEITHER = Caution(
    "short-of-precision",
    "The run stopped at a relative error of {:.2g}, short of the precision, since the {:,.0f} "
    "calls that were left would not pay for another estimate. Raise budget.",
)
FULL = Caution(
    "storage-full",
    "The run stopped at a relative error of {:.2g}, at the limit of {} GB of stored points. Merge "
    "several runs to go further.",
)


def report(context: Context, replicas: Replicas) -> Findings:
    """Return the findings of replicas that have ended, by the stopping rule or by the budget."""
    found, first = replicas.findings(), replicas.explorations[0]
    notes = [*found.notes, *tails.of_explorations(context.prior, replicas.explorations)]
    if not replicas.complete:
        return replace(found, notes=(*notes, PARTIAL), live=None)
    if isinstance(context.termination, Dlogz):
        notes.append(DLOGZ)
    if replicas.past_top:
        notes.append(PAST_TOP)
    error, missed = replicas.error(), 0.0
    if len(replicas.complete) == 1 and first.estimand.posterior:
        missed = share_left_above(first, replicas.complete[0].record)
    return replace(
        found,
        notes=tuple(notes or short_of_the_aim(context, error, full=replicas.full)),
        remarks=thrift_remarks(context, error),
        model_error=float(-np.log1p(-min(missed, 1 - DIED_OUT))),
        unbiased=_unbiased(context, replicas),
        live=None,
        used=("exploration",),
    )


def report_unreached(context: Context, explorations: Sequence[Exploration]) -> Findings:
    """Return the findings of an exploration that never met its event."""
    found = exploring.findings_of(explorations)
    notes = (*found.notes, *tails.of_explorations(context.prior, explorations))
    return replace(found, notes=notes, live=None)


def share_left_above(exploration: Exploration, record: Record) -> float:
    """Return the share of the mass that a small run has left above it, if it died out early."""
    explored = exploration.record()
    weights = np.exp(normalise(exploration.estimand.log_f(explored) + explored.log_mass))
    beyond = float(weights[explored.value > record.value.max()].sum())
    return beyond if beyond > DIED_OUT else 0.0


def short_of_the_aim(context: Context, error: float, *, full: bool) -> list[Caution]:
    """Return the warning for a run that has neither its precision nor an end to its budget."""
    rule = context.rule
    if error <= NEAR * rule.target_error:
        return []
    if full or (rule.target_error and rule.allowance(1) == np.inf):
        return [FULL.format(error, MAX_BYTES >> 30)]
    if rule.target_error and not rule.thrifty and UNSPENT * rule.cap < context.calls_left < np.inf:
        return [NEITHER.format(error, context.calls_left)]
    return []


def thrift_remarks(context: Context, error: float) -> tuple[str, ...]:
    """Return the remark for a run that has given up the default precision."""
    if not context.rule.thrifty or error <= NEAR * context.rule.target_error:
        return ()
    return (
        f"An error of {context.rule.target_error:g} would have cost many more calls; name a "
        "precision to pursue it.",
    )


def _unbiased(context: Context, replicas: Replicas) -> Unbiased | None:
    """Under a budget alone the number of replicas depends on nothing but their costs (ζ)."""
    first, records = replicas.unbiased, [replica.record for replica in replicas.complete]
    if isinstance(context.termination, Dlogz):
        return None
    if (
        first is None
        or context.rule.target_error
        or replicas.explorations[0].repeat
        or replicas.past_top
    ):
        return first
    each = [[part.estimate(record).log for record in records] for part in context.estimand.parts()]
    logs = np.logaddexp.reduce(each, axis=1) - np.log(len(records))
    return Unbiased(logs, first.size * len(records))
