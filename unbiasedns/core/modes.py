"""The separate modes of weighted points.

A mixture is fitted, and two of its components are one mode if the density between them stays near
that of the lower peak, as in clustering by persistence (Chazal et al. 2013). Mere overlap would
not do: a thin scatter over the prior overlaps every peak, and would join them all.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.clusters import cluster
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
# So many points are labelled at a time.
CHUNK = 20_000
# The way between two components is looked at after these shares of each leg.
STEPS = np.linspace(0, 1, 7)[1:-1, None, None]


class Separation:
    """`label(y)` numbers the modes of points y (n, d) from 0, the heaviest first."""

    def __init__(self, y: Array, weights: Array) -> None:
        weights = weights / weights.sum()
        mixture = fit_weighted(y, weights, cluster(y, INDEPENDENCE), ITERATIONS)
        # A component of a few stray points has no true shape, and could bridge any two modes.
        counts = np.bincount(mixture.nearest(y), minlength=len(mixture))
        kept = counts > min(4 * (y.shape[1] + 1), STRAY * len(y), counts.max() - 1)
        shares = np.exp(mixture.log_weights[kept])
        mixture = Mixture.of(shares, mixture.means[kept], mixture.factors[kept], mixture.radial)
        self.mixture, k = mixture, len(mixture)
        heights, groups = mixture.log_density(mixture.means), np.arange(k)
        passes = _passes(mixture)
        for pair in np.argsort(-passes, axis=None).tolist():
            i, j = divmod(pair, k)
            lower, higher = sorted((groups[i], groups[j]), key=lambda group: heights[group])
            if heights[lower] - passes[i, j] < DIP:
                groups[groups == lower] = higher
        if (floor := _floor(heights, passes, np.unique(groups))).any():
            groups[floor] = floor.argmax()
        mass = np.bincount(groups[mixture.nearest(y)], weights, k)
        self.groups = np.argsort(np.argsort(-mass))[groups]

    def label(self, y: Array) -> Array:
        chunks = np.array_split(y, len(y) // CHUNK + 1)
        return self.groups[np.concatenate([self.mixture.nearest(chunk) for chunk in chunks])]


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
