"""Pilots of annealing, repeated until their chains stay where they began."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.annealing import centring
from unbiasedns.samplers.annealing.annealing import DRIFT, Annealing, Pilot
from unbiasedns.samplers.annealing.path import Gaussians
from unbiasedns.samplers.ascent.laplace import Peak, peak_at
from unbiasedns.samplers.ascent.summits import FIRST_AXES
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import Context, within

MOST_PILOTS = 3  # from one start
MOVE_SHARE = 0.2  # of the calls left may go on the curvature at a new place
WIDE = 1.25  # times the Gaussian's variance: chains that end so far out are in a funnel
CLEARLY_MORE = 3.0  # nats, by a pilot's rough estimate


def settled(
    context: Context, peaks: list[Peak], shares: Array, finding_calls: int
) -> tuple[Annealing, Pilot]:
    """From the peaks; or from the prior's centre, if that leads to clearly more mass.

    The highest density of a hierarchical model lies in a funnel's neck, which holds no mass, and
    which chains take too long to leave. Centring from the prior never goes there.
    """
    surface, d = Surface(context, context.target.log_f), context.prior.ndim
    tried = _pilots(surface, centring.gaussians_of(surface, peaks, shares), finding_calls)
    best, pilot = tried[-1]
    doubtful = len(tried) > 1 or best.drift > DRIFT or np.mean(pilot.chains.white**2) > WIDE
    if doubtful and context.calls.has_gradient:
        centre: list[Peak] = []
        with within(context, MOVE_SHARE * best.calls_left(context)):
            centre.append(peak_at(surface, np.zeros(d), np.nan, FIRST_AXES * np.eye(d)))
        if centre:
            gaussians = centring.gaussians_of(surface, centre, np.ones(1))
            other = _pilots(surface, gaussians, finding_calls)[-1]
            if other[1].log_z > pilot.log_z + CLEARLY_MORE:
                return other
    return best, pilot


def _pilots(
    surface: Surface, gaussians: Gaussians, finding_calls: int
) -> list[tuple[Annealing, Pilot]]:
    """Chains that are still on the move are on their way to more mass, so the next begin there."""
    context, tried = surface.context, list[tuple[Annealing, Pilot]]()
    while True:
        left = context.effort.allowance(finding_calls) - context.calls.ncall
        annealing = Annealing(centring.centred(surface, gaussians, left), finding_calls)
        tried.append((annealing, annealing.pilot(context)))
        if annealing.drift < DRIFT or len(tried) == MOST_PILOTS or not context.calls.has_gradient:
            return tried
        moved = None
        with within(context, MOVE_SHARE * annealing.calls_left(context)):
            moved = centring.moved_to(surface, annealing.gaussians, tried[-1][1].chains)
        if moved is None:
            return tried
        gaussians = moved
