"""Parts of an event's proposal that differ from the prior in a few directions only.

A covariance of hundreds of inputs cannot be fitted, and need not be: in most directions the
failures follow the prior (Uribe et al. 2021). A point costs O(d) for each direction that is kept.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm

# Along its axes an ellipsoid has Student's tails, of so many degrees of freedom.
DOF = 6
# A direction is kept if it stands out by so many times what chance gives.
SIGNIFICANT = 1.5
# No axis is narrower than this share of the widest, which repeated points could make it.
THINNEST = 1e-6


class Part(Protocol):
    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n positions (n, d)."""

    def log_gain(self, z: Array) -> Array:
        """Return ln of its density over the prior's, at the positions (n, d)."""


@dataclass(frozen=True)
class Ellipsoid:
    mean: Array  # (d,)
    axes: Array  # (r, d) orthonormal
    widths: Array  # (r,) along them
    rest: float = 1.0  # the width in all other directions, in which it is a Gaussian

    @staticmethod
    def ball(mean: Array, width: float = 1.0) -> "Ellipsoid":
        """Return the prior, moved and stretched."""
        return Ellipsoid(mean, np.zeros((0, len(mean))), np.zeros(0), width)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n positions (n, d)."""
        white = rng.standard_normal((n, len(self.mean)))
        along = white @ self.axes.T
        tails = np.sqrt(DOF / rng.chisquare(DOF, (n, 1)))
        return (
            self.mean + self.rest * white + (along * (self.widths * tails - self.rest)) @ self.axes
        )

    def log_gain(self, z: Array) -> Array:
        """Return ln of its density over the prior's, at the positions (n, d)."""
        r, d = self.axes.shape
        along = z @ self.axes.T - self.axes @ self.mean
        nearer = 2 * (z @ self.mean) - self.mean @ self.mean  # |z|² - |z - mean|²
        gain = nearer + squared_norm(along)
        if self.rest != 1:
            across = squared_norm(z) - gain
            gain += across * (1 - self.rest**-2) - 2 * (d - r) * math.log(self.rest)
        gain -= (DOF + r) * np.log1p(squared_norm(along / self.widths) / DOF)
        height = math.lgamma((DOF + r) / 2) - math.lgamma(DOF / 2) - r / 2 * math.log(DOF / 2)
        return gain / 2 + height - np.log(self.widths).sum()


@dataclass(frozen=True)
class OneInput:
    """The prior with any one input spread evenly out to a distance."""

    ndim: int
    reach: float

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n positions (n, d)."""
        z = rng.standard_normal((n, self.ndim))
        z[np.arange(n), rng.integers(self.ndim, size=n)] = rng.uniform(-self.reach, self.reach, n)
        return z

    def log_gain(self, z: Array) -> Array:
        """Return ln of its density over the prior's, at the positions (n, d)."""
        from scipy.special import logsumexp

        each = np.where(np.abs(z) < self.reach, z**2 / 2, -np.inf)
        return logsumexp(each, axis=1) + np.log(np.sqrt(np.pi / 2) / (self.reach * self.ndim))


def fit_ellipsoid(z: Array, weights: Array, size: float, known: Array) -> Ellipsoid:
    """Fit only what so few points can show.

    Parameters
    ----------
    z, weights
        Positions (n, d), and weights (n,) that sum to 1.
    size
        How many independent points they are worth.
    known
        An orthonormal basis (k, d) of directions that are known to matter.
    """
    d, roots = z.shape[1], np.sqrt(weights)[:, None]
    mean, basis = weights @ z, np.eye(d) if size > d**2 else known
    if len(basis) < d:
        mean, basis = _shrunk_mean(mean, roots * (z - mean), size, basis)
    offsets = roots * (z - mean)
    if len(basis) < d:
        across = offsets - offsets @ basis.T @ basis
        basis = np.vstack([basis, _outstanding(across, size, d - len(basis))])
    along, others = offsets @ basis.T, d - len(basis)
    variances, turn = np.linalg.eigh(along.T @ along)
    rest = (np.square(offsets).sum() - variances.sum()) / others if others else 1.0
    if rest <= 0 or abs(np.log(rest)) < 2 * SIGNIFICANT * np.sqrt(2 / (size * max(others, 1))):
        rest = 1.0
    # The narrowest axis of a sample is too narrow, by about this factor.
    widths = np.sqrt(np.maximum(variances, 0)) / max(1 - np.sqrt(len(basis) / size) / 2, 0.5)
    widths = np.maximum(widths, THINNEST * max(widths.max(initial=0), THINNEST))
    return Ellipsoid(mean, turn.T @ basis, widths, float(np.sqrt(rest)))


def _shrunk_mean(mean: Array, offsets: Array, size: float, basis: Array) -> tuple[Array, Array]:
    """Keep the mean outside the basis only if it stands out from its noise, and then shrink it as
    James and Stein do. Its direction is added to the basis."""
    within = mean @ basis.T @ basis
    across = mean - within
    noise = (np.square(offsets).sum() - np.square(offsets @ basis.T).sum()) / size
    if across @ across <= 2 * SIGNIFICANT * noise or not across.any():
        return within, basis
    shrunk = within + across * (1 - noise / (across @ across))
    return shrunk, np.vstack([basis, across / np.linalg.norm(across)])


def _outstanding(offsets: Array, size: float, ndim: int) -> Array:
    """Return the axes (r, d) whose variances lie beyond the edges of Marchenko and Pastur.

    The weighted offsets (n, d) span `ndim` dimensions at most.
    """
    _, deviations, axes = np.linalg.svd(offsets, full_matrices=False)
    deviations, axes = deviations[:ndim], axes[:ndim]
    usual = np.sqrt(np.square(deviations).sum() / ndim)
    return axes[np.abs(deviations - usual) > usual * SIGNIFICANT * np.sqrt(ndim / size)]
