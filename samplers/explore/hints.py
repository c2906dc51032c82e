"""Points around modes that an exploration has been told of, so that each keeps a component."""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core.points import Contour, Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.optimise.surface import REACH
from unbiasedns.samplers.proposals.density import Mode


def hints(context: Context, modes: Sequence[Mode], contour: Contour) -> list[Points]:
    """For each mode, points that fill the ellipsoid in which its Gaussian is above the contour."""
    prior, rng, d, parts = context.prior, context.rng, context.prior.ndim, []
    for mode in modes:
        top = context.evaluate(mode.centre(prior)).value[0]
        if top > contour.value > -np.inf:
            w = rng.standard_normal((30 + 3 * d, d + 2))
            w = w[:, :d] / np.linalg.norm(w, axis=1, keepdims=True)  # even in the unit ball
            y = mode.mixture.colour(
                np.sqrt(2) * np.sqrt(top - contour.value) * w, np.zeros(len(w), int)
            )
            y = mode.coordinates.wrap(
                y[(np.abs(y - mode.mixture.means) < REACH).all(axis=1)], prior
            )
            points = context.evaluate(mode.coordinates.states(y, prior))
            parts.append(points[points.above(contour)])
    return parts
