"""Markov chains on a region's emulator, which cost no call."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.pausing import may_pause
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.learning.region import BOOST, SLOPE, Chart, boost, distances
from unbiasedns.samplers.mcmc import hamiltonian
from unbiasedns.samplers.mcmc.redraw import Redraw
from unbiasedns.samplers.mcmc.translations import Coordinate, Differential
from unbiasedns.samplers.optimise.surface import REACH, STRIDE
from unbiasedns.samplers.proposals.region import Fit
from unbiasedns.samplers.slow import slow_first

# After each trajectory a chain tries each of these, which can jump where no slope leads.
JUMPS = Differential(), Coordinate(), Redraw()
# A step grows by the first factor when a trajectory is accepted, and else shrinks by the second.
# They balance at an acceptance of three in four.
GROWTH, SHRINKAGE = 1.12, 0.7
# No step is longer than this.
LONGEST_STEP = 0.5
# Holes in the emulator are sought among so many places for each that is called.
CANDIDATES = 250
# A companion lies between these shares of a full step from its walker.
NEAR = 0.3, 1.0


@dataclass(frozen=True)
class Emulated:
    """The emulated posterior, with this share of the walkers' boost."""

    context: Context
    chart: Chart
    emulator: Network
    fit: Fit  # whose donors are the walkers
    typical: float
    boosted: float = 1.0

    def log_density(self, y: Array) -> Array:
        """Return it (n,) at the positions (n, d)."""
        height = self.emulator(y)
        return height + self.boosted * boost(height, self.typical)

    def with_gradient(self, y: Array) -> tuple[Array, Array]:
        """Return it (n,), and its gradient (n, d)."""
        height, gradient = self.emulator.with_gradient(y)
        lift = boost(height, self.typical)
        flattened = np.where((lift > 0) & (lift < BOOST), 1 - self.boosted * SLOPE, 1)
        return height + self.boosted * lift, flattened[:, None] * gradient

    @cached_property
    def _axes(self) -> Array:
        return hamiltonian.mass_axes(self.fit.donors, self.with_gradient(self.fit.donors)[1])

    def move(self, y: Array, steps: Array) -> tuple[Array, Array]:
        """Make one trajectory and a few jumps, from positions (n, d) with these steps (n,).

        Returns the new positions, and the steps as tuned.
        """
        may_pause()
        rng, walls = self.context.rng, self.chart.walls(self.context.prior)
        varied = steps * rng.uniform(0.5, 1.2, len(y))  # no one length suits every period
        ends = hamiltonian.trajectories(self.with_gradient, y, self._axes, varied, walls, rng)
        y, taken = self._accepted(y, *ends)
        steps = np.minimum(steps * np.where(taken, GROWTH, SHRINKAGE), LONGEST_STEP)

        here = self.log_density(y)
        for kernel in JUMPS:
            new, log_ratio = kernel.propose(y, self.fit, 0.5, rng)
            there = self.log_density(new)
            y, taken = self._accepted(y, new, log_ratio + there - here)
            here = np.where(taken, there, here)
        return y, steps

    def _accepted(self, y: Array, new: Array, log_ratio: Array) -> tuple[Array, Array]:
        rows = np.flatnonzero(log_ratio > -self.context.rng.standard_exponential(len(y)))
        allowed, wrapped = self._allowed(new[rows])
        y, taken = y.copy(), np.zeros(len(y), bool)
        y[rows[allowed]], taken[rows[allowed]] = wrapped, True
        return y, taken

    def _allowed(self, y: Array) -> tuple[Array, Array]:
        """Return the rows of positions (n, d) that may be called, and those wrapped into the cube.

        Models often fail in absurd corners of the prior, so only a stride beyond the walkers is.
        """
        prior = self.context.prior
        y = self.chart.coordinates.wrap(y.copy(), prior) if len(self.chart.periodic(prior)) else y
        limit = np.maximum(np.abs(self.fit.donors).max(axis=0) + STRIDE, REACH)
        within = distances(self.emulator.frame, y) < 1  # beyond its reach it has not been taught
        rows = np.flatnonzero(within & (np.abs(y) < limit).all(axis=1))
        rows = rows[self.chart.leave(y[rows], prior)[0]]
        return rows, y[rows]

    def companions(self, y: Array, state: Array, each: int) -> Array:
        """Return up to `each` states around each position (n, d), with the slow parameters of its
        state (n, d). They lie as far off as the walkers would, if only the fast ones could move."""
        if not each or self.chart.is_whitened:
            return state[:0]
        rng, slow, rows = self.context.rng, self.context.slow, np.arange(len(y)).repeat(each)
        axes = slow_first(self._axes, slow)[1][len(slow) :]
        steps = rng.standard_normal((len(rows), len(axes))) @ axes
        allowed, moved = self._allowed(y[rows] + rng.uniform(*NEAR, (len(rows), 1)) * steps)
        companions = self.chart.leave(moved, self.context.prior)[1]
        companions[:, slow] = state[rows[allowed]][:, slow]
        return companions

    def holes(self, n: int) -> Array:
        """Return at most n states at which it is high, though they lie far from the walkers.

        Each is either a fault of the emulator, into which its chains would flee, or a new lobe.
        """
        rng, donors = self.context.rng, self.fit.donors
        base, first, second = donors[rng.integers(len(donors), size=(3, CANDIDATES * n))]
        y = base + (first - second) * np.exp(rng.uniform(-1.2, 1.2, (len(base), 1)))
        frame, d = self.emulator.frame, y.shape[1]
        far = np.minimum(frame.squared_distance(y), 12 * (d + 4))
        y = self._allowed(y[np.argsort(-self.emulator(y) - far / 2)[: 20 * n]])[1]
        return self.chart.leave(y[:n], self.context.prior)[1]
