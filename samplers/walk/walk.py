"""The walk: one unbiased climb of a ladder, with fresh random numbers.

Each round removes all the points at or below the rung's cut, clones the survivors and moves every
clone. The levels and the kernels were fixed beforehand, so this is a sequential Monte Carlo
sampler, and its estimate is unbiased however short the chains are (Salomone et al., *Unbiased and
consistent nested sampling via sequential Monte Carlo*). Poor mixing costs variance only.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.record import Record
from unbiasedns.core.run import Rounds
from unbiasedns.core.snapshots import snapshot
from unbiasedns.samplers.climb.ladder import FEW_POINTS, KEPT, Ending, Rung, clone
from unbiasedns.samplers.climb.population import RARE, TOP, Population, draw_until, from_prior
from unbiasedns.samplers.climb.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.targets import MOST_DRAWS
from unbiasedns.samplers.walk.plan import Plan
from unbiasedns.samplers.walk.stopping import Stopping, WalkEnding

TRACED = 16  # chains whose ranks are kept, for the autocorrelation time
RANK_GRID = 8  # ranks are read against about twice this many values, which is fine enough
LINES_PER_LAG, MAX_LAG = 12, 16  # the ancestry is followed back while so many lines are left
OUTGROWN = 0.01  # of the mass still above the top of a ladder
SURE_SURVIVORS = 30  # a cut that so many should pass is not missed by chance
STEEP = 0.2  # a rung that fewer survive gets more points
MOST_EXTRA = 20  # times the points that a rung is expected to need
HITS_PER_ROOT = 10  # times size × √share


@dataclass
class Walk:
    size: int
    stopping: Stopping = field(default_factory=Stopping)
    tally: Tally = field(default_factory=Tally)
    live: Population | None = None
    rung: int = 0
    rows: list[Array] = field(default_factory=list)  # the columns of Rounds, but for the ranks
    ranks: list[Array] = field(default_factory=list)
    ending: WalkEnding | None = None
    usual_size: ClassVar[int] = 2400
    largest_size: ClassVar[int] = 20_000

    def step(self, context: Context, plan: Plan) -> None:
        """One round."""
        if self.live is None:
            self.live = self._first_population(context, plan.ladder.rungs[0])
            return
        rung, tally = plan.ladder.rungs[self.rung], snapshot(self.tally)
        size = plan.points_on(self.rung, self.size)
        per_e_fold = (1 - plan.ladder.share) * size / -np.log(plan.ladder.share)
        stopping = self.stopping.update(context, plan, tally, self.live.points, per_e_fold)
        survivors, families = self.live.remove(rung.cut, tally, plan.target.log_f)
        if stopping.over(tally.n_dead):
            self.ending = WalkEnding.STOPPED
        elif self.rung + 1 == len(plan.ladder.rungs):
            self.ending = WalkEnding.TOP
        elif not len(survivors):
            self.ending = WalkEnding.EXTINCT
        else:
            self.live = self._refill(context, plan, survivors, families, tally)
            self.tally, self.rung = tally, self.rung + 1
        self.stopping = stopping

    def _first_population(self, context: Context, rung: Rung) -> Population:
        if not _by_hits(context, rung):
            return Population.unrelated(context.draw(population_size(rung, self.size)), -np.inf)
        hits = _hits(rung, self.size)
        return from_prior(context, rung.cut, hits, rung.share, int(MOST_EXTRA * hits / rung.share))

    def _refill(
        self, context: Context, plan: Plan, survivors: Points, families: Array, tally: Tally
    ) -> Population:
        rung, size = plan.ladder.rungs[self.rung + 1], plan.points_on(self.rung + 1, self.size)
        assert rung.kernel is not None
        if _by_hits(context, rung):
            return _refill_by_hits(context, rung, size, survivors, families)
        n, kept = population_size(rung, size), kept_states(size)
        picks = clone(len(survivors), -(-n // kept), context.rng)
        points, moved = rung.kernel.run(context, rung.level, survivors[picks], kept)

        values = np.vstack([survivors.value[picks], points.value.reshape(kept, -1)])
        grid = np.sort(values[[0, -1]], axis=None)[:: len(picks) // RANK_GRID + 1]
        ranks = (values > grid[:, None, None]).sum(axis=0, dtype=np.int8) / len(grid)
        drift = np.bincount(families[picks] - families.min(), ranks[-1] - ranks[0])
        self.ranks.append(ranks[1:, : min(TRACED, self.size // kept)])
        volumes = rung.level.value, tally.log_volume, rung.log_volume
        mixing = len(picks), rung.kernel.steps, 1 - moved.mean(), drift.sum(), drift @ drift
        self.rows.append(np.array(volumes + mixing))
        chain = np.arange(n) % len(picks)
        return Population(points[:n], rung.level.value, chain, families[picks], np.ones(n))

    def closed(self, plan: Plan) -> Tally:
        """The tally with the live points counted as dead."""
        tally = snapshot(self.tally)
        if self.live is not None:
            self.live.remove(TOP, tally, plan.target.log_f)
        return tally

    def record(self, tally: Tally) -> Record:
        return tally.record(
            self.stopping.cutoff, int(np.clip(self.size / KEPT / LINES_PER_LAG, 1, MAX_LAG))
        )

    def rounds(self) -> Rounds | None:
        if not self.rows:
            return None
        columns = [*np.array(self.rows).T, np.vstack(self.ranks)]
        return Rounds(*columns)

    @property
    def points(self) -> Points | None:
        return None if self.live is None else self.live.points

    def outgrew(self, context: Context, plan: Plan) -> bool:
        """Whether the ladder ran out while the mass was still to come."""
        if self.ending != WalkEnding.TOP or self.live is None or plan.target.ceiling < np.inf:
            return False
        live, target = self.live.points, plan.target
        flat = live.value.min() == live.value.max() or target.scouted(
            self.tally, live, context.prior.ndim
        )
        return (
            plan.ladder.ending in (Ending.REACHED, Ending.TIED)
            and not flat
            and not target.spent(self.tally, live, OUTGROWN)
        )

    def fell_short(self, plan: Plan) -> bool:
        """Whether no point passed a cut that dozens should have. Among a few, that is chance."""
        rung = plan.ladder.rungs[self.rung]
        if (
            self.live is None
            or self.ending == WalkEnding.STOPPED
            or rung.share * self.size < SURE_SURVIVORS
        ):
            return False
        return not self.live.points.above(rung.cut).any()

    @staticmethod
    def expected_calls(context: Context, plan: Plan, size: int) -> Array:
        """(rungs,) for the points of each rung, were it reached."""
        rungs = enumerate(plan.ladder.rungs)
        return np.array([_rung_calls(context, r, plan.points_on(i, size)) for i, r in rungs])


def _refill_by_hits(
    context: Context, rung: Rung, size: int, survivors: Points, families: Array
) -> Population:
    """The non-strict rule. Each draw has a parent of its own, so the draws are independent."""
    parents = []

    def draw(n: int) -> Points:
        assert rung.kernel is not None
        picks = context.rng.integers(len(survivors), size=n)
        parents.append(families[picks])
        return rung.kernel.run(context, rung.level, survivors[picks], 1)[0]

    hits = _hits(rung, size)
    most = int(MOST_EXTRA * hits / rung.share)
    points, count = draw_until(draw, rung.cut, hits, rung.share, most, keep=most)
    n = len(points)
    return Population(points, rung.level.value, np.arange(n), np.concatenate(parents)[:n], count)


def kept_states(size: int) -> int:
    return KEPT if size >= FEW_POINTS else 1


def population_size(rung: Rung, size: int) -> int:
    """More points on a rung that few survive, in the proportion that minimises the variance."""
    if not 0 < rung.share < STEEP:
        return size
    return int(size * min(np.sqrt((1 - rung.share) / rung.share / KEPT), MOST_EXTRA))


def _by_hits(context: Context, rung: Rung) -> bool:
    if not (rung.plateau and rung.share and rung.cut.label == np.inf):
        return False
    return context.ties == "nonstrict" or (rung.kernel is None and rung.share < RARE)


def _hits(rung: Rung, size: int) -> int:
    """As many as would survive an ordinary rung, or fewer where each takes thousands of draws."""
    affordable = min(size * np.sqrt(rung.share) * HITS_PER_ROOT, 2 * MOST_DRAWS * rung.share)
    return int(max(min(size / KEPT, affordable), KEPT))


def _rung_calls(context: Context, rung: Rung, size: int) -> float:
    cost = rung.kernel.cost if rung.kernel else 1.0
    if _by_hits(context, rung):
        return _hits(rung, size) / rung.share * cost
    return population_size(rung, size) * (cost / kept_states(size) if rung.kernel else 1.0)
