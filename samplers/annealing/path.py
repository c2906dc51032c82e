"""Chains on the path q^(1-β) (Lπ)^β from a peak's Gaussian q to the posterior (Neal 2001).

In the peak's whitened coordinates w the density is exp(-½|w|² + β r), with r = ln(Lπ/q). A leap
turns w and its momentum exactly under the first term, and is kicked by the second (Shahbaba et al.
2014). With no gradient there are no kicks, and one leap is the Crank-Nicolson move. Each peak
answers for the points that are nearer to it than to any other, so their integrals add up to Z.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points, join
from unbiasedns.samplers.ascent.surface import Surface

LEAPS = 4
JITTER = 0.4  # of the angle, so that no direction comes back to where it began
QUARTER_TURN = np.pi / 2  # gives a Gaussian an independent draw
STEEPEST = 1e6  # a kick is cut off here; its move is refused in any case


@dataclass(frozen=True)
class Gaussians:
    means: Array  # (k, d) on the surface
    factors: Array  # (k, d, d)
    log_shares: Array  # (k,) of the chains


@dataclass(frozen=True)
class Particles:
    peak: Array  # (n,)
    white: Array  # (n, d)
    points: Points
    excess: Array  # (n,) r
    slope: Array  # (n, d) of r; zero without a gradient
    log_weight: Array  # (n,)


class Path:
    def __init__(self, surface: Surface, gaussians: Gaussians) -> None:
        self.surface, self.gaussians, self.rng = surface, gaussians, surface.context.rng
        self.leaps = LEAPS if surface.context.calls.has_gradient else 1
        normal = len(surface.periodic) * np.log(2 * np.pi) / 2
        self.log_volumes = np.linalg.slogdet(gaussians.factors)[1] + normal
        self.inverses = np.linalg.inv(gaussians.factors) if len(gaussians.means) > 1 else None

    def begin(self, n: int) -> Particles:
        shares = np.exp(self.gaussians.log_shares)
        peak = self.rng.choice(len(shares), n, p=shares / shares.sum())
        white = self.rng.standard_normal((n, self.gaussians.means.shape[1]))
        points, excess = self._excess(peak, white)
        log_weight = -self.gaussians.log_shares[peak]
        return Particles(peak, white, points, excess, self._slope(peak, white), log_weight)

    def moved(self, old: Particles, beta: float, angle: float) -> tuple[Particles, float]:
        """One Metropolis step at β, and the share of the chains that took it."""
        white, slope, first = old.white, old.slope, self.rng.standard_normal(old.white.shape)
        turn = angle / self.leaps * (1 + JITTER * self.rng.uniform(-1, 1, (len(white), 1)))
        cos, sin, momentum = np.cos(turn), np.sin(turn), first
        for _ in range(self.leaps):
            momentum = momentum + turn / 2 * beta * slope
            white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            slope = self._slope(old.peak, white)
            momentum = momentum + turn / 2 * beta * slope
        points, excess = self._excess(old.peak, white)
        energy = squared_norm(white) + squared_norm(momentum)
        energy -= squared_norm(old.white) + squared_norm(first)
        alive = old.excess > -np.inf
        gain = beta * (excess - np.where(alive, old.excess, 0)) - energy / 2
        taken = alive & (gain > -self.rng.standard_exponential(len(white)))
        rows = np.arange(len(white)) + taken * len(white)
        new = replace(
            old,
            white=np.where(taken[:, None], white, old.white),
            points=join([old.points, points])[rows],
            excess=np.where(taken, excess, old.excess),
            slope=np.where(taken[:, None], slope, old.slope),
        )
        return new, float(taken.sum() / max(alive.sum(), 1))

    def position(self, peak: Array, white: Array) -> Array:
        return self.gaussians.means[peak] + self._through(peak, white, self.gaussians.factors)

    @staticmethod
    def _through(peak: Array, vectors: Array, matrices: Array) -> Array:
        result = np.empty_like(vectors)
        for k in np.unique(peak):
            result[peak == k] = vectors[peak == k] @ matrices[k]
        return result

    def _excess(self, peak: Array, white: Array) -> tuple[Points, Array]:
        surface, means, y = self.surface, self.gaussians.means, self.position(peak, white)
        points = surface.context.evaluate(surface.leave(surface.within_reach(y, means[peak])))
        excess = surface.log_f(points) + surface.log_prior(y) + squared_norm(white) / 2
        inside = (np.abs(y - means[peak])[:, surface.periodic] < 0.5).all(axis=1)
        inside &= (surface.within_reach(y, means[peak]) == y).all(axis=1)
        if self.inverses is not None:
            distances = squared_norm(surface.offsets(y, means[:, None]) @ self.inverses)
            inside &= distances.argmin(axis=0) == peak
        return points, np.where(inside, excess + self.log_volumes[peak], -np.inf)

    def _slope(self, peak: Array, white: Array) -> Array:
        if self.leaps == 1:
            return np.zeros(white.shape)
        y = self.surface.within_reach(self.position(peak, white), self.gaussians.means[peak])
        gradient = self.surface.gradient(y)
        slope = self._through(peak, gradient, self.gaussians.factors.transpose(0, 2, 1)) + white
        return slope.clip(-STEEPEST, STEEPEST)
