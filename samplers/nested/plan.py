"""All that a nested run may know beforehand. It is frozen, so nothing in it adapts to that run."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.record import Record, tail_index
from unbiasedns.core.run import Replica, Rounds
from unbiasedns.core.termination import Dlogz, Geometric, Shifted
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.estimands import QUANTILE_OVERSHOOT, Estimand
from unbiasedns.samplers.levels.frozen import Ending, FrozenLevels

# A nested run thins out once less than 1/TAPER of the evidence lies above it.
TAPER = 2.5
# It keeps at least one point in this many.
THINNEST = 6
# It does not thin out to fewer points than this.
FEWEST = 400
# The floor leaves so many times the nested run's own remainder, as the exploration's record is
# rough.
FLOOR_REMAINDER = 10


@dataclass(frozen=True)
class Plan:
    estimand: Estimand
    frozen: FrozenLevels
    size: int = 0  # live points of each nested run
    floor: float = np.inf  # the level above which the exploration found next to no mass
    tail_index: float = np.inf
    log_total: float = 0.0  # the exploration's estimate of the integral
    unit_variance: float = (
        0.0  # the relative variance of a nested run times its size, with exact draws
    )
    beyond: Array = field(default_factory=lambda: np.zeros(0))  # (levels,) share of Z above each

    @staticmethod
    def of(context: Context, estimand: Estimand, frozen: FrozenLevels, explored: Record) -> "Plan":
        """From frozen levels and the record of the exploration that made it."""
        estimate = estimand.estimate(explored)
        plan = Plan(estimand, frozen, log_total=estimate.log)
        if estimate.total:
            variance = estimate.relative_error**2 * float(np.median(explored.n_live))
            plan = replace(plan, unit_variance=variance)
        if estimand.integrates:
            return plan._with_mass(context, explored) if estimate.total else plan
        needed = [
            r for r in frozen.levels if r.log_volume > estimand.log_depth - QUANTILE_OVERSHOOT
        ]
        return replace(plan, floor=needed[-1].cut.value)

    def _with_mass(self, context: Context, explored: Record) -> "Plan":
        estimand, frozen, termination = self.estimand, self.frozen, context.termination
        log_f = estimand.log_f(explored)
        beyond = np.cumsum(np.exp(normalise(log_f + explored.log_mass))[::-1])[::-1]
        remainder = (termination if isinstance(termination, Shifted) else Shifted()).remainder
        significant = beyond > FLOOR_REMAINDER * estimand.remainder_factor * remainder
        last = max(int(np.count_nonzero(significant)) - 1, 0)
        plan = replace(self, floor=float(explored.value[last]))
        if estimand.by_likelihood and not context.rule.n_live:
            rows = np.searchsorted(explored.value, frozen.heights)
            plan = replace(plan, beyond=np.append(beyond, 0)[rows])
        if frozen.ending == Ending.TIED:
            return plan
        # Of a likelihood, only the part beyond the mass says anything about its moments,
        # if the exploration got that far.
        whole = not estimand.posterior or frozen.ending in (Ending.UNRESOLVED, Ending.DEEP)
        rows = np.arange(0 if whole else last, len(explored))
        rows = rows[explored.log_volume[rows] > frozen.levels[-1].log_volume - 1]
        index = tail_index(explored.log_volume[rows], log_f[rows])
        if (
            whole and estimand.posterior
        ):  # a singularity is a power law, and the flank of a peak is none
            early = rows[explored.log_volume[rows] > explored.log_volume[rows].min(initial=0) / 2]
            index = (
                np.inf
                if index > 1.5 * tail_index(explored.log_volume[early], log_f[early])
                else index
            )
        return replace(plan, tail_index=index)

    def points_on(self, level: int, size: int) -> int:
        """Fewer once most of the evidence lies below, as an error then touches only the rest."""
        if level >= len(self.beyond):
            return size
        return int(min(max(TAPER * size * self.beyond[level], size / THINNEST, FEWEST), size))

    def reach(self, context: Context, size: int) -> Array:
        """(levels,) about how likely a nested run is to draw points on each level."""
        termination, levels = context.termination, self.frozen.levels
        depth = -np.array([level.log_volume for level in levels])
        if isinstance(termination, Geometric):
            return np.exp(-termination.rate(size) * size * depth)
        floor = depth[sum(level.contour.value <= self.floor for level in levels[1:])]
        if not self.estimand.integrates or isinstance(termination, Dlogz):
            return (depth <= floor) * 1.0
        return np.exp(-np.maximum(depth - floor, 0) / termination.e_folds(self.tail_index))

    def replica(self, record: Record, rounds: Rounds | None) -> Replica:
        """A finished run on these levels, as results read it."""
        estimand, pivot = self.estimand, self.estimand.meeting_point()
        weight = float(self.size if np.isnan(pivot) else 1)
        return Replica(estimand.recorded(record), weight, estimand.sign, pivot, rounds)
