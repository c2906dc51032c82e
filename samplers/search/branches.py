"""Branches of a rare event that the slopes of its score hide.

This search uses only whether a point is in the event. Draws from a stretched prior hit every
branch that is not much rarer than the known ones, and chains carry those hits inward, to where the
prior's mass is.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.samplers.annealing.moving import move
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.parametrisation import LATENT, Parametrisation
from unbiasedns.samplers.fit.region import GAUSSIAN, Fit
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.moves.goals import Tempered
from unbiasedns.samplers.search.neighbours import redrawn
from unbiasedns.samplers.targets import Target

# So many draws come from the stretched prior, and as many from beside the known points.
DRAWS = 1500
# The prior is stretched by between these shares of the event's distance in standard deviations.
STRETCH = 0.35, 0.7
# So many standard deviations past that distance nothing can matter, and models may fail.
BEYOND = 1.5
# So many chains carry the hits inward.
CHAINS = 32


def branches(context: Context, event: Target, log_p: float, sample: Array) -> Weighted | None:
    """States in the event, near the mass of each branch; `sample` holds some from known ones."""
    rng, prior, d = context.rng, context.prior, context.prior.ndim
    distance, known = np.sqrt(max(-2 * log_p, 1)), cube.to_normal(sample)
    stretch = np.maximum(distance * rng.uniform(*STRETCH, (DRAWS, 1)), 1)
    limit = np.maximum(distance + BEYOND, np.abs(known).max(axis=0))
    nearby = redrawn(sample[rng.integers(len(sample), size=DRAWS)], rng)
    z = np.vstack([stretch * rng.standard_normal((DRAWS, d)), cube.to_normal(nearby)])
    z = z.clip(-limit, limit)
    z = z[event.log_f(context.evaluate(cube.from_normal(z))) > -np.inf]
    # A hit that is as far out as the known points, and in their direction, is no news.
    explained = (z @ known.T / (known**2).sum(axis=1)).max(axis=1, initial=-np.inf)
    likely = explained.argsort()[: max(len(z) // 2, CHAINS)]
    z = z[np.union1d(likely[: CHAINS // 2], rng.permutation(likely)[: CHAINS // 2])]
    normal = Mixture.of(np.ones(1), np.zeros((1, d)), np.eye(d)[None], Radial.student(d, GAUSSIAN))
    latent = Parametrisation(np.full(d, LATENT), np.zeros(len(prior.periodic)))
    reference, goal = Fit(latent, normal), Tempered(event.log_f)
    moved = move(context, reference, goal, Weighted.even(cube.from_normal(z), len(z)))
    return moved and move(context, reference, goal, Weighted.even(moved.state[: len(z)], len(z)))
