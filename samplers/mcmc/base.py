"""What a kernel is, and the one rule by which the size of its step is tuned."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.proposals.region import Fit

# No step is tuned to be smaller than this.
SMALLEST_SCALE = 1e-9


class Kernel:
    """A proposal for a Markov chain, and its log ratio. `Chains` accepts or refuses it.

    Most kernels give `propose` alone. `scale` is the one number that is tuned, toward the share
    `acceptance` of accepted proposals; it is frozen, with the fit, for the runs that count.
    """

    name: str
    acceptance: float | None = 0.3  # None if the scale is not used
    max_scale = 1.0
    local = True  # whether it can creep out of places that the fit does not cover
    translates = False  # whether it adds a step that ignores the position, and so may wrap
    tempered = False  # whether it serves tempered chains only, and no level
    weight = 1.0  # how much the user favours it

    def propose(
        self, y: Array, fit: Fit, scale: Any, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        """Proposals (n, d) for the positions y (n, d), and ln q(y | y′) / q(y′ | y), (n,)."""
        raise NotImplementedError

    def step(self, chains: Chains, scale: Any) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        y, log_ratio = self.propose(chains.y, chains.fit, scale, chains.rng)
        if self.translates:
            y = chains.fit.coordinates.wrap(y, chains.prior)
        return chains.attempt(y, log_ratio + chains.rng.standard_exponential(len(y)))

    def tune_scale(self, scale: Any, accepted: Any, pace: float) -> Any:
        """The scale after a step of which this share was accepted: one for all chains, or (n,).

        Its logarithm changes by `pace` for each unit of acceptance off the aim.
        """
        if self.acceptance is None:
            return scale
        changed = scale * np.exp(pace * (accepted - self.acceptance))
        return np.clip(changed, SMALLEST_SCALE, self.max_scale)
