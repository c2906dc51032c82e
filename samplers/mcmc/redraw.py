"""A step that owes nothing to any fit, and so can reach modes that no chain has seen."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT
from unbiasedns.samplers.proposals.region import Fit


class Redraw(Kernel):
    """Draw one coordinate from its prior, or a few in a row, as those of one planet or line are."""

    name, acceptance = "redraw", None

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        n, d = y.shape
        first, count = rng.integers(d, size=(n, 1)), rng.geometric(0.6, (n, 1))
        chosen = (first <= np.arange(d)) & (np.arange(d) < first + count)
        # Behind a hierarchy's whitening the posterior is about a standard normal too.
        kinds = LATENT if fit.coordinates.whitening else fit.coordinates.kinds
        normal = chosen & (kinds == LATENT)
        new = np.where(chosen & (kinds == CUBE), rng.random((n, d)), y)
        new = np.where(normal, rng.standard_normal((n, d)), new)
        return new, np.sum(normal * (new**2 - y**2), axis=1) / 2
