"""The probability of a rare event: find every way to fail, draw around them, and weigh the draws.

All that adapts is frozen before the draws that count, and the proposal always holds the prior. So
their mean is unbiased whatever the search has found, and precise if it has found everything.
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.events import report
from unbiasedns.samplers.events.concluding import conclude
from unbiasedns.samplers.events.learning import LEARNING, learn_proposal
from unbiasedns.samplers.events.measurement import Measurement, fill_order, with_draws_as_pilot
from unbiasedns.samplers.events.pilots import Pilots, first_pilots
from unbiasedns.samplers.events.survey import SEARCH, SHARE, Survey, find_ways, rough_log_p
from unbiasedns.samplers.explore import endings, exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.nested import report as nested_report
from unbiasedns.samplers.nested.replicas import first_replicas
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested_estimate import climb_to_event
from unbiasedns.samplers.stopping_rules import Budget, Precision

# The exploration makes at most so many draws on a plateau.
HASTY_DRAWS = 10_000
# An event is common if it holds this share of the prior.
COMMON = 0.1
# A level that a smaller share survives is a plateau, on which a nested run is costly.
STEEP = 0.01
# Thresholds whose ln p lie within this of each other share one search.
RUNG = 3.0
# The draws may be begun again so many times, after a surprise.
RESTARTS = 2
# A nested run has about this many times (ln p)² as its variance for each call.
NESTED_VARIANCE = 5.0
# Where nested runs measure the event, the default precision is this error.
NESTED_AIM = 0.07
# A proposal has failed if it lacks this share of the exploration's failures.
MOST_UNCOVERED = 0.1


def probability(run: Run) -> Findings:
    """Estimate the probability of an event, at each of its thresholds.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    """
    context = run.context
    exploration = explore_in_haste(run)
    surveys = search_each_threshold(run, exploration)
    nothing_found = not any(survey.ways for survey in surveys)
    if nothing_found and exploration.ending == Ending.TIED:  # so the plateau gets its full search
        (exploration,) = exploring.lay_levels(run, [context.estimand])
    if nothing_found and endings.hopeless(exploration):
        return nested_report.report_unreached(context, [exploration])
    if is_common(exploration):
        return measure_by_nested_runs(run, exploration, surveys[0])

    pilots = run.stage(LEARNING, first_pilots, exploration, surveys)
    pilots = learn_proposal(run, exploration, pilots)
    if run.decided(proposal_has_failed(context, exploration, pilots)):
        return measure_by_nested_runs(run, exploration, pilots.surveys[0])
    reported = run.stage(SEARCH, report.design_points, pilots.surveys[0])

    # The result reads the scores below the threshold from a nested run, or from the exploration.
    found = exploring.findings_of([exploration])
    if run.decided(can_be_climbed(context, exploration)):
        found = first_replicas(run, NestedRun, [exploration]).findings()

    measurement, restarts = Measurement.after(pilots, context, None), 0
    while run.goes_on(measurement.shortfall(context) > 0):
        measurement = fill_order(run, measurement, found)
        news = measurement.is_surprising(context) or pilots.has_new_crashes(context, run.log)
        if run.decided(news and restarts < RESTARTS and measurement.could_be_repeated(context)):
            pilots = run.stage(LEARNING, with_draws_as_pilot, pilots, measurement)
            pilots = learn_proposal(run, exploration, pilots)
            reported = run.stage(SEARCH, report.design_points, pilots.surveys[0])
            measurement = Measurement.after(pilots, context, measurement.unbiased)
            restarts += 1

    return conclude(run, found, pilots, measurement, reported)


def explore_in_haste(run: Run) -> Exploration:
    """Explore, but soon leave a plateau to the probes, which find what lies above it for less."""
    event = run.context.estimand
    (exploration,) = exploring.lay_levels(run, [replace(event, most_draws=HASTY_DRAWS)])
    return replace(exploration, estimand=event)


def search_each_threshold(run: Run, exploration: Exploration) -> list[Survey]:
    """Find the ways to fail at the highest threshold, and at lower ones that are far likelier."""
    events = sorted(run.context.estimand.parts(), key=lambda event: -event.ceiling)
    rungs = events[:1]
    for event in events[1:]:
        if abs(rough_log_p(exploration, event) - rough_log_p(exploration, rungs[-1])) > RUNG:
            rungs.append(event)
    if rough_log_p(exploration, events[-1]) > rough_log_p(exploration, rungs[-1]) + 1:
        rungs.append(events[-1])
    return [find_ways(run, exploration, event, SHARE / len(rungs)) for event in rungs]


def is_common(exploration: Exploration) -> bool:
    """Say whether the prior's own draws hit the event often. A nested run is then just those."""
    first = exploration.levels[0]
    return first.cut.value == exploration.estimand.ceiling and first.share > COMMON


def can_be_climbed(context: Context, exploration: Exploration) -> bool:
    """Say whether a nested run is asked for, or would cost about what the exploration did."""
    if endings.hopeless(exploration):
        return False
    gentle = min(level.share for level in exploration.levels) > STEEP
    return bool(context.rule.n_live) or (gentle and context.calls_left > context.calls.ncall)


def proposal_has_failed(context: Context, exploration: Exploration, pilots: Pilots) -> bool:
    """Say whether the event has a shape that nested runs would measure for fewer calls."""
    if endings.hopeless(exploration) or pilots.are_scattered(context):
        return False
    if pilots.variance == np.inf and not exploring.has_room_to_repeat(context):
        return False
    uneven = pilots.variance > NESTED_VARIANCE * max(pilots.log_p**2, 20)
    return uneven or pilots.uncovered_share() > MOST_UNCOVERED


def measure_by_nested_runs(run: Run, exploration: Exploration, survey: Survey) -> Findings:
    """Spend the remaining calls on replicas, in the place of draws."""
    rule = run.context.rule
    target_error = NESTED_AIM if rule.thrifty and not is_common(exploration) else rule.target_error
    kind = Precision if target_error else Budget
    run.context = replace(
        run.context, rule=kind(rule.n_live, rule.cap, target_error, True, rule.thrifty)
    )
    return climb_to_event(run, NestedRun, exploration, survey)
