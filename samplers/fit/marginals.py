"""A rising map of each coordinate that makes its marginal a standard normal.

A Gaussian behind it follows parameters that each have several modes of their own, where a mixture
would need a component for every combination.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array

# There is a knot for so many points, times the dimension; their noise then costs a quarter in
# variance.
POINTS_PER_KNOT = 8
# There are between these numbers of knots of each kind.
FEWEST_KNOTS, MOST_KNOTS = 4, 40
# This share of the mass is spread evenly, over the gaps.
FLOOR = 0.02
# The last pieces run out this many ranges, which is as good as for ever.
FAR = 1e3


@dataclass(frozen=True)
class MarginalTransform:
    """Piecewise linear between knots."""

    before: Array  # (d, k)
    after: Array  # (d, k)

    def forward(self, z: Array) -> Array:
        return np.array(list(map(np.interp, z.T, self.before, self.after))).T

    def backward(self, y: Array) -> Array:
        return np.array(list(map(np.interp, y.T, self.after, self.before))).T

    def log_slope(self, z: Array) -> Array:
        """(n,) ln of the Jacobian of `forward`."""
        slopes = np.log(np.diff(self.after) / np.diff(self.before))
        pieces = np.array(list(map(np.searchsorted, self.before[:, 1:-1], z.T)))
        return np.take_along_axis(slopes, pieces, axis=1).sum(axis=0)


def fit_marginals(z: Array, weights: Array, size: float) -> MarginalTransform | None:
    """Knots lie both at even shares of the mass and at even steps, to resolve peaks and gaps."""
    from scipy.special import ndtri

    n = int(np.clip(size / POINTS_PER_KNOT / z.shape[1], FEWEST_KNOTS, MOST_KNOTS))
    before, after = list[list[float]](), list[list[float]]()
    for column in z.T:
        order = column.argsort()
        values, below = column[order], np.cumsum(weights[order]) - weights[order] / 2
        low, high = np.interp([1 / size, 1 - 1 / size], below, values)
        quantiles = np.interp((np.arange(n) + 0.5) / n, below, values)
        knots = np.sort(np.append(quantiles, np.linspace(low, high, n)))
        if not (np.diff(knots) > 0).all():
            return None
        even = (knots - knots[0]) / np.ptp(knots) * (1 - 2 / size) + 1 / size
        normal = ndtri((1 - FLOOR) * np.interp(knots, values, below) + FLOOR * even)
        for row, rows in ((knots, before), (normal, after)):
            rows.append([row[0] - FAR * np.ptp(row), *row, row[-1] + FAR * np.ptp(row)])
    return MarginalTransform(np.array(before), np.array(after))
