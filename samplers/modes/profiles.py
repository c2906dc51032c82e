"""Profiles of the likelihood, which show how far a mode reaches along each parameter.

Chains creep along a thin ridge that bends, and may seem to have settled while half of its mass lies
round the bend. Least squares follows it in a few steps, if each parameter in turn is pulled toward
each end of its prior. Those steps are only logged: any that the proposal then fails to cover gets
walkers.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.least_squares import LeastSquares
from unbiasedns.samplers.optimise.surface import Surface

# The pull would move a Gaussian's top by so many standard deviations.
PULL = 2.5
# A profile ends when a step gains less than the first of these numbers of nats, when it has fallen
# by the second, or after so many iterations.
TOLERANCE, DEEPEST, ITERATIONS = 0.15, 8.0, 25
# So many modes are profiled, and so many parameters of each: those that the data bind least.
MOST_MODES, MOST_PARAMETERS = 2, 6
# A mode is profiled if it has this share of the heaviest one's mass.
WEIGHTY = 0.1


def trace_profiles(surface: Surface, modes: Modes) -> None:
    """Follow the profiles of the heaviest modes, for the sake of the log."""
    shares, centres = modes.shares(), modes.centres(surface)
    weighty = [k for k in np.argsort(-shares)[:MOST_MODES] if shares[k] > WEIGHTY * shares.max()]
    pulls = [_pulls(surface, modes.found[k].axes) for k in weighty]
    rows = np.repeat(weighty, [len(each) for each in pulls])
    axes = np.array([modes.found[k].axes for k in rows])

    def has_fallen(y: Array, height: Array, promised: Array) -> Array:
        return height < max(modes.heights) - DEEPEST

    ascent = LeastSquares(surface, centres[rows], axes, TOLERANCE, has_fallen, ITERATIONS)
    drive(surface, ascent.pulled(np.concatenate(pulls)).run())


def _pulls(surface: Surface, axes: Array) -> Array:
    """Return the slopes (n, d) that pull the loosest coordinates of a mode up, and down."""
    widths = np.linalg.norm(axes, axis=0)
    loosest = np.argsort(-widths / surface.prior_widths)[:MOST_PARAMETERS]
    up = np.diag(PULL / widths)[loosest]
    return np.vstack([up, -up])
