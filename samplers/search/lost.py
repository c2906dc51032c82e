"""The search that tells a sampler on levels whether its exploration has lost a mode."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import normalise, resample
from unbiasedns.core.points import as_points, join
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.bank import Bank
from unbiasedns.samplers.search.climbing import climb_clusters
from unbiasedns.samplers.search.modes import MOST_CLUSTERS, Modes
from unbiasedns.samplers.search.starts import Search
from unbiasedns.samplers.search.weighing import weighed

# A budget must have this many times the calls so far left, for this search and a new exploration.
ROOM = 5
# This search may take this share of the calls that are left.
SHARE = 0.2
# An exploration has lost a mode if it has under a tenth of its share there, and the loss matters
# if such modes hold this share of the mass.
LOST = 0.03


def has_lost_modes(context: Context, explored: Tally, modes: Modes, bank: Bank) -> bool:
    """Add the modes that a search finds to `modes`; and say if a notable one was not explored.

    The bank holds the points that have been evaluated, and is left empty.
    """
    context = replace(context, watch=bank.watcher(context))
    surface, d = Surface(context, context.target.log_f), context.prior.ndim
    points = join([deaths.points for deaths in explored.deaths])
    log_weights = context.target.log_f(points) + explored.record().log_mass
    search, before = Search(surface, modes), as_points(*bank.withdrawn(d))
    with modes.searching(context, SHARE * context.calls_left):
        if not modes.found:
            typical = points[np.unique(resample(log_weights, 300, context.rng))]
            climb_clusters(surface, modes, typical)
        if modes.found:
            search.from_highest(before)
            search.follow(search.surprising(before))
        if not modes.starts:
            search.everywhere()
            search.from_highest(as_points(*bank.withdrawn(d)))  # of the search's own points
        modes.keep(modes.heaviest(2 * MOST_CLUSTERS))
        # The curvature says little of a mode with a flat top or a sharp edge.
        several = modes.found if len(modes.found) > 1 else []
        for k, (mode, part) in enumerate(weighed(surface, several, modes.symmetry)):
            modes.found[k] = mode
            modes.log_masses[k] = part.log_mass if part else modes.log_masses[k]
    bank.withdrawn(d)
    modes.keep(modes.heaviest(2 * MOST_CLUSTERS))
    near = modes.distances(surface, points.state) < 3 * (d + 2)
    lost = near @ np.exp(normalise(log_weights)) < modes.shares() / 10
    # Weighed from the edge of a flat top, a mode is far too light. So the highest always matters.
    return bool(modes.found) and bool(
        lost[np.argmax(modes.heights)] or modes.shares() @ lost > LOST
    )
