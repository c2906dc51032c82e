"""The scout: a small adaptive run that leaves a ladder.

It takes each level from its own points and tunes its moves on them, so its own estimate is biased
and is never reported as a result. A walk that takes levels and moves from it is unbiased.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Level, Points, join
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.core.snapshots import snapshot
from unbiasedns.samplers.ascent.bfgs import ascend
from unbiasedns.samplers.ascent.laplace import Peak
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check.unseen import hints
from unbiasedns.samplers.climb.ladder import FEW_POINTS, KEPT, Ending, Kernel, Ladder, Rung, clone
from unbiasedns.samplers.climb.population import TOP, Population
from unbiasedns.samplers.climb.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit, fit_region
from unbiasedns.samplers.moves.chains import Chains
from unbiasedns.samplers.scout import plateaus
from unbiasedns.samplers.scout.tuning import Tuning, explore
from unbiasedns.samplers.targets import Target


class Size(NamedTuple):
    chains: int
    chains_per_dimension: int
    steps: int  # the most in one chain
    steps_per_dimension: int
    most_steps: int


FULL = Size(200, 10, 40, 12, 1000)  # where the walk is the estimate, and every fault of a fit costs
SMALL = Size(200, 5, 10, 2, 35)  # where a later stage mends what the scout leaves undone
FEWEST_CHAINS, BUDGET_PER_CHAIN = 20, 600
FEW_DIMENSIONS = 5  # in more, a search is dear and a good fit seldom changes
COMPONENTS_PER_SET, MOST_SETS = 7, 3  # a fit with more components gets more chains
SEARCHABLE_NDIM = 16  # in more dimensions, more chains find no more modes
EASY_STEPS = 6  # plus half the dimension: chains so short show that the fit is good
LONG_PAST = 1e-5  # of the mass left, after which a stale fit costs little
SEARCH_INTERVALS = 2, 4, 8  # rungs between searches: with several modes, one, or a settled one
CONVERGED, STAGNATING = 1e-6, 0.01  # of the first spread of the values, or of the way left
NEGLIGIBLE = 7  # nats below the integral
LOOKED_AT = 200  # points, to see whether floating point tells them apart
HUGE, ROUNDING, LATENT_END = 1e15, 1e-14, 1e-290
SPENT = 0.01  # of the evidence is too little to climb on for
SUMMIT_TOLERANCE = 1e-4  # nats; far finer than a scout's own flat top
SUMMIT_PRIOR = 0.05  # enough of the prior to keep a climb out of its absurd corners
ROWS = 24  # of each round's dead are kept, for a provisional record


@dataclass
class Scout:
    target: Target
    chains: int
    share: float  # of the points survive a rung
    tuning: Tuning
    rungs: list[Rung] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    live: Population | None = None
    peaks: tuple[Peak, ...] = ()  # that it has been told of, and keeps a component for
    first_spread: float = 0.0
    ending: Ending | None = None
    sets: list[float] = field(default_factory=list)  # times `chains`, that each rung took
    penalty_tried: bool = False
    summit: float = -np.inf  # the highest value that climbs from its best points have reached

    @staticmethod
    def start(context: Context, target: Target, factor: int = 1) -> "Scout":
        d, effort = context.prior.ndim, context.effort
        size = SMALL if effort.draws else FULL
        chains = max(size.chains, size.chains_per_dimension * d * context.prior.in_cube)
        fewest = min(FEWEST_CHAINS + 2 * d, chains)
        chains = int(np.clip(effort.cap / BUDGET_PER_CHAIN, fewest, chains))
        # A handful of live points would too often all die on a long stride.
        share = 0.5 if (effort.n_live or FEW_POINTS) < FEW_POINTS else 1 / KEPT
        return Scout(target, chains * factor, share, Tuning.untried(len(context.moves)))

    def ladder(self) -> Ladder:
        return Ladder(tuple(self.rungs), self.share, self.ending, float(np.mean(self.sets or [1])))

    def step(self, context: Context) -> None:
        """Add one rung; or begin again, with a penalty in another place in the order."""
        if self.live is None:
            live = self._first_population(context.climbing(self.target))
            self._add_rung(context.climbing(self.target), Level(), None, live)
        else:
            self._climb(context.climbing(self.target))
        assert self.live is not None
        top, points, target = self.rungs[-1], self.live.points, self.target
        if self.ending and target.below_penalty(points):
            target = target.with_penalty(None)
        elif not self.penalty_tried and plateaus.like_a_penalty(top, self.tally, points):
            target = target.with_penalty(top.cut.value)
        if target is self.target:
            return
        if len(self.rungs) == 1 and self.ending and self.penalty_tried:  # nothing but the plateau
            points = replace(points, value=self.target.log_f(points))
            self.target, self.rungs = target, []
            self._add_rung(context, Level(), None, replace(self.live, points=points))
        else:
            tuning = Tuning.untried(len(context.moves))
            vars(self).update(
                vars(Scout(target, self.chains, self.share, tuning, peaks=self.peaks))
            )
        self.penalty_tried = True

    def _climb(self, context: Context) -> None:
        assert self.live is not None
        tally, level = snapshot(self.tally), self.rungs[-1].cut
        survivors, chain = self.live.remove(level, tally, self.target.log_f, ROWS)
        hinted = hints(context, list(self.peaks), level)
        last, most = self.rungs[-1].kernel, max_steps(context)
        fit = last.fit if last else None
        if context.prior.in_cube:
            fit = _fitted(context, survivors, chain, hinted, fit, last is None or bool(hinted))
        # Small modes, and the far end of a curved ridge, drift to nothing among few chains.
        sets = max(len(fit.mixture) / COMPONENTS_PER_SET if fit else 1, 1)
        if context.effort.draws:  # a region that is slow to mix in is one in which modes get lost
            slow = self.tuning.steps(most) > EASY_STEPS + context.prior.ndim / 2
            searchable = context.prior.ndim <= SEARCHABLE_NDIM and context.effort.cap == np.inf
            sets = max(sets, MOST_SETS * slow * searchable)
        elif not context.effort.repeats:
            sets = max(sets, 1 + self.tuning.ridge)
        chains = int(self.chains * min(sets, MOST_SETS))
        starts = survivors[clone(len(survivors), chains, context.rng)]
        points, tuning = explore(Chains(context, fit, level, starts), self.tuning, most)
        kernel = tuning.kernel(context, fit, most)
        points = plateaus.search(context, kernel, level, points, chains)
        chain = np.arange(len(points)) % chains
        if fit is not None:
            # The walk's fit is made afterwards, from several times as many points.
            refit, search = self._refitting(context, fit, tuning.steps(most), tally, points)
            if refit:
                fit = _fitted(context, points, chain, hinted, fit, search or bool(hinted))
                tuning = tuning.noting(fit)
                kernel = tuning.kernel(context, fit, most)
        self.tally, self.tuning, self.sets = tally, tuning, [*self.sets, chains / self.chains]
        live = Population(points, level.value, chain, np.zeros(0), np.ones(len(points)))
        self._add_rung(context, level, kernel, live)

    def _refitting(
        self, context: Context, fit: Fit, steps: int, tally: Tally, points: Points
    ) -> tuple[bool, bool]:
        """Whether to fit again, and whether to choose a new chart and new clusters.

        They are the dearest parts of a rung, and are put off while short chains suffice.
        """
        rung, (often, usual, seldom) = len(self.rungs), SEARCH_INTERVALS
        if rung == 1 or steps > EASY_STEPS + context.prior.ndim / 2:
            return True, True
        if self.target.spent(tally, points, LONG_PAST):
            return rung % seldom == 0, True
        if len(fit.mixture) > 1:
            return True, rung % often == 0
        settled = steps == KEPT and context.prior.ndim > FEW_DIMENSIONS
        return True, rung % (seldom if settled else usual) == 0

    def _first_population(self, context: Context) -> Population:
        points = context.draw(2 * KEPT * self.chains)
        floor = Level(float(points.value.min()))
        share = points.above(floor).mean()
        if share > self.share / 2 or floor.value > self.target.ceiling:
            return Population.unrelated(points, -np.inf)
        if not share and floor.value > FORBIDDEN and not self.penalty_tried:
            self.target, self.penalty_tried = self.target.with_penalty(floor.value), True
            points = replace(points, value=self.target.ordered(points.value))
            context, floor = context.climbing(self.target), Level(float(points.value[0]))
        return plateaus.above_floor(context, points, floor, self.chains)

    def _add_rung(
        self, context: Context, level: Level, kernel: Kernel | None, live: Population
    ) -> None:
        points, self.live = live.points, live
        cut = self._choose_cut(context, live)
        tied = points.state[points.value == cut.value]
        plateau = bool((tied != tied[:1]).any())
        share = float(live.count[points.above(cut)].sum() / live.count.sum())
        self.rungs.append(Rung(level, kernel, cut, share, plateau, self.tally.log_volume))
        self.ending = self._ending(context, points, cut, share)

    def _choose_cut(self, context: Context, live: Population) -> Level:
        points, order = live.points, live.points.order()
        below = np.cumsum(live.count[order])
        row = order[np.searchsorted(below, (1 - self.share) * below[-1])]
        value, top = float(points.value[row]), points.value.max()
        if value >= self.target.ceiling and top > self.target.ceiling:
            return Level(self.target.ceiling)
        # Labels split a plateau into ordinary rungs, unless it is forbidden or nothing lies above.
        if context.ties == "poisson" and FORBIDDEN < value < top:
            return Level(value, float(points.label[row]))
        lower = points.value[points.value < top]
        return Level(value if value < top or not len(lower) else float(lower.max()))

    def _ending(self, context: Context, live: Points, cut: Level, share: float) -> Ending | None:
        target, tally = self.target, self.tally
        if cut.value == target.ceiling and cut.label == np.inf and share:
            return Ending.REACHED
        if _unresolved(context, live):
            matters = target.log_f(live).max() + tally.log_volume + NEGLIGIBLE > tally.log_integral
            return Ending.UNRESOLVED if matters or not target.integrates else Ending.REACHED
        if not share:
            return Ending.TIED
        if target.scouted(tally, live, context.prior.ndim) or self._summit_spent(context, live):
            return Ending.REACHED
        spread = float(live.value.max()) - cut.value
        self.first_spread = self.first_spread or spread
        if (
            spread < CONVERGED * min(self.first_spread, target.ceiling - cut.value)
            and target.ceiling < np.inf
        ):
            return Ending.CONVERGED
        if tally.log_volume < target.min_log_volume:
            return Ending.DEEP
        if context.calls_left < context.calls.ncall and target.spent(tally, live, SPENT / 10):
            return Ending.BUDGET
        return None

    def _summit_spent(self, context: Context, live: Points) -> bool:
        """Whether even the top of this slope would add nothing, which a climb tells in few calls.

        Only a walk that is the estimate needs the rungs up there.
        """
        target, tally = self.target, self.tally
        if not (context.effort.draws and target.by_likelihood) or target.below_penalty(live):
            return False
        if not target.spent(tally, live, SPENT):
            return False
        if live.value.max() > self.summit:
            surface = Surface(context, target.log_f, SUMMIT_PRIOR)
            best = surface.enter(live.state[live.value.argmax(), None])
            top = ascend(surface, best, surface.axes_of(live.state)[None], SUMMIT_TOLERANCE)
            self.summit = float(top.height[0] - SUMMIT_PRIOR * surface.log_prior(top.y)[0])
        return self.summit + tally.log_volume < tally.log_integral + np.log(SPENT)

    def stagnating(self) -> bool:
        """Whether the values are closing in on a limit that lies short of the threshold."""
        if self.live is None or self.target.ceiling == np.inf:
            return False
        top = float(self.live.points.value.max())
        spread = top - self.rungs[-1].cut.value
        return spread < STAGNATING * min(self.first_spread, self.target.ceiling - top)

    def continued(self, context: Context, climbed: Tally, live: Points) -> "Scout":
        """A scout that goes on from the points of a walk that has reached the top rung."""
        top = self.rungs[-1]
        tally = replace(
            snapshot(self.tally), log_volume=climbed.log_volume, log_integral=climbed.log_integral
        )
        scout = replace(self, rungs=self.rungs[:-1], tally=tally)
        scout._add_rung(context, top.level, top.kernel, Population.unrelated(live, top.level.value))
        return scout

    def closed(self) -> Tally:
        """The scout's own tally, with its live points counted as dead."""
        tally = snapshot(self.tally)
        if self.live is not None:
            self.live.remove(TOP, tally, self.target.log_f, KEPT * ROWS)
        return tally


def _fitted(
    context: Context,
    points: Points,
    chain: Array,
    hinted: list[Points],
    last: Fit | None,
    search: bool,
) -> Fit:
    # Fewer distinct points than dimensions lie in a plane, which must not pass for a thin ridge.
    distinct = len(np.unique(points.state[:, 0] + points.state[:, -1] / np.pi))
    chains = min(int(np.count_nonzero(np.bincount(chain))), distinct)
    independence, everyone = np.sqrt(distinct * chains) / len(points), join([points, *hinted])
    return fit_region(
        context, everyone.state, everyone.value, len(points), independence, last, search
    )


def max_steps(context: Context) -> int:
    """Under a budget many short chains buy more than a few long ones, above all in a tail."""
    size = SMALL if context.effort.short_chains else FULL
    most = min(size.steps + size.steps_per_dimension * context.prior.ndim, size.most_steps)
    return int(np.clip(context.effort.cap / context.target.budget_per_step, 2 * KEPT, most))


def _unresolved(context: Context, live: Points) -> bool:
    """Whether the points, or their values, differ by little more than rounding."""
    if context.target.by_likelihood:
        top = abs(live.value.max())
        if top > HUGE and np.ptp(live.value / top) < ROUNDING:
            return True
    if not context.prior.in_cube:
        return False
    if np.abs(live.state[:LOOKED_AT]).max(axis=0).min() < LATENT_END:
        return True
    pairs = zip(context.prior.columns_of_coordinates, context.prior.marginals, strict=False)
    smooth = [column for column, marginal in pairs if marginal.smooth]
    where = (
        np.hstack([live.state[:LOOKED_AT], live.x[:LOOKED_AT, smooth]])
        if context.prior.marginals
        else cube.unfold(live.state[:LOOKED_AT])
    )
    return bool(
        (np.abs(where - where[0]).max(axis=0) <= ROUNDING * np.abs(where).max(axis=0)).any()
    )
