"""Which starting points are optimised, and when the search ends."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.modes import neighbours
from unbiasedns.samplers.modes.agreement import ENOUGH
from unbiasedns.samplers.modes.climbing import Known, climb, plain_axes
from unbiasedns.samplers.modes.evolution import evolved
from unbiasedns.samplers.modes.found import Modes, Wave
from unbiasedns.samplers.modes.multistart import FINISHED, multistart
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.bfgs import maximise
from unbiasedns.samplers.optimise.surface import Surface

# After so many starts with nothing new, a basin of over 2 % of the prior is unlikely (3/n).
STARTS = 150
# A wave that only scouts has one in so many of those.
SCOUTS = 3
# While notable modes keep turning up, there are up to so many waves.
MOST_WAVES = 10
# A mode is notable, and keeps the search going, if it has this share of the mass.
NOTABLE = 0.002
# However many have been found, it goes on after a wave that has added this share.
WEIGHTY = 0.3
# The line from a known mode to a starting point is probed at these shares of its length.
PROBES = np.array([1, 0.7, 0.4, 0.2])
# A start whose `suspicion` is below this, toward one of the NEAREST modes, lies on its slope.
PLAIN, NEAREST = 0.02, 4
# A wave optimises a + b/d starts from the prior; or half of a if there are few parameters and one
# mode. It takes half as many from beside the known modes.
WAVE = 12, 120
# With at most so many parameters, the exploration misses little.
FEW_PARAMETERS = 3
# A posterior that still yields modes after a + b/d optimisations, or has yielded so many, has too
# many to list. They are mostly points on a few ridges, which chains cover for less.
MOST_OPTIMISATIONS, MOST_FOUND = (50, 700), 16
# An optimisation takes about so many iterations for each of d + 3 dimensions.
USUAL_ITERATIONS = 4
# Neighbours number this many times d², so that each pair of coordinates is redrawn 50 times;
# and twice as many once there are several modes.
NEIGHBOURS, MOST_NEIGHBOURS = 8, 6000
# This share as many again are crossed with other optima, if there are any.
CROSSED = 0.25
# Starts with all their loose coordinates redrawn number this share of those from the prior.
LOOSENED = 0.5
# The first axes along a discrete parameter are shortened by this factor.
HELD = 1e-3
# Optimisations that end at so many heights may be stalling. The first generation of their evolution
# then has so many trials.
FEWEST_ENDS, FIRST_TRIALS = 8, 250
# The known Gaussians must put a neighbour this many times as far below the top as it really lies.
# Where they fit well it is enough to exceed the usual ratio by so many times its scatter, and a
# nat.
SURPRISING, OUTLYING = 1.15, 10

Start = tuple[Array, Array]  # a state (d,), and the first axes (d, d) of its optimisation


@dataclass(frozen=True)
class Search:
    surface: Surface
    modes: Modes  # which it adds to
    known: Known | None = None
    starts: int = STARTS  # from the prior, in each wave that has any
    width: int | None = None  # in the place of the usual optimisations from the prior

    def make(self, wave: Wave, sample: Array | None = None) -> Wave | None:
        """Make this wave, and return the next, if any.

        `sample` (n, d) is from the posterior, if it is known better than the modes' Gaussians give
        it. A user's `search=` fixes the number of draws from the prior.
        """
        context, modes = self.surface.context, self.modes
        heaviest = max(modes.log_masses, default=-np.inf)
        if wave.wide:
            self._multistart()
            overtaken = max(modes.log_masses) > heaviest + 1
            return Wave(2, prior=False, beside=True) if overtaken else self._until_agreed()
        n = (self.starts if context.search is None else context.search - modes.starts) * wave.prior
        n = -(-n // SCOUTS) if wave.scouting else n
        affordable = (context.calls.cap - context.calls.ncall) / 2 / len(PROBES)
        modes.curtailed |= affordable < n
        n = int(min(n, affordable))
        far = self._picked(context.draw(n), self._width(n), far=True) if n > 0 else []
        modes.starts += max(n, 0)
        modes.suspects += len(far)
        independent = len(far)
        near: list[Start] = []
        if wave.beside and modes.found and context.search != 0:
            far += self._from_ends()  # which began in the prior too
            sample = modes.sample(self.surface, STARTS) if sample is None else sample
            near += self._from_neighbours(sample) + self._from_loosened(sample)
            near += self._from_scan() + self._from_other_values()
        found = self._climb(far + near, independent)
        if wave.scouting:
            return Wave(wave.number + 1, beside=True)
        from_prior = found[: len(far)].sum() > NOTABLE
        # However long it has taken, a mode that outweighs the rest has its neighbours tried.
        overtaken = max(modes.log_masses, default=-np.inf) > heaviest + 1
        fruitful = found.sum() > NOTABLE and (overtaken or found.sum() > WEIGHTY or not self.spent)
        last = wave.number + 1 == MOST_WAVES
        modes.newly_found = float(found.sum()) if last or (modes.curtailed and wave.beside) else 0.0
        if last or (wave.beside and not fruitful):
            return self._until_agreed()
        return Wave(wave.number + 1, bool(from_prior and fruitful), beside=True)

    def follow(self, points: Points) -> bool:
        """Optimise from the first of the points that no known mode explains. Returns whether that
        found a new one."""
        n = min(self._near_width(), 2) if self.spent else self._near_width()
        return bool(self._climb(self._picked(points, n)).sum() > NOTABLE)

    def _until_agreed(self) -> Wave | None:
        """Return a wide wave if the landscape is rugged, and the top is not yet settled."""
        context, modes = self.surface.context, self.modes
        lessened = self.width or (context.search is not None and context.search < STARTS)
        if lessened or not modes.needs_agreement(context):
            return None
        room = context.calls.cap - context.calls.ncall - FINISHED * optimisation_calls(context)
        settled = modes.agreement.agreeing() >= ENOUGH
        return None if settled or not modes.agreement.may_go_on(room) else Wave(wide=True)

    def _multistart(self) -> None:
        """Make one set of short optimisations, and follow up those that end about at the top."""
        surface, modes, calls = self.surface, self.modes, self.surface.context.calls
        began, top = calls.ncall, max(modes.heights)
        ends = multistart(surface)
        modes.agreement.calls += calls.ncall - began
        modes.optimisations += len(ends.y)
        modes.starts += len(ends.y) if surface.context.search is None else 0
        high = int(np.sum(ends.height[:FINISHED] > top - modes.margin))
        modes.suspects += len(ends.y)
        modes.followed += len(ends.y) - high
        modes.agreement.add(ends.height[high:], top)
        self._climb(list(zip(surface.leave(ends.y[:high]), ends.axes[:high], strict=True)), high)

    def _climb(self, starts: list[Start], from_prior: int = 0) -> Array:
        """(n,) the share of the mass that each found. Optimisations that run side by side are lost
        together, so no more are begun than the calls that are left would finish."""
        calls, each = self.surface.context.calls, optimisation_calls(self.surface.context)
        most = round(min((calls.cap - calls.ncall) / each, len(starts)))
        self.modes.curtailed |= most < len(starts)
        rows, found = np.linspace(0, len(starts) - 1, most).astype(int), np.zeros(len(starts))
        if most:
            state, axes = map(np.array, zip(*(starts[i] for i in rows), strict=True))
            independent = int(np.sum(rows < from_prior))
            found[rows] = climb(self.surface, self.modes, state, axes, self.known, independent)
            self.modes.followed += independent
        return found

    def _from_ends(self) -> list[Start]:
        """Wherever evolution can lift the optimisations so far, if many have ended apart and few
        at the top."""
        surface, modes = self.surface, self.modes
        if len(modes.ends) < FEWEST_ENDS or modes.agreement.agreeing() >= ENOUGH:
            return []
        y, heights, modes.ends, modes.end_heights = modes.ends, modes.end_heights, [], []
        lifted = drive(surface, evolved(surface, np.array(y), np.array(heights), FIRST_TRIALS))
        points = surface.context.evaluate(surface.leave(lifted))
        points = points[np.sort(self._surprising(points))]
        return self._picked(points, self._near_width(), screened=False)

    def _from_neighbours(self, sample: Array) -> list[Start]:
        """Points that differ from the posterior's `sample` (n, d) in a few coordinates."""
        surface, modes, context = self.surface, self.modes, self.surface.context
        room, d = (context.calls.cap - context.calls.ncall) / 3, sample.shape[1]
        n = int(min(NEIGHBOURS * (d + 2) ** 2 * self.starts / STARTS, MOST_NEIGHBOURS, room / 2))
        n *= 1 + (sum(modes.apart) > 1)
        parents = sample[context.rng.integers(len(sample), size=n)]
        redrawn = neighbours.redrawn(parents, context.rng, neighbours.telling(surface, modes))
        crossed = neighbours.crossed(parents[: int(CROSSED * n)], modes, context.rng)
        fresh = np.concatenate([redrawn, crossed])
        points = context.evaluate(modes.symmetry.folded(fresh))
        suspects = self.surprising(points)
        if self.known is not None:
            logl, prior = surface.log_f(suspects), context.prior
            suspects = suspects[~self.known.foresees(suspects.state, logl, prior)]
        return self._picked(suspects, self._near_width(), screened=len(modes.found) > 1)

    def _from_scan(self) -> list[Start]:
        """A scan is dear, so it is repeated only from a mode that outweighs those of the last."""
        modes, calls = self.modes, self.surface.context.calls
        if max(modes.log_masses) <= modes.scanned + 1:
            return []
        peaks = neighbours.scan(self.surface, modes, (calls.cap - calls.ncall) / 3)
        if len(peaks):
            modes.scanned = max(modes.log_masses)
        return self._with_nearest_axes(peaks)

    def _from_other_values(self) -> list[Start]:
        """They are tried again from a heavier mode, or while that gives more of them a mode."""
        modes = self.modes
        state, heaviest = neighbours.other_values(self.surface, modes), max(modes.log_masses)
        if heaviest <= modes.enumerated + 1 and len(state) >= modes.values_left:
            return []
        modes.enumerated, modes.values_left = heaviest, len(state)
        # An optimisation that could step across the values would slide into a known mode.
        starts, discrete = self._with_nearest_axes(state), neighbours.discrete(self.surface)
        return [(start, axes * np.where(discrete, HELD, 1)) for start, axes in starts]

    def _with_nearest_axes(self, state: Array) -> list[Start]:
        if not len(state):
            return []
        return list(zip(*self._first_axes(state, np.zeros(len(state)), far=False), strict=True))

    def _from_loosened(self, sample: Array) -> list[Start]:
        """Points that share only its best measured coordinates with the `sample` (n, d)."""
        context, n = self.surface.context, int(LOOSENED * self._width(self.starts))
        parents = sample[context.rng.integers(len(sample), size=n)]
        state = neighbours.loosened(self.surface, self.modes, parents)
        return self._picked(context.evaluate(state), n) if len(state) else []

    def surprising(self, points: Points) -> Points:
        """Those that are higher than the known Gaussians explain, the most promising first."""
        return points[self._surprising(points)]

    def _surprising(self, points: Points) -> Array:
        surface, modes, d = self.surface, self.modes, points.state.shape[1]
        possible = np.flatnonzero(surface.log_f(points) > -np.inf)
        points = points[possible]
        state = modes.symmetry.folded(points.state)
        height = surface.log_f(points) + surface.log_prior(surface.enter(state))
        depth = np.maximum(max(modes.heights) - height, 0) + d
        surprise = (modes.distances(surface, state).min(axis=0) / 2 + d) / depth
        low, usual, high = np.quantile(surprise, [0.16, 0.5, 0.84]) if len(depth) else (1, 1, 1)
        limit = max(usual, 1) + OUTLYING * (high - low) / 2 + 1 / depth
        rows = np.flatnonzero(surprise > np.minimum(limit, SURPRISING))
        return possible[rows[np.argsort(depth[rows] / np.log(surprise[rows]))[: self.starts]]]

    def _picked(
        self, points: Points, n: int, far: bool = False, screened: bool = True
    ) -> list[Start]:
        """At most n of the points that no known mode explains, in their order.

        If they lie `far` from the mass, the most suspect make up half of them.
        """
        surface, modes = self.surface, self.modes
        points = points[surface.log_f(points) > -np.inf]
        state = modes.symmetry.folded(points.state)
        height = surface.log_f(points) + surface.log_prior(surface.enter(state))
        if not (modes.found and len(state)):
            return [(state[i], plain_axes(surface)) for i in np.argsort(-height)[: min(n, 2)]]
        scores = self._scores(state, height) if screened else np.full((1, len(state)), np.inf)
        least = scores.min(axis=0)
        for k in scores.argmin(axis=0)[least <= PLAIN]:
            modes.visits[k] += far
        waiting = np.flatnonzero(least > PLAIN)
        suspect = waiting[np.argsort(-least[waiting])[: far * (n // 2)]]
        rows = np.append(suspect, np.setdiff1d(waiting, suspect))[:n]
        if not len(rows):
            return []
        return list(zip(*self._first_axes(state[rows], height[rows], far), strict=True))

    def _width(self, starts: int) -> int:
        """The optimisations among so many draws from the prior."""
        d, (fixed, shared) = self.surface.context.prior.ndim, WAVE
        plain = d <= FEW_PARAMETERS and sum(self.modes.apart) < 2
        usual = fixed // 2 if plain else fixed + shared / d
        return self.width or int(np.ceil(usual * starts / STARTS))

    def _near_width(self) -> int:
        half = -(-self._width(STARTS) // 2)
        return half if sum(self.modes.apart) > 2 else min(half, WAVE[0] // 2)

    @property
    def spent(self) -> bool:
        """Whether the modes are too many to list."""
        context, (fixed, shared) = self.surface.context, MOST_OPTIMISATIONS
        most = fixed + shared / context.prior.ndim + (context.search or 0)
        return self.modes.optimisations > most or len(self.modes.found) > MOST_FOUND

    def _scores(self, state: Array, height: Array) -> Array:
        """(modes, n) the suspicion toward each mode; infinite where it has not been needed."""
        surface, modes = self.surface, self.modes
        scores = np.full((len(modes.found), len(state)), np.inf)
        centres, tops = modes.centres(surface), np.array(modes.heights)
        for nearest in modes.distances(surface, state).argsort(axis=0)[:NEAREST]:
            rows = np.flatnonzero(scores.min(axis=0) > PLAIN)
            k = nearest[rows]
            offsets = surface.offsets(surface.enter(state[rows]), centres[k])
            heights = np.vstack(
                [height[rows], surface(centres[k] + PROBES[1:, None, None] * offsets)]
            )
            scores[k, rows] = suspicion(tops[k] - heights, state.shape[1])
        return scores

    def _first_axes(self, state: Array, height: Array, far: bool) -> tuple[Array, Array]:
        """Those of the nearest mode. From afar they are kept only if they soon prove right."""
        surface, modes = self.surface, self.modes
        nearest = modes.distances(surface, state).argmin(axis=0)
        axes = np.array([modes.found[k].axes for k in nearest])
        if not far:
            return state, axes
        tried = drive(
            surface, maximise(surface, surface.enter(state), axes, 0.0, iterations=len(PROBES))
        )
        right = (tried.height - height > 0.9 * (max(modes.heights) - height))[:, None]
        axes = np.where(right[..., None], axes, plain_axes(surface))
        return np.where(right, surface.leave(tried.y), state), axes


def optimisation_calls(context: Context) -> int:
    """About what one optimisation takes."""
    d = context.prior.ndim
    return USUAL_ITERATIONS * (d + 3) * (6 if context.calls.has_gradient else d + 5)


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
