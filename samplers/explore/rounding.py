"""Where floating point gives out, and an exploration can go no higher."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context

# So many points are enough to see whether floating point tells them apart.
LOOKED_AT = 200
# Floating point gives out at a ln L above HUGE, at relative differences below ROUNDING, and at a
# distance of LATENT_END from an end of the cube.
HUGE, ROUNDING, LATENT_END = 1e15, 1e-14, 1e-290


def at_the_end(prior: Prior, state: Array) -> Array:
    """(n, d) which coordinates of the states are as far into a tail as the prior can be given."""
    upper = LATENT_END if prior.both_tails else np.finfo(float).eps
    return (state < LATENT_END) & (state > -upper)


def unresolved_top(height: float, centre: Array, widths: Array) -> bool:
    """Say whether rounding hides the shape of a mode with this centre and widths, both (d,)."""
    return bool(abs(height) > HUGE or (widths <= ROUNDING * np.abs(centre)).any())


def unresolved(context: Context, live: Points) -> bool:
    """Whether the points, or their values, differ by little more than rounding."""
    if context.estimand.by_likelihood:
        top = abs(live.value.max())
        if top > HUGE and np.ptp(live.value / top) < ROUNDING:
            return True
    if not context.prior.in_cube:
        return False
    if np.abs(live.state[:LOOKED_AT]).max(axis=0).min() < LATENT_END:
        return True
    pairs = zip(context.prior.columns_of_coordinates, context.prior.marginals, strict=False)
    smooth = [column for column, marginal in pairs if marginal.smooth]
    where = (
        np.hstack([live.state[:LOOKED_AT], live.x[:LOOKED_AT, smooth]])
        if context.prior.both_tails
        else cube.unfold(live.state[:LOOKED_AT])
    )
    return bool(
        (np.abs(where - where[0]).max(axis=0) <= ROUNDING * np.abs(where).max(axis=0)).any()
    )
