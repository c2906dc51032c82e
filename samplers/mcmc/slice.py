"""Slice sampling along a line (Neal 2003), with a bracket that only shrinks."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.translations import differences

# A chain gives up after so many shrinks and stays where it was, which keeps detailed balance.
MAX_SHRINKS = 20


class Slice(Kernel):
    """It finds its own step size, so it still moves where the fit is poor."""

    name, acceptance = "slice", None

    def step(self, chains: Chains, scale: float) -> Array:
        n, rng = len(chains), chains.rng
        origin, direction = chains.y.copy(), 2 * differences(chains.fit, n, rng)
        slack, low = rng.standard_exponential(n), -rng.random(n)
        high, waiting = low + 1, np.ones(n, bool)
        for _ in range(MAX_SHRINKS):
            rows = np.flatnonzero(waiting)
            if not len(rows):
                break
            t = rng.uniform(low[rows], high[rows])
            y = chains.fit.coordinates.wrap(
                origin[rows] + t[:, None] * direction[rows], chains.prior
            )
            waiting[chains.attempt(y, slack[rows], rows)] = False
            low[rows[t < 0]], high[rows[t > 0]] = t[t < 0], t[t > 0]
        return np.flatnonzero(~waiting)
