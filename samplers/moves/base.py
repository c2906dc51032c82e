"""What a move is."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.moves.chains import Chains


class Move:
    """A kernel that leaves the prior above the level invariant. It keeps no state of its own.

    Most moves give `propose` alone. `scale` is the one number that the exploration tunes, toward
    the share `acceptance` of accepted proposals; it is frozen, with the fit, for the nested run.
    """

    name: str
    acceptance: float | None = 0.3  # None if the scale is not used
    max_scale = 1.0
    local = True  # whether it can creep out of places that the fit does not cover
    translates = False  # whether it adds a step that ignores the position, and so may wrap
    weight = 1.0  # how much the user favours it

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        """Proposals (n, d) for the positions y, and ln q(y | y′) / q(y′ | y)."""
        raise NotImplementedError

    def step(self, chains: Chains, scale: float) -> Array:
        """Move every chain once; return the indices of those that changed."""
        y, log_factor = self.propose(chains.y, chains.fit, scale, chains.rng)
        if self.translates:
            y = chains.fit.coordinates.wrap(y, chains.prior)
        return chains.attempt(y, log_factor + chains.rng.standard_exponential(len(y)))
