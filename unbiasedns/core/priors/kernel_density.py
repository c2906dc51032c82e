"""SciPy's `gaussian_kde` as a prior, as when an earlier posterior is the next fit's prior.

In whitened coordinates it is a mixture of unit normals. So is each coordinate given those before
it, with the same centres and other weights, and its quantile is found by Newton's method.
"""

from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of
from unbiasedns.core.priors.laws import Law, Parameters, described

# Each point of the run costs a few passes over all the kernels: 10 ms a dimension at this limit.
MAX_KERNELS = 50_000
# The points are taken in blocks of about so many pairs of a point and a kernel.
PAIRS = 2**18
# The search ends with steps below this share of a kernel's width, and takes at most so many.
SETTLED, MAX_STEPS = 1e-11, 100


class KernelDensity(Law):
    def __init__(self, names: tuple[str, ...], kde: Any) -> None:
        super().__init__(names)
        self._require_size(kde.d)
        if kde.n > MAX_KERNELS:
            raise ValueError(
                f"prior[{self.key!r}] is a gaussian_kde of {kde.n:,} points, above the limit of "
                f"{MAX_KERNELS:,}; thin them, as a few thousand are enough"
            )
        self.ndim, self.mean = kde.d, kde.dataset @ kde.weights
        self.factor = np.linalg.cholesky(kde.covariance)
        self.centres = np.linalg.solve(self.factor, kde.dataset - self.mean[:, None])
        self.log_weights = log_of(kde.weights)
        self.description = described(f"{kde.n} kernels about", self.mean)
        self.description += described("; with", kde.covariance)

    def values(self, folded: Array, known: Parameters) -> Array:
        blocks = 1 + len(folded) * len(self.log_weights) // PAIRS
        white = np.concatenate([self._white(block) for block in np.array_split(folded, blocks)])
        return self.mean + np.einsum("nj,ij->ni", white, self.factor)

    def _white(self, folded: Array) -> Array:
        white = np.empty(folded.shape)
        log_weights = np.tile(self.log_weights, (len(folded), 1))
        for j, centres in enumerate(self.centres):
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            # An upper tail is the lower tail of the mirror image, which floats resolve.
            mirror = np.where(folded[:, j] < 0, -1.0, 1.0)
            q = np.maximum(np.abs(folded[:, j]), cube.TINY)
            white[:, j] = mirror * _lower_quantiles(q, np.outer(mirror, centres), weights)
            log_weights -= 0.5 * (white[:, j, None] - centres) ** 2
        return white


def _lower_quantiles(q: Array, centres: Array, weights: Array) -> Array:
    """Solve Σ w Φ(x - c) = q for x (n,), with centres and weights (n, kernels).

    The equation is nearly linear in Φ⁻¹ of both sides. A step that leaves the bracket bisects it.
    """
    from scipy.special import ndtr, ndtri

    z = ndtri(q)
    low, high = centres.min(axis=1) + z, centres.max(axis=1) + z
    mean = (weights * centres).sum(axis=1)
    spread = np.sqrt(1 + (weights * (centres - mean[:, None]) ** 2).sum(axis=1))
    x, rows = (mean + spread * z).clip(low, high), np.arange(len(q))
    for _ in range(MAX_STEPS):
        offsets = x[rows, None] - centres[rows]
        reached = ndtri((weights[rows] * ndtr(offsets)).sum(axis=1).clip(0, 1))
        too_low = reached < z[rows]
        low[rows[too_low]] = x[rows[too_low]]
        high[rows[~too_low]] = x[rows[~too_low]]
        with np.errstate(all="ignore"):
            density = (weights[rows] * np.exp(-0.5 * offsets**2)).sum(axis=1)
            new = x[rows] + (z[rows] - reached) * np.exp(-0.5 * reached**2) / density
        inside = (new >= low[rows]) & (new <= high[rows])
        new = np.where(inside, new, (low[rows] + high[rows]) / 2)
        moving = np.abs(new - x[rows]) > SETTLED
        x[rows] = new
        if not len(rows := rows[moving]):
            break
    return x
