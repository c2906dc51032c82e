"""Which points the known modes explain, so that no optimisation need begin there."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.surface import Surface

# The line from a known mode to a point is probed at these shares of its length.
PROBES = np.array([1, 0.7, 0.4, 0.2])
# A point whose `suspicion` is below this, toward one of the NEAREST modes, lies on its slope.
PLAIN, NEAREST = 0.02, 4
# The known Gaussians must put a point this many times as far below the top as it really lies. Where
# they fit well it is enough to exceed the usual ratio by so many times its scatter, and a nat.
SURPRISING, OUTLYING = 1.15, 10


def surprise(surface: Surface, modes: Modes, points: Points) -> tuple[Array, Array]:
    """Return how many times too deep (n,) the known Gaussians put the points, and their depths."""
    d = points.state.shape[1]
    depth = np.maximum(max(modes.heights) - surface.height_of(points), 0) + d
    distances = modes.distances(surface, modes.symmetry.folded(points.state))
    return (distances.min(axis=0) / 2 + d) / depth, depth


def surprising(surface: Surface, modes: Modes, points: Points) -> Points:
    """Return those that are higher than the known Gaussians explain, the most promising first."""
    points = points[surface.log_f(points) > -np.inf]
    if not len(points):
        return points
    ratio, depth = surprise(surface, modes, points)
    low, usual, high = np.quantile(ratio, [0.16, 0.5, 0.84])
    limit = max(usual, 1) + OUTLYING * (high - low) / 2 + 1 / depth
    rows = np.flatnonzero(ratio > np.minimum(limit, SURPRISING))
    return points[rows[np.argsort(depth[rows] / np.log(ratio[rows]))]]


def trace(surface: Surface, modes: Modes, points: Points) -> tuple[Array, Array]:
    """Probe the lines from allowed points to the nearest modes, for three calls each.

    Returns each point's least `suspicion` (n,), and the mode (n,) on whose slope it lies, or -1.
    """
    state, height = modes.symmetry.folded(points.state), surface.height_of(points)
    least, slope_of = np.full(len(state), np.inf), np.full(len(state), -1)
    if not (modes.found and len(state)):
        return least, slope_of
    centres, tops = modes.centres(surface), np.array(modes.heights)
    for nearest in modes.distances(surface, state).argsort(axis=0)[:NEAREST]:
        rows = np.flatnonzero(slope_of < 0)
        k = nearest[rows]
        offsets = surface.offsets(surface.enter(state[rows]), centres[k])
        between = surface(centres[k] + PROBES[1:, None, None] * offsets)
        scores = suspicion(tops[k] - np.vstack([height[rows], between]), state.shape[1])
        least[rows] = np.minimum(least[rows], scores)
        slope_of[rows] = np.where(scores <= PLAIN, k, -1)
    return least, slope_of


def suspicion(depths: Array, ndim: int) -> Array:
    """Return how far (n,) the depths (probes, n) below a mode's top depart from those on its slope.

    On that slope the depth is a sum of powers of the distance, up to the square. So ln depth is
    convex in ln distance, with a slope from 0 to 2. Where another mode takes over, the depth is the
    lesser of two such sums, and the slope drops. A point above the top is suspect by its excess.
    """
    log_depths = np.log(depths.clip(0, np.finfo(np.float32).max) + ndim / 2)
    slopes = np.diff(log_depths, axis=0) / np.diff(np.log(PROBES))[:, None]
    inner = np.maximum.accumulate(slopes[::-1])[::-1]
    departures = inner - slopes, np.maximum(-slopes, slopes - 2), -depths[:1] - ndim / 4
    return np.sum([part.max(axis=0).clip(0) for part in departures], axis=0)
