"""Steps for learning chains that owe nothing to the proposal, so they can cross where it is wrong.

One kind redraws a coordinate from its prior, and hops between that parameter's own modes. The other
adds the difference of two points near the chain's start (ter Braak 2006), which lies along a ridge.
Those points stay fixed, so both kinds are exact Metropolis steps.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.annealing.path import Particles, Path

# A chain takes its differences among so many near neighbours, out of a pool of at most POOL points.
NEIGHBOURS, POOL = 10, 500


class Hops:
    def __init__(self, path: Path, starts: Array) -> None:
        self.path, z = path, cube.to_normal(starts)
        pool = np.unique(z[path.rng.permutation(len(z))[:POOL]], axis=0)
        centre, spread = pool.mean(axis=0), np.maximum(pool.std(axis=0), 1e-100)
        ours, theirs = (z - centre) / spread, (pool - centre) / spread
        distances, k = squared_norm(theirs) - 2 * ours @ theirs.T, min(NEIGHBOURS, len(pool))
        self.pool, self.near = pool, np.argpartition(distances, k - 1, axis=1)[:, :k]

    def moved(self, old: Particles) -> Particles:
        path, rng, (n, d) = self.path, self.path.rng, old.y.shape
        each, redrawn = np.arange(n), np.less(rng.random(n), 0.5)
        z = cube.to_normal(old.points.state)
        a, b = self.pool[self.near[each, rng.integers(self.near.shape[1], size=(2, n))]]
        new_z = z + (a - b) * ~redrawn[:, None]
        gain = (squared_norm(z) - squared_norm(new_z)) / 2
        new_z[redrawn, rng.integers(d, size=redrawn.sum())] = rng.standard_normal(redrawn.sum())
        tried = np.flatnonzero((new_z != z).any(axis=1))
        rows, new = path.started(cube.from_normal(new_z[tried]))
        rows = tried[rows]
        gain = gain[rows] + self._log_density(new) - self._log_density(old[rows])
        taken = np.flatnonzero(gain > -rng.standard_exponential(len(rows)))
        return old.updated(rows[taken], new[taken])

    def _log_density(self, particles: Particles) -> Array:
        points = particles.points
        return self.path.log_f(points) + self.path.context.prior.log_factor(points.state)
