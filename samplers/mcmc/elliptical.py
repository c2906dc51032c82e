"""Moves around the fitted mixture."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, squared_norm
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.proposals.region import Fit

# exp is slow below this.
UNDERFLOW = -100
# This over the dimension is about the thickness, in ln r, of the skin that the points lie in.
NUDGE = 1.5
# A point at the very centre is given this squared radius.
NO_RADIUS = 1e-100


def _noise(white: Array, rng: np.random.Generator) -> Array:
    """Standard normals (n, d), laid out in memory as whitened points are."""
    return rng.standard_normal(white.shape[::-1]).T


class Independent(Kernel):
    """A fresh draw from the mixture. It jumps between modes, and so restores their weights."""

    name, acceptance, local = "independent", None, False

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        mixture = fit.ahead or fit.mixture
        new = mixture.draw(len(y), rng)
        log_density = mixture.log_density(np.concatenate([y, new]))
        return new, log_density[: len(y)] - np.maximum(log_density[len(y) :], -1e300)


class WithinComponent(Kernel):
    """Pick a component by its share of the point, and move in its whitened coordinates."""

    def whitened(
        self, white: Array, mixture: Mixture, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Proposals (n, d) for positions in which their component is round, and the log ratio
        (n,)."""
        raise NotImplementedError

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        mixture, rows = fit.mixture, np.arange(len(y))
        white = mixture.whiten(y)
        if len(mixture) == 1:
            new, log_factor = self.whitened(white[0], mixture, scale, rng)
            return mixture.colour(new, rows), log_factor
        before = mixture.log_membership(white)
        edges = np.cumsum(np.exp(np.maximum(before[:-1], UNDERFLOW)), axis=0)
        k = (edges < rng.random(len(y))).sum(axis=0)
        new, log_factor = self.whitened(white[k, rows], mixture, scale, rng)
        new = mixture.colour(new, k)
        after = mixture.log_membership(mixture.whiten(new))
        return new, log_factor + after[k, rows] - before[k, rows]


class CrankNicolson(WithinComponent):
    """w′ = √(1 - β²) w + β ξ, which is reversible for a Gaussian in any dimension."""

    name = "crank-nicolson"

    def whitened(
        self, white: Array, mixture: Mixture, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        new = np.sqrt(1 - scale**2) * white + scale * _noise(white, rng)
        return new, 0.5 * (squared_norm(new) - squared_norm(white))


class RandomWalk(WithinComponent):
    """A Gaussian step of random size. It trusts the fit least, and so creeps along thin ridges."""

    name, acceptance, max_scale = "random-walk", 0.5, 2.0

    def whitened(
        self, white: Array, mixture: Mixture, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        n = len(white)
        size = scale * np.exp(-rng.random((n, 1)))
        return white + size * _noise(white, rng), np.zeros(n)


class Shell(WithinComponent):
    """Turn the direction as Crank-Nicolson does, and draw the radius afresh from its fitted law.

    In many dimensions the points above a level lie in a skin much thinner than a Gaussian's, so
    a Gaussian step mostly lands outside it or too far in.
    """

    name = "shell"

    def whitened(
        self, white: Array, mixture: Mixture, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        n, d = white.shape
        old, radius = squared_norm(white) + NO_RADIUS, mixture.radial.draw(n, rng)
        # Small turns are called for when the fit is rough, and then so is a small change of radius.
        nudged, nudge = rng.random(n) > scale, rng.standard_normal(n) * (NUDGE / d)
        radius = np.where(nudged, np.sqrt(old) * np.exp(nudge), radius)
        new = _noise(white, rng)
        new += white * np.sqrt(d * (1 / scale**2 - 1) / old)[:, None]
        new *= (radius / np.sqrt(squared_norm(new)))[:, None]
        log_density = mixture.radial.log_density(np.concatenate([old, radius**2]))
        return new, np.where(nudged, d * nudge, log_density[:n] - log_density[n:])
