"""The exploration as a part of a program: a stage for each level, and a repeat if it went wrong."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.run import Findings, Replica
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending

EXPLORATION = "exploration"  # what its calls are counted as
# A budget must have this many times the calls so far left, for the exploration to be repeated.
ROOM_TO_REPEAT = 1.5
# The repeat has this many times the chains if the budget allows, or half as many by default.
MORE_CHAINS = 4


def explore(run: Run, exploration: Exploration, others: Sequence[Exploration] = ()) -> Exploration:
    """Add levels until the exploration ends.

    Parameters
    ----------
    exploration
        It may have levels already.
    others
        Those of a mean's other side that have ended, for the provisional result.

    Raises
    ------
    BudgetTooSmall
        If the budget ends while the levels are still climbing.
    """
    if exploration.ending:
        return exploration
    for state in run.repeated(EXPLORATION, Exploration.add_level, exploration):
        exploration = state
        so_far = [*others, exploration]
        run.publish(partial(findings_of, so_far), partial(_status, exploration))
        if exploration.ending:
            return exploration
    return endings.out_of_budget(run.context, exploration)


def explore_each(run: Run, explorations: Sequence[Exploration]) -> list[Exploration]:
    """Explore one side after another."""
    ended: list[Exploration] = []
    for exploration in explorations:
        ended.append(explore(run, exploration, ended))
    return ended


def lay_levels(run: Run, estimands: Sequence[Estimand]) -> list[Exploration]:
    """Explore toward each estimand, and again with more chains if floating point stalls them."""
    explorations = explore_each(run, [Exploration.start(run.context, each) for each in estimands])
    stalled = explorations[0].ending == Ending.UNRESOLVED and not endings.hopeless(explorations[0])
    if run.decided(stalled and has_room_to_repeat(run.context)):
        return explore_each(run, [with_more_chains(run.context, each) for each in explorations])
    return explorations


def has_room_to_repeat(context: Context) -> bool:
    """Say whether the calls that are left would pay for all the work so far again."""
    left = context.rule.ceiling(context.calls.ncall) - context.calls.ncall
    return left > ROOM_TO_REPEAT * context.calls.ncall


def with_more_chains(context: Context, failed: Exploration) -> Exploration:
    """Return a fresh exploration that knows what the failed one was told."""
    factor = MORE_CHAINS // 2 if context.rule.thrifty else MORE_CHAINS
    if context.calls_left <= 2 * MORE_CHAINS * context.calls.ncall:
        factor = 1
    fresh = Exploration.start(context, failed.estimand, factor)
    return replace(fresh, modes=failed.modes, guides=failed.guides, repeat=True)


def findings_of(explorations: Sequence[Exploration]) -> Findings:
    """Return what explorations show by themselves. They adapt, and so back no error bar."""
    first = explorations[0]
    if any(exploration.live is None for exploration in explorations) or first.live is None:
        return Findings(model_error=float("inf"))
    notes = [note for each in explorations if each.ending for note in endings.explain(each)]
    return Findings(
        tuple(
            Replica(e.record(), 1.0, e.estimand.sign, e.estimand.meeting_point())
            for e in explorations
        ),
        notes=tuple(dict.fromkeys(notes)),
        upper_bound=endings.log_upper_bound(first),
        model_error=float("inf"),
        live=first.live.points.x,
        levels=first.frozen().summary(),
        adaptive=True,
    )


def _status(exploration: Exploration) -> Status:
    tally = exploration.tally
    line = f"exploring at ln X = {tally.log_volume:.1f}"
    if exploration.estimand.posterior and tally.log_integral > -np.inf:
        line += f", ln Z so far {tally.log_integral:.4g}"
    return line, None
