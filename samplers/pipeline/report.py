"""What a pipeline has to show at any moment: its progress, and its findings."""

import numpy as np

from unbiasedns.core.run import Findings, Replica
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.termination import Dlogz
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.pipeline.state import State
from unbiasedns.samplers.scout import endings
from unbiasedns.samplers.walk import sizing

NEAR_ENOUGH = 1.05  # times the error that was asked for
NEVER_DONE = 0.01  # of a walk's expected calls are shown as still to come, until it ends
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
        return state.importance.progress()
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
    return Findings(
        tuple(state.complete or _provisional(state)),
        importance.sample() if importance and importance.passed else None,
        tuple(dict.fromkeys(notes)),
        min((plan.tail_index for plan in state.plans), default=np.inf),
        endings.log_upper_bound(first),
        live=None if finished or not live else live.x,
        ladder=first.ladder().summary(),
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


def _shortfalls(state: State, context: Context) -> list[str]:
    effort, importance = context.effort, state.importance
    notes = [DLOGZ] * isinstance(context.termination, Dlogz) + [PAST_TOP] * state.past_top
    if importance is not None and importance.ended and not importance.passed:
        notes.append(NO_IMPORTANCE.format(importance.fault))
    elif (effort.aim and effort.cap == np.inf) or state.full():
        error = importance.error() if importance and importance.ended else state.walk_error()
        if error > NEAR_ENOUGH * effort.aim:
            notes.append(FULL.format(error, MAX_BYTES >> 30))
    return notes
