"""When a nested run stops."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from unbiasedns.core.points import Points
from unbiasedns.core.tally import Tally
from unbiasedns.core.termination import Cutoff, Dlogz, Geometric
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.nested.plan import Plan


class NestedEnding(StrEnum):
    STOPPED = "stopped"
    EXTINCT = "extinct"  # no point survived a cut
    TOP = "top"  # the levels ran out


@dataclass(frozen=True)
class Stopping:
    cutoff: Cutoff | None = None
    now: bool = False  # an end that is not random, at which the live points count in full

    def update(
        self, context: Context, plan: Plan, tally: Tally, live: Points, deaths_per_e_fold: float
    ) -> "Stopping":
        """Called before points are removed. The floor may depend on anything seen so far."""
        estimand, termination = plan.estimand, context.termination
        if self.cutoff is not None:
            return self
        if not estimand.integrates:
            return Stopping(now=estimand.spent(tally, live, 0))
        if isinstance(termination, Geometric):
            return Stopping(Cutoff.draw(0, termination.rate(plan.size), context.rng))
        if isinstance(termination, Dlogz):
            gain = estimand.log_f(live).max() + tally.log_volume
            allowed = tally.log_integral + np.log(np.expm1(termination.dlogz))
            return Stopping(now=bool(gain < allowed))
        past_floor = (live.value > plan.floor).mean() > 0.5
        if past_floor and estimand.spent(tally, live, termination.remainder):
            beta = 1 / (termination.e_folds(plan.tail_index) * deaths_per_e_fold)
            return Stopping(Cutoff.draw(tally.n_dead, beta, context.rng))
        return self

    def over(self, n_dead: int) -> bool:
        """Whether a run with so many dead points has come to its end."""
        return self.now or (self.cutoff is not None and n_dead > self.cutoff.last)
