"""All that a walk may know beforehand. It is frozen, so nothing in it can adapt to the walk."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.record import Record, tail_index
from unbiasedns.core.run import Replica, Rounds
from unbiasedns.core.termination import Dlogz, Geometric, Shifted
from unbiasedns.samplers.climb.ladder import Ending, Ladder
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.targets import QUANTILE_OVERSHOOT, Target

TAPER = 2.5  # a walk thins out once less than 1/TAPER of the evidence lies above it
THINNEST = 6  # to one point in this many
FEWEST = 400
FLOOR_REMAINDER = 10  # times the walk's own remainder, as the scout's record is too rough for that


@dataclass(frozen=True)
class Plan:
    target: Target
    ladder: Ladder
    size: int = 0  # live points of each walk
    floor: float = np.inf  # the level above which the scout found next to no mass
    tail_index: float = np.inf
    log_total: float = 0.0  # the scout's estimate of the integral
    unit_variance: float = 0.0  # the relative variance of a walk times its size, with exact draws
    beyond: Array = field(default_factory=lambda: np.zeros(0))  # (rungs,) share of Z above each

    @staticmethod
    def of(context: Context, target: Target, ladder: Ladder, scouted: Record) -> "Plan":
        """From a ladder and the record of the scout that made it."""
        estimate = target.estimate(scouted)
        plan = Plan(target, ladder, log_total=estimate.log)
        if estimate.total:
            variance = estimate.relative_error**2 * float(np.median(scouted.n_live))
            plan = replace(plan, unit_variance=variance)
        if target.integrates:
            return plan._with_mass(context, scouted) if estimate.total else plan
        needed = [r for r in ladder.rungs if r.log_volume > target.log_depth - QUANTILE_OVERSHOOT]
        return replace(plan, floor=needed[-1].cut.value)

    def _with_mass(self, context: Context, scouted: Record) -> "Plan":
        target, ladder, termination = self.target, self.ladder, context.termination
        log_f = target.log_f(scouted)
        beyond = np.cumsum(np.exp(normalise(log_f + scouted.log_mass))[::-1])[::-1]
        remainder = (termination if isinstance(termination, Shifted) else Shifted()).remainder
        significant = beyond > FLOOR_REMAINDER * target.remainder_factor * remainder
        last = max(int(np.count_nonzero(significant)) - 1, 0)
        plan = replace(self, floor=float(scouted.value[last]))
        if target.by_likelihood and not context.effort.n_live:
            rows = np.searchsorted(scouted.value, ladder.levels)
            plan = replace(plan, beyond=np.append(beyond, 0)[rows])
        if ladder.ending == Ending.TIED:
            return plan
        # Of a likelihood, only the part beyond the mass says anything about its moments,
        # if the scout got that far.
        whole = not target.posterior or ladder.ending in (Ending.UNRESOLVED, Ending.DEEP)
        rows = np.arange(0 if whole else last, len(scouted))
        rows = rows[scouted.log_volume[rows] > ladder.rungs[-1].log_volume - 1]
        return replace(plan, tail_index=tail_index(scouted.log_volume[rows], log_f[rows]))

    def points_on(self, rung: int, size: int) -> int:
        """Fewer once most of the evidence lies below, as an error then touches only the rest."""
        if rung >= len(self.beyond):
            return size
        return int(min(max(TAPER * size * self.beyond[rung], size / THINNEST, FEWEST), size))

    def reach(self, context: Context, size: int) -> Array:
        """(rungs,) about how likely a walk is to draw points on each rung."""
        termination, rungs = context.termination, self.ladder.rungs
        depth = -np.array([rung.log_volume for rung in rungs])
        if isinstance(termination, Geometric):
            return np.exp(-termination.rate(size) * size * depth)
        floor = depth[sum(rung.level.value <= self.floor for rung in rungs[1:])]
        if not self.target.integrates or isinstance(termination, Dlogz):
            return (depth <= floor) * 1.0
        return np.exp(-np.maximum(depth - floor, 0) / termination.e_folds(self.tail_index))

    def replica(self, record: Record, rounds: Rounds | None) -> Replica:
        target, pivot = self.target, self.target.meeting_point()
        weight = float(self.size if np.isnan(pivot) else 1)
        return Replica(target.recorded(record), weight, target.sign, pivot, rounds)
