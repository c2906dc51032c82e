"""Steps that owe nothing to the fit, so that chains can cross where it is wrong.

One kind redraws a coordinate from its prior, and hops between that parameter's own modes. The other
adds the difference of two points near the chain's start (ter Braak 2006), which lies along a ridge.
"""

from typing import Self

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.moves.base import Kernel
from unbiasedns.samplers.moves.chains import Chains

# A chain takes its differences among so many near neighbours, out of a pool of at most POOL points.
NEIGHBOURS, POOL = 10, 500


class Hop(Kernel):
    """It looks at the chains' starts, so it serves only those that learn, and are never counted."""

    name, acceptance = "hop", None

    def __init__(self, pool: Array, near: Array) -> None:
        self.pool, self.near = pool, near  # (m, d) in the latent space, and (n, k) rows of it

    @classmethod
    def for_chains(cls, chains: Chains) -> Self:
        """With each chain's neighbours among the starts."""
        z = cube.to_normal(chains.state)
        pool = np.unique(z[chains.rng.permutation(len(z))[:POOL]], axis=0)
        centre, spread = pool.mean(axis=0), np.maximum(pool.std(axis=0), 1e-100)
        ours, theirs = (z - centre) / spread, (pool - centre) / spread
        distances, k = squared_norm(theirs) - 2 * ours @ theirs.T, min(NEIGHBOURS, len(pool))
        return cls(pool, np.argpartition(distances, k - 1, axis=1)[:, :k])

    def step(self, chains: Chains, scale: float) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        rng, fit, (n, d) = chains.rng, chains.fit, chains.y.shape
        z, redrawn = cube.to_normal(chains.state), np.less(rng.random(n), 0.5)
        a, b = self.pool[self.near[np.arange(n), rng.integers(self.near.shape[1], size=(2, n))]]
        new = z + (a - b) * ~redrawn[:, None]
        slack = (squared_norm(z) - squared_norm(new)) / 2 + rng.standard_exponential(n)
        new[redrawn, rng.integers(d, size=redrawn.sum())] = rng.standard_normal(redrawn.sum())
        rows = np.flatnonzero(
            (new != z).any(axis=1) & (np.abs(new).max(axis=1) < cube.NORMAL_LIMIT)
        )
        (y, after), (_, before) = (
            fit.coordinates.with_prior(fit.symmetry.folded(state), chains.prior)
            for state in (cube.from_normal(new[rows]), chains.state[rows])
        )
        usable = np.isfinite(before) & np.isfinite(after)
        # The step keeps the prior, whose density the chains would otherwise count once more.
        slack = slack[rows[usable]] + before[usable] - after[usable]
        return chains.attempt(y[usable], slack, rows[usable])
