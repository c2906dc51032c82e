"""How the scout is kept from deceiving itself: held-out chains, and guards for small modes."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, squared_norm
from unbiasedns.core.points import Level, Points, join
from unbiasedns.samplers.climb.ladder import KEPT, Kernel, clone
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit, fit_region

FEW_DIMENSIONS = 5
MAX_GUARDED = 3


def held_out(context: Context, chain: Array) -> Array:
    """The chains that later chains start from, and that no fit may see.

    A move that is fitted to the points it starts from pulls them inward, and the next fit is
    narrower still. In a few dimensions that is slight, and it matters more to keep every mode.
    """
    return (chain % 3 == 0) & (context.prior.ndim > FEW_DIMENSIONS)


def fit_unheld(
    context: Context,
    points: Points,
    chain: Array,
    guards: Points | None,
    previous: Fit | None,
    search: bool,
) -> Fit:
    seen = ~held_out(context, chain)
    if seen.sum() >= 2 * context.prior.ndim + 10:
        points, chain = points[seen], chain[seen]
    # Fewer distinct points than dimensions lie in a plane, which must not pass for a thin ridge.
    distinct = len(np.unique(points.state[:, 0] + points.state[:, -1] / np.pi))
    chains = min(int(np.count_nonzero(np.bincount(chain))), distinct)
    independence = np.sqrt(distinct * chains) / len(points)
    everyone = points if guards is None else join([points, guards])
    return fit_region(
        context, everyone.state, everyone.value, len(points), independence, previous, search
    )


def move_guards(
    context: Context, kernel: Kernel, level: Level, survivors: Points, guards: Points | None
) -> Points | None:
    """New guards: points in the components that the population itself samples too thinly.

    They move within their modes, since a jump would carry them off to the largest.
    """
    fit = kernel.fit
    within = [i for i, move in enumerate(context.moves) if move.name == "random-walk"]
    if fit is None or len(fit.mixture) == 1 or not within:
        return None
    points = survivors if guards is None else join([survivors, guards])
    labels = fit.mixture.nearest(fit.chart.enter(points.state, context.prior))
    enough = max(context.prior.ndim + 6, 16)
    sampled = np.bincount(labels[: len(survivors)], minlength=len(fit.mixture))
    thin = np.flatnonzero((sampled < enough) & (np.bincount(labels, minlength=len(sampled)) > 0))
    if context.prior.ndim > FEW_DIMENSIONS:
        thin = _apart(fit.mixture, thin)
    members = [np.flatnonzero(labels == k) for k in thin]
    starts = [rows[clone(len(rows), enough, context.rng)] for rows in members]
    if not starts:
        return None
    kernel = replace(kernel, schedule=np.full(2 * KEPT, within[0]))
    return kernel.run(context, level, points[np.concatenate(starts)], KEPT)[0]


def _apart(mixture: Mixture, thin: Array) -> Array:
    """The few of these components that lie farthest outside all the heavier ones.

    In many dimensions the states of one slow chain pass for a cluster. Guards for it would make
    more such clusters, and so on without end.
    """
    distances = squared_norm(mixture.whiten(mixture.means[thin])) / (mixture.radial.ndim + 2)
    heavier = mixture.log_weights[:, None] > mixture.log_weights[thin]
    nearest = np.where(heavier, distances, np.inf).min(axis=0)
    order = np.argsort(-nearest)[:MAX_GUARDED]
    return np.sort(thin[order[nearest[order] > 2]])
