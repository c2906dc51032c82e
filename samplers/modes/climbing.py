"""One wave of optimisations, from its starting points to the modes that it adds."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.modes.found import NEGLIGIBLE, Modes
from unbiasedns.samplers.optimise.ascent import Optima
from unbiasedns.samplers.optimise.asking import drive, together
from unbiasedns.samplers.optimise.laplace import laplace
from unbiasedns.samplers.optimise.restarts import ALIKE, persistently
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted

# With no better guess, the first axes are this share of the prior's standard deviation. Longer ones
# leap out of their basins, and into the prior's corners.
FIRST_AXES = 0.07
# Two optima are one mode if no point at these shares of the way between them lies a nat below both.
BETWEEN = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# Optima that only a shallow valley parts from a known mode come in legions, and chains can reach
# them. So only this many are added from one wave.
MOST_ATTACHED = 3
# So many points around an optimum say whether a proposal covers it.
JUDGED = 7
# The curvatures of a wave's optima are measured in groups, each this many times the last. A group
# shares its batches, and shows which of the remaining optima are no news.
GROUP_GROWTH = 3
# An optimisation takes about so many iterations for each of d + 3 dimensions.
USUAL_ITERATIONS = 4


class Known(Protocol):
    """What a run has learned of its posterior. Each method takes states (n, d) and their ln L."""

    @property
    def sample(self) -> Weighted:
        """Of the posterior."""

    @property
    def has_funnel(self) -> bool:
        """Whether optimisations would only go down into a neck."""

    def count_modes(self, context: Context, symmetry: Symmetry) -> float:
        """Return the most separate modes that it may have, with the copies of one counted once."""

    def covers(self, state: Array, logl: Array, prior: Prior) -> Array:
        """Say which (n,) the draws would reach."""

    def foresees(self, state: Array, logl: Array, prior: Prior) -> Array:
        """Say which (n,) lie on the way up to what is known."""

    def finish(self, context: Context, state: Array, logl: Array) -> None:
        """Go the rest of that way, for a call each."""


@dataclass(frozen=True)
class Ends:
    """Where optimisations have ended. One that has reached a mode has the height of its top."""

    optima: Optima
    shares: Array  # (n,) of the mass, in the separate mode that each was the first to reach

    def __getitem__(self, rows: Array) -> "Ends":
        optima = Optima(self.optima.y[rows], self.optima.height[rows], self.optima.axes[rows])
        return Ends(optima, self.shares[rows])


def optimisation_calls(surface: Surface, modes: Modes) -> float:
    """Return about what one optimisation takes: as those so far have, or else by a rule."""
    if modes.optimisations:
        return max(modes.climbing_calls / modes.optimisations, 1)
    d = surface.context.prior.ndim
    return USUAL_ITERATIONS * (d + 3) * (6 if surface.context.calls.has_gradient else d + 5)


def climb(
    surface: Surface,
    modes: Modes,
    starts: Array,
    axes: Array | None = None,
    known: Known | None = None,
) -> Ends:
    """Optimise from the states (n, d) with first axes (n, d, d), and add the new modes.

    An optimum that is `known` already is no news, and is not added.
    """
    (n, d), y, before = starts.shape, surface.enter(starts), len(modes.found)
    context, began = surface.context, surface.context.calls.ncall
    axes = np.broadcast_to(plain_axes(surface) if axes is None else axes, (n, d, d))
    if not n:
        return Ends(Optima(y, np.zeros(0), axes), np.zeros(0))
    # A start that lies in a known mode may be on a spike there, and must not stop for that reason.
    futile = Futility(surface, modes, known, not modes.holds(surface, starts).any())
    tops = drive(surface, persistently(surface, y, axes, futile, modes.heights))
    modes.optimisations += n
    modes.climbing_calls += context.calls.ncall - began
    if symmetry := modes.symmetry:
        ends = surface.leave(tops.y)
        y, axes = surface.enter(symmetry.folded(ends)), symmetry.folded_axes(ends, tops.axes)
        tops = Optima(y, tops.height, axes)

    ends, logl = surface.leave(tops.y), tops.height - surface.log_prior(tops.y)
    covered = foreseen = np.zeros(n, bool)
    if known is not None:
        foreseen = known.foresees(ends, logl, context.prior)
        known.finish(context, ends[foreseen], logl[foreseen])
        covered = _covered(surface, tops, known)
    unforeseen = replace(tops, height=np.where(foreseen, -np.inf, tops.height))
    finders, reached = _sort_out(surface, modes, unforeseen, covered)
    if not modes.found:
        return Ends(tops, np.zeros(n))

    # Lower down, a point is covered merely because it has no weight.
    stopped = foreseen | (covered & (tops.height > max(modes.heights) - NEGLIGIBLE - d))
    reached[stopped] = modes.distances(surface, ends[stopped]).argmin(axis=0)
    for k in reached[foreseen]:
        modes.visits[k] += 1
    # No valley parts a mode from the far slopes that all modes share, so a stall there has not
    # reached it.
    summits = np.append(modes.heights, -np.inf)[reached]
    heights = np.where(tops.height > summits - modes.vicinity, summits, -np.inf)
    heights = np.maximum(tops.height, heights)
    shares = (modes.shares() * modes.apart)[before:]
    return Ends(replace(tops, height=heights), np.bincount(np.array(finders, int), shares, n))


def climb_clusters(surface: Surface, modes: Modes, points: Points, most: int) -> None:
    """Optimise from the highest point of each cluster of a sample, for the `most` highest."""
    points, d = points[surface.log_f(points) > -np.inf], points.state.shape[1]
    state = modes.symmetry.folded(points.state)
    y = surface.enter(state)
    heights = surface.height_of(points)
    labels = cluster(y, 0.5) if len(y) > d else np.arange(len(y))
    groups = [np.flatnonzero(labels == k) for k in np.unique(labels)]
    groups = sorted(groups, key=lambda rows: -heights[rows].max())[:most]
    if groups:
        axes = [_first_axes(surface, state[rows]) for rows in groups]
        best = [rows[heights[rows].argmax()] for rows in groups]
        climb(surface, modes, state[best], np.array(axes))


def _first_axes(surface: Surface, state: Array) -> Array:
    """Return axes (d, d) for an optimisation from a cluster (n, d).

    Stalled chains leave copies of a point or two. Axes of their spread would never let it move.
    """
    if len(np.unique(state, axis=0)) > 2:
        return surface.axes_of(state)
    return plain_axes(surface)


def plain_axes(surface: Surface) -> Array:
    """(d, d) the first axes of an optimisation about which nothing is known."""
    return FIRST_AXES * np.diag(surface.prior_widths)


@dataclass
class Futility:
    """Says which optimisations of a wave can lead to nothing new. It remembers the greatest height
    that it has been shown, since the one that reached it is often the first to end."""

    surface: Surface
    modes: Modes
    known: Known | None
    arriving: bool  # whether one that has reached a known mode stops there
    highest: float = -np.inf

    def __call__(self, y: Array, height: Array, promised: Array) -> Array:
        """(n,) those at positions (n, d) that promise far less than has been reached, or no more
        than the proposal expects there; or that have reached a known mode."""
        surface, d = self.surface, y.shape[1]
        best = self.highest = max([*self.modes.heights, self.highest, height.max()])
        stop = promised < best - NEGLIGIBLE - d
        if self.arriving:
            stop |= self.modes.holds(surface, surface.leave(y))
        # Lower down, a point is covered merely because it has no weight.
        rows = np.flatnonzero(~stop & (promised < best + 1) & (height > best - d))
        if self.known is None:
            return stop
        state, log_prior, prior = surface.leave(y), surface.log_prior(y), surface.context.prior
        if len(rows):
            stop[rows] = self.known.covers(state[rows], (promised - log_prior)[rows], prior)
        return stop | self.known.foresees(state, height - log_prior, prior)


def _sort_out(surface: Surface, modes: Modes, tops: Optima, old: Array) -> tuple[list[int], Array]:
    """Count each optimum toward a known mode, or add it as a new one; the highest first.

    Returns the row of each mode that was added, and the known mode (n,) that each row has reached,
    or -1. The rows that are `old` (n,) are never added.
    """
    (n, d), known, finders = tops.y.shape, len(modes.found), list[int]()
    waiting = np.argsort(-tops.height)[: np.count_nonzero(tops.height > -np.inf)].tolist()
    tested, valleys, size = np.full(n, -1), np.full(n, np.inf), 1
    while waiting:
        _test_valleys(surface, modes, tops, np.array(waiting), tested, valleys)
        group, later = list[int](), list[int]()
        attached = modes.apart[known:].count(False)
        for i in waiting:
            height, apart = float(tops.height[i]), bool(valleys[i] > NEGLIGIBLE + d)
            if valleys[i] < 1:
                modes.visits[tested[i]] += 1
            elif len(group) == size or (np.abs(tops.height[group] - height) < ALIKE / size).any():
                later.append(i)
            else:
                _remember(surface, modes, tops.y[i], height, tops.axes[i], apart)
                crowded = not apart and attached >= MOST_ATTACHED
                if not (old[i] or crowded) and _may_matter(surface, modes, height, tops.axes[i]):
                    group.append(i)
                    attached += not apart
        measuring = [laplace(surface, tops.y[i], tops.height[i], tops.axes[i]) for i in group]
        for i, mode in zip(group, drive(surface, together(measuring)), strict=True):
            before = len(modes.found)
            modes.add(surface, mode, float(tops.height[i]), bool(valleys[i] > NEGLIGIBLE + d))
            finders += [i] * (len(modes.found) - before)
        waiting, size = later, size * GROUP_GROWTH
    return finders, np.where(valleys < 1, tested, -1)


def _test_valleys(
    surface: Surface, modes: Modes, tops: Optima, rows: Array, tested: Array, valleys: Array
) -> None:
    """For these rows, set the nearest mode in `tested` (n,), and in `valleys` (n,) the depth in
    nats of the valley between the two. A pair that has been tested is not tested again."""
    if not modes.found:
        return
    distances, d = modes.distances(surface, surface.leave(tops.y[rows])), tops.y.shape[1]
    changed = distances.argmin(axis=0) != tested[rows]
    rows, distances = rows[changed], distances[:, changed]
    tested[rows] = k = distances.argmin(axis=0)
    y, ours, theirs = tops.y[rows], tops.height[rows], np.take(modes.heights, k)
    above, inside = ours > theirs + 1 + d / 4, distances.min(axis=0) < d + 1
    valleys[rows], asked = np.where(above, np.inf, 0.0), ~(above | inside)
    way = y + BETWEEN[:, None, None] * surface.offsets(modes.centres(surface)[k], y)
    valleys[rows[asked]] = np.minimum(ours, theirs)[asked] - surface(way[:, asked]).min(axis=0)


def _remember(
    surface: Surface, modes: Modes, y: Array, height: float, axes: Array, apart: bool
) -> None:
    """An optimum that is off the known tops may serve later steps, however low it is."""
    modes.note(surface, y, height, axes)
    # Many optimisations end on one optimum, which is known again by its height.
    if apart and modes.found and all(abs(height - h) > ALIKE for h in modes.donor_heights):
        modes.donors.append(surface.leave(y[None])[0])
        modes.donor_heights.append(height)


def _may_matter(surface: Surface, modes: Modes, height: float, axes: Array) -> bool:
    """The axes of an optimisation may be far off, so a high optimum is measured in any case."""
    high = height > max(modes.heights, default=-np.inf) - 2 * modes.margin
    return bool(high or surface.log_mass(height, axes) > modes.least)


def _covered(surface: Surface, tops: Optima, known: Known) -> Array:
    """(n,) judged, at no call, where each optimum's mass would lie if it were a Gaussian."""
    n, d = tops.y.shape
    white = surface.context.rng.standard_normal((n, JUDGED, d))
    y = surface.reflected(surface.stepped(tops.y[:, None], white @ tops.axes)).reshape(-1, d)
    log_f = (tops.height[:, None] - squared_norm(white) / 2).ravel()
    log_f -= np.nan_to_num(surface.log_prior(y), neginf=0)
    covered = known.covers(surface.leave(y), log_f, surface.context.prior)
    return covered.reshape(n, JUDGED).mean(axis=1) > 0.5
