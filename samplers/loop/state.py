"""What the stages hand to each other."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from unbiasedns.core.record import average
from unbiasedns.core.run import Replica, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.efforts import Accounts
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.loop.bank import Bank
from unbiasedns.samplers.loop.learning import Learning
from unbiasedns.samplers.loop.measurement import FEWEST_DRAWS, Measurement
from unbiasedns.samplers.nested import sizing
from unbiasedns.samplers.nested.classic import Classic
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.search.modes import Modes

# A replica is charged at least this share of its expected cost before any random stop.
LEAST_COST = 0.85
# No course of a run needs so many verdicts in a row with no call between them.
MOST_IDLE = 8


class Stage(StrEnum):
    """The values are stored in checkpoints."""

    EXPLORE = "explore"
    FIT = "fit"
    SEARCH = "search"
    TUNE = "tune"
    MEASURE = "measure"
    NEST = "nest"
    JUDGE = "judge"  # a run begins here, and rests here when it has finished


@dataclass
class State:
    classic: bool = False  # whether the nested runs replace one point at a time
    stage: Stage = Stage.JUDGE
    bank: Bank = field(default_factory=Bank)
    modes: Modes = field(default_factory=Modes)
    unbiased: Unbiased | None = None  # the first estimate that was counted
    draws_count: bool = False  # whether that is to be the draws', though a nested run comes first
    idle: tuple[int, int] = (0, 0)  # the calls made at the last verdict, and the verdicts since
    finding_calls: int = 0  # made when the mass had been found
    # Nested sampling. A mean has two sides, and anything else has one.
    explorations: list[Exploration] = field(default_factory=list)  # one for each side
    plans: list[Plan] = field(default_factory=list)  # the same, frozen
    nested: NestedRun | Classic | None = None
    replicas: list[Replica] = field(default_factory=list)  # for each of the plans in turn
    accounts: Accounts = field(default_factory=Accounts)
    explored_again: bool = False
    past_top: bool = False  # whether a nested run has outgrown its levels
    safety_net: bool = False  # whether nested sampling has taken over from a proposal
    # Importance sampling.
    seeds: Weighted | None = None  # the first nested run's mass, for a proposal to be fitted to
    learning: Learning | None = None
    measurement: Measurement | None = None  # with the present proposal
    measurements: int = 0

    @property
    def runner(self) -> type[NestedRun] | type[Classic]:
        return Classic if self.classic else NestedRun

    @property
    def side(self) -> int:
        """That of the nested run in hand."""
        return len(self.replicas) % len(self.explorations)

    @property
    def complete(self) -> list[Replica]:
        """The replicas that belong to whole sets, one for each side."""
        return self.replicas[: len(self.replicas) - self.side] if self.replicas else []

    @property
    def stalled(self) -> bool:
        """Whether the stages go round and make no call, so that the run would never end."""
        return self.idle[1] > MOST_IDLE

    def calls_left(self, context: Context) -> float:
        return context.effort.ceiling(self.finding_calls) - context.calls.ncall

    def may_learn(self, context: Context) -> bool:
        """Half of the calls that were left when the mass had been found are kept for measuring."""
        return self.calls_left(context) > max(
            context.calls.ncall - self.finding_calls, FEWEST_DRAWS
        )

    def least_cost(self, context: Context) -> int:
        calls = (sizing.expected_calls(context, self.runner, p, p.size)[1] for p in self.plans)
        return int(LEAST_COST * sum(calls))

    def nested_error(self) -> float:
        """The relative error of the mean of the replicas."""
        targets, means = [plan.target for plan in self.plans], []
        for i, target in enumerate(targets):
            own = self.complete[i :: len(targets)]
            estimates = [target.estimate(replica.record) for replica in own]
            means.append(average(estimates, np.full(len(own), 1 / len(own))))
        return targets[0].error(targets, means)

    def full(self) -> bool:
        """Whether the replicas have reached the limit of memory; a row has eight other numbers."""
        if not self.replicas:
            return False
        record = self.replicas[0].record
        each = record.x.nbytes + record.extra.nbytes + 8 * record.value.nbytes
        return each * len(self.replicas) > MAX_BYTES
