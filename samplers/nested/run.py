"""The nested run: one unbiased pass through frozen levels, with fresh random numbers.

Each round removes all the points at or below the level's cut, clones the survivors and moves every
clone. The levels and the kernels were fixed beforehand, so this is a sequential Monte Carlo
sampler, and its estimate is unbiased however short the chains are (Salomone et al., *Unbiased and
consistent nested sampling via sequential Monte Carlo*). Poor mixing costs variance only.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, join
from unbiasedns.core.record import Record
from unbiasedns.core.run import Rounds
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.estimands import MOST_DRAWS
from unbiasedns.samplers.levels.frozen import FEW_POINTS, KEPT, Ending, Level
from unbiasedns.samplers.levels.population import RARE, TOP, Population, draw_until, from_prior
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.stopping import NestedEnding, Stopping

# The ranks of so many chains are kept, for the autocorrelation time.
TRACED = 16
# Ranks are read against about twice this many values, which is fine enough.
RANK_GRID = 8
# The ancestry is followed back while about LINES_PER_LAG lines are left, and for MAX_LAG
# generations at most.
LINES_PER_LAG, MAX_LAG = 12, 16
# A run has outgrown its levels if this share of the mass is still above their top.
OUTGROWN = 0.01
# A cut that so many points should pass is not missed by chance.
SURE_SURVIVORS = 30
# A level that a smaller share than this survive gets more points.
STEEP = 0.2
# A level gets at most so many times the points that it is expected to need.
MOST_EXTRA = 20
# Where hits are rare, a level seeks this times its size times the root of their share.
HITS_PER_ROOT = 10


@dataclass
class NestedRun:
    size: int
    stopping: Stopping = field(default_factory=Stopping)
    tally: Tally = field(default_factory=Tally)
    live: Population | None = None
    level: int = 0
    rows: list[Array] = field(default_factory=list)  # the columns of Rounds, but for the ranks
    ranks: list[Array] = field(default_factory=list)
    ending: NestedEnding | None = None
    usual_size: ClassVar[int] = 2400
    largest_size: ClassVar[int] = 20_000

    def climb(self, context: Context, plan: Plan) -> None:
        """Remove the points below the next level, and refill above it."""
        if self.live is None:
            self.live = self._first_population(context, plan.frozen.levels[0])
            return
        level, tally = plan.frozen.levels[self.level], snapshot(self.tally)
        size = plan.points_on(self.level, self.size)
        per_e_fold = (1 - plan.frozen.share) * size / -np.log(plan.frozen.share)
        stopping = self.stopping.update(context, plan, tally, self.live.points, per_e_fold)
        survivors, families = self.live.remove(level.cut, tally, plan.estimand.log_f)
        if stopping.over(tally.n_dead):
            self.ending = NestedEnding.STOPPED
        elif self.level + 1 == len(plan.frozen.levels):
            self.ending = NestedEnding.TOP
        elif not len(survivors):
            self.ending = NestedEnding.EXTINCT
        else:
            self.live = self._refill(context, plan, survivors, families, tally)
            self.tally, self.level = tally, self.level + 1
        self.stopping = stopping

    def _first_population(self, context: Context, level: Level) -> Population:
        if not _by_hits(context, level):
            return Population.unrelated(context.draw(population_size(level, self.size)), -np.inf)
        hits = _hits(level, self.size)
        return from_prior(
            context, level.cut, hits, level.share, int(MOST_EXTRA * hits / level.share)
        )

    def _refill(
        self, context: Context, plan: Plan, survivors: Points, families: Array, tally: Tally
    ) -> Population:
        level, size = plan.frozen.levels[self.level + 1], plan.points_on(self.level + 1, self.size)
        assert level.recipe is not None
        if _by_hits(context, level):
            return _refill_by_hits(context, level, size, survivors, families)
        n, kept = population_size(level, size), kept_states(size)
        arrival = level.recipe.run(context, level.contour, survivors, kept, -(-n // kept))
        points, picks, moved = join(arrival.trail), arrival.parents, arrival.moved

        values = np.vstack([survivors.value[picks], points.value.reshape(kept, -1)])
        grid = np.sort(values[[0, -1]], axis=None)[:: len(picks) // RANK_GRID + 1]
        ranks = (values > grid[:, None, None]).sum(axis=0, dtype=np.int8) / len(grid)
        drift = np.bincount(families[picks] - families.min(), ranks[-1] - ranks[0])
        self.ranks.append(ranks[1:, : min(TRACED, self.size // kept)])
        volumes = level.contour.value, tally.log_volume, level.log_volume
        mixing = len(picks), level.recipe.steps, 1 - moved.mean(), drift.sum(), drift @ drift
        self.rows.append(np.array(volumes + mixing))
        chain = np.arange(n) % len(picks)
        return Population(points[:n], level.contour.value, chain, families[picks], np.ones(n))

    def closed(self, plan: Plan) -> Tally:
        """The tally with the live points counted as dead."""
        tally = snapshot(self.tally)
        if self.live is not None:
            self.live.remove(TOP, tally, plan.estimand.log_f)
        return tally

    def record(self, tally: Tally) -> Record:
        """The dead points of a closed tally, with their weights and ancestry."""
        return tally.record(
            self.stopping.cutoff, int(np.clip(self.size / KEPT / LINES_PER_LAG, 1, MAX_LAG))
        )

    def rounds(self) -> Rounds | None:
        """The figures of each level so far, which the checks read; None before the first."""
        if not self.rows:
            return None
        columns = [*np.array(self.rows).T, np.vstack(self.ranks)]
        return Rounds(*columns)

    @property
    def points(self) -> Points | None:
        """The live ones; None before the first draws."""
        return None if self.live is None else self.live.points

    def outgrew(self, context: Context, plan: Plan) -> bool:
        """Whether the levels ran out while the mass was still to come."""
        if self.ending != NestedEnding.TOP or self.live is None or plan.estimand.ceiling < np.inf:
            return False
        live, estimand = self.live.points, plan.estimand
        flat = live.value.min() == live.value.max() or estimand.explored(
            self.tally, live, context.prior.ndim
        )
        return (
            plan.frozen.ending in (Ending.REACHED, Ending.TIED)
            and not flat
            and not estimand.spent(self.tally, live, OUTGROWN)
        )

    def fell_short(self, plan: Plan) -> bool:
        """Whether no point passed a cut that dozens should have. Among a few, that is chance."""
        level = plan.frozen.levels[self.level]
        if (
            self.live is None
            or self.ending == NestedEnding.STOPPED
            or level.share * self.size < SURE_SURVIVORS
        ):
            return False
        return not self.live.points.above(level.cut).any()

    @staticmethod
    def expected_calls(context: Context, plan: Plan, size: int) -> Array:
        """(levels,) for the points of each level, were it reached."""
        levels = enumerate(plan.frozen.levels)
        return np.array([_level_calls(context, r, plan.points_on(i, size)) for i, r in levels])


def _refill_by_hits(
    context: Context, level: Level, size: int, survivors: Points, families: Array
) -> Population:
    """The non-strict rule. Each draw has a parent of its own, so the draws are independent."""
    parents = []

    def draw(n: int) -> Points:
        assert level.recipe is not None
        picks = context.rng.integers(len(survivors), size=n)
        parents.append(families[picks])
        return level.recipe.run(context, level.contour, survivors[picks], 1).particles.points

    hits = _hits(level, size)
    most = int(MOST_EXTRA * hits / level.share)
    points, count = draw_until(draw, level.cut, hits, level.share, most, keep=most)
    n = len(points)
    return Population(points, level.contour.value, np.arange(n), np.concatenate(parents)[:n], count)


def kept_states(size: int) -> int:
    """How many states of each chain are kept, in a run of so many live points."""
    return KEPT if size >= FEW_POINTS else 1


def population_size(level: Level, size: int) -> int:
    """More points on a level that few survive, in the proportion that minimises the variance."""
    if not 0 < level.share < STEEP:
        return size
    return int(size * min(np.sqrt((1 - level.share) / level.share / KEPT), MOST_EXTRA))


def _by_hits(context: Context, level: Level) -> bool:
    if not (level.plateau and level.share and level.cut.label == np.inf):
        return False
    return context.ties == "nonstrict" or (level.recipe is None and level.share < RARE)


def _hits(level: Level, size: int) -> int:
    """As many as would survive an ordinary level, or fewer where each takes thousands of draws."""
    affordable = min(size * np.sqrt(level.share) * HITS_PER_ROOT, 2 * MOST_DRAWS * level.share)
    return int(max(min(size / KEPT, affordable), KEPT))


def _level_calls(context: Context, level: Level, size: int) -> float:
    cost = level.recipe.cost if level.recipe else 1.0
    if _by_hits(context, level):
        return _hits(level, size) / level.share * cost
    return population_size(level, size) * (cost / kept_states(size) if level.recipe else 1.0)
