"""The exploration: a small adaptive run that leaves frozen levels.

It takes each level from its own points and tunes its moves on them, so its own estimate is biased
and is never reported as a result. A nested run that takes levels and moves from it is unbiased.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, evenly
from unbiasedns.core.points import Contour, Points, join
from unbiasedns.core.record import Record
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.bridge import Particles, Transition, carry
from unbiasedns.samplers.context import Context, has_many_inputs
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.events.guides import Guides
from unbiasedns.samplers.explore import plateaus
from unbiasedns.samplers.explore.hints import hints
from unbiasedns.samplers.explore.rounding import unresolved
from unbiasedns.samplers.explore.sizes import STRIDE, allowance, chains_and_share, max_steps
from unbiasedns.samplers.explore.tuning import Tuner, Tuning
from unbiasedns.samplers.levels.frozen import (
    KEPT,
    Ending,
    FrozenLevels,
    Level,
    Recipe,
)
from unbiasedns.samplers.levels.population import TOP, Population
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.maximising import maximise
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.density import Mode
from unbiasedns.samplers.proposals.region import Fit, fit_region, prior_fit
from unbiasedns.samplers.proposals.weighted import Weighted

# In more dimensions than this, new clusters are costly to seek and a good fit seldom changes.
FEW_DIMENSIONS = 5
# A fit gets one set of chains for each COMPONENTS_PER_SET components, and MOST_SETS at most.
COMPONENTS_PER_SET, MOST_SETS = 7, 3
# Chains of so few steps, plus half the dimension, show that the fit is good.
EASY_STEPS = 6
# Once only this share of the mass is left, a stale fit costs little.
LONG_PAST = 1e-5
# Clusters are sought every so many levels: with several modes, with one, and with a settled one.
SEARCH_INTERVALS = 2, 4, 8
# The values have converged when their spread is the share CONVERGED of its first size, and are
# stagnating at the share STAGNATING of the way left to the threshold.
CONVERGED, STAGNATING = 1e-6, 0.01
# A part that lies so many nats below the integral does not matter.
NEGLIGIBLE = 7
# With only this share of the evidence left, the exploration need not go on.
SPENT = 0.01
# The optimisation of the top ends at gains of so many nats, far finer than an exploration's flat
# top.
SUMMIT_TOLERANCE = 1e-3
# It gives the prior this weight, which is enough to keep it out of absurd corners.
SUMMIT_PRIOR = 0.05
# So many of each level's dead are kept, each standing for its neighbours.
ROWS = 100


@dataclass
class Exploration:
    estimand: Estimand
    chains: int
    share: float  # of the points survive a level
    tuning: Tuning
    levels: list[Level] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    live: Population | None = None
    modes: tuple[Mode, ...] = ()  # that it has been told of, and keeps a component for
    guides: Guides | None = None  # the same for an event, which then needs no fits
    first_spread: float = 0.0
    ending: Ending | None = None
    sets: list[float] = field(default_factory=list)  # times `chains`, that each level took
    penalty_tried: bool = False
    summit: float = -np.inf  # the highest value that optimising its best points has reached
    repeat: bool = False  # whether it takes the place of one that had failed
    seeds_per_level: int = 0  # the points that it keeps of each level, for chains to start from
    seeds: list[Points] = field(default_factory=list)

    @staticmethod
    def start(context: Context, estimand: Estimand, factor: int = 1) -> "Exploration":
        """One that has made no call, with `factor` times the usual chains."""
        chains, share = chains_and_share(context, estimand)
        return Exploration(estimand, chains * factor, share, Tuning.untried(len(context.moves)))

    def frozen(self) -> FrozenLevels:
        """Its levels so far, for a nested run to climb."""
        return FrozenLevels(
            tuple(self.levels), self.share, self.ending, float(np.mean(self.sets or [1]))
        )

    def add_level(self, context: Context) -> None:
        """Add one level; or begin again, with a penalty in another place in the order."""
        if self.live is None:
            live = self._first_population(context.toward(self.estimand))
            self._record_level(context.toward(self.estimand), Contour(), None, live)
        else:
            self._next_level(context.toward(self.estimand))
        assert self.live is not None
        top, points, estimand = self.levels[-1], self.live.points, self.estimand
        if self.ending and estimand.below_penalty(points):
            estimand = estimand.with_penalty(None)
        elif not self.penalty_tried and plateaus.like_a_penalty(top, self.tally, points):
            estimand = estimand.with_penalty(top.cut.value)
        if estimand is self.estimand:
            return
        if len(self.levels) == 1 and self.ending and self.penalty_tried:  # nothing but the plateau
            points = replace(points, value=self.estimand.log_f(points))
            self.estimand, self.levels = estimand, []
            self._record_level(context, Contour(), None, replace(self.live, points=points))
        else:
            vars(self).update(vars(self.afresh(context, estimand)))
        self.penalty_tried = True

    def afresh(self, context: Context, estimand: Estimand) -> "Exploration":
        """Return one of the same size, told of the same modes, that has made no call."""
        fresh = Exploration(estimand, self.chains, self.share, Tuning.untried(len(context.moves)))
        return replace(
            fresh, modes=self.modes, repeat=self.repeat, seeds_per_level=self.seeds_per_level
        )

    def _next_level(self, context: Context) -> None:
        assert self.live is not None
        tally, contour = snapshot(self.tally), self.levels[-1].cut
        survivors, chain = self.live.remove(contour, tally, self.estimand.log_f, ROWS)
        hinted = hints(context, self.modes, contour)
        last, most = self.levels[-1].recipe, max_steps(context)
        fit = last.fit if last else None
        unfitted = self.guides is not None or has_many_inputs(self.estimand, context.prior)
        ahead = self.guides.above(contour.value) if self.guides else None
        if unfitted:
            fit = prior_fit(context.prior, survivors.state, ahead)
        elif context.prior.in_cube:
            fit = _fitted(context, survivors, chain, hinted, fit, last is None or bool(hinted))
        # Small modes, and the far end of a curved ridge, drift to nothing among few chains.
        sets = max(len(fit.mixture) / COMPONENTS_PER_SET if fit else 1, 1)
        chains = int(self.chains * min(sets, MOST_SETS))
        tuning = self.tuning.local_only(context) if unfitted and not ahead else self.tuning
        tuner = Tuner(tuning, most)
        transition = Transition(ConstrainedPrior(contour), fit, tuner.plan, chains)
        trail = carry(context, Particles.even(survivors), [transition]).trail
        points, tuning = join(trail[:: -max(len(trail) // (2 * KEPT), 1)]), tuner.tuning
        recipe = tuning.recipe(context, fit, most)
        points = plateaus.search(context, recipe, contour, points, chains)
        chain = np.arange(len(points)) % chains
        if fit is not None and not unfitted:
            # The nested run's fit is made afterwards, from several times as many points.
            refit, search = self._refitting(context, fit, tuning.steps(most), tally, points)
            if refit:
                fit = _fitted(context, points, chain, hinted, fit, search or bool(hinted))
                tuning = tuning.noting(fit)
                recipe = tuning.recipe(context, fit, most)
        self.tally, self.tuning, self.sets = tally, tuning, [*self.sets, chains / self.chains]
        live = Population(points, contour.value, chain, np.zeros(0), np.ones(len(points)))
        self._record_level(context, contour, recipe, live)

    def _refitting(
        self, context: Context, fit: Fit, steps: int, tally: Tally, points: Points
    ) -> tuple[bool, bool]:
        """Whether to fit again, and whether to choose a new parametrisation and new clusters.

        They are the costliest parts of a level, and are put off while short chains suffice.
        """
        level, (often, usual, seldom) = len(self.levels), SEARCH_INTERVALS
        if level == 1 or steps > EASY_STEPS + context.prior.ndim / 2:
            return True, True
        if self.estimand.spent(tally, points, LONG_PAST):
            return level % seldom == 0, True
        if len(fit.mixture) > 1:
            return True, level % often == 0
        settled = steps == KEPT and context.prior.ndim > FEW_DIMENSIONS
        return True, level % (seldom if settled else usual) == 0

    def _first_population(self, context: Context) -> Population:
        points = context.draw(2 * KEPT * self.chains)
        floor = Contour(float(points.value.min()))
        share = points.above(floor).mean()
        if share > self.share / 2 or floor.value > self.estimand.ceiling:
            return Population.unrelated(points, -np.inf)
        if not share and floor.value > FORBIDDEN and not self.penalty_tried:
            self.estimand, self.penalty_tried = self.estimand.with_penalty(floor.value), True
            points = replace(points, value=self.estimand.ordered(points.value))
            context, floor = context.toward(self.estimand), Contour(float(points.value[0]))
        return plateaus.above_floor(context, points, floor, self.chains)

    def _record_level(
        self, context: Context, contour: Contour, recipe: Recipe | None, live: Population
    ) -> None:
        points, self.live = live.points, live
        cut = self._choose_cut(context, live)
        tied = points.state[points.value == cut.value]
        plateau = bool((tied != tied[:1]).any())
        share = float(live.count[points.above(cut)].sum() / live.count.sum())
        self.levels.append(Level(contour, recipe, cut, share, plateau, self.tally.log_volume))
        if self.seeds_per_level:
            seeds = points[evenly(len(points), self.seeds_per_level, context.rng)]
            self.seeds = [*self.seeds[: len(self.levels) - 1], seeds]
        self.ending = self._ending(context, points, cut, share)

    def _choose_cut(self, context: Context, live: Population) -> Contour:
        points, order = live.points, live.points.order()
        below = np.cumsum(live.count[order])
        row = order[np.searchsorted(below, (1 - self.share) * below[-1])]
        value, top = float(points.value[row]), points.value.max()
        if value >= self.estimand.ceiling and top > self.estimand.ceiling:
            return Contour(self.estimand.ceiling)
        # Labels split a plateau into ordinary levels, unless it is forbidden or nothing lies above.
        if context.ties == "poisson" and FORBIDDEN < value < top:
            return Contour(value, float(points.label[row]))
        lower = points.value[points.value < top]
        return Contour(value if value < top or not len(lower) else float(lower.max()))

    def _ending(self, context: Context, live: Points, cut: Contour, share: float) -> Ending | None:
        estimand, tally = self.estimand, self.tally
        if cut.value == estimand.ceiling and cut.label == np.inf and share:
            return Ending.REACHED
        if unresolved(context, live):
            matters = (
                estimand.log_f(live).max() + tally.log_volume + NEGLIGIBLE > tally.log_integral
            )
            return Ending.UNRESOLVED if matters or not estimand.integrates else Ending.REACHED
        if not share:
            return Ending.TIED
        if estimand.explored(tally, live, context.prior.ndim):
            return Ending.REACHED
        if context.rule.draws and estimand.by_likelihood and not estimand.below_penalty(live):
            if self.share == STRIDE and context.calls.ncall > allowance(context):
                return Ending.HANDED_OVER
            if estimand.spent(tally, live, SPENT) and self._summit_adds_nothing(context, live):
                return Ending.REACHED
        spread = float(live.value.max()) - cut.value
        self.first_spread = self.first_spread or spread
        if (
            spread < CONVERGED * min(self.first_spread, estimand.ceiling - cut.value)
            and estimand.ceiling < np.inf
        ):
            return Ending.CONVERGED
        if tally.log_volume < estimand.min_log_volume:
            return Ending.DEEP
        if context.calls_left < context.calls.ncall and estimand.spent(tally, live, SPENT / 10):
            return Ending.BUDGET
        return None

    def _summit_adds_nothing(self, context: Context, live: Points) -> bool:
        """Optimise the highest point, and say whether even that top would add little to Z.

        Only a nested run that is the estimate needs the levels up there.
        """
        if live.value.max() > self.summit:
            surface = Surface(context, self.estimand.log_f, SUMMIT_PRIOR)
            best = surface.enter(live.state[live.value.argmax(), None])
            axes = surface.axes_of(live.state)[None]
            top = drive(surface, maximise(surface, best, axes, SUMMIT_TOLERANCE))
            self.summit = float(top.height[0] - SUMMIT_PRIOR * surface.log_prior(top.y)[0])
        return self.summit + self.tally.log_volume < self.tally.log_integral + np.log(SPENT)

    def stagnating(self) -> bool:
        """Whether the values are closing in on a limit that lies short of the threshold."""
        if self.live is None or self.estimand.ceiling == np.inf:
            return False
        top = float(self.live.points.value.max())
        spread = top - self.levels[-1].cut.value
        return spread < STAGNATING * min(self.first_spread, self.estimand.ceiling - top)

    def continued(self, context: Context, climbed: Tally, live: Points) -> "Exploration":
        """One that goes on from the points of a nested run that has reached the top level."""
        top = self.levels[-1]
        tally = replace(
            snapshot(self.tally), log_volume=climbed.log_volume, log_integral=climbed.log_integral
        )
        exploration = replace(self, levels=self.levels[:-1], tally=tally)
        exploration._record_level(
            context, top.contour, top.recipe, Population.unrelated(live, top.contour.value)
        )
        return exploration

    def failures(self) -> Array:
        """Return the positions z (n, d) of its live points that lie in the event."""
        assert self.live is not None
        points = self.live.points
        return cube.to_normal(points.state[points.value > self.estimand.ceiling])

    def record(self) -> Record:
        """Its own, with each row one death: as if it had one live point for each row kept."""
        record = self.estimand.recorded(self.closed().record())
        return replace(record, n_live=record.n_live / record.count, count=np.ones(len(record)))

    def sample(self) -> Weighted:
        """Return its points as a rough sample of the posterior."""
        tally = self.closed()
        points = join([deaths.points for deaths in tally.deaths])
        logl = self.estimand.log_f(points)
        sample = Weighted.of(points.state, logl + tally.record().log_mass, logl)
        return replace(sample, size=sample.size / 2)  # the states of a chain are alike

    def closed(self) -> Tally:
        """The exploration's own tally, with its live points counted as dead."""
        tally = snapshot(self.tally)
        if self.live is not None:
            self.live.remove(TOP, tally, self.estimand.log_f, KEPT * ROWS)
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
