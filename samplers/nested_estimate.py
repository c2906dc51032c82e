"""An evidence or a probability by nested sampling alone, as in the papers (Walter 2017).

A small adaptive run lays the levels and tunes the moves on each. Fresh runs then climb those
levels. Nothing adapts to them, each death shrinks the volume by 1 - 1/N, and they stop at random,
so each is unbiased. A mode that the exploration has lost would be lost by all of them, so a search
comes in between.
"""

import contextlib
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import effective_size
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Run
from unbiasedns.samplers.events import guides
from unbiasedns.samplers.events import report as events
from unbiasedns.samplers.events.survey import SEARCH, Survey, find_ways
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.exploring import explore, has_room_to_repeat, lay_levels
from unbiasedns.samplers.modes import lost
from unbiasedns.samplers.modes.lost import ModeSearch
from unbiasedns.samplers.nested.replicas import first_replicas, replicate
from unbiasedns.samplers.nested.report import report, report_unreached
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested.sizing import Runner

# The search for an event's ways to fail takes at most this share of what is left of a budget.
SEARCH_SHARE = 0.3


def nested_evidence(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate Z by nested runs alone.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    runner
        What makes one nested run; `Classic` has one death at a time.
    """
    context = run.context
    (exploration,) = lay_levels(run, [context.estimand])

    search = ModeSearch()
    if run.decided(lost.may_search(context, exploration)):
        search = lost.search_for_modes(run, exploration, search)
    if search.lost:
        exploration = explore(run, search.fresh_exploration(context, exploration))
    replicas = first_replicas(run, runner, [exploration])

    # That run may have met a point far above the top level, around which nothing is measured.
    overlooked = not replicas.past_top and search.overlooked(exploration, run.log)
    may_repeat = has_room_to_repeat(context) and not exploration.repeat
    if run.decided(overlooked and may_repeat and lost.may_search(context, exploration)):
        search = lost.search_for_modes(run, exploration, search)
        if search.lost:
            fresh = replace(search.fresh_exploration(context, exploration), repeat=True)
            replicas = first_replicas(run, runner, [explore(run, fresh)], replicas)

    replicas = replicate(run, replicas)
    overlooked = not replicas.past_top and search.overlooked(replicas.explorations[0], run.log)
    return search.added_to(context, report(context, replicas), overlooked=overlooked)


def nested_probability(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate the probability of an event by nested runs alone.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    runner
        What makes one nested run; `Classic` has one death at a time.
    """
    context = run.context
    (exploration,) = lay_levels(run, [context.estimand])
    if endings.hopeless(exploration):
        return report_unreached(context, [exploration])
    if not context.prior.in_cube:
        return report(context, replicate(run, first_replicas(run, runner, [exploration])))
    highest = max(context.estimand.parts(), key=lambda event: event.ceiling)
    survey = find_ways(run, exploration, highest, SEARCH_SHARE)
    return climb_to_event(run, runner, exploration, survey)


def climb_to_event(run: Run, runner: Runner, exploration: Exploration, survey: Survey) -> Findings:
    """Measure an event by nested runs, whose levels must hold the ways to fail that were found."""
    context, lost_ways = run.context, False
    reported = run.stage(SEARCH, events.design_points, survey)
    with contextlib.suppress(OutOfBudget):
        lost_ways = run.stage(
            SEARCH, guides.has_lost, survey.ways, exploration.failures(), survey.log_p
        )
    if run.decided(lost_ways and has_room_to_repeat(context)):
        fresh = Exploration.start(context, exploration.estimand)
        fresh = replace(fresh, guides=run.stage(SEARCH, guides.guides_to, survey.ways))
        exploration, lost_ways = explore(run, fresh), False

    replicas = replicate(run, first_replicas(run, runner, [exploration]))
    found = report(context, replicas)
    if not replicas.complete:
        return found
    state, log_mass = map(np.concatenate, zip(*replicas.failures, strict=True))
    # The points of chains are alike, by as much as the error of p shows at worst.
    inflation = max(effective_size(log_mass) * replicas.error() ** 2, 1.0)
    notes = [*found.notes, *events.doubts([survey], strays_weighed=not survey.specks)]
    return replace(
        found,
        notes=(*notes, events.LOST) if lost_ways else tuple(notes),
        failures=events.summary(context, reported, state, log_mass, inflation),
    )
