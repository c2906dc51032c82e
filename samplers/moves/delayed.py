"""Many steps on an emulator, and one true call that accepts or refuses them all.

This is the surrogate transition of Liu (2001), or delayed acceptance (Christen and Fox 2005). The
steps are picked at random and each is reversible, so together they are reversible under the
emulated law, and the ratio of that law at their two ends is the ratio of the proposal.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import as_points
from unbiasedns.samplers.context import FreeCalls
from unbiasedns.samplers.moves.base import Kernel
from unbiasedns.samplers.moves.chains import Chains

# So many steps are made on the emulator for each true call.
STEPS = 40
# Their sizes are log-uniform over this factor: free steps need no tuning, which would bias them.
SPAN = 30.0


class Delayed(Kernel):
    """For tempered chains. `guess` gives ln L (n,) at states (n, d), and the scale is the largest
    that the `kernels` are given."""

    name, acceptance, tempered = "delayed", None, True

    def __init__(self, guess: Callable[[Array], Array], kernels: Sequence[Kernel]) -> None:
        self.calls, self.kernels = FreeCalls(lambda state: as_points(state, guess(state))), kernels

    def step(self, chains: Chains, scale: Array | float) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        rng, context = chains.rng, replace(chains.context, calls=self.calls, watch=None)
        free = Chains(context, chains.fit, chains.goal, context.evaluate(chains.state))
        before = free.log_q + chains.goal.beta * free.excess
        for k in rng.integers(len(self.kernels), size=STEPS):
            self.kernels[k].step(free, scale * SPAN ** -rng.random(len(free)))
        after, rows = free.log_q + chains.goal.beta * free.excess, np.flatnonzero(free.moved)
        slack = (before - after)[rows] + rng.standard_exponential(len(rows))
        return chains.attempt(free.y[rows], slack, rows)
