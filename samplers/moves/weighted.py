"""Chains whose target is the prior times any function, such as the likelihood, with no level."""

from collections.abc import Callable

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Level, Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.moves.chains import Chains

HEADROOM = 20.0  # nats above the best start; a proposal that would need more is not evaluated


class WeightedChains(Chains):
    """Every move serves, since each only says how much the density may fall."""

    def __init__(
        self, context: Context, fit: Fit, log_f: Callable[[Points], Array], starts: Points
    ) -> None:
        super().__init__(context, fit, Level(), starts)
        self.log_f, self.heights = log_f, log_f(starts)
        self._needed = np.zeros(len(starts))

    def _passing(self, log_prior: Array, slack: Array, rows: Array | slice) -> Array:
        self._needed[rows] = self.heights[rows] + self.log_prior[rows] - log_prior - slack
        return self._needed[rows] < self.heights.max() + HEADROOM

    def _taken(self, new: Points, rows: Array) -> Array:
        heights = self.log_f(new)
        taken = heights > self._needed[rows]
        self.heights[rows[taken]] = heights[taken]
        return taken
