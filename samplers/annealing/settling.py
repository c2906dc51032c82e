"""Pilots of annealing, repeated until their chains stay where they began."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.annealing import centring
from unbiasedns.samplers.annealing.annealing import Annealing
from unbiasedns.samplers.annealing.path import Gaussians
from unbiasedns.samplers.annealing.pilot import DRIFT, Pilot
from unbiasedns.samplers.ascent.laplace import Peak, peak_at
from unbiasedns.samplers.ascent.summits import FIRST_AXES
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import Context, within

MOST_PILOTS = 3  # from one start
MOST_WIDENINGS = 2
MOVE_SHARE = 0.2  # of the calls left may go on the curvature at a new place
FAR_MORE = 12.0  # nats; one end of a funnel then outweighs the other and all the way to it
CLEARLY_MORE = 3.0  # nats, by a pilot's rough estimate, for one Gaussian to replace several


Trial = tuple[Annealing, Pilot]


def settled(context: Context, peaks: list[Peak], shares: Array, finding_calls: int) -> Trial:
    """From the peaks; or from the prior's centre, if that leads to more mass.

    The highest density of a hierarchical model lies in a funnel's neck, which holds no mass, and
    which chains take too long to leave. Centring from the prior never goes there.
    """
    surface = Surface(context, context.target.log_f)
    first = centring.gaussians_of(surface, peaks, shares)
    if not context.calls.has_gradient:  # then it is too dear to move them
        annealing = Annealing(first, finding_calls)
        return annealing, annealing.pilot(context)
    laplace = surface(first.means) + np.linalg.slogdet(first.factors)[1]
    tried = _pilots(surface, first, finding_calls)
    best, pilot = tried[-1]
    if tried[0][1].drift > DRIFT:
        tried += _from_the_centre(surface, best)[-1:]
        if tried[-1][1].log_z > pilot.log_z + CLEARLY_MORE * (len(peaks) > 1):
            best, pilot = tried[-1]
    means = np.concatenate([first.means, *(other.gaussians.means for other, _ in tried)])
    masses = [np.full(len(other.gaussians.means), its.log_z) for other, its in tried]
    weighty = np.concatenate([laplace, *masses]) > pilot.log_z - FAR_MORE
    strung_out = _outside(surface, means[weighty], best.gaussians).any()
    wider = centring.widened(best.gaussians, pilot)
    for _ in range(MOST_WIDENINGS):
        if wider:
            best = Annealing(wider, finding_calls)
            pilot = best.pilot(context)
            wider = centring.widened(wider, pilot)
    if strung_out or wider:
        best.drift = np.inf  # there is mass along the way, which no Gaussian covers
    return best, pilot


def _from_the_centre(surface: Surface, last: Annealing) -> list[Trial]:
    context, d = surface.context, surface.context.prior.ndim
    centre: list[Peak] = []
    with within(context, MOVE_SHARE * last.calls_left(context)):
        centre.append(peak_at(surface, np.zeros(d), np.nan, FIRST_AXES * np.eye(d)))
    if not centre:
        return []
    return _pilots(surface, centring.gaussians_of(surface, centre, np.ones(1)), last.finding_calls)


def _outside(surface: Surface, y: Array, gaussians: Gaussians) -> Array:
    """Which positions (n, d) are farther from every mean than a typical draw is."""
    white = surface.offsets(y, gaussians.means[:, None]) @ np.linalg.inv(gaussians.factors)
    return squared_norm(white).min(axis=0) > y.shape[1]


def _pilots(surface: Surface, gaussians: Gaussians, finding_calls: int) -> list[Trial]:
    """Chains that are still on the move are on their way to more mass, so the next begin there."""
    context, tried = surface.context, list[Trial]()
    while True:
        left = context.effort.allowance(finding_calls) - context.calls.ncall
        annealing = Annealing(centring.centred(surface, gaussians, left), finding_calls)
        tried.append((annealing, annealing.pilot(context)))
        if annealing.drift < DRIFT or len(tried) == MOST_PILOTS:
            return tried
        moved = None
        with within(context, MOVE_SHARE * annealing.calls_left(context)):
            moved = centring.moved_to(surface, annealing.gaussians, tried[-1][1].chains)
        if moved is None:
            return tried
        gaussians = moved
