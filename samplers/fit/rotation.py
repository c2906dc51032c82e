"""A marginal transform along the directions in which points are least like a Gaussian.

A skewed or two-humped combination of parameters is averaged away in each parameter's own marginal.
Independent component analysis finds those combinations (Hyvärinen 1999, *Fast and robust
fixed-point algorithms*). Scikit-learn's version takes no weights and is blind to skewness.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Density, one_component
from unbiasedns.samplers.fit.marginals import MarginalTransform, fit_marginals
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

# The directions are found in so many iterations.
ITERATIONS = 25
# A fit needs so many independent points for each dimension.
POINTS_PER_DIMENSION = 50


@dataclass(frozen=True)
class Rotation:
    mean: Array  # (d,)
    matrix: Array  # (d, d) which also whitens
    marginal: MarginalTransform

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The mapped positions (n, d) of z (n, d), and ln |∂y/∂z| (n,)."""
        y, log_slope = self.marginal.forward((self.matrix.T @ (z - self.mean).T).T)
        return y, log_slope + np.linalg.slogdet(self.matrix)[1]

    def backward(self, y: Array) -> tuple[Array, Array]:
        """The positions z (n, d) that map to y (n, d), and ln |∂y/∂z| (n,)."""
        turned, log_slope = self.marginal.backward(y)
        z = self.mean + turned @ np.linalg.inv(self.matrix)
        return z, log_slope + np.linalg.slogdet(self.matrix)[1]


def fit_rotation(z: Array, weights: Array, size: float) -> Rotation | None:
    """To weighted points (n, d) worth `size` independent ones."""
    mean, d = weights @ z, z.shape[1]
    if d == 1 or size < POINTS_PER_DIMENSION * d:
        return None
    root = np.asarray(np.linalg.qr((z - mean) * np.sqrt(weights)[:, None], mode="r"))
    if not root.diagonal().all():
        return None
    white, turn = ((z - mean) @ np.linalg.inv(root)).astype(np.float32), np.eye(d, dtype=np.float32)
    weighted, w = white.T * weights.astype(np.float32), weights.astype(np.float32)
    for _ in range(ITERATIONS):
        # The entropy falls short of a Gaussian's by about the squares of the means of an even and
        # an odd function of each coordinate, with these factors (Hyvärinen 1998).
        y = white @ turn
        squares = np.minimum(y * y, 100)
        bell = np.exp(-squares / 2)
        even, odd = 34 * (w @ bell - 0.5**0.5), 7.4 * (w @ (y * bell))
        slope = (odd * (1 - squares) - even * y) * bell
        curvature = w @ ((odd * y * (squares - 3) + even * (squares - 1)) * bell)
        left, _, right = np.linalg.svd(weighted @ slope - turn * curvature)
        turn = left @ right
    matrix = np.linalg.solve(root, turn)
    marginal = fit_marginals((z - mean) @ matrix, weights, size)
    return Rotation(mean, matrix, marginal) if marginal else None


def offer(context: Context, points: Weighted, coordinates: Parametrisation) -> Density | None:
    """One ellipsoid behind the map."""
    plain = replace(coordinates, shear=None)
    found = fit_rotation(plain.enter(points.state, context.prior), points.weights, points.size)
    return one_component(replace(plain, marginal=found), points, context.prior) if found else None
