"""Leads: points that are higher than any known peak explains, from which new peaks are climbed.

The candidates are posterior points with a few coordinates drawn afresh, since aliases and mirror
images often differ from a known mode in only a few; and what the scout saw on its way up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.ascent.bfgs import climb_cost
from unbiasedns.samplers.ascent.laplace import Peak
from unbiasedns.samplers.ascent.summits import Peaks
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.climb.ladder import Ladder
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal

REDRAWS_PER_SQUARE = 60  # so each pair of coordinates is redrawn together some 400 times
FEWEST_REDRAWS, MOST_REDRAWS = 2000, 15_000
REDRAWN_SHARE = 0.1  # of the calls so far, since a problem that was hard to climb hides more
ONE_MORE = 0.6  # the chance of redrawing another coordinate
MIRRORED = 0.15  # go to the same quantile of the other tail, which no draw would reach
OUTLIERS = 4  # of each rung's points are candidates
UNEXPLAINED = 1.15  # times as far below the top as a point lies, the known peaks would put it
TESTED, DIP_AT = 150, np.array([0.1, 0.3, 0.6])  # candidates, and the way to the known mass
DIP = 0.5  # nats
CLIMBED_DIPS, CLIMBED_SURPRISES = 12, 6
LOT_SHARE, MOST_BY_LOT = 0.06, 48  # of the calls so far, and climbs
COMB = 120  # times their own width, aliases span; the pieces of a ring or a ridge span up to 50
SPAN, QUARTILE = [2.5, 97.5], 0.674  # per cent of the mass; and standard deviations
PER_WIDTH = 7  # points of a sweep, so that some eight hit an alias with the other values right
WORTHWHILE = 3  # times the redraws of that coordinate alone; a smaller sweep would add little
MOST_SWEPT = 25_000


def redrawn(sample: Array, rng: np.random.Generator) -> Array:
    """The states (n, d), each with one coordinate or a few drawn from the prior or mirrored."""
    n, d = sample.shape
    counts = rng.geometric(1 - ONE_MORE, (n, 1))
    chosen = rng.random((n, d)).argsort(axis=1) < counts
    fresh = np.where(rng.random((n, 1)) < MIRRORED, -sample, cube.draw((n, d), rng))
    return np.where(chosen, fresh, sample)


def redraws(ndim: int, calls: int, scouted: bool) -> int:
    if not scouted:  # a start is given in order to save calls
        return max(FEWEST_REDRAWS, calls // 2)
    usual = np.clip(REDRAWS_PER_SQUARE * ndim**2, FEWEST_REDRAWS, MOST_REDRAWS)
    return int(max(usual, min(REDRAWN_SHARE * calls, 2 * MOST_REDRAWS)))


def seen_by_scout(context: Context, ladder: Ladder | None) -> Array:
    """The centre of each component on each rung, and the points that they fitted worst."""
    parts = [np.zeros((0, context.prior.ndim))]
    for fit in (
        r.kernel.fit for r in (ladder.rungs if ladder else ()) if r.kernel and r.kernel.fit
    ):
        outliers = fit.donors[fit.mixture.log_density(fit.donors).argsort()[:OUTLIERS]]
        y = fit.chart.unbend(np.concatenate([fit.mixture.means, outliers]))
        inside = np.isfinite(fit.chart.log_prior(y, context.prior))
        parts.append(fit.chart.leave(y[inside], context.prior))
    return np.concatenate(parts)


@dataclass(frozen=True)
class Known:
    """What the proposal takes for the modes, as Gaussians."""

    surface: Surface
    proposal: Proposal
    peaks: Sequence[Peak]
    sample: Array  # (n, d) states from the posterior, with their twins in order

    def distance(self, state: Array) -> Array:
        """(n,) squared, in standard deviations, from the nearest component."""
        prior, (chart, mixture) = self.surface.context.prior, self.proposal.fitted
        fitted = squared_norm(mixture.whiten(chart.enter(state, prior)))
        return np.min([*fitted, *(peak.distance(state, prior) for peak in self.peaks)], axis=0)

    def anchors(self, state: Array) -> tuple[Array, Array]:
        """For each state, a posterior point in the nearest component, and that one's axes."""
        chart, mixture = self.proposal.fitted
        ours, theirs = (chart.enter(s, self.surface.context.prior) for s in (self.sample, state))
        labels = mixture.nearest(ours)
        filled = np.flatnonzero(np.bincount(labels) >= min(3, len(labels)))
        nearest = squared_norm(mixture.whiten(theirs))[filled].argmin(axis=0)
        used, nearest = np.unique(nearest, return_inverse=True)
        members = [self.sample[labels == k] for k in filled[used]]
        axes = np.array([self.surface.axes_of(points) for points in members])
        return np.array([points[0] for points in members])[nearest], axes[nearest]


def swept(known: Known, redraws: int, most: float) -> Array:
    """Posterior states, with a coordinate in which narrow modes lie far apart moved all along it.

    Such is a period. Random redraws would hit each of its aliases too seldom to be sure of them.
    """
    context, (chart, mixture) = known.surface.context, known.proposal.fitted
    labels = mixture.nearest(chart.enter(known.sample, context.prior))
    u, rng, circles = cube.unfold(known.sample), context.rng, context.prior.periodic
    u[:, circles] = cube.fold(u[:, circles] - u[0, circles])
    offsets = [u[labels == k] - np.median(u[labels == k], axis=0) for k in np.unique(labels)]
    width = np.median(np.abs(np.concatenate(offsets)), axis=0) / QUARTILE + cube.TINY
    combed = np.ptp(np.percentile(u, SPAN, axis=0), axis=0) > COMB * width
    wanted = np.minimum(PER_WIDTH / width, MOST_SWEPT)
    wanted *= combed & (wanted > WORTHWHILE * redraws * (1 - ONE_MORE) / u.shape[1])
    counts = (wanted * min(min(most, MOST_SWEPT) / max(wanted.sum(), 1), 1)).astype(int)
    parts = [known.sample[:0]]
    for j in np.flatnonzero(counts):
        state = known.sample[rng.integers(len(u), size=counts[j])]
        state[::2] = redrawn(state[::2], rng)  # an alias may have another phase too
        state[:, j] = cube.fold((np.arange(counts[j]) + rng.random(counts[j])) / counts[j])
        parts.append(state)
    return np.concatenate(parts)


def choose(known: Known, state: Array, log_f: Array, top: float) -> Array:
    """The rows of the candidates (n, d) that are worth a climb; `top` is the highest known."""
    surface, d = known.surface, state.shape[1]
    height = log_f + surface.log_prior(surface.enter(state))
    summit = top + surface.log_prior(surface.enter(known.sample)).mean()
    # In the latent space the prior falls too, but a chart on the cube knows nothing of that.
    depth = np.maximum(np.maximum(top - log_f, summit - height), 0) + d
    surprise = _surprise(known, state, top - log_f)
    rows = np.flatnonzero(surprise > UNEXPLAINED)
    dipping = _dipping(known, state, log_f, rows[depth[rows].argsort()])
    dips = _apart(known, state, depth, dipping, CLIMBED_DIPS)
    farthest = rows[np.argsort(-surprise[rows])[:TESTED]]
    return np.union1d(dips, _apart(known, state, depth, farthest, CLIMBED_SURPRISES))


def by_lot(known: Known, state: Array, log_f: Array, top: float) -> Array:
    """Rows of the scout's candidates (n, d), however low they lie.

    A broad mode that the scout lost early is never among the highest, but a climb would find it.
    """
    context, d = known.surface.context, state.shape[1]
    rows = np.flatnonzero(_surprise(known, state, top - log_f) > UNEXPLAINED)
    n = min(LOT_SHARE * context.calls.ncall / climb_cost(d), MOST_BY_LOT)
    return _dipping(known, state, log_f, context.rng.permutation(rows))[: int(n)]


def _surprise(known: Known, state: Array, depth: Array) -> Array:
    d = state.shape[1]
    return (known.distance(state) / 2 + d) / (np.maximum(depth, 0) + d)


def _dipping(known: Known, state: Array, log_f: Array, rows: Array) -> Array:
    """Those of the first rows from which the way to the known mass leads through a dip."""
    surface, rows = known.surface, rows[:TESTED]
    if not len(rows):
        return rows
    y = surface.enter(state[rows])
    toward = surface.offsets(surface.enter(known.anchors(state[rows])[0]), y)
    lowest = surface(y + DIP_AT[:, None, None] * toward).min(axis=0)
    return rows[lowest < log_f[rows] + surface.log_prior(y) - DIP]


def beyond(surface: Surface, peaks: Peaks, tried: int, n: int) -> Array:
    """Up to n states, of so many tried, where only the peaks' own Gaussians are known."""
    context, d = surface.context, surface.context.prior.ndim
    near = peaks.sample(surface, tried)
    points = context.evaluate(np.concatenate([near[: d + 1], redrawn(near, context.rng)]))
    points = points[surface.log_f(points) > -np.inf]
    depth = surface.log_f(points).max(initial=-np.inf) - surface.log_f(points)
    surprise = (peaks.distances(surface, points.state).min(axis=0) / 2 + d) / (depth + d)
    rows = np.flatnonzero(surprise > UNEXPLAINED**2)
    return points.state[rows[np.argsort((depth[rows] + d) / np.log(surprise[rows]))[:n]]]


def _apart(known: Known, state: Array, depth: Array, rows: Array, n: int) -> Array:
    """The first n of the rows, less those that would lie on the slopes of an earlier one."""
    surface, chosen = known.surface, list[int]()
    if len(rows):
        y, inverses = surface.enter(state[rows]), np.linalg.pinv(known.anchors(state[rows])[1])
    while len(rows) and len(chosen) < n:
        chosen.append(rows[0])
        distance = squared_norm(surface.offsets(y, y[0]) @ inverses[0])
        left = distance > depth[rows] + depth[rows[0]]
        rows, y, inverses = rows[left], y[left], inverses[left]
    return np.array(chosen, int)
