"""Long steps up a rippled ridge, from the ends of optimisations that have stalled on it.

On a long and rippled ridge an optimiser stops within a few ripples, far below the top. But two such
ends show which way the ridge runs, and long steps along their difference can climb it.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.spreading import farthest_first
from unbiasedns.samplers.optimise.surface import Surface

# There are at most so many generations, each of which can close most of the way to a top.
GENERATIONS = 12
# It takes so many ends to mark a ridge. So many of the highest take part, as the rest were given up
# on the way.
FEWEST_ENDS, POPULATION = 8, 32
# While they climb, each generation has twice the trials of the last, between these numbers.
FIRST_TRIALS, MOST_TRIALS = 256, 1024
# A step is the difference of two ends, times a factor that is log-uniform from this to 1.
SHORTEST = 0.003
# A step has climbed, and not merely found the crest of a ripple, if it gains so many nats.
CLIMB = 1.0


def lift(surface: Surface, ends: Array, heights: Array) -> Array:
    """Return where the highest of the positions (n, d) get to, if they can climb at all, with those
    that lie farthest from each other first.

    The differences are always those of the first positions, whose long baselines make them precise.
    Half of the steps reuse one that has served.
    """
    chosen = np.argsort(-heights)[:POPULATION]
    ends, heights = ends[chosen], heights[chosen]
    rng, (n, d) = surface.context.rng, ends.shape
    y, height, served = ends.copy(), heights.copy(), np.zeros((0, d))
    trials = FIRST_TRIALS
    for _ in range(GENERATIONS):
        shape = n, trials // n + 1
        lines = surface.offsets(*ends[rng.integers(n, size=(2, *shape))])
        if len(served):
            reused = rng.random(shape) < 0.5
            lines[reused] = rng.choice(served, reused.sum())
        tried = surface.stepped(y[:, None], SHORTEST ** rng.random((*shape, 1)) * lines)
        gains = surface(tried) - height[:, None]
        best = np.arange(n), gains.argmax(axis=1)
        up, climbed = gains[best] > 0, gains[best] > CLIMB
        y[up], height[up] = tried[best][up], (height + gains[best])[up]
        if not climbed.any():
            break
        served = np.vstack([served, lines[best][climbed], -lines[best][climbed]])
        trials = min(2 * trials, MOST_TRIALS)
    rows = np.argsort(-height)
    return _spread(surface, y[rows[(height > heights + CLIMB)[rows]]])


def _spread(surface: Surface, y: Array) -> Array:
    """The positions (n, d) in a new order: each is the farthest from those before it. Many ends
    climb to one top, and only one of them needs to be followed."""
    offsets = surface.offsets(y, y[:1]) / surface.prior_widths
    return y[farthest_first(offsets, np.full(len(y), np.inf), len(y))]
