"""Hamiltonian trajectories on a density whose gradient is free, such as an emulator's.

They bounce off the walls of the cube, against which real posteriors often press (Neal 2011, *MCMC
using Hamiltonian dynamics*, §5.5).
"""

from collections.abc import Callable

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm

# From positions (n, d): ln of a density (n,), and its gradient (n, d).
Density = Callable[[Array], tuple[Array, Array]]

# A trajectory has so many leapfrog steps.
LEAPS = 16
# A diverging trajectory is refused in any case. This keeps its numbers finite until then.
FASTEST = 1e3


def mass_axes(y: Array, slopes: Array) -> Array:
    """Return the axes (d, d) to move along, for chains at positions with these slopes, both (n, d).

    They lie half-way between those of the chains' covariance and those of the mean curvature. On a
    curved ridge the first alone would need tiny steps, and the second alone would go nowhere.
    """
    d = y.shape[1]
    spread = np.maximum(y.std(axis=0), np.finfo(float).tiny ** 0.25)
    white = (y - y.mean(axis=0)) / spread
    root = spread[:, None] * _power(white.T @ white / len(y), 0.5)
    slopes = slopes @ root
    sizes = np.sqrt(squared_norm(slopes))
    slopes /= np.maximum(sizes / (np.quantile(sizes, 0.8) + 1e-30), 1)[:, None]
    return (root @ _power(slopes.T @ slopes / len(y) + np.eye(d), -0.25)).T


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-13) ** power) @ vectors.T


def trajectories(
    density: Density, y: Array, axes: Array, step: Array, walls: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Follow one trajectory from each position.

    Parameters
    ----------
    density
        What they keep.
    y
        (n, d) where they begin.
    axes
        (d, d) from `mass_axes`.
    step
        (n,) the size of a leapfrog step, in units of the axes.
    walls
        The coordinates that must stay between 0 and 1.

    Returns
    -------
    y : ndarray
        (n, d) where they end.
    log_ratio : ndarray
        (n,) ln of the Metropolis ratio.
    """
    velocity, step = rng.standard_normal(y.shape), step[:, None]
    log_density, slopes = density(y)
    before = log_density - squared_norm(velocity) / 2
    for _ in range(LEAPS):
        velocity += step / 2 * (slopes @ axes.T)
        y = y + step * (velocity @ axes)
        _bounce(y, velocity, axes, walls)
        log_density, slopes = density(y)
        velocity += step / 2 * (slopes @ axes.T)
        velocity = velocity.clip(-FASTEST, FASTEST)
    return y, log_density - squared_norm(velocity) / 2 - before


def _bounce(y: Array, velocity: Array, axes: Array, walls: Array) -> None:
    """Reflect the chains that have passed a wall, in place; twice, since a corner has two."""
    for _ in range(2 if len(walls) else 0):
        beyond = y[:, walls] - y[:, walls].clip(0, 1)
        rows = np.flatnonzero(beyond.any(axis=1))
        if not len(rows):
            return
        worst = np.abs(beyond[rows]).argmax(axis=1)
        normal = axes.T[walls[worst]]
        mirror = 2 * normal / squared_norm(normal)[:, None]
        y[rows] -= beyond[rows, worst][:, None] * (mirror @ axes)
        velocity[rows] -= np.sum(velocity[rows] * normal, axis=1, keepdims=True) * mirror
