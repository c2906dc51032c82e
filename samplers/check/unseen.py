"""Peaks that a scout has not seen. Where the walk is the estimate, a new scout is told of them."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import normalise, resample
from unbiasedns.core.points import Level, Points, join
from unbiasedns.samplers.ascent.laplace import Peak
from unbiasedns.samplers.ascent.summits import MOST_PEAKS, Peaks, best_of_each_cluster
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check import leads
from unbiasedns.samplers.check.twins import Twins
from unbiasedns.samplers.climb.tally import Tally
from unbiasedns.samplers.context import Context, within

SAMPLE = 300
SHARE, LEAST_CALLS = 0.25, 6000  # one look may take this share of the calls so far, plus these
CLIMBS, PATIENCE = 6, 2  # in one look, and looks in vain
LOST = 0.1  # of a peak's share of the mass; a scout that has less there has lost it
NOTABLE = 0.03  # of the mass, by the peaks' Gaussians
SEEN = 3.0  # times the dimension: the squared distance of a point that belongs to a peak
HINTS, HINTS_PER_DIMENSION = 30, 3


def unseen_peaks(context: Context, scouted: Tally) -> list[Peak]:
    """All the peaks that were found, if the scout has lost a notable one; else none."""
    surface, peaks, d = Surface(context, context.target.log_f), Peaks(), context.prior.ndim
    points = join([deaths.points for deaths in scouted.deaths])
    log_weights = context.target.log_f(points) + scouted.record().log_mass
    sample = points[np.unique(resample(log_weights, SAMPLE, context.rng))]
    calls = SHARE * context.calls.ncall + LEAST_CALLS
    with within(context, min(calls, SHARE * context.calls_left)):
        for best, axes in best_of_each_cluster(surface, sample):
            peaks.climb(surface, best, Twins(), axes)
    # Each new peak gives new leads; and where there are several, one look in vain proves little.
    in_vain, spare = 0, SHARE * context.calls_left + context.calls.ncall
    while 0 < len(peaks.found) < MOST_PEAKS and in_vain < min(len(peaks.found), PATIENCE):
        known, tried = len(peaks.found), min(leads.redraws(d, 0, True), int(calls / 2))
        with within(context, min(calls, spare - context.calls.ncall)):
            starts = leads.beyond(surface, peaks, tried, CLIMBS)
            if len(starts):
                peaks.climb(surface, starts, Twins(), peaks.found[0].mixture.factors[0])
        in_vain = in_vain + 1 if len(peaks.found) <= known else 0
    if not peaks.found:
        return []
    near = peaks.distances(surface, points.state) < SEEN * (d + 2)
    unseen = near @ np.exp(normalise(log_weights)) < LOST * peaks.shares()
    return peaks.found if peaks.shares() @ unseen > NOTABLE else []


def hints(context: Context, peaks: list[Peak], level: Level) -> list[Points]:
    """Points that fill each peak's ellipsoid above the level, to give it a component."""
    prior, rng, d, parts = context.prior, context.rng, context.prior.ndim, []
    for peak in peaks:
        top = context.evaluate(peak.chart.leave(peak.mixture.means, prior)).value[0]
        if top > level.value > -np.inf:
            w = rng.standard_normal((HINTS + HINTS_PER_DIMENSION * d, d + 2))
            w = w[:, :d] / np.linalg.norm(w, axis=1, keepdims=True)  # even in the unit ball
            y = peak.mixture.colour(
                np.sqrt(top - level.value) * np.sqrt(2) * w, np.zeros(len(w), int)
            )
            y = peak.chart.wrap(y[(np.abs(y) < cube.NORMAL_LIMIT / 2).all(axis=1)], prior)
            points = context.evaluate(peak.chart.leave(y, prior))
            parts.append(points[points.above(level)])
    return parts
