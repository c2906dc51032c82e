"""Differential evolution (Storn and Price 1997) among the ends of optimisations.

On a long and rippled ridge an optimiser stops within a few ripples, far below the top. But two such
ends show which way the ridge runs, and long steps along their difference can climb it.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import Procedure, heights_at
from unbiasedns.samplers.optimise.surface import Surface

# There are at most so many generations, each of which can close most of the way to a top.
GENERATIONS = 12
# A step is the difference of two ends, times a factor that is log-uniform from this to 1.
SHORTEST = 0.003
# A step has climbed, and not merely found the crest of a ripple, if it gains so many nats.
CLIMB = 1.0


def evolved(surface: Surface, ends: Array, heights: Array, trials: float) -> Procedure[Array]:
    """Where those of the positions (n, d) that can climb get to, with `trials` in a generation.

    The differences are always those of the first positions, whose long baselines make them precise.
    Half of the steps reuse one that has served.
    """
    rng, (n, d) = surface.context.rng, ends.shape
    y, height, each, shape = ends.copy(), heights.copy(), np.arange(n), (n, int(trials // n) + 1)
    served = np.zeros((0, d))
    for _ in range(GENERATIONS):
        lines = surface.offsets(*ends[rng.integers(n, size=(2, *shape))])
        if len(served):
            reused = rng.random(shape) < 0.5
            lines[reused] = rng.choice(served, reused.sum())
        tried = surface.stepped(y[:, None], SHORTEST ** rng.random((*shape, 1)) * lines)
        gains = (yield from heights_at(tried)) - height[:, None]
        best = each, gains.argmax(axis=1)
        up, climbed = gains[best] > 0, gains[best] > CLIMB
        y[up], height[up] = tried[best][up], (height + gains[best])[up]
        if not climbed.any():
            break
        served = np.vstack([served, lines[best][climbed], -lines[best][climbed]])
    return y[height > heights + CLIMB]
