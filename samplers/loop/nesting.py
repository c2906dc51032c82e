"""One step of each stage of nested sampling: the exploration, and the runs on its frozen levels."""

import itertools
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import normalise, resample
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.points import Points, as_points, join
from unbiasedns.core.run import Replica, Unbiased
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.efforts import SafetyNet
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.fit.mode import Mode
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.moves.translations import Multiscale
from unbiasedns.samplers.nested import sizing
from unbiasedns.samplers.nested.classic import Classic
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.modes import MOST_CLUSTERS
from unbiasedns.samplers.search.starts import Search
from unbiasedns.samplers.search.weighing import weighed

# The exploration after one that failed has this many times the chains, if the budget allows.
SECOND_EXPLORATION = 4
# A budget must have this many times the calls so far left, for the exploration to be repeated.
ROOM_TO_REPEAT = 1.5
# An exploration has lost a mode if it has under a tenth of its share there, and the loss matters
# if such modes hold this share of the mass.
LOST = 0.03


def explore(state: State, context: Context) -> bool:
    """Whether the explorations have ended."""
    context = effective(state, context)
    if not state.explorations:

        def draw(n: int) -> Points:
            return context.draw(int(min(n, context.calls_left)))

        sides = context.target.sides(draw, context.prior.exact)
        state.explorations = [Exploration.start(context, target) for target in sides]
    for exploration in [e for e in state.explorations if not e.ending][:1]:
        try:
            exploration.step(context)
        except OutOfBudget:
            endings.out_of_budget(context, exploration)
    first = state.explorations[0]
    if endings.hopeless(first) or not all(e.ending for e in state.explorations):
        return endings.hopeless(first)
    if first.ending == Ending.UNRESOLVED and not state.plans and _may_repeat(state, context):
        _explore_again(state, context)  # it may only have stalled
        return False
    return True


def effective(state: State, context: Context) -> Context:
    """As a safety net, one run takes what the proposal has left of the calls."""
    if not state.safety_net:
        return context
    effort = context.effort
    cap = effort.ceiling(state.finding_calls)
    net = SafetyNet(None, cap, effort.aim, thrifty=effort.thrifty)
    return replace(context, effort=net, moves=[Multiscale()])


def nest(state: State, context: Context) -> bool:
    """Whether a replica has ended, or the exploration must go on first."""
    if state.learning is not None and context.effort.draws and not state.safety_net:
        state.safety_net, state.replicas, state.plans = True, [], []
        # A long list of optima is the sign of a ridge, which they do not describe.
        modes = tuple(itertools.compress(state.modes.found, state.modes.apart))
        fresh = Exploration.start(effective(state, context), context.target)
        state.explorations = [replace(fresh, modes=modes * (1 < len(modes) <= MOST_CLUSTERS))]
        return True
    context = effective(state, context)
    if not state.plans:
        return not _planned(state, context)
    side, accounts = state.side, state.accounts
    exploration, plan = state.explorations[side], state.plans[side]
    if state.past_top and len(exploration.levels) != len(plan.frozen.levels):
        plan = state.plans[side] = replace(plan, frozen=exploration.frozen())
    if state.nested is None:
        state.nested = state.runner(plan.size)
        accounts.began = accounts.began if side else context.calls.ncall
    context, run = context.toward(plan.target), state.nested
    context.calls.cap -= accounts.charged
    try:
        run.step(context, plan)
    except OutOfBudget:
        accounts.spent_cap = context.effort.cap
        return True
    finally:
        context.calls.cap += accounts.charged
    if run.ending and not state.replicas:
        _count(state, context, plan, run)
    if isinstance(run, NestedRun) and run.live is not None and run.outgrew(context, plan):
        state.explorations[side] = exploration.continued(context, run.tally, run.live.points)
        state.plans[side] = replace(plan, frozen=state.explorations[side].frozen())
        run.ending, state.past_top = None, True
        return True
    if run.ending:
        _end_replica(state, context, plan, run)
    return run.ending is not None


def _planned(state: State, context: Context) -> bool:
    """Freeze the levels; unless the search finds a mode that a new exploration must be told of."""
    if not state.explorations[0].modes and _told_of_modes(state, context):
        return False
    plans = [
        Plan.of(context, e.target, e.frozen(), e.closed().record()) for e in state.explorations
    ]
    sizes = sizing.choose_sizes(context, state.runner, plans)
    state.plans = [replace(plan, size=size) for plan, size in zip(plans, sizes, strict=True)]
    cost = sum(sizing.expected_calls(context, state.runner, p, p.size)[0] for p in state.plans)
    state.draws_count = handover.draws_will_follow(state, context, cost)
    return True


def _told_of_modes(state: State, context: Context) -> bool:
    first = state.explorations[0]
    wanted = first.target.by_likelihood and first.ending == Ending.REACHED and context.prior.in_cube
    room = context.calls_left > (SECOND_EXPLORATION + 1) * context.calls.ncall
    if not (wanted and room) or context.effort.draws or state.safety_net:
        return False
    if modes := _lost_modes(state, context.toward(first.target)):
        state.explorations = [replace(Exploration.start(context, first.target), modes=modes)]
        state.plans, state.past_top = [], False
    return bool(modes)


def _lost_modes(state: State, context: Context) -> tuple[Mode, ...]:
    """The modes that the search finds, if the exploration has lost a notable one; else none."""
    surface, modes, d = Surface(context, context.target.log_f), state.modes, context.prior.ndim
    tally = state.explorations[0].closed()
    points = join([deaths.points for deaths in tally.deaths])
    log_weights = context.target.log_f(points) + tally.record().log_mass
    search, banked = Search(surface, modes), as_points(*state.bank.withdrawn(d))
    with within(context, handover.SEARCH_SHARE * context.calls_left / 2):
        if not modes.found:
            modes.optimise_clusters(
                surface, points[np.unique(resample(log_weights, 300, context.rng))]
            )
        if modes.found:
            search.from_highest(banked)
            search.follow(search.surprising(banked))
        if not modes.starts:
            search.everywhere()
            search.from_highest(as_points(*state.bank.withdrawn(d)))  # of the search's own points
        modes.keep(modes.heaviest(2 * MOST_CLUSTERS))
        # The curvature says little of a mode with a flat top or a sharp edge.
        for k, mode in enumerate(modes.found if len(modes.found) > 1 else []):
            modes.found[k], part = weighed(surface, mode, modes.switching)
            modes.log_masses[k] = part.log_mass if part else modes.log_masses[k]
    state.bank.withdrawn(d)
    modes.keep(modes.heaviest(2 * MOST_CLUSTERS))
    near = modes.distances(surface, points.state) < 3 * (d + 2)
    lost = near @ np.exp(normalise(log_weights)) < modes.shares() / 10
    # Weighed from the edge of a flat top, a mode is far too light. So the highest always matters.
    highest = bool(modes.found) and lost[np.argmax(modes.heights)]
    return tuple(modes.found) if highest or modes.shares() @ lost > LOST else ()


def _count(state: State, context: Context, plan: Plan, run: NestedRun | Classic) -> None:
    """The first run on frozen levels is unbiased, whatever is made of it afterwards.

    It counts unless it was settled beforehand that the draws would.
    """
    exact = isinstance(run, NestedRun) or context.prior.exact
    if state.unbiased is None and exact and not (state.past_top or state.draws_count):
        record = plan.target.recorded(run.record(run.closed(plan)))
        logs = [part.estimate(record).log for part in context.target.with_penalty(None).parts()]
        state.unbiased = Unbiased(np.array(logs), float(plan.size))


def _end_replica(state: State, context: Context, plan: Plan, run: NestedRun | Classic) -> None:
    tally = run.closed(plan)
    replica, state.nested = plan.replica(run.record(tally), run.rounds()), None
    if not state.replicas and _may_repeat(state, context):
        if forgotten(state, [replica]) and _told_of_modes(state, context):
            state.explored_again = True
            return
        if _failed(state, context, run, replica):
            _explore_again(state, context)
            return
    if not state.replicas and plan.target.drawable and context.prior.in_cube:
        state.seeds = handover.seeds(context, replica.record, tally)
    state.replicas.append(replica)
    if not state.side:
        state.finding_calls = state.finding_calls or context.calls.ncall
        cost = context.calls.ncall - state.accounts.began
        state.accounts.charged += max(state.least_cost(context) - cost, 0)


def forgotten(state: State, replicas: list[Replica]) -> bool:
    """Whether a point has been seen that is a nat above the top of the levels, and above all but a
    few of a run's points, which is too few for the run to have measured the mass there."""
    first = state.explorations[0]
    if first.live is None or first.ending != Ending.REACHED or not first.target.by_likelihood:
        return False
    top = max(first.target.log_f(first.live.points).max(), first.summit)
    highest = state.bank.highest
    return bool(highest > top + 1) and not (state.past_top and replicas)


def _failed(state: State, context: Context, run: NestedRun | Classic, replica: Replica) -> bool:
    """Whether the first nested run shows that the exploration went astray."""
    plan = state.plans[0]
    short = isinstance(run, NestedRun) and run.fell_short(plan)
    if context.effort.draws:  # the search mends any lesser fault
        return short and plan.target.estimate(replica.record).log < plan.log_total - 3
    departed = replica.rounds is not None and replica.rounds.departure() > 1
    return short or departed or state.past_top


def _may_repeat(state: State, context: Context) -> bool:
    return not state.explored_again and context.calls_left > ROOM_TO_REPEAT * context.calls.ncall


def _explore_again(state: State, context: Context) -> None:
    roomy = context.calls_left > 2 * SECOND_EXPLORATION * context.calls.ncall
    factor = min(SECOND_EXPLORATION if roomy else 1, 2 if context.effort.thrifty else np.inf)
    state.explorations = [
        replace(Exploration.start(context, old.target, int(factor)), modes=old.modes)
        for old in state.explorations
    ]
    state.plans, state.explored_again, state.past_top = [], True, False
