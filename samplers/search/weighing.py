"""The mass and the shape of a mode that has just been found."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.annealing.moving import move
from unbiasedns.samplers.annealing.reference import drawn
from unbiasedns.samplers.fit.density import Mode
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.weighted import Weighted, clipped
from unbiasedns.samplers.moves.goals import Tempered
from unbiasedns.samplers.optimise.laplace import gaussian_of
from unbiasedns.samplers.optimise.surface import Surface

# A mode's Gaussian is refitted, up to REFITS times, while under this share of its draws count and
# a refit changes its mass by a nat.
WELL_FITTED, REFITS = 0.1, 2


def weighed(
    surface: Surface, mode: Mode, switching: LabelSwitching
) -> tuple[Mode, Weighted | None]:
    """A Gaussian that fits the mode's mass better than its curvature may, and points from it."""
    context, d, moved = surface.context, surface.context.prior.ndim, None
    n, before = 100 + 15 * d, -np.inf
    for refit in range(REFITS + 1):
        reference, goal = (
            Fit(mode.coordinates, mode.mixture, switching=switching),
            Tempered(surface.log_f),
        )
        draws = drawn(context, reference, goal, n)
        if not len(draws) or draws.excess is None:
            break
        state, log_weights = switching.sorted(draws.points.state), draws.excess - np.log(n)
        height = context.target.height(draws.points)
        found = Weighted.thinned(state, log_weights, context.rng, height=height)
        if found.size > WELL_FITTED * n:
            return mode, found
        if moved and (refit == REFITS or abs(found.log_mass - before) < 1):
            return mode, replace(moved, log_mass=found.log_mass)
        before, steadied = (
            found.log_mass,
            Weighted.thinned(state, clipped(log_weights), context.rng),
        )
        starts = steadied.sample(n // 4, context.rng)
        if moved:
            starts[::2] = moved.sample(len(starts[::2]), context.rng)
        if moved := move(context, reference, goal, Weighted.even(starts, len(starts))):
            mode = gaussian_of(surface, moved, mode.axes)
    return mode, None
