"""Branches of a rare event that the slopes of its score hide.

This search uses only whether a point is in the event. Draws from a stretched prior hit every
branch that is not much rarer than the known ones, and chains carry those hits inward, to where the
prior's mass is.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.samplers.check.leads import redrawn
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.targets import Target

DRAWS = 1500  # from the stretched prior, and as many from the known points
STRETCH = 0.35, 0.7  # times the event's distance, in standard deviations
BEYOND = 1.5  # standard deviations past that distance, where nothing can matter and models may fail
CHAINS, STEPS, KEPT_STEPS = 32, 120, 60
ACCEPTANCE, ADAPTATION = 0.3, 0.4
FIRST_STEP = 0.5
REDRAWN = 0.2  # of the coordinates, on every third step, which frees those that do not matter


def descend(context: Context, event: Target, log_p: float, sample: Array) -> Array:
    """(steps, chains, d) states in the event; `sample` holds some from the known branches."""
    rng, d = context.rng, context.prior.ndim
    distance, known = np.sqrt(max(-2 * log_p, 1)), cube.to_normal(sample)
    stretch = np.maximum(distance * rng.uniform(*STRETCH, (DRAWS, 1)), 1)
    limit = np.maximum(distance + BEYOND, np.abs(known).max(axis=0))
    nearby = redrawn(sample[rng.integers(len(sample), size=DRAWS)], rng)
    z = np.vstack([stretch * rng.standard_normal((DRAWS, d)), cube.to_normal(nearby)])
    z = z.clip(-limit, limit)

    def inside(z: Array) -> Array:
        return event.log_f(context.evaluate(cube.from_normal(z))) > -np.inf

    z = z[inside(z)]
    # A hit that is as far out as the known points, and in their direction, is no news.
    explained = (z @ known.T / (known**2).sum(axis=1)).max(axis=1, initial=-np.inf)
    likely = explained.argsort()[: max(len(z) // 2, CHAINS)]
    z = z[np.union1d(likely[: CHAINS // 2], rng.permutation(likely)[: CHAINS // 2])]
    step, states = np.full((len(z), 1), FIRST_STEP), []
    for i in range(STEPS):
        turn = step if i % 3 else 1.0 * (rng.random(z.shape) < max(REDRAWN, 1 / d))
        new = np.sqrt(1 - turn**2) * z + turn * rng.standard_normal(z.shape)
        taken = inside(new)[:, None]
        z = np.where(taken, new, z)
        if i % 3:
            step = np.minimum(step * np.exp(ADAPTATION * (taken - ACCEPTANCE)), 1)
        states.append(cube.from_normal(z))
    return np.array(states[-KEPT_STEPS:])
