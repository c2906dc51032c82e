"""Nested sampling as the papers print it: one death at a time, at the run's own levels.

With exact conditional draws the N live points are N independent increasing random walks, and the
estimate is exactly unbiased. Several of them then step at once, which leaves the law of the record
as it is. With MCMC in their place, the moves are the exploration's and a bias of order 1/N remains.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.points import Contour, Points, join
from unbiasedns.core.priors import OwnStates
from unbiasedns.core.record import Record
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.tally import Deaths, Families, Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.levels.frozen import Ending, Level
from unbiasedns.samplers.levels.population import RARE, from_prior
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import LINES_PER_LAG, MOST_EXTRA
from unbiasedns.samplers.nested.stopping import NestedEnding, Stopping

# A chain goes so many times through a level's schedule, as a single clone must forget its start by
# itself.
PASSES = 2
# After so many draws with nothing above the level, there is taken to be nothing.
MAX_REDRAWS = 100_000
# The ancestry is followed back for at most so many generations.
MAX_LAG = 8
# This label lies below all others, so that points on the level are above it.
INCLUSIVE = -1.0


@dataclass
class Classic:
    size: int
    stopping: Stopping = field(default_factory=Stopping)
    tally: Tally = field(default_factory=Tally)
    points: Points | None = None
    birth: Array = field(default_factory=lambda: np.zeros(0))
    family: Array = field(default_factory=lambda: np.zeros(0, int))  # each point is one
    ending: NestedEnding | None = None
    usual_size: ClassVar[int] = 100
    largest_size: ClassVar[int] = 1000

    def climb(self, context: Context, plan: Plan) -> None:
        """Replace points until about half of those now alive have died."""
        if self.points is None:
            self._begin(context, plan.frozen.levels[0])
            return
        self.stopping = self.stopping.update(context, plan, self.tally, self.points, self.size)
        level_sought = self._level_sought(context, plan, self.points)
        if level_sought is None or self.stopping.over(self.tally.n_dead):
            self.ending = NestedEnding.STOPPED
            return
        live, birth, family = self.points, self.birth, self.family
        dead: list[tuple[Points, Array, Array]] = []
        parents = [np.zeros(0, int)]
        born = self.tally.n_families
        while (live.value <= level_sought).any():
            going, new, source = _replace(context, plan, live, level_sought)
            if new is None or len(dead) > MAX_REDRAWS:
                self.ending = NestedEnding.EXTINCT
                return
            dead.append((live[going], birth[going], family[going]))
            parents.append(np.where(source < 0, -1, family[source]))
            birth = np.concatenate([birth[~going], live.value[going]])
            family = np.concatenate([family[~going], born + np.arange(len(new))])
            live, born = join([live[~going], new]), born + len(new)
        points, births, families = zip(*dead, strict=True)
        rows = join(points), np.concatenate(births), np.concatenate(families)
        self._add_deaths(self.tally, plan, *rows, context.ties)
        self._add_families(np.concatenate(parents))
        self.points, self.birth, self.family = live, birth, family

    def _begin(self, context: Context, level: Level) -> None:
        contour, n = -np.inf, self.size
        if level.plateau and 0 < level.share < RARE and level.cut.label == np.inf:
            first = from_prior(
                context, level.cut, n + 1, level.share, int(MOST_EXTRA * n / level.share)
            )
            if first.points.above(level.cut).sum() == n:
                contour = level.cut.value
                self.points = first.remove(level.cut, self.tally, lambda points: points.value)[0]
        self.points = self.points or context.draw(n)
        self.birth, self.family = np.full(n, contour), self.tally.n_families + np.arange(n)
        self._add_families(np.full(n, -1))

    def _level_sought(self, context: Context, plan: Plan, live: Points) -> float | None:
        """The level to climb to in this step, with something known to lie above it."""
        estimand, top, middle = (
            plan.estimand,
            plan.frozen.levels[-1],
            float(np.sort(live.value)[self.size // 2]),
        )
        reached = plan.frozen.ending == Ending.REACHED
        known = (top.cut if reached else top.contour).value
        if live.value.min() <= known:
            return min(middle, known)
        lower = live.value[live.value < live.value.max()]
        over = estimand.ceiling < np.inf or estimand.explored(self.tally, live, context.prior.ndim)
        if over or not len(lower) or not reached:
            return None
        return min(middle, float(lower.max()))

    def _add_families(self, parents: Array) -> None:
        n = len(parents)
        self.tally.add_families(Families(parents, np.zeros(n, int), np.zeros((n, 2), int)))

    def _add_deaths(
        self, tally: Tally, plan: Plan, dead: Points, birth: Array, family: Array, rule: str
    ) -> None:
        """r ties shrink X by 1 - r/N, by (N - 1)/(N - 1 + r), or by (1 - 1/N)^r (thesis §3.5)."""
        order = dead.order()
        dead, row = dead[order], np.arange(len(order))
        first, after = (dead.value.searchsorted(dead.value, side) for side in ("left", "right"))
        n_live = {
            "strict": self.size - (row - first),
            "nonstrict": self.size - 1 + (after - row),
            "poisson": np.full(len(row), self.size),
            "closing": self.size - row,
        }[rule]
        columns = birth[order], n_live.astype(float), np.ones(len(row)), family[order], row
        tally.add_deaths(Deaths(dead, *columns), plan.estimand.log_f(dead))

    def closed(self, plan: Plan) -> Tally:
        """A copy of the tally, with the live points counted as dead."""
        tally = snapshot(self.tally)
        if self.points is not None:
            self._add_deaths(tally, plan, self.points, self.birth, self.family, "closing")
        return tally

    def record(self, tally: Tally) -> Record:
        """The dead points of a closed tally, with their weights and ancestry."""
        record = tally.record(
            self.stopping.cutoff, int(np.clip(self.size / LINES_PER_LAG, 1, MAX_LAG))
        )
        assert record.ancestry is not None
        born = np.minimum(record.value.searchsorted(record.birth, "right"), np.arange(len(record)))
        return replace(record, ancestry=replace(record.ancestry, born=born))

    def rounds(self) -> None:
        """None, as it replaces one point at a time."""
        return None

    @staticmethod
    def expected_calls(context: Context, plan: Plan, size: int) -> Array:
        """(levels,) for the stretch of each level, were it reached."""
        costs = np.array(
            [level.recipe.cost * PASSES if level.recipe else 1 for level in plan.frozen.levels]
        )
        if context.prior.exact:
            costs[:] = 1
        shares = np.array([level.share or 1 for level in plan.frozen.levels])
        ties = np.array([level.plateau for level in plan.frozen.levels]) & (
            context.ties != "strict"
        )
        calls = size * costs * np.where(ties, 1 / shares - 1, -np.log(shares))
        calls[0] += size
        return calls


def _replace(
    context: Context, plan: Plan, live: Points, level_sought: float
) -> tuple[Array, Points | None, Array]:
    """Who dies next, their replacements, and the live points that those were cloned from."""
    ties = context.ties
    if context.prior.exact:
        going = live.value <= level_sought
        return going, _draw_exactly(context, live[going]), np.full(going.sum(), -1)
    lowest = live.order()[0]
    labels = {"strict": np.inf, "nonstrict": INCLUSIVE, "poisson": float(live.label[lowest])}
    contour = Contour(float(live.value[lowest]), labels[ties])
    going = ~live.above(contour)
    going[lowest] = True
    if going.all():
        return going, None, going
    source = context.rng.choice(np.flatnonzero(~going), going.sum())
    passed = [level for level in plan.frozen.levels[1:] if level.contour.value <= contour.value]
    recipe = (passed[-1] if passed else plan.frozen.levels[0]).recipe
    if recipe is not None:
        recipe = replace(recipe, schedule=np.tile(recipe.schedule, PASSES))
        return going, recipe.run(context, contour, live[source], 1).particles.points, source
    found: list[Points] = []  # on the first level, rejection from the prior is cheap and exact
    while (missing := len(source) - sum(map(len, found))) > 0:
        draws = context.draw(missing)
        found.append(draws[draws.above(contour)])
    return going, join(found), np.full(len(source), -1)


def _draw_exactly(context: Context, dead: Points) -> Points:
    """A draw above each of the dead, in their order."""
    assert isinstance(context.prior, OwnStates)
    ties, waiting, parts, rows = context.ties, np.arange(len(dead)), [], []
    levels = dead.value if ties == "strict" else np.nextafter(dead.value, -np.inf)
    for _ in range(MAX_REDRAWS):
        states = context.prior.propose(dead.state[waiting], levels[waiting], context.rng)
        new = context.evaluate(states)
        good = new.value > levels[waiting]
        if ties == "poisson":
            good &= (new.value > dead.value[waiting]) | (new.label > dead.label[waiting])
        parts.append(new[good])
        rows.append(waiting[good])
        waiting = waiting[~good]
        if not len(waiting):
            return join(parts)[np.argsort(np.concatenate(rows))]
    raise ModelError(
        f"prior.draw_above gave no score above {float(levels[waiting[0]])!r} in {MAX_REDRAWS:,} "
        "draws; it must return states whose score is strictly greater than their level"
    )
