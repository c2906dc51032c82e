"""Moving a Gaussian from the top of a mode to the middle of its mass, by the user's gradient.

The best Gaussian approximation has two marks (Opper and Archambeau 2009): the gradient, averaged
over it, vanishes; and its precision is the curvature, averaged likewise. Newton's steps seek the
first. The curvature is taken at the mean, which has no noise.
"""

import contextlib

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.optimise.asking import Procedure, slopes_at
from unbiasedns.samplers.optimise.laplace import laplace
from unbiasedns.samplers.optimise.surface import Surface

# There are at most so many steps.
MOST_STEPS = 25


def centred(surface: Surface, mean: Array, axes: Array) -> Procedure[tuple[Array, Array]]:
    """The mean (d,) and the axes (d, d), as far as they get before the calls run out."""
    before, damping = np.zeros(len(mean)), 1.0
    with contextlib.suppress(OutOfBudget):
        for _ in range(MOST_STEPS):
            slopes = yield from _paired_slopes(surface, mean, axes)
            step, arrived = _newton_step(slopes)
            # The curvature may still be less than its average, and then steps overshoot.
            damping /= 2 if step @ np.linalg.solve(axes.T, before) < 0 else 1
            before = damping * step @ axes
            mean = mean + before
            if arrived or damping < 1 / 4:
                break
            axes = (yield from laplace(surface, mean, np.nan, axes)).axes
    return mean, axes


def _paired_slopes(surface: Surface, mean: Array, axes: Array) -> Procedure[Array]:
    """(n, d) along the axes: the mean of those at a draw and at its opposite, which has no linear
    part."""
    white = surface.context.rng.standard_normal((64 + len(mean) // 2, len(mean)))
    both = np.stack([white @ axes, -white @ axes])
    up, down = (yield from slopes_at(surface.within_reach(mean + both, mean))) @ axes.T
    return (up + down) / 2


def _newton_step(slopes: Array) -> tuple[Array, bool]:
    """The step (d,) along the axes that the slopes (n, d) call for; and whether it is mere
    noise."""
    sizes = np.sqrt(squared_norm(slopes)) + np.finfo(float).tiny
    # One draw may be far steeper than the rest.
    slopes = slopes * np.minimum(2 * np.median(sizes) / sizes, 1)[:, None]
    step, noise = slopes.mean(axis=0), slopes.var(axis=0).sum() / len(slopes)
    size = float(step @ step)
    return step / max(np.sqrt(size) / 3, 1), size < 0.3 + 2 * noise
