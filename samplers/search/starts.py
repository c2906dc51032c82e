"""Which starting points are optimised, and when the search ends."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, as_points, join
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.bfgs import maximise
from unbiasedns.samplers.optimise.laplace import FIRST_AXES
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search import neighbours
from unbiasedns.samplers.search.evolution import evolved
from unbiasedns.samplers.search.modes import Covered, Ends, Modes

# After so many starts with nothing new, a basin of over 2 % of the prior is unlikely (3/n).
STARTS = 150
# While notable modes keep turning up, the search is repeated up to so many times.
MOST_PASSES = 8
# A mode is notable, and keeps the search going, if it has this share of the mass.
NOTABLE = 0.002
# The line from a known mode to a starting point is probed at these shares of its length.
PROBES = np.array([1, 0.7, 0.4, 0.2])
# A start whose `suspicion` is below this, toward one of the NEAREST modes, lies on its slope.
PLAIN, NEAREST = 0.02, 6
# A wave of optimisations that finds nothing ends the work on one kind of starting point. It has a +
# b/d of them; or half of a if there are few parameters and one mode.
WAVE = 12, 360
# With at most so many parameters, the exploration misses little.
FEW_PARAMETERS = 3
# A posterior that still yields modes after a + b/d optimisations, or has yielded so many, has too
# many to list.
MOST_OPTIMISATIONS, MOST_FOUND = (80, 1500), 48
# Neighbours number this many times d², so that each pair of coordinates is redrawn 100 times;
# and twice as many once there are several modes.
NEIGHBOURS, MOST_NEIGHBOURS = 15, 6000
# This share as many again are crossed with other optima, if there are any.
CROSSED = 0.25
# Optimisations that end at so many heights may be stalling. Each generation of their evolution
# then takes the share GENERATION_SHARE of the calls so far, and MOST_TRIALS at most.
FEWEST_ENDS, GENERATION_SHARE, MOST_TRIALS = 8, 0.01, 2000
# The known Gaussians must put a neighbour this many times as far below the top as it really lies.
# Where they fit well it is enough to exceed the usual ratio by so many times its scatter, and a
# nat.
SURPRISING, OUTLYING = 1.15, 10


@dataclass(frozen=True)
class Search:
    surface: Surface
    modes: Modes  # which it adds to
    covered: Covered | None = None
    starts: int = STARTS  # in each pass
    wave: int | None = None  # in the place of the usual size
    ends: Ends = field(default_factory=dict)  # of its optimisations since the last evolution

    def everywhere(self, sample: Array | None = None, seen: Points | None = None) -> None:
        """From the prior, stalled optimisations and neighbours, for as long as that is fruitful.

        A user's `search=` fixes the number of draws from the prior. `sample` (n, d) is from the
        posterior, if it is known better than the modes' Gaussians give it. Points that have been
        `seen` already are looked through with the neighbours.
        """
        context, modes = self.surface.context, self.modes
        for _ in range(MOST_PASSES):
            n = self.starts if context.search is None else context.search - modes.starts
            fruitful = n > 0 and self.from_prior(n)
            fruitful |= self.from_ends()
            heaviest = max(modes.log_masses, default=np.inf)
            if modes.found and context.search != 0:
                sample = (
                    modes.sample(self.surface, STARTS) if fruitful or sample is None else sample
                )
                fruitful |= self.from_neighbours(sample, seen)
            # However long it has taken, a mode that outweighs the rest has its neighbours tried.
            overtaken = max(modes.log_masses, default=-np.inf) > heaviest + 1
            if not fruitful or len(modes.found) == 1 or (self._spent() and not overtaken):
                return
            sample = seen = None

    def from_prior(self, n: int) -> bool:
        """Follow up n draws from the prior. Returns whether a new mode was found."""
        fruitful = self.follow(self.surface.context.draw(n), far=True)
        self.modes.starts += n
        return fruitful

    def from_ends(self) -> bool:
        """From wherever evolution can lift the optimisations so far, if many have ended apart."""
        if len(self.ends) < FEWEST_ENDS:
            return False
        surface, (y, heights) = self.surface, map(np.array, zip(*self.ends.values(), strict=True))
        self.ends.clear()
        trials = min(GENERATION_SHARE * surface.context.calls.ncall, MOST_TRIALS)
        y = drive(surface, evolved(surface, y, heights, trials))
        return self.follow(self.surprising(surface.context.evaluate(surface.leave(y))))

    def from_highest(self, points: Points) -> bool:
        """Follow up the highest of the points. Returns whether a new mode was found."""
        return self.follow(points[self.surface.log_f(points).argsort()[-1:]])

    def from_neighbours(self, sample: Array, seen: Points | None) -> bool:
        """Follow up points that differ from the posterior's `sample` (n, d) in a few
        coordinates."""
        surface, modes, context, d = self.surface, self.modes, self.surface.context, sample.shape[1]
        room = (context.calls.cap - context.calls.ncall) / 3
        n = int(min(NEIGHBOURS * (d + 2) ** 2 * self.starts / STARTS, MOST_NEIGHBOURS, room / 2))
        n *= 1 + (sum(modes.apart) > 1)
        parents = sample[context.rng.integers(len(sample), size=n)]
        redrawn = neighbours.redrawn(parents, context.rng, neighbours.telling(surface, modes))
        crossed = neighbours.crossed(parents[: int(CROSSED * n)], modes, context.rng)
        fresh = np.concatenate([redrawn, crossed, neighbours.scanned(surface, modes, sample, room)])
        points = context.evaluate(modes.switching.sorted(fresh))
        if seen is not None:
            points = join([as_points(points.state, surface.log_f(points)), seen])
        return self.follow(self.surprising(points), screened=len(modes.found) > 1)

    def surprising(self, points: Points) -> Points:
        """Those that are higher than the known Gaussians explain, the most promising first."""
        surface, modes, d = self.surface, self.modes, points.state.shape[1]
        points = points[surface.log_f(points) > -np.inf]
        state = modes.switching.sorted(points.state)
        height = surface.log_f(points) + surface.log_prior(surface.enter(state))
        depth = np.maximum(max(modes.heights) - height, 0) + d
        surprise = (modes.distances(surface, state).min(axis=0) / 2 + d) / depth
        low, usual, high = np.quantile(surprise, [0.16, 0.5, 0.84]) if len(depth) else (1, 1, 1)
        limit = max(usual, 1) + OUTLYING * (high - low) / 2 + 1 / depth
        rows = np.flatnonzero(surprise > np.minimum(limit, SURPRISING))
        return points[rows[np.argsort(depth[rows] / np.log(surprise[rows]))[: self.starts]]]

    def follow(self, points: Points, far: bool = False, screened: bool = True) -> bool:
        """Optimise from the points that no known mode explains; and say whether that found one.

        Half a wave is taken in their order. If they lie `far` from the mass, the most suspect make
        up the other half.
        """
        surface, modes = self.surface, self.modes
        points = points[surface.log_f(points) > -np.inf]
        state = modes.switching.sorted(points.state)
        height = surface.log_f(points) + surface.log_prior(surface.enter(state))
        scores, waiting, fruitful = np.zeros((0, len(state))), np.arange(len(state)), False
        while len(waiting):
            if screened or fruitful:
                scores = self._scores(scores, state, height, waiting)
            least = scores.min(axis=0, initial=np.inf)
            for k in scores.argmin(axis=0)[waiting[least[waiting] <= PLAIN]] if len(scores) else ():
                modes.visits[k] += far
            waiting, known = waiting[least[waiting] > PLAIN], len(modes.found)
            half = self._half_wave()
            near = half if sum(modes.apart) > 2 else min(half, WAVE[0] // 2)
            if not known:
                rows = waiting[np.argsort(-height[waiting])[: min(half, 2)]]
            else:
                suspect = waiting[np.argsort(-least[waiting])[: far * half]]
                rows = np.append(suspect, np.setdiff1d(waiting, suspect)[: half if far else near])
            waiting = np.setdiff1d(waiting, rows)
            if not len(rows):
                break
            starts, axes = self._first_axes(state[rows], height[rows], far)
            found = modes.optimise(surface, starts, axes, self.covered, self.ends) > NOTABLE
            fruitful |= found
            if not found or self._spent():
                break
        return fruitful

    def _half_wave(self) -> int:
        d, (fixed, shared) = self.surface.context.prior.ndim, WAVE
        plain = d <= FEW_PARAMETERS and sum(self.modes.apart) < 2
        if self._spent():
            return 1
        return -(-(self.wave or (fixed // 2 if plain else fixed + shared // d)) // 2)

    def _spent(self) -> bool:
        context, (fixed, shared) = self.surface.context, MOST_OPTIMISATIONS
        most = fixed + shared / context.prior.ndim + (context.search or 0)
        return self.modes.optimisations > most or len(self.modes.found) > MOST_FOUND

    def _scores(self, old: Array, state: Array, height: Array, waiting: Array) -> Array:
        """(modes, n) the suspicion toward each mode; infinite where it has not been needed."""
        surface, modes = self.surface, self.modes
        scores = np.vstack([old, np.full((len(modes.found) - len(old), len(state)), np.inf)])
        if len(scores) == len(old):
            return scores
        centres, tops = modes.centres(surface), np.array(modes.heights)
        for nearest in modes.distances(surface, state[waiting]).argsort(axis=0)[:NEAREST]:
            wanted = (scores[nearest, waiting] == np.inf) & (scores[:, waiting].min(axis=0) > PLAIN)
            k, rows = nearest[wanted], waiting[wanted]
            offsets = surface.offsets(surface.enter(state[rows]), centres[k])
            heights = np.vstack(
                [height[rows], surface(centres[k] + PROBES[1:, None, None] * offsets)]
            )
            scores[k, rows] = suspicion(tops[k] - heights, state.shape[1])
        return scores

    def _first_axes(self, state: Array, height: Array, far: bool) -> tuple[Array, Array | None]:
        """Those of the nearest mode. From afar they are kept only if they soon prove right."""
        surface, modes = self.surface, self.modes
        if not modes.found:
            return state, None
        nearest = modes.distances(surface, state).argmin(axis=0)
        axes = np.array([modes.found[k].axes for k in nearest])
        if not far:
            return state, axes
        tried = drive(
            surface, maximise(surface, surface.enter(state), axes, 0.0, iterations=len(PROBES))
        )
        right = (tried.height - height > 0.9 * (max(modes.heights) - height))[:, None]
        plain = FIRST_AXES * np.diag(surface.prior_widths)
        return np.where(right, surface.leave(tried.y), state), np.where(
            right[..., None], axes, plain
        )


def suspicion(depths: Array, ndim: int) -> Array:
    """(n,) how far the depths (probes, n) below a mode's top depart from those on its own slope.

    On that slope the depth is a sum of powers of the distance, up to the square. So ln depth is
    convex in ln distance, with a slope from 0 to 2. Where another mode takes over, the depth is the
    lesser of two such sums, and the slope drops. A point above the top is suspect by its excess.
    """
    log_depths = np.log(depths.clip(0, np.finfo(np.float32).max) + ndim / 2)
    slopes = np.diff(log_depths, axis=0) / np.diff(np.log(PROBES))[:, None]
    inner = np.maximum.accumulate(slopes[::-1])[::-1]
    departures = inner - slopes, np.maximum(-slopes, slopes - 2), -depths[:1] - ndim / 4
    return np.sum([part.max(axis=0).clip(0) for part in departures], axis=0)
