"""Independent nested runs on one set of frozen levels.

Under a budget the estimate is ζ, the mean of the replicas that fit. The one that overshoots is
dropped, which is exactly unbiased (Glynn and Heidelberger 1990). A replica that comes in cheap is
charged a least cost all the same. Then one that is not started for want of that sum is known not to
fit, and skipping it biases nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.record import Estimate, average
from unbiasedns.core.run import Findings, Replica, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.nested import sizing
from unbiasedns.samplers.nested.classic import Classic
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested.sizing import Runner

NESTED_RUNS = "nested runs"  # what their calls are counted as
# A replica is charged at least this share of its expected cost before any random stop.
LEAST_COST = 0.85
# A relative error below this is rounding, as for a constant likelihood or a certain event.
EXACT = 1e-12
# A row of a record has about so many numbers beside its parameters and derived quantities.
OTHER_COLUMNS = 8


@dataclass(frozen=True)
class Replicas:
    """A mean has two sides, each with its own levels, and a set of replicas has one for each."""

    runner: Runner
    explorations: tuple[Exploration, ...]
    plans: tuple[Plan, ...]
    complete: tuple[Replica, ...] = ()  # whole sets, one after another
    failures: tuple[tuple[Array, Array], ...] = ()  # each one's states in an event, and ln masses
    in_hand: tuple[NestedRun | Classic, ...] = ()  # of a set that has not ended
    unbiased: Unbiased | None = None  # of the first run that was counted, on any levels
    finding_calls: int = 0  # made by the end of the first set
    charged: int = 0  # calls that cheap replicas were charged, but did not make
    past_top: bool = False  # whether one has outgrown its levels
    astray: bool = False  # whether the first set shows that an exploration went wrong

    def estimates(self) -> list[Estimate]:
        """Return the mean of the replicas, for each side."""
        means = []
        for side, plan in enumerate(self.plans):
            own = self.complete[side :: len(self.plans)]
            each = [plan.estimand.estimate(replica.record) for replica in own]
            means.append(average(each, np.full(len(own), 1 / len(own))))
        return means

    def error(self) -> float:
        """Return the relative error of the result."""
        estimands = [plan.estimand for plan in self.plans]
        return float(estimands[0].error(estimands, self.estimates()))

    def expected_calls(self, context: Context) -> tuple[float, int]:
        """Return what a set costs on average, and what it is charged at least."""
        each = [sizing.expected_calls(context, self.runner, p, p.size) for p in self.plans]
        return sum(whole for whole, _ in each), int(LEAST_COST * sum(sure for _, sure in each))

    @property
    def full(self) -> bool:
        """Whether they have reached the limit of memory."""
        record = self.complete[0].record
        each = record.x.nbytes + record.extra.nbytes + OTHER_COLUMNS * record.value.nbytes
        return each * len(self.complete) > MAX_BYTES

    def too_few(self, context: Context) -> bool:
        """Say whether the stopping rule calls for another set, and can pay for it."""
        rule = context.rule
        if self.in_hand or not rule.repeats or self.full:
            return False
        error = self.error()
        if error < EXACT and all(len(plan.frozen.levels) == 1 for plan in self.plans):
            return False
        left = rule.allowance(self.finding_calls) - context.calls.ncall - self.charged
        return not rule.enough(error, True) and left >= self.expected_calls(context)[1]

    def findings(self) -> Findings:
        """Return the replicas; or until a set has ended, the best that is known of each side."""
        found = exploring.findings_of(self.explorations)
        live = self.in_hand[-1].points if self.in_hand else None
        found = replace(
            found,
            tail_index=min(plan.tail_index for plan in self.plans),
            live=found.live if live is None else live.x,
        )
        if self.complete:
            return replace(found, replicas=self.complete, adaptive=False, model_error=0.0)
        best = list(found.replicas)
        for side, (nested, plan) in enumerate(zip(self.in_hand, self.plans, strict=False)):
            top = plan.frozen.levels[-1].contour.value
            if nested.ending or (nested.points and nested.points.value.max() > top):
                best[side] = replica_of(nested, plan)
        return replace(found, replicas=tuple(best))


def plan_runs(context: Context, runner: Runner, explorations: Sequence[Exploration]) -> list[Plan]:
    """Freeze the levels of each side, and size its runs."""
    plans = [Plan.of(context, e.estimand, e.frozen(), e.closed().record()) for e in explorations]
    sizes = sizing.choose_sizes(context, runner, plans)
    return [replace(plan, size=size) for plan, size in zip(plans, sizes, strict=True)]


def replica_of(nested: NestedRun | Classic, plan: Plan) -> Replica:
    """Return a run as results read it, with its live points counted as dead."""
    return plan.replica(nested.record(nested.closed(plan)), nested.rounds())


def first_replicas(
    run: Run, runner: Runner, explorations: Sequence[Exploration], earlier: Replicas | None = None
) -> Replicas:
    """Make the first set of replicas on the levels of these explorations.

    `earlier` are those on levels that have been given up. What they had counted stays counted.
    """
    plans = run.stage(NESTED_RUNS, plan_runs, runner, explorations)
    unbiased = earlier.unbiased if earlier else None
    replicas = add_set(run, Replicas(runner, tuple(explorations), tuple(plans), unbiased=unbiased))
    return replace(replicas, finding_calls=run.context.calls.ncall)


def replicate(run: Run, replicas: Replicas) -> Replicas:
    """Add sets for as long as the stopping rule calls for them.

    If the first one contradicts the exploration, the levels are first laid again, once.
    """
    context, explorations = run.context, replicas.explorations
    may_repeat = not explorations[0].repeat and exploring.has_room_to_repeat(context)
    if run.decided(replicas.astray and may_repeat):
        again = [exploring.with_more_chains(context, each) for each in explorations]
        explorations = tuple(exploring.explore_each(run, again))
        replicas = first_replicas(run, replicas.runner, explorations, replicas)
    while run.goes_on(replicas.too_few(context)):
        replicas = add_set(run, replicas)
    return replicas


def add_set(run: Run, replicas: Replicas) -> Replicas:
    """Make one more run for each side. If the budget ends first, they are left `in_hand`."""
    context, began = run.context, run.context.calls.ncall
    for side in range(len(replicas.plans)):
        with capped(context, context.rule.cap - replicas.charged):
            replicas = _climb(run, replicas, side, began)
        if not replicas.in_hand[-1].ending:
            return replicas
    runs = list(zip(replicas.in_hand, replicas.plans, strict=True))
    new = [replica_of(nested, plan) for nested, plan in runs]
    if not replicas.complete:
        astray = any(map(_contradicts, replicas.in_hand, replicas.plans, new))
        replicas = replace(replicas, astray=astray or replicas.past_top)
    if (plan := replicas.plans[0]).estimand.ceiling < np.inf:
        failed = _failures(replicas.in_hand[0], plan, new[0])
        replicas = replace(replicas, failures=(*replicas.failures, failed))
    unspent = max(replicas.expected_calls(context)[1] - (context.calls.ncall - began), 0)
    complete = (*replicas.complete, *new)
    return replace(replicas, complete=complete, in_hand=(), charged=replicas.charged + unspent)


def _climb(run: Run, replicas: Replicas, side: int, began: int) -> Replicas:
    """Take one nested run up the levels, with a stage for each, and add it to those in hand."""
    before, plan = replicas.in_hand, replicas.plans[side]
    context = run.context.toward(plan.estimand)
    nested: NestedRun | Classic = replicas.runner(plan.size)
    replicas = replace(replicas, in_hand=(*before, nested))
    run.publish(replicas.findings, partial(_status, context, replicas, began))
    while True:
        for state in run.repeated(NESTED_RUNS, partial(_next_level, plan), nested):
            nested = state
            replicas = replace(replicas, in_hand=(*before, nested))
            run.publish(replicas.findings, partial(_status, context, replicas, began))
            if nested.ending:
                break
        if nested.ending and replicas.unbiased is None and not replicas.past_top:
            replicas = replace(replicas, unbiased=counted(context, nested, plan))
        if not (isinstance(nested, NestedRun) and nested.outgrew(context, plan)):
            return replicas
        # It has met mass above the top level, so more levels are laid from its own points.
        explorations, plans = list(replicas.explorations), list(replicas.plans)
        continued = run.stage(exploring.EXPLORATION, _continued, explorations[side], nested)
        explorations[side] = exploring.explore(run, continued)
        plans[side] = plan = replace(plan, frozen=explorations[side].frozen())
        nested = replace(nested, ending=None)
        replicas = replace(
            replicas,
            explorations=tuple(explorations),
            plans=tuple(plans),
            in_hand=(*before, nested),
            past_top=True,
        )


def _next_level(plan: Plan, nested: NestedRun | Classic, context: Context) -> None:
    nested.climb(context.toward(plan.estimand), plan)


def _continued(context: Context, exploration: Exploration, nested: NestedRun) -> Exploration:
    assert nested.points is not None
    return exploration.continued(context.toward(exploration.estimand), nested.tally, nested.points)


def counted(context: Context, nested: NestedRun | Classic, plan: Plan) -> Unbiased | None:
    """Return the estimate of a run on frozen levels, unless its method has a bias."""
    if not plan.estimand.drawable or (isinstance(nested, Classic) and not context.prior.exact):
        return None
    record = replica_of(nested, plan).record
    logs = [part.estimate(record).log for part in plan.estimand.with_penalty(None).parts()]
    return Unbiased(np.array(logs), float(plan.size))


def _contradicts(nested: NestedRun | Classic, plan: Plan, replica: Replica) -> bool:
    """Say whether a run has died out where dozens should have lived, or shrunk at another pace."""
    departed = replica.rounds is not None and replica.rounds.departure() > 1
    return departed or (isinstance(nested, NestedRun) and nested.fell_short(plan))


def _failures(nested: NestedRun | Classic, plan: Plan, replica: Replica) -> tuple[Array, Array]:
    threshold = plan.estimand.ceiling
    dead = [deaths.points for deaths in nested.closed(plan).deaths]
    states = np.concatenate([points.state[points.value > threshold] for points in dead])
    return states, replica.record.log_mass[replica.record.value > threshold]


def _status(context: Context, replicas: Replicas, began: int) -> Status:
    cost, estimand = replicas.expected_calls(context)[0], replicas.plans[0].estimand
    line = f"nested run {len(replicas.complete) // len(replicas.plans) + 1}"
    if replicas.complete and estimand.drawable:
        mean = replicas.estimates()[0]
        name = "ln Z" if estimand.posterior else "ln p"
        line += f", {name} = {mean.log:.2f} ± {mean.relative_error:.2f}"
    elif estimand.posterior and (so_far := replicas.in_hand[-1].tally.log_integral) > -np.inf:
        line += f", ln Z so far {so_far:.4g}"
    to_come = context.rule.calls_to_come(context.calls.ncall + replicas.charged, began + cost)
    return line, None if to_come is None else max(to_come, cost / 100)
