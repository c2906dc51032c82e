"""The calls that an emulator learns from, and how often it sees each."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.learning.region import Examples, Region, distances
from unbiasedns.samplers.learning.walkers import Walkers

# A call within this squared distance of the one before it is an optimiser's difference, which
# teaches nothing more than the point that it lies beside.
DIFFERENCE = 1e-3
# A call is seen half as often at a depth of so many nats for each of d + 5, and at this share of
# the region's reach. However deep it is, it keeps the share LEAST.
DEPTH, DISTANCE, LEAST = 2.0, 0.25, 0.02
# So many of the latest calls keep their residuals.
REMEMBERED = 5000


class Lessons:
    """The log, in the region's coordinates.

    Attributes
    ----------
    y : ndarray
        (n, d) the positions.
    height : ndarray
        (n,) the true heights there.
    examples : Examples
        Those of the calls whose residuals are known.
    """

    def __init__(self, context: Context, region: Region, logged: Points) -> None:
        self.rng = context.rng
        y, log_prior = region.chart.enter(logged.state, context.prior)
        white = region.emulator.frame.white(y)
        apart = np.append(True, squared_norm(np.diff(white, axis=0)) > DIFFERENCE)
        rows = apart & (log_prior > -np.inf)
        self.y, self.height = y[rows], (logged.value + log_prior)[rows]
        self.examples = region.examples if context.calls.has_residuals else region.examples[:0]

    def add(self, new: Examples) -> None:
        """Add new calls."""
        self.y, self.height = np.vstack([self.y, new.y]), np.append(self.height, new.height)
        if new.residuals.size:
            self.examples = self.examples.joined(new)[-REMEMBERED:]

    def teach(self, emulator: Network, walkers: Walkers, steps: int) -> Network:
        """Train the emulator for so many steps, on the calls within its reach.

        A call that is far down matters little, unless the emulator takes it to be high. One with
        residuals teaches more, and is seen twice.
        """
        y = np.vstack([self.examples.y, self.y, walkers.y])
        height = np.concatenate([self.examples.height, self.height, walkers.height])
        far = distances(emulator.frame, y)
        residuals = self.examples.residuals[far[: len(self.examples.y)] < 1]
        y, height, far = y[far < 1], height[far < 1], far[far < 1]
        emulator = replace(emulator, top=max(emulator.top, float(walkers.height.max()) + 0.5))
        depth = (emulator.top - np.maximum(height, emulator(y))).clip(0, 1e6)
        depth[height <= FORBIDDEN] = 0
        by_depth = LEAST + 1 / (1 + (depth / (DEPTH * (y.shape[1] + 5))) ** 2)
        weights = by_depth / (1 + (far / DISTANCE) ** 2)
        return emulator.trained(y, height, residuals, weights, steps, self.rng)
