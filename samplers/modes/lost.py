"""The search that tells a sampler on levels whether its exploration has lost a mode."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from unbiasedns.core.cautions import Caution
from unbiasedns.core.log import Calls
from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.modes import reporting, search
from unbiasedns.samplers.modes.found import MOST_CLUSTERS, Modes
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.weighted import Weighted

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
        modes = tuple(self.modes.found[k] for k in self.modes.heaviest(2 * MOST_CLUSTERS))
        return replace(old.afresh(context, old.estimand), modes=modes)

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
            extent = reporting.extent(context, modes, explored=True)
            found = replace(found, remarks=(extent, *found.remarks))
        found = replace(found, notes=(*found.notes, *reporting.doubts(context, modes)))
        used = (*found.used, "search") if modes.starts else found.used
        return replace(found, optima=modes.optima(), used=used)


def stands_far_above(exploration: Exploration, logl: float) -> bool:
    """Say whether a nested run on these levels cannot have measured the mass at this height."""
    estimand, live = exploration.estimand, exploration.live
    if live is None or exploration.ending != Ending.REACHED or not estimand.by_likelihood:
        return False
    return bool(logl > max(estimand.log_f(live.points).max(), exploration.summit) + FAR_ABOVE)


def may_search(context: Context, exploration: Exploration, left: float | None = None) -> bool:
    """Say whether optimisers can work here, and the calls `left` pay for new levels too."""
    left = context.calls_left if left is None else left
    return endings.searchable(context, exploration) and left > ROOM * context.calls.ncall


def search_for_modes(
    run: Run, exploration: Exploration, earlier: ModeSearch, left: float = np.inf
) -> ModeSearch:
    """Optimise from the exploration's mass, from the logged calls, and from the prior.

    It takes a share of the calls `left`, or of those that the budget leaves.
    """
    context, modes, sample = run.context, earlier.modes, exploration.sample()
    with capped(context, context.calls.ncall + SHARE * min(left, context.calls_left)):
        if not modes.found:
            modes = run.stage(search.SEARCH, partial(search.first_modes, folding=False), sample)
        follow_all = partial(search.follow_log, surprising=True)
        modes = run.stage(search.SEARCH, follow_all, modes, run.log, earlier.ncall)
        began = context.calls.ncall
        modes = search.search_everywhere(run, modes)
        modes = run.stage(search.SEARCH, search.follow_log, modes, run.log, began)
    return ModeSearch(modes, _has_lost_modes(context, sample, modes), context.calls.ncall)


def _has_lost_modes(context: Context, explored: Weighted, modes: Modes) -> bool:
    """Say whether a notable mode has far less than its share of the exploration's sample."""
    if not modes.found:
        return False
    distances = modes.distances(Surface(context, context.estimand.log_f), explored.state)
    lost = (distances < 3 * (context.prior.ndim + 2)) @ explored.weights < modes.shares() / 10
    # The curvature makes a mode with a flat top far too light. So the highest always matters.
    return bool(lost[np.argmax(modes.heights)] or modes.shares() @ lost > LOST)
