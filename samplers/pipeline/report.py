"""What a pipeline has to show at any moment: its progress, and its findings."""

import numpy as np

from unbiasedns.core.arrays import normalise
from unbiasedns.core.run import Findings, Replica
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.termination import Dlogz
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.pipeline.state import State
from unbiasedns.samplers.scout import endings
from unbiasedns.samplers.walk import sizing

NEAR_ENOUGH = 1.05  # times the error that was asked for
NEVER_DONE = 0.01  # of a walk's expected calls are shown as still to come, until it ends
SERIOUS = 0.1  # a share of the mass whose absence is worth a warning
MOST_MISSED = 0.9
UNCOVERED = (
    "The proposal does not cover {:.0%} of the mass that the scout saw, so the estimate is "
    "probably low; the error allows for that. Name a precision, so that the run tries harder, or "
    "use parameters in which the posterior is simpler."
)
LATE = (
    "New modes kept turning up: the last look added {:.0%} of the mass, so others are probably "
    "lost. Compare several seeds, or narrow the prior and add up the parts."
)
TWINS = "Parameters that swap labels make {:,} copies of each mode; all are counted."
THRIFTY = "An error of {:g} would have cost many more calls; name a precision to pursue it."
DLOGZ = (
    "termination='dlogz' is biased, and misses any peak beyond the point where it stops. Use it "
    "for comparison only, and the default for results."
)
PAST_TOP = (
    "A walk climbed past the top of the scout's ladder, so the scout had missed a mode and the "
    "walk went on with its own levels, which biases it. Repeat the run with other seeds, and try "
    "method='split'."
)
PARTIAL = (
    "The budget ran out before the first walk ended, so the estimate is partial and biased. Raise "
    "budget."
)
NO_IMPORTANCE = (
    "Importance sampling was not used, because {}; this is the walk's estimate, with the walk's "
    "error. Use a large budget without precision, or parameters in which the posterior is simpler."
)
FULL = (
    "The run stopped at a relative error of {:.2g}, at the limit of {} GB of stored points. Merge "
    "several runs to go further."
)


def progress(state: State, context: Context) -> tuple[str, float | None]:
    if not state.plans:
        depth = min([scout.tally.log_volume for scout in state.scouts], default=0)
        return f"scout, ln X = {depth:.1f}", None
    if state.importance is not None:
        sampler = state.importance
        return (
            ("importance", max(sampler.wanted - sampler.drawn, 0))
            if sampler.final
            else (str(state.stage), None)
        )
    ncall, accounts = context.calls.ncall, state.accounts
    walk = sum(sizing.expected_calls(context, state.walker, p, p.size)[0] for p in state.plans)
    began = accounts.began if state.walk or state.replicas else ncall
    left = context.effort.calls_to_come(ncall + accounts.charged, began + walk)
    stage = f"walk {len(state.complete) // len(state.plans) + 1}"
    return stage, None if left is None else max(left, NEVER_DONE * walk)


def findings(state: State, context: Context, finished: bool) -> Findings:
    if not state.scouts:
        return Findings()
    first, importance = state.scouts[0], state.importance
    notes = [note for scout in state.scouts if scout.ending for note in endings.explain(scout)]
    if finished and state.complete:
        notes += _shortfalls(state, context)
    elif finished and not endings.unseen(first):
        notes.append(PARTIAL)
    live = state.walk.points if state.walk else first.live and first.live.points
    missed = _missed(state) if finished and state.complete else 0.0
    return Findings(
        tuple(state.complete or _provisional(state)),
        importance.sample() if importance and importance.passed else None,
        tuple(dict.fromkeys(notes)),
        min((plan.tail_index for plan in state.plans), default=np.inf),
        endings.log_upper_bound(first),
        model_error=missed,
        live=None if finished or not live else live.x,
        ladder=first.ladder().summary(),
        remarks=_remarks(state, context) if finished else (),
    )


def _provisional(state: State) -> list[Replica]:
    """The best that is known before a whole replica is: the walk so far, or else the scout."""
    replicas, walk = list(state.replicas), state.walk
    for side, scout in list(enumerate(state.scouts))[len(replicas) :]:
        points = walk.points if walk and side == state.side else None
        if walk and points and points.value.max() > scout.rungs[-1].level.value:
            plan = state.plans[side]
            replicas.append(plan.replica(walk.record(walk.closed(plan)), walk.rounds()))
        elif scout.live is not None:
            target = scout.target
            record = target.recorded(scout.closed().record())
            replicas.append(Replica(record, 1.0, target.sign, target.meeting_point()))
    return replicas if len(replicas) == len(state.scouts) else []


def _missed(state: State) -> float:
    """An error in the logarithm, for mass that was seen and is not in the estimate."""
    sampler, scout = state.importance, state.scouts[0]
    if sampler is not None and sampler.passed:
        return float(-np.log1p(-min(max(sampler.missed, sampler.late), MOST_MISSED)))
    if not scout.target.posterior or len(state.replicas) > 1:
        return 0.0
    record = scout.target.recorded(scout.closed().record())  # a small walk may die out early
    weights = np.exp(normalise(scout.target.log_f(record) + record.log_mass))
    beyond = weights[record.value > state.replicas[0].record.value.max()].sum()
    return float(-np.log1p(-min(beyond, MOST_MISSED))) if beyond > SERIOUS else 0.0


def _shortfalls(state: State, context: Context) -> list[str]:
    effort, sampler = context.effort, state.importance
    unlimited = effort.aim and effort.allowance(1) == np.inf
    notes = [DLOGZ] * isinstance(context.termination, Dlogz)
    if sampler is not None and sampler.passed:
        notes += [UNCOVERED.format(sampler.missed)] * (sampler.missed > SERIOUS)
        notes += [LATE.format(sampler.late)] * (sampler.late > 0)
    else:
        notes += [PAST_TOP] * state.past_top
    if sampler is not None and sampler.ended and not sampler.passed:
        notes.append(NO_IMPORTANCE.format(sampler.fault))
    elif _error(state) > NEAR_ENOUGH * effort.aim and (state.full() or unlimited):
        notes.append(FULL.format(_error(state), MAX_BYTES >> 30))
    return notes


def _error(state: State) -> float:
    sampler = state.importance
    return sampler.error() if sampler and sampler.passed else state.walk_error()


def _remarks(state: State, context: Context) -> tuple[str, ...]:
    remarks, sampler, effort = [], state.importance, context.effort
    if sampler is not None and sampler.twins.groups:
        remarks.append(TWINS.format(round(np.exp(sampler.twins.log_count))))
    if effort.thrifty and state.finding_calls and _error(state) > NEAR_ENOUGH * effort.aim:
        remarks.append(THRIFTY.format(effort.aim))
    return tuple(remarks)
