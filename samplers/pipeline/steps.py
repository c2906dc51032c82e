"""One step of each stage."""

from collections.abc import Callable
from dataclasses import replace

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Replica
from unbiasedns.samplers.check.unseen import unseen_peaks
from unbiasedns.samplers.climb.ladder import Ending
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.importance import handover
from unbiasedns.samplers.importance.importance import FEWEST_DRAWS
from unbiasedns.samplers.pipeline import guided, refining
from unbiasedns.samplers.pipeline.stages import Outcome, Stage
from unbiasedns.samplers.pipeline.state import State
from unbiasedns.samplers.scout import endings
from unbiasedns.samplers.scout.scout import Scout
from unbiasedns.samplers.walk import sizing
from unbiasedns.samplers.walk.classic import Classic
from unbiasedns.samplers.walk.plan import Plan
from unbiasedns.samplers.walk.walk import Walk

SECOND_SCOUT = 4  # times the points, for the scout after one that failed
ROOM_TO_REPEAT = 1.5  # times the calls so far must be left of a budget
ROOM_TO_SURVEY = 5  # which leaves room for a second scout, and for walks
FAR_SHORT = 3.0  # nats below the scout's estimate
CERTAIN = 1e-12  # an error that only rounding explains


def start(state: State, context: Context) -> Outcome:
    if not state.guide_failed and guided.can_do_without_scout(context):
        return Outcome.GUIDED
    state.scouts = [Scout.start(context, target) for target in context.target.climbs(context)]
    if len(state.peaks.found) > 1:  # the climbs that came before it
        state.scouts[0].peaks = tuple(state.peaks.found)
    return Outcome.ENDED


def scout(state: State, context: Context) -> Outcome:
    for climbing in [scout for scout in state.scouts if not scout.ending][:1]:
        try:
            climbing.step(context)
        except OutOfBudget:
            endings.out_of_budget(context, climbing)
    if endings.hopeless(state.scouts[0]):
        return Outcome.NOTHING_TO_MEASURE
    return Outcome.ENDED if all(scout.ending for scout in state.scouts) else Outcome.GOING_ON


def survey(state: State, context: Context) -> Outcome:
    first = state.scouts[0]
    wanted = first.target.by_likelihood and first.ending == Ending.REACHED and not first.peaks
    room = context.calls_left > ROOM_TO_SURVEY * context.calls.ncall
    if not (wanted and room and context.prior.in_cube) or context.effort.draws:
        return Outcome.ENDED
    peaks = unseen_peaks(context.climbing(first.target), first.closed())
    if peaks:
        state.scouts = [replace(Scout.start(context, first.target), peaks=tuple(peaks))]
    return Outcome.FOUND_MORE if peaks else Outcome.ENDED


def plan(state: State, context: Context) -> Outcome:
    if state.scouts[0].ending == Ending.UNRESOLVED and _may_scout_again(state, context):
        return Outcome.SCOUT_FAILED  # it may only have stalled
    plans = [Plan.of(context, s.target, s.ladder(), s.closed().record()) for s in state.scouts]
    sizes = sizing.choose_sizes(context, state.walker, plans)
    state.plans = [replace(plan, size=size) for plan, size in zip(plans, sizes, strict=True)]
    return Outcome.ENDED


def rescout(state: State, context: Context) -> Outcome:
    factor = SECOND_SCOUT if context.calls_left > 2 * SECOND_SCOUT * context.calls.ncall else 1
    factor = min(factor, 2) if context.effort.thrifty else factor
    state.scouts = [
        replace(Scout.start(context, scout.target, factor), peaks=scout.peaks)
        for scout in state.scouts
    ]
    state.plans, state.scouted_again, state.past_top = [], True, False
    return Outcome.ENDED


def _may_scout_again(state: State, context: Context) -> bool:
    return not state.scouted_again and context.calls_left > ROOM_TO_REPEAT * context.calls.ncall


def walk(state: State, context: Context) -> Outcome:
    side, accounts = state.side, state.accounts
    plan = state.plans[side]
    if state.walk is None:
        state.walk = state.walker(plan.size)
        accounts.began = accounts.began if side else context.calls.ncall
    context, walk = context.climbing(plan.target), state.walk
    context.calls.cap -= accounts.charged
    try:
        walk.step(context, plan)
    finally:
        context.calls.cap += accounts.charged
    if isinstance(walk, Walk) and walk.live is not None and walk.outgrew(context, plan):
        state.scouts[side] = state.scouts[side].continued(context, walk.tally, walk.live.points)
        walk.ending, state.past_top = None, True
        return Outcome.PAST_THE_TOP
    return _end_walk(state, context, plan, walk) if walk.ending else Outcome.GOING_ON


def _end_walk(state: State, context: Context, plan: Plan, walk: Walk | Classic) -> Outcome:
    tally = walk.closed(plan)
    replica, state.walk = plan.replica(walk.record(tally), walk.rounds()), None
    if (
        not state.replicas
        and _failed(state, context, walk, replica)
        and _may_scout_again(state, context)
    ):
        return Outcome.SCOUT_FAILED
    if not state.replicas and plan.target.drawable and context.prior.in_cube:
        state.seeds = handover.seeds(context, replica.record, tally)
    state.replicas.append(replica)
    if not state.side:
        state.finding_calls = state.finding_calls or context.calls.ncall
        cost = context.calls.ncall - state.accounts.began
        state.accounts.charged += max(state.least_cost(context) - cost, 0)
    return Outcome.ENDED


def _failed(state: State, context: Context, walk: Walk | Classic, replica: Replica) -> bool:
    """Whether the first walk shows that the scout went astray."""
    plan = state.plans[0]
    short = isinstance(walk, Walk) and walk.fell_short(plan)
    if context.effort.draws:  # the check mends any lesser fault
        return short and plan.target.estimate(replica.record).log < plan.log_total - FAR_SHORT
    departed = replica.rounds is not None and replica.rounds.departure() > 1
    return short or departed or state.past_top


def extend(state: State, context: Context) -> Outcome:
    side = state.side
    if not state.scouts[side].ending:
        state.scouts[side].step(context)
    state.plans[side] = replace(state.plans[side], ladder=state.scouts[side].ladder())
    return Outcome.ENDED if state.scouts[side].ending else Outcome.GOING_ON


def review(state: State, context: Context) -> Outcome:
    """It changes nothing, so it also says whether the run has finished."""
    effort = context.effort
    # A run that had finished before there was a default aim is left as it was.
    if effort.thrifty and state.complete and not state.finding_calls:
        return Outcome.ENDED
    if state.annealing is not None and (effort.draws or not state.plans):
        return (
            Outcome.ANNEALING_WANTED
            if effort.draws and not state.annealing.done(context)
            else Outcome.ENDED
        )
    if state.importance is not None and (effort.draws or not state.plans):
        return (
            Outcome.DRAWS_WANTED
            if effort.draws and not state.importance.done(context)
            else Outcome.ENDED
        )
    if not state.plans:
        return Outcome.NOTHING_TO_MEASURE
    if not state.complete:
        return Outcome.REPLICA_WANTED
    error = state.walk_error() if effort.repeats else 0.0
    constant = all(len(plan.ladder.rungs) == 1 for plan in state.plans) and error < CERTAIN
    if constant or not effort.repeats:
        return Outcome.ENDED
    if effort.enough(error, True) and not (effort.draws and state.seeds):
        return Outcome.ENDED
    if effort.draws:
        possible = state.seeds is not None and context.calls_left >= FEWEST_DRAWS
        return Outcome.PROPOSAL_WANTED if possible else Outcome.ENDED
    left = effort.allowance(state.finding_calls) - context.calls.ncall - state.accounts.charged
    unaffordable = state.walk is None and left < state.least_cost(context)
    return Outcome.ENDED if unaffordable or state.full() else Outcome.REPLICA_WANTED


STEPS: dict[Stage, Callable[[State, Context], Outcome]] = {
    Stage.START: start,
    Stage.SCOUT: scout,
    Stage.SURVEY: survey,
    Stage.PLAN: plan,
    Stage.RESCOUT: rescout,
    Stage.WALK: walk,
    Stage.EXTEND: extend,
    Stage.REVIEW: review,
    Stage.HAND_OVER: refining.hand_over,
    Stage.TWINS: refining.twins,
    Stage.FIT: refining.fit,
    Stage.PILOT: refining.pilot,
    Stage.SPREAD: refining.spread,
    Stage.CHECK: refining.check,
    Stage.DRAW: refining.draw,
    Stage.CLIMB: guided.climb,
    Stage.SCHEDULE: guided.schedule,
    Stage.ANNEAL: guided.anneal,
}
