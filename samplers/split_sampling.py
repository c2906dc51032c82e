"""Split sampling (Birge, Chang and Polson 2013): chains that go down the levels as well as up.

A chain's state is a point and a level m below its value, with joint density ω(m) 1{value > m}
prior. The point moves above its level, and then the level is drawn afresh. With the cumulative
weight Ω(m) = 1/Z(m) every e-fold of volume is visited alike, and Z(m) is re-estimated after each
sweep, so the weights balance themselves. The exploration lays the first levels, and goes on from
the top one whenever chains arrive there with more of the mass above them.

The weights and the moves keep adapting to the chains, so the estimate is consistent but not
unbiased.
"""

import contextlib
from dataclasses import replace
from functools import partial

from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.exploring import EXPLORATION, explore
from unbiasedns.samplers.modes import lost
from unbiasedns.samplers.modes.lost import ModeSearch
from unbiasedns.samplers.nested.report import report_unreached
from unbiasedns.samplers.split.chains import MAX_PER_LEVEL, add_chains, sweep
from unbiasedns.samplers.split.history import History

SWEEPS = "sweeps"  # what their calls are counted as
# With no budget, a run makes so many times the calls of its first exploration, and LEAST_CALLS at
# least.
EFFORT, LEAST_CALLS = 10, 200_000
UNSETTLED = Caution(
    "sweeps-unsettled",
    "The chains had too few sweeps to settle after the levels or their weights last changed, so "
    "the estimate may be far off. Raise budget.",
)


def split_sampling(run: Run) -> Findings:
    """Estimate an evidence or a probability by split sampling.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    """
    context = run.context
    first = replace(Exploration.start(context, context.estimand), seeds_per_level=MAX_PER_LEVEL)
    exploration = explore(run, first)
    if endings.hopeless(exploration):
        return report_unreached(context, [exploration])
    routine = max(EFFORT * context.calls.ncall, LEAST_CALLS)

    # Chains cross to a mode so seldom that its share could be anything, unless every level has a
    # component for it. That holds for one that was found late too, so none need have been lost.
    left = context.rule.planned_calls(routine) - context.calls.ncall
    if run.decided(lost.may_search(context, exploration, left)):
        search = lost.search_for_modes(run, exploration, ModeSearch(), left)
        if search.modes.found:
            exploration = explore(run, search.fresh_exploration(context, exploration))

    history = History(exploration)
    with contextlib.suppress(OutOfBudget):
        chains = run.stage(SWEEPS, add_chains, None, exploration, routine)
        while run.goes_on(not history.suffices(context, routine)):
            run.publish(
                partial(history.findings, context), partial(_status, context, history, routine)
            )
            swept = run.stage(SWEEPS, sweep, chains, exploration, len(history.visits))
            chains, history = swept.chains, history.after(context, swept)
            exploration = history.exploration
            if swept.higher_ground is not None:
                exploration = explore(run, run.stage(EXPLORATION, swept.continued, exploration))
                chains = run.stage(SWEEPS, add_chains, chains, exploration, routine)
                history = replace(history, exploration=exploration)

    found = replace(history.findings(context), live=None)
    if history.settled or endings.unseen(exploration):
        return found
    return replace(found, notes=(*found.notes, UNSETTLED))


def _status(context: Context, history: History, routine: float) -> Status:
    left = context.rule.calls_to_come(context.calls.ncall, routine)
    return f"sweep {len(history.trace) + 1}", None if left is None else max(left, 1)
