"""What the stages hand to each other."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.record import average
from unbiasedns.core.run import Replica
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.annealing.annealing import Annealing
from unbiasedns.samplers.ascent.summits import Peaks
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.efforts import Accounts
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.importance.importance import ImportanceSampler
from unbiasedns.samplers.pipeline.stages import Stage
from unbiasedns.samplers.scout.scout import Scout
from unbiasedns.samplers.walk import sizing
from unbiasedns.samplers.walk.classic import Classic
from unbiasedns.samplers.walk.plan import Plan
from unbiasedns.samplers.walk.walk import Walk

LEAST_COST = 0.85  # of a replica's expected cost before any random stop
ROW_BYTES = 64  # of a record, beside its parameters and derived quantities


@dataclass
class State:
    classic: bool = False  # whether the walks replace one point at a time
    stage: Stage = Stage.START
    scouts: list[Scout] = field(default_factory=list)  # one for each climb
    plans: list[Plan] = field(default_factory=list)  # and what its walks take from it
    walk: Walk | Classic | None = None
    replicas: list[Replica] = field(default_factory=list)  # for each of the plans in turn
    accounts: Accounts = field(default_factory=Accounts)
    seeds: Weighted | None = None  # the first walk's mass, for a proposal to be fitted to
    importance: ImportanceSampler | None = None
    peaks: Peaks = field(default_factory=Peaks)  # of climbs that took the scout's place
    annealing: Annealing | None = None
    annealing_tried: bool = False
    guide_failed: bool = False  # whether a scout is needed after all
    finding_calls: int = 0  # made when the first walks ended; 0 in a run that aimed at nothing
    scouted_again: bool = False
    past_top: bool = False

    @property
    def walker(self) -> type[Walk] | type[Classic]:
        return Classic if self.classic else Walk

    @property
    def side(self) -> int:
        """The climb that the walk in hand belongs to."""
        return len(self.replicas) % len(self.scouts)

    @property
    def complete(self) -> list[Replica]:
        """The replicas that belong to whole sets, one for each climb."""
        return self.replicas[: len(self.replicas) - self.side] if self.replicas else []

    def least_cost(self, context: Context) -> int:
        calls = (sizing.expected_calls(context, self.walker, p, p.size)[1] for p in self.plans)
        return int(LEAST_COST * sum(calls))

    def walk_error(self) -> float:
        """The relative error of the mean of the replicas."""
        targets, means = [plan.target for plan in self.plans], []
        for i, target in enumerate(targets):
            own = self.complete[i :: len(targets)]
            estimates = [target.estimate(replica.record) for replica in own]
            means.append(average(estimates, np.full(len(own), 1 / len(own))))
        return targets[0].error(targets, means)

    def full(self) -> bool:
        if not self.replicas:
            return False
        record = self.replicas[0].record
        each = record.x.nbytes + record.extra.nbytes + ROW_BYTES * len(record)
        return each * len(self.replicas) > MAX_BYTES
