"""Moving a Gaussian from the top of a mode to the middle of its mass, by the user's gradient.

The best Gaussian approximation has two marks (Opper and Archambeau 2009): the gradient, averaged
over it, vanishes; and its precision is the curvature, averaged likewise. Newton's steps seek the
first. The curvature is taken at the mean, which has no noise, and is corrected toward the average
only in a direction where the two are far apart.
"""

import contextlib

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.optimise.asking import Procedure, slopes_at
from unbiasedns.samplers.optimise.laplace import laplace
from unbiasedns.samplers.optimise.surface import Surface

# The gradient is averaged at most so many times, each for one step or one narrowing.
MOST_AVERAGES = 25
# A direction is narrowed if its average curvature is so many times that at the mean, and then to
# half of that ratio. Narrowed fully, it would creep along a ridge and miss its tails.
STEEPER = 8.0
# One narrowing divides a width by at most this, since one draw far out can rule the average.
MOST_NARROWING = 4.0


def centred(surface: Surface, mean: Array, axes: Array) -> Procedure[tuple[Array, Array]]:
    """The mean (d,) and the axes (d, d), as far as they get before the calls run out."""
    before, damping, untested = np.zeros(len(mean)), 1.0, axes
    with contextlib.suppress(OutOfBudget):
        for _ in range(MOST_AVERAGES):
            white, up, down = yield from _opposite_slopes(surface, mean, untested)
            if (narrower := narrowed(untested, white, (down - up) / 2)) is not None:
                axes = untested = narrower
                continue
            axes = untested
            step, arrived = _newton_step((up + down) / 2)
            # The curvature may still be less than its average, and then steps overshoot.
            damping /= 2 if step @ np.linalg.solve(axes.T, before) < 0 else 1
            before = damping * step @ axes
            mean = mean + before
            if arrived or damping < 1 / 4:
                break
            untested = (yield from laplace(surface, mean, np.nan, axes)).axes
    return mean, axes


def narrowed(axes: Array, white: Array, falls: Array) -> Array | None:
    """Shrunk along the direction in which the surface is far steeper than the Gaussian, if any.

    `falls` (n, d) are minus the slopes at the whitened offsets `white`, and would equal them on a
    Gaussian. At the mean of a hierarchical model the population's width can seem nearly free,
    though any typical set of members pins it down; a step by that curvature would fly off.
    """
    direction = np.linalg.svd(falls - white, full_matrices=False)[2][0]
    along = white @ direction
    curvature = (falls @ direction) @ along / (along @ along)
    if curvature < STEEPER:
        return None
    narrowing = min(np.sqrt(2 * curvature / STEEPER), MOST_NARROWING)
    return axes + (1 / narrowing - 1) * np.outer(direction, direction @ axes)


def _opposite_slopes(
    surface: Surface, mean: Array, axes: Array
) -> Procedure[tuple[Array, Array, Array]]:
    """Whitened draws (n, d), and the slopes along the axes at them and at their opposites.

    The sum of the two has no linear part, and their difference no constant one.
    """
    white = surface.context.rng.standard_normal((64 + len(mean) // 2, len(mean)))
    both = np.stack([white @ axes, -white @ axes])
    up, down = (yield from slopes_at(surface.within_reach(mean + both, mean))) @ axes.T
    return white, up, down


def _newton_step(slopes: Array) -> tuple[Array, bool]:
    """The step (d,) along the axes that the slopes (n, d) call for; and whether it is mere
    noise."""
    sizes = np.sqrt(squared_norm(slopes)) + np.finfo(float).tiny
    # One draw may be far steeper than the rest.
    slopes = slopes * np.minimum(2 * np.median(sizes) / sizes, 1)[:, None]
    step, noise = slopes.mean(axis=0), slopes.var(axis=0).sum() / len(slopes)
    size = float(step @ step)
    return step / max(np.sqrt(size) / 3, 1), size < 0.3 + 2 * noise
