"""Symmetric steps that need no fitted shape."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.proposals.region import Fit

# These shares of the differential steps and of the coordinate steps are a whole difference, to jump
# between modes.
WHOLE, WHOLE_COORDINATE = 0.2, 0.3
# This share of multiscale steps change one coordinate, and ln of their sizes scatters by so much.
ALONE, SIZES = 0.4, 1.2


def differences(fit: Fit, n: int, rng: np.random.Generator) -> Array:
    """(n, d) differences between random pairs of the fit's points."""
    first, second = rng.integers(len(fit.donors), size=(2, n))
    return fit.donors.take(first, axis=0) - fit.donors.take(second, axis=0)


class Differential(Kernel):
    """Differential evolution."""

    name, translates, acceptance = "differential", True, 0.25

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        u = rng.random(len(y))
        size = np.where(u < WHOLE, 1.0, scale * u)
        return y + size[:, None] * differences(fit, len(y), rng), 0.0


class Coordinate(Kernel):
    """Change one coordinate. It suits parameters that act separately, with modes of their own."""

    name, translates, acceptance, max_scale = "coordinate", True, 0.4, 2.0

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        n, d = y.shape
        axis, u = rng.integers(d, size=n), rng.random(n)
        first, second = fit.donors[rng.integers(len(fit.donors), size=(2, n)), axis]
        new = y.copy()
        new[np.arange(n), axis] += np.where(u < WHOLE_COORDINATE, 1.0, 2 * scale * u) * (
            first - second
        )
        return new, 0.0


class Multiscale(Kernel):
    """Either of those, at a size drawn from a wide range. It serves on a thin curved sheet, whose
    thickness changes from place to place and whose shape no fit describes."""

    name, translates, acceptance = "multiscale", True, 0.4

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        n, d = y.shape
        alone = np.sqrt(d) * (rng.integers(d, size=(n, 1)) == np.arange(d))
        step = differences(fit, n, rng) * np.where(rng.random((n, 1)) < ALONE, alone, 1)
        return y + scale * np.exp(SIZES * rng.standard_normal((n, 1))) * step, 0.0
