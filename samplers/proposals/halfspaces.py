"""Shapes for an event with many inputs, which differ from the prior in a few directions only.

A covariance of hundreds of inputs cannot be fitted, and need not be: in all but the directions of
the design points the failures follow the prior (Uribe et al. 2021). These cost O(d) for a point.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of, log_sum, normalise
from unbiasedns.core.mixture import Mixture, Radial, squared_norm


@dataclass(frozen=True)
class Spheres(Mixture):
    """A mixture whose components all have the unit matrix, which is not stored."""

    @staticmethod
    def at(means: Array, log_weights: Array, radial: Radial) -> "Spheres":
        """With these means (k, d) and ln of their weights (k,)."""
        none, log_weights = np.zeros((len(means), 0, 0)), normalise(log_weights)
        return Spheres(log_weights, means, none, none, log_weights, radial)

    def whiten(self, y: Array) -> Array:
        return y - self.means[:, None]

    def squared(self, y: Array) -> Array:
        squared = squared_norm(y) - 2 * self.means @ y.T + squared_norm(self.means)[:, None]
        return np.maximum(squared, 0)

    def colour(self, white: Array, component: Array) -> Array:
        return white + (self.means[0] if len(self) == 1 else self.means[component])


@dataclass(frozen=True)
class HalfSpaces:
    """The standard normal beyond some planes, each picked by its mass (Au and Beck 2001).

    Its density is the normal's, times the number of planes that a point lies beyond, over the sum
    of their masses. So where an event is their union, its draws have nearly equal weights.
    """

    normals: Array  # (k, d) of unit length
    offsets: Array  # (k,)

    @property
    def log_masses(self) -> Array:
        """(k,) beyond each plane."""
        from scipy.special import log_ndtr

        return log_ndtr(-self.offsets)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) independent positions."""
        k = rng.choice(len(self.offsets), n, p=np.exp(normalise(self.log_masses)))
        z, normals = rng.standard_normal((n, self.normals.shape[1])), self.normals[k]
        tail = np.exp(self.log_masses[k]) * (1 - rng.random(n))
        along = -cube.to_normal(cube.fold(tail.clip(cube.TINY, cube.BELOW_ONE)))
        return z + (along - np.einsum("ij,ij->i", z, normals))[:, None] * normals

    def log_density(self, y: Array) -> Array:
        """(n,) at the positions (n, d); -inf short of every plane."""
        beyond = (y @ self.normals.T > self.offsets).sum(axis=1)
        normal = -0.5 * (squared_norm(y) + y.shape[1] * np.log(2 * np.pi))
        return normal + log_of(beyond) - log_sum(self.log_masses)
