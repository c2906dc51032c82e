"""A map that takes from each coordinate its mean and its scale, as smooth functions of one other.

It straightens a ridge of any shape that one parameter leads along, and opens a funnel's neck. The
pairs form a tree, so the map is triangular and is inverted by substitution.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Density, one_component
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

# A spline has one coefficient for so many independent points, within the limits of COEFFICIENTS.
POINTS_PER_COEFFICIENT = 25
COEFFICIENTS = 5, 16
# The curves are kept as tables of so many values, and go on straight for FAR times their range.
GRID, FAR = 96, 1e3
# A pair is tied if that gains so many nats more than a straight line, beside what chance gives.
LEAST_GAIN = 0.03
# So many points are enough for the splines.
MOST_FITTED = 2000


@dataclass(frozen=True)
class Regression:
    pairs: Array  # (m, 2) a parent and its child; a parent that is a child comes first as that
    grids: Array  # (m, g) values of the parent
    means: Array  # (m, g) of the child there
    log_scales: Array  # (m, g)

    def _curves(self, k: int, parent: Array) -> tuple[Array, Array]:
        grid = self.grids[k]
        return np.interp(parent, grid, self.means[k]), np.interp(parent, grid, self.log_scales[k])

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The mapped positions (n, d) of z (n, d), and ln |∂y/∂z| (n,)."""
        y, log_slope = z.copy(), np.zeros(len(z))
        for k, (i, j) in enumerate(self.pairs):
            mean, log_scale = self._curves(k, z[:, i])
            y[:, j] = (z[:, j] - mean) / np.exp(log_scale)
            log_slope -= log_scale
        return y, log_slope

    def backward(self, y: Array) -> tuple[Array, Array]:
        """The positions z (n, d) that map to y (n, d), and ln |∂y/∂z| (n,)."""
        z, log_slope = y.copy(), np.zeros(len(y))
        for k, (i, j) in enumerate(self.pairs):
            mean, log_scale = self._curves(k, z[:, i])
            z[:, j] = mean + np.exp(log_scale) * y[:, j]
            log_slope -= log_scale
        return z, log_slope


def fit_regression(z: Array, weights: Array, size: float) -> Regression | None:
    """To weighted points (n, d) worth `size` independent ones; None if every tie is straight."""
    k, d = int(np.clip(size / POINTS_PER_COEFFICIENT, *COEFFICIENTS)), z.shape[1]
    offsets = z - weights @ z
    covariance = offsets.T * weights @ offsets
    if d == 1 or not (covariance.diagonal().all() and np.ptp(z, axis=0).all()):
        return None
    grids = np.linspace(z.min(axis=0), z.max(axis=0), GRID).T
    curves = [_splines(z[:, i], grids[i], offsets, weights, k, size) for i in range(d)]
    means, log_scales, log_spreads = map(np.array, zip(*curves, strict=True))
    variances = covariance.diagonal()
    gains = np.log(variances) / 2 - log_spreads - 2 * k / size
    straight = -np.log(np.maximum(1 - covariance**2 / np.outer(variances, variances), 1e-30)) / 2
    pairs = _forest(np.where((gains > straight + LEAST_GAIN) & ~np.eye(d, dtype=bool), gains, 0))
    if not len(pairs):
        return None
    i, j = pairs.T
    means = means[i, :, j] + (weights @ z)[j, None]
    scales = np.pad(log_scales[i, :, j], [(0, 0), (1, 1)], mode="edge")
    return Regression(pairs, _extended(grids[i]), _extended(means), scales)


def _splines(
    x: Array, grid: Array, y: Array, weights: Array, k: int, size: float
) -> tuple[Array, Array, Array]:
    """The mean and ln scale (g, d) of y (n, d) on a grid of x; and the mean of that ln scale."""

    def smoother(k: int, penalty: float) -> tuple[Array, Array, Array]:
        """Cubic B-splines with a penalty on differences (Eilers and Marx 1996)."""
        t = np.abs(
            (np.append(x, grid)[:, None] - grid[0]) / np.ptp(grid) * (k - 3) + 1 - np.arange(k)
        )
        outer, inner = np.maximum(2 - t, 0), np.maximum(1 - t, 0)
        basis = (outer * outer * outer - 4 * inner * inner * inner) / 6
        at_x, rough = basis[: len(x)], np.diff(np.eye(k), 2, axis=0)
        normal = at_x.T * weights @ at_x + penalty / size * rough.T @ rough + 1e-12 * np.eye(k)
        return np.linalg.inv(normal) @ (at_x.T * weights), at_x, basis[len(x) :]

    solve, at_x, on_grid = smoother(k, 1e-4)
    means = on_grid @ (coefficients := solve @ y)
    residuals = np.abs(y - at_x @ coefficients) + np.finfo(float).tiny ** 0.25
    solve, at_x, on_grid = smoother(COEFFICIENTS[0], 10.0)
    log_scales = at_x @ (coefficients := solve @ np.log(residuals + weights @ residuals / 20))
    shift = np.log(weights @ np.exp(2 * (np.log(residuals) - log_scales).clip(-100, 100))) / 2
    return means, on_grid @ coefficients + shift, weights @ log_scales + shift


def _forest(gains: Array) -> Array:
    """Pairs (m, 2) by falling gain (parent, child), so that no child has two parents or is its own
    ancestor; and then in an order in which they can be inverted."""
    d, pairs = len(gains), []
    reaches, free = np.eye(d, dtype=bool), np.ones(d, bool)
    for flat in np.argsort(-gains, axis=None)[: np.count_nonzero(gains)].tolist():
        i, j = divmod(flat, d)
        if free[j] and not reaches[j, i]:
            free[j] = False
            reaches |= np.outer(reaches[:, i], reaches[j])
            pairs.append((i, j))
    return np.array(sorted(pairs, key=lambda pair: reaches[:, pair[1]].sum()), int).reshape(-1, 2)


def _extended(table: Array) -> Array:
    """(m, g + 2) with each row's first and last steps carried on far."""
    ends, inner = table[:, [0, -1]], table[:, [1, -2]]
    far = ends + FAR * GRID * (ends - inner)
    return np.column_stack([far[:, 0], table, far[:, 1]])


def offer(context: Context, points: Weighted, coordinates: Parametrisation) -> Density | None:
    """One ellipsoid behind the map."""
    plain, few = replace(coordinates, shear=None), points.at_most(MOST_FITTED, context.rng)
    found = fit_regression(plain.enter(few.state, context.prior), few.weights, few.size)
    return one_component(replace(plain, marginal=found), points, context.prior) if found else None
