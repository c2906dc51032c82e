"""A rising map of each coordinate that makes its marginal a standard normal.

A Gaussian behind it follows parameters that each have several modes of their own, where a mixture
would need a component for every combination.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Density, one_component
from unbiasedns.samplers.fit.parametrisation import LATENT, Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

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
    """A `Map` that is piecewise linear between knots."""

    before: Array  # (d, k)
    after: Array  # (d, k)

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The mapped positions (n, d) of z (n, d), and ln |∂y/∂z| (n,)."""
        return _piecewise(z, self.before, self.after)

    def backward(self, y: Array) -> tuple[Array, Array]:
        """The positions z (n, d) that map to y (n, d), and ln |∂y/∂z| (n,)."""
        z, log_slope = _piecewise(y, self.after, self.before)
        return z, -log_slope


def _piecewise(x: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    d, k = knots.shape
    slopes = np.diff(values) / np.diff(knots)
    # Each piece is measured from an inner knot, as the outer two are too far away to be precise.
    anchors = np.arange(k - 1).clip(1)
    pieces = np.array(list(map(np.searchsorted, knots[:, 1:-1], x.T)), int)
    pieces += (k - 1) * np.arange(d)[:, None]
    y = x.T - knots[:, anchors].take(pieces)
    y *= slopes.take(pieces)
    y += values[:, anchors].take(pieces)
    return y.T, np.log(slopes).take(pieces).sum(axis=0)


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


def normalising(context: Context, points: Weighted, seams: Array) -> Parametrisation | None:
    """The coordinates in which each of the points' marginals is a standard normal."""
    latent = Parametrisation(np.full(context.prior.ndim, LATENT), seams)
    found = fit_marginals(latent.enter(points.state, context.prior), points.weights, points.size)
    return replace(latent, marginal=found) if found else None


def offer(context: Context, points: Weighted, coordinates: Parametrisation) -> Density | None:
    """One ellipsoid behind the map."""
    mapped = normalising(context, points, coordinates.seams)
    return one_component(mapped, points, context.prior) if mapped else None
