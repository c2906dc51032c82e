"""The action that makes a nested run on the frozen levels."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.record import average
from unbiasedns.core.run import Replica, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.ledger import Nested
from unbiasedns.samplers.loop.standing import FEWEST_CALLS
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.nested import sizing
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun

# A replica is charged at least this share of its expected cost before any random stop.
LEAST_COST = 0.85
# A relative error below this is rounding, as for a constant likelihood.
EXACT = 1e-12


def nest(state: State, context: Context) -> Nested | None:
    """One level of the nested run in hand, or of a new one. The action is one run for each side."""
    context = state.for_nesting(context)
    if not state.plans:
        _plan(state, context)
        return None
    side, accounts = state.side, state.accounts
    exploration, plan = state.explorations[side], state.plans[side]
    if state.ledger.past_top and len(exploration.levels) != len(plan.frozen.levels):
        plan = state.plans[side] = replace(plan, frozen=exploration.frozen())
    if state.nested is None:
        state.nested = NestedRun(plan.size)
        accounts.began = accounts.began if side else context.calls.ncall
    context, run = context.toward(plan.target), state.nested
    context.calls.cap -= accounts.charged
    try:
        run.climb(context, plan)
    finally:
        context.calls.cap += accounts.charged
    if run.ending and not state.replicas:
        _count(state, context, plan, run)
    if run.live is not None and run.outgrew(context, plan):
        state.explorations[side] = exploration.continued(context, run.tally, run.live.points)
        run.ending = None
        return Nested(outgrew=True)
    return _end_replica(state, context, plan, run) if run.ending else None


def _plan(state: State, context: Context) -> None:
    """Freeze the levels, size the runs, and settle which estimate is to count.

    Were that choice to depend on how a nested run had come out, neither estimate would be unbiased.
    """
    plans = [
        Plan.of(context, e.target, e.frozen(), e.closed().record()) for e in state.explorations
    ]
    sizes = sizing.choose_sizes(context, NestedRun, plans)
    state.plans = [replace(plan, size=size) for plan, size in zip(plans, sizes, strict=True)]
    levels = state.explorations[0].levels
    certain = len(levels) == 1 and levels[0].share in (0, 1)
    room = context.calls_left > 2 * expected_calls(state, context)[0] + FEWEST_CALLS
    state.draws_count = context.effort.draws and room and not certain


def expected_calls(state: State, context: Context) -> tuple[float, float]:
    """Of one run for each side: in all, and before any random stop."""
    each = [sizing.expected_calls(context, NestedRun, p, p.size) for p in state.plans]
    return sum(whole for whole, _ in each), sum(least for _, least in each)


def _count(state: State, context: Context, plan: Plan, run: NestedRun) -> None:
    """The first run on frozen levels is unbiased, whatever is made of it afterwards.

    It counts unless it was settled beforehand that the draws would.
    """
    if state.unbiased is None and not (state.ledger.past_top or state.draws_count):
        record = plan.target.recorded(run.record(run.closed(plan)))
        logs = [part.estimate(record).log for part in context.target.with_penalty(None).parts()]
        state.unbiased = Unbiased(np.array(logs), float(plan.size))


def _end_replica(state: State, context: Context, plan: Plan, run: NestedRun) -> Nested | None:
    tally, first = run.closed(plan), not state.replicas
    replica, state.nested = plan.replica(run.record(tally), run.rounds()), None
    state.replicas.append(replica)
    if first:
        state.seeds = handover.seeds(context, replica.record, tally)
    astray, forgot = first and _astray(state, context, run, replica), first and forgotten(state)
    if state.side:
        return Nested(astray=True) if astray else None
    least, accounts = int(LEAST_COST * expected_calls(state, context)[1]), state.accounts
    accounts.charged += max(least - (context.calls.ncall - accounts.began), 0)
    error, record = nested_error(state), state.replicas[0].record
    each = record.x.nbytes + record.extra.nbytes + 8 * record.value.nbytes  # eight other columns
    return Nested(
        sets=len(state.replicas) // len(state.plans),
        error=error,
        exact=error < EXACT,
        one_level=all(len(plan.frozen.levels) == 1 for plan in state.plans),
        least_cost=least,
        charged=accounts.charged,
        full=each * len(state.replicas) > MAX_BYTES,
        draws_count=state.draws_count,
        astray=astray,
        forgot=forgot,
    )


def nested_error(state: State) -> float:
    """The relative error of the mean of the replicas."""
    targets, means = [plan.target for plan in state.plans], []
    for i, target in enumerate(targets):
        own = state.complete[i :: len(targets)]
        estimates = [target.estimate(replica.record) for replica in own]
        means.append(average(estimates, np.full(len(own), 1 / len(own))))
    return float(targets[0].error(targets, means))


def forgotten(state: State) -> bool:
    """Whether a point has been seen that is a nat above the top of the levels, so that a nested run
    on them cannot have measured the mass there."""
    first = state.explorations[0]
    if first.live is None or first.ending != Ending.REACHED or not first.target.by_likelihood:
        return False
    top = max(first.target.log_f(first.live.points).max(), first.summit)
    return bool(state.bank.highest > top + 1) and not state.ledger.past_top


def _astray(state: State, context: Context, run: NestedRun, replica: Replica) -> bool:
    """Whether the first nested run shows that the exploration went wrong."""
    plan = state.plans[0]
    short = run.fell_short(plan)
    if context.effort.draws:  # the search mends any lesser fault
        return bool(short and plan.target.estimate(replica.record).log < plan.log_total - 3)
    departed = replica.rounds is not None and replica.rounds.departure() > 1
    return bool(short or departed or state.ledger.past_top)
