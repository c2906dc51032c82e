"""The map that whitens the members by their Gaussian, interpolated between the nodes.

What is interpolated is each member's regression on those before it. Deep in a neck that must be
right to a tiny width, which no spline is. So it is taken relative to that of the member's narrowest
node, and in the neck in units of the width itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.hierarchy.conditional import Node

# So many interpolated numbers are held at once.
CHUNK = 1_000_000
# The nodes' values have errors of their own, which a spline through them must not amplify.
SMOOTHING = 1e-4
# Beyond so many of the nodes' deviations from their middle, the Gaussian no longer changes.
FARTHEST = 6.0
# No width is changed by more than so many e-folds beyond those of the nodes.
MOST_EXTRAPOLATED = 10.0
# A member's neck is where its width is below the share NECK of its widest. The pull of its own data
# falls as the square of the width there, and so is interpolated in that unit. Below the share DEEP
# the unit falls only as the width, or it would magnify the noise of the nodes.
NECK, DEEP = 0.7, 0.02


def logit_of(z: Array) -> Array:
    """Of the quantile of latent positions. ln of a scale is nearly linear in it, far out."""
    from scipy.special import log_ndtr

    return log_ndtr(z) - log_ndtr(-z)


def spline(places: Array, values: Array) -> Callable[[Array], Array]:
    """Through the values (n, ...) at latent positions (n, k) of the scales."""
    from scipy.interpolate import RBFInterpolator

    knots = logit_of(places)
    middle = knots.mean(axis=0)
    white = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(knots.T)))).T
    through = RBFInterpolator((knots - middle) @ white, values, kernel="cubic", smoothing=SMOOTHING)
    return lambda z: through(((logit_of(z) - middle) @ white).clip(-FARTHEST, FARTHEST))


@dataclass(frozen=True)
class Hierarchy:
    """A `Map` that leaves the scales as they are, and makes each member a standard normal."""

    scales: Array  # (k,) coordinates
    members: Array  # (m,) coordinates, in the order of the regressions
    rows: Array  # (s,) of the slopes, rising; every member has at least its diagonal, which is 0
    columns: Array  # (s,)
    places: Array  # (nodes, k)
    values: Array  # (nodes, 2m + s) the intercepts, ln of the widths, and the slopes

    @staticmethod
    def through(
        nodes: list[Node], scales: Array, members: Array, slopes: tuple[Array, Array]
    ) -> "Hierarchy":
        """The one that has these Gaussians, whose `slopes` lie in these rows and columns."""
        values = [
            np.hstack([n.y[members] - n.slopes @ n.y[members], np.log(n.widths), n.slopes[slopes]])
            for n in nodes
        ]
        places = np.array([node.y[scales] for node in nodes])
        return Hierarchy(scales, members, *slopes, places, np.array(values))

    @cached_property
    def _spline(self) -> Callable[[Array], Array]:
        """The weight (n, nodes) of each node's values at positions (n, k)."""
        return spline(self.places, np.eye(len(self.places)))

    @cached_property
    def _starts(self) -> Array:
        """(m + 1,) where each member's slopes begin."""
        return np.searchsorted(self.rows, np.arange(len(self.members) + 1))

    @cached_property
    def _blocks(self) -> list[tuple[int, int]]:
        """Runs of members that depend on none of the same run, and so can be drawn together."""
        latest = np.maximum.reduceat(
            np.where(self.columns < self.rows, self.columns, -1), self._starts[:-1]
        )
        edges = [0]
        for i, parent in enumerate(latest):
            edges += [i] * bool(parent >= edges[-1])
        return list(zip(edges, [*edges[1:], len(latest)], strict=True))

    @cached_property
    def _narrowest(self) -> Array:
        """Each of the values (2m + s,) at its member's narrowest node; but 0 for the widths."""
        m = len(self.members)
        nodes = self.values[:, m : 2 * m].argmin(axis=0)
        nodes = np.concatenate([nodes, nodes, nodes[self.rows]])
        values = self.values[nodes, np.arange(len(nodes))]
        values[m : 2 * m] = 0
        return values

    def _units(self, log_widths: Array) -> Array:
        """Return the unit (n, 2m + s) of each value, where the members have these widths (n, m)."""
        m = len(self.members)
        shares = np.exp(log_widths - self.values[:, m : 2 * m].max(axis=0))
        units = shares * np.hypot(shares, DEEP) / (shares**2 + NECK**2)
        return np.hstack([units, np.ones(units.shape), units[:, self.rows]])

    @cached_property
    def _relative(self) -> Array:
        m = len(self.members)
        return (self.values - self._narrowest) / self._units(self.values[:, m : 2 * m])

    def _gaussians(self, y: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For some of the positions at a time: intercepts (m, n), ln widths and slopes (s, n)."""
        m, size = len(self.members), max(CHUNK // self.values.shape[1], 1)
        known = self.values[:, m : 2 * m]
        low, high = known.min(axis=0) - MOST_EXTRAPOLATED, known.max(axis=0) + MOST_EXTRAPOLATED
        for first in range(0, len(y), size):
            part = slice(first, first + size)
            relative = self._spline(np.nan_to_num(y[part, self.scales])) @ self._relative
            log_widths = relative[:, m : 2 * m].clip(low, high)
            values = (self._narrowest + relative * self._units(log_widths)).T
            yield part, values[:m], log_widths.T, values[2 * m :]

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The whitened positions (n, d) of z (n, d), and ln |∂y/∂z| (n,)."""
        y, log_slope = z.copy(), np.zeros(len(z))
        for part, intercepts, log_widths, slopes in self._gaussians(z):
            x = z[part, self.members].T
            offsets = x - intercepts - np.add.reduceat(slopes * x[self.columns], self._starts[:-1])
            y[part, self.members] = (offsets * np.exp(-log_widths)).T
            log_slope[part] = -log_widths.sum(axis=0)
        return y, log_slope

    def backward(self, y: Array) -> tuple[Array, Array]:
        """The positions z (n, d) that are whitened to y (n, d), and ln |∂y/∂z| (n,)."""
        z, log_slope, starts = y.copy(), np.zeros(len(y)), self._starts
        for part, intercepts, log_widths, slopes in self._gaussians(y):
            x = intercepts + y[part, self.members].T * np.exp(log_widths)
            for first, last in self._blocks:
                own = slice(starts[first], starts[last])
                terms = slopes[own] * x[self.columns[own]]
                x[first:last] += np.add.reduceat(terms, starts[first:last] - starts[first])
            z[part, self.members], log_slope[part] = x.T, -log_widths.sum(axis=0)
        return z, log_slope
