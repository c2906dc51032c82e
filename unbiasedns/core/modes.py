"""The separate modes of weighted points.

A mixture is fitted, and two of its components are one mode if the density between them stays near
that of the lower peak, as in clustering by persistence (Chazal et al. 2013). Mere overlap would
not do: a thin scatter over the prior overlaps every peak, and would join them all.
"""

import numpy as np

from unbiasedns.core.arrays import Array, weighted_quantiles
from unbiasedns.core.clusters import cluster
from unbiasedns.core.cube import TINY
from unbiasedns.core.mixture import Mixture, fit_weighted

# The mixture is fitted in so many iterations.
ITERATIONS = 12
# The points are taken to be worth this share of as many independent ones.
INDEPENDENCE = 0.5
# A valley of so many nats parts two modes, as it does equal Gaussians about 5 standard deviations
# apart.
DIP = 2.6
# A component within so many nats of the pass between two modes is of neither.
FLAT = 1.0
# A component with fewer points than this share, and than 4(d + 1), is a stray.
STRAY = 0.003
# Fewer independent points than this, plus half the dimension, can lie close together by chance.
CLUMP = 3
# The points of each component are held against those of so many others.
NEIGHBOURS = 3
# Their density is taken over this share of the smaller component's points, and so many at least.
WINDOW, FEWEST_IN_WINDOW = 0.03, 5
QUARTILES = np.array([0.25, 0.5, 0.75])
# So many points are labelled at a time.
CHUNK = 20_000
# The way between two components is looked at after these shares of each leg.
STEPS = np.linspace(0, 1, 7)[1:-1, None, None]


class Separation:
    """`label(y)` numbers the modes of points y (n, d) from 0, the heaviest first.

    `sizes` (n,) says how many independent draws each point is worth, if that is not one.
    """

    def __init__(self, y: Array, weights: Array, sizes: Array | None = None) -> None:
        weights, sizes = weights / weights.sum(), np.ones(len(y)) if sizes is None else sizes
        mixture = fit_weighted(y, weights, cluster(y, INDEPENDENCE), ITERATIONS)
        # A component of a few stray points has no true shape, and could bridge any two modes.
        counts = np.bincount(mixture.nearest(y), minlength=len(mixture))
        kept = counts > min(4 * (y.shape[1] + 1), STRAY * len(y), counts.max() - 1)
        shares = np.exp(mixture.log_weights[kept])
        mixture = Mixture.of(shares, mixture.means[kept], mixture.factors[kept], mixture.radial)
        self.mixture, k = mixture, len(mixture)
        heights, groups = mixture.log_density(mixture.means), np.arange(k)
        passes = _passes(mixture)
        nearest = mixture.nearest(y)
        for i, j in _neighbours(passes, heights):
            rows = (nearest == i) | (nearest == j)
            valley = _valley(mixture, i, j, y[rows], weights[rows], nearest[rows] == i)
            passes[i, j] = max(passes[i, j], min(heights[i], heights[j]) - valley)
        for pair in np.argsort(-passes, axis=None).tolist():
            i, j = divmod(pair, k)
            lower, higher = sorted((groups[i], groups[j]), key=lambda group: heights[group])
            if heights[lower] - passes[i, j] < DIP:
                groups[groups == lower] = higher
        if (floor := _floor(heights, passes, np.unique(groups))).any():
            groups[floor] = floor.argmax()
        groups = _without_clumps(groups, passes, np.bincount(nearest, sizes, k), y.shape[1])
        mass = np.bincount(groups[nearest], weights, k)
        self.groups = np.argsort(np.argsort(-mass))[groups]

    def label(self, y: Array) -> Array:
        chunks = np.array_split(y, len(y) // CHUNK + 1)
        return self.groups[np.concatenate([self.mixture.nearest(chunk) for chunk in chunks])]


def _neighbours(passes: Array, heights: Array) -> list[tuple[int, int]]:
    """Each component with the few that it is least parted from, if the fit does part them."""
    valleys = np.minimum.outer(heights, heights) - np.maximum(passes, passes.T)
    closest = np.argsort(valleys, axis=1)[:, : NEIGHBOURS + 1]
    pairs = {(min(i, j), max(i, j)) for i, row in enumerate(closest.tolist()) for j in row}
    return [(i, j) for i, j in sorted(pairs) if i != j and valleys[i, j] > 0]


def _valley(mixture: Mixture, i: int, j: int, y: Array, weights: Array, first: Array) -> float:
    """The depth in nats of the gap between two components, by their points (n, d) themselves.

    Straight components leave a curved ridge where they meet, and so show a valley that it does not
    have. The points are counted along the line that parts them best. `first` (n,) marks those of i.
    """
    if min(first.sum(), (~first).sum()) < FEWEST_IN_WINDOW:
        return np.inf
    scatter = sum(mixture.factors[k].T @ mixture.factors[k] for k in (i, j))
    unit = np.sqrt(np.diagonal(scatter))
    line = np.linalg.pinv(scatter / np.outer(unit, unit), hermitian=True) / unit
    t = ((y - mixture.means[i]) / unit) @ line @ (mixture.means[j] - mixture.means[i])
    low, middle, high = np.transpose(
        [weighted_quantiles(t[own], weights[own], QUARTILES) for own in (first, ~first)]
    )
    if not (high > low).all():
        return np.inf
    peak = np.min([weights[own].sum() / 2 for own in (first, ~first)] / (high - low))
    order = t.argsort()
    t, below = t[order], weights[order].cumsum()
    start, stop = t.searchsorted(np.sort(middle))
    # A window holds a fixed number of points, so one across a gap is wide.
    size = max(FEWEST_IN_WINDOW, int(WINDOW * min(first.sum(), (~first).sum())))
    rows = np.arange(max(min(start, stop - size), 0), max(stop - size, 0) + 1)
    ends = np.minimum(rows + size, len(t) - 1)
    lowest = np.min((below[ends] - below[rows]) / np.maximum(t[ends] - t[rows], TINY))
    # A wide gap is deep, whatever few points bound it.
    gap = np.diff(t[start : stop + 1]).max(initial=0) / (high - low).min()
    return float(max(np.log(peak / max(lowest, TINY)), gap**2, 0))


def _without_clumps(groups: Array, passes: Array, sizes: Array, ndim: int) -> Array:
    """A group of too few independent points, `sizes` (k,), joins the one that it is nearest to."""
    passes = np.maximum(passes, passes.T)
    while len(labels := np.unique(groups)) > 1:
        totals = np.bincount(groups, sizes)[labels]
        if totals.min() >= CLUMP + ndim / 2:
            break
        own = groups == labels[totals.argmin()]
        groups = np.where(own, groups[~own][passes[own][:, ~own].max(axis=0).argmax()], groups)
    return groups


def _floor(heights: Array, passes: Array, tops: Array) -> Array:
    """Which components are ground that several modes stand on. Together they are one more mode."""
    if len(tops) < 2:
        return np.zeros(len(heights), bool)
    for via in range(len(heights)):
        passes = np.maximum(passes, np.minimum(passes[:, [via]], passes[via]))
    return heights - np.sort(passes[:, tops])[:, -2] < FLAT


def _passes(mixture: Mixture) -> Array:
    """(k, k) ln of the lowest density on the best way between two components.

    The ways tried are the straight one, and that by where their Gaussians' product is highest.
    """
    k, d = mixture.means.shape
    precisions = mixture.precisions
    pulls, passes = np.einsum("kij,kj->ki", precisions, mixture.means), np.zeros((k, k))
    for i, mean in enumerate(mixture.means):
        joint = precisions[i] + precisions
        meeting = (np.linalg.pinv(joint, hermitian=True) @ (pulls[i] + pulls)[..., None])[..., 0]
        ways = []
        for via in meeting, (mean + mixture.means) / 2:
            way = np.concatenate(
                [mean + STEPS * (via - mean), via + STEPS * (mixture.means - via), [via]]
            )
            ways.append(mixture.log_density(way.reshape(-1, d)).reshape(-1, k).min(axis=0))
        passes[i] = np.maximum(*ways)
    return passes
