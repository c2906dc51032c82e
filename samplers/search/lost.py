"""The search that tells a sampler on levels whether its exploration has lost a mode."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import normalise, resample
from unbiasedns.core.cautions import Caution
from unbiasedns.core.log import Calls
from unbiasedns.core.points import as_points, join
from unbiasedns.core.run import Findings
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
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
# A point this many nats above the top of the levels shows mass that runs on them cannot measure.
FAR_ABOVE = 1.0
# Such a point says nothing of how much is missing, and stands for this error in ln Z.
UNKNOWN_ERROR = 0.1
FORGOTTEN = Caution(
    "unmeasured-point",
    "A point was evaluated that stands far above what the estimate covers, and the mass around it "
    "has not been measured, so the estimate is probably low. Raise budget, or give start=.",
)


@dataclass(frozen=True)
class ModeSearch:
    """What the searches of a run have found so far."""

    modes: Modes = field(default_factory=Modes)
    lost: bool = False  # whether the exploration had lost a mode that matters
    ncall: int = 0  # the calls up to here have been looked at

    def fresh_exploration(self, context: Context, old: Exploration) -> Exploration:
        """Return an exploration that keeps a component for each mode on every level."""
        return replace(old.afresh(context, old.target), modes=tuple(self.modes.found))

    def overlooked(self, exploration: Exploration, log: Sequence[Calls]) -> bool:
        """Say whether a call since the search stands far above the top of the levels."""
        values = [calls.value.max() for calls in log if calls.first >= self.ncall]
        return stands_far_above(exploration, max(values, default=-np.inf))

    def added_to(self, context: Context, found: Findings, *, overlooked: bool) -> Findings:
        """Return the findings with the search's remark, its optima, and any doubt."""
        modes = self.modes
        if overlooked:
            error = float(np.hypot(found.model_error, UNKNOWN_ERROR))
            found = replace(found, notes=(*found.notes, FORGOTTEN), model_error=error)
        if modes.optimisations or modes.curtailed:
            account = modes.account(False, context.search_budget)
            found = replace(found, remarks=(account, *found.remarks))
        used = (*found.used, "search") if modes.starts else found.used
        return replace(found, optima=modes.optima(), used=used)


def stands_far_above(exploration: Exploration, logl: float) -> bool:
    """Say whether a nested run on these levels cannot have measured the mass at this height."""
    target, live = exploration.target, exploration.live
    if live is None or exploration.ending != Ending.REACHED or not target.by_likelihood:
        return False
    return bool(logl > max(target.log_f(live.points).max(), exploration.summit) + FAR_ABOVE)


def may_search(context: Context, exploration: Exploration, left: float | None = None) -> bool:
    """Say whether optimisers can work here, and the calls `left` pay for new levels too."""
    left = context.calls_left if left is None else left
    return endings.searchable(context, exploration) and left > ROOM * context.calls.ncall


def search_for_modes(
    context: Context,
    exploration: Exploration,
    earlier: ModeSearch,
    log: Sequence[Calls],
    left: float = np.inf,
) -> ModeSearch:
    """Optimise from the exploration's mass, from the logged calls, and from the prior.

    It takes a share of the calls `left`, or of those that the budget leaves.
    """
    modes, bank = snapshot(earlier.modes), Bank()
    for calls in log:
        if calls.first >= earlier.ncall:
            bank.add(calls.state, calls.value[calls.rows])
    context = context.toward(exploration.target)
    calls_allowed = SHARE * min(left, context.calls_left)
    lost = _has_lost_modes(context, exploration.closed(), modes, bank, calls_allowed)
    return ModeSearch(modes, lost, context.calls.ncall)


def _has_lost_modes(
    context: Context, explored: Tally, modes: Modes, bank: Bank, calls: float
) -> bool:
    """Add the modes that a search finds to `modes`; and say if a notable one was not explored."""
    context = replace(context, watch=bank.watcher(context))
    surface, d = Surface(context, context.target.log_f), context.prior.ndim
    points = join([deaths.points for deaths in explored.deaths])
    log_weights = context.target.log_f(points) + explored.record().log_mass
    search, before = Search(surface, modes), as_points(*bank.withdrawn(d))
    with modes.searching(context, calls):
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
    modes.keep(modes.heaviest(2 * MOST_CLUSTERS))
    near = modes.distances(surface, points.state) < 3 * (d + 2)
    lost = near @ np.exp(normalise(log_weights)) < modes.shares() / 10
    # Weighed from the edge of a flat top, a mode is far too light. So the highest always matters.
    return bool(modes.found) and bool(
        lost[np.argmax(modes.heights)] or modes.shares() @ lost > LOST
    )
