"""The probability of a rare event: find every way to fail, draw around them, and weigh the draws.

All that adapts is frozen before the draws that count, and the proposal always holds the prior. So
their mean is unbiased whatever the search has found, and precise if it has found everything.
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.cautions import Caution
from unbiasedns.core.run import Findings
from unbiasedns.core.snapshots import snapshot
from unbiasedns.samplers import tails
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.efforts import Budget, Precision
from unbiasedns.samplers.events import report
from unbiasedns.samplers.events.learning import LEARNING, Pilots, first_pilots, learn_proposal
from unbiasedns.samplers.events.measurement import Measurement, fill_order
from unbiasedns.samplers.events.survey import SEARCH, SHARE, Survey, find_ways, rough_log_p
from unbiasedns.samplers.explore import endings, exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.nested import report as nested_report
from unbiasedns.samplers.nested.replicas import first_replicas
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested_estimate import climb_to_event

# The exploration makes at most so many draws on a plateau.
HASTY_DRAWS = 10_000
# Thresholds whose ln p lie within this of each other share one search.
RUNG = 3.0
# The draws may be begun again so many times, after a surprise.
RESTARTS = 2
# A nested run has about this many times (ln p)² as its variance for each call.
NESTED_VARIANCE = 5.0
# Where nested runs measure the event, our own aim is this error.
NESTED_AIM = 0.07
# A proposal has failed if it lacks this share of the exploration's failures.
MOST_UNCOVERED = 0.1


def probability(run: Run) -> Findings:
    """Estimate the probability of an event, at each of its thresholds."""
    context = run.context
    exploration = explore_in_haste(run)
    surveys = search_each_threshold(run, exploration)
    nothing_found = not any(survey.ways for survey in surveys)
    if nothing_found and exploration.ending == Ending.TIED:  # so the plateau gets its full search
        (exploration,) = exploring.lay_levels(run, [context.target])
    if nothing_found and endings.hopeless(exploration):
        return nested_report.report_unreached(context, [exploration])

    pilots = run.stage(LEARNING, first_pilots, exploration, surveys)
    pilots = learn_proposal(run, exploration, pilots)
    if run.decided(nested_runs_are_better(context, exploration, pilots)):
        run.context = with_nested_effort(context)
        return climb_to_event(run, NestedRun, exploration, pilots.surveys[0])
    reported = run.stage(SEARCH, report.design_points, pilots.surveys[0])

    # The result reads the scores below the threshold from a nested run, or from the exploration.
    found = exploring.findings_of([exploration])
    if context.effort.n_live and not endings.hopeless(exploration):
        found = first_replicas(run, NestedRun, [exploration]).findings()

    measurement, restarts = Measurement.after(pilots, context, None), 0
    while run.goes_on(measurement.shortfall(context) > 0):
        measurement = fill_order(run, measurement, found)
        news = measurement.is_surprising(context) or pilots.plain_draws_due(context, run.log) > 0
        if run.decided(news and restarts < RESTARTS and has_room_to_restart(context, measurement)):
            pilots = run.stage(LEARNING, with_draws, pilots, measurement)
            pilots = learn_proposal(run, exploration, pilots)
            reported = run.stage(SEARCH, report.design_points, pilots.surveys[0])
            measurement = Measurement.after(pilots, context, measurement.unbiased)
            restarts += 1

    strays_weighed = not pilots.plain_draws_due(context, run.log)
    notes = report.doubts(pilots.surveys, strays_weighed=strays_weighed)
    return conclude(context, found, pilots, measurement, reported, notes)


def explore_in_haste(run: Run) -> Exploration:
    """Explore, but soon leave a plateau to the probes, which find what lies above it for less."""
    event = run.context.target
    (exploration,) = exploring.lay_levels(run, [replace(event, most_draws=HASTY_DRAWS)])
    return replace(exploration, target=event)


def search_each_threshold(run: Run, exploration: Exploration) -> list[Survey]:
    """Find the ways to fail at the highest threshold, and at lower ones that are far likelier."""
    events = sorted(run.context.target.parts(), key=lambda event: -event.ceiling)
    rungs = events[:1]
    for event in events[1:]:
        if abs(rough_log_p(exploration, event) - rough_log_p(exploration, rungs[-1])) > RUNG:
            rungs.append(event)
    if rough_log_p(exploration, events[-1]) > rough_log_p(exploration, rungs[-1]) + 1:
        rungs.append(events[-1])
    return [find_ways(run, exploration, event, SHARE / len(rungs)) for event in rungs]


def nested_runs_are_better(context: Context, exploration: Exploration, pilots: Pilots) -> bool:
    """Say whether the event is common, or has a shape that no proposal has followed."""
    if endings.hopeless(exploration) or pilots.are_scattered(context):
        return False
    if len(exploration.levels) == 1:  # a nested run is then plain draws from the prior
        return len(pilots.surveys) == 1
    if pilots.variance == np.inf and not exploring.has_room_to_repeat(context):
        return False
    uneven = pilots.variance > NESTED_VARIANCE * max(pilots.log_p**2, 20)
    return uneven or pilots.uncovered_share() > MOST_UNCOVERED


def with_nested_effort(context: Context) -> Context:
    """Return the context in which replicas take the place of draws."""
    effort = context.effort
    aim = NESTED_AIM if effort.thrifty else effort.aim
    kind = Precision if aim else Budget
    return replace(context, effort=kind(effort.n_live, effort.cap, aim, True, effort.thrifty))


def has_room_to_restart(context: Context, measurement: Measurement) -> bool:
    """Say whether the calls that are left would pay for the draws so far again."""
    left = context.effort.ceiling(measurement.began) - context.calls.ncall
    return left >= context.calls.ncall - measurement.began


def with_draws(context: Context, pilots: Pilots, measurement: Measurement) -> Pilots:
    """Return the pilots with these draws as one more, so that they begin to learn afresh."""
    pilots, draws = snapshot(pilots), measurement.account.sample()
    pilot = measurement.proposal, draws.total, np.vstack(measurement.z), draws.value
    pilots.sample = pilots.sample.with_pilot(*pilot, context.rng)
    pilots.frozen, pilots.gaining, pilots.idle = [], True, 0
    return pilots


def conclude(
    context: Context,
    found: Findings,
    pilots: Pilots,
    measurement: Measurement,
    reported: tuple,
    notes: list[Caution],
) -> Findings:
    """Add the draws to what was found before them, with an allowance for what they may lack."""
    found = replace(measurement.provisional(found), live=None)
    if (draws := found.draws) is None:
        return replace(found, notes=(*found.notes, *notes, nested_report.PARTIAL))
    state, log_mass = measurement.failures(context)
    if len(state):  # and then it does not matter how the exploration ended
        found = replace(found, notes=(), upper_bound=np.nan)
        weights = np.exp(log_mass - log_mass.max())
        notes = notes + tails.of_sample(context.prior, state, weights, unresolved=True)
    unseen = max(draws.unseen_share(part.log_f(draws)) for part in context.target.parts())
    error = float(np.sqrt(measurement.variance(context) / draws.total))
    notes = notes or nested_report.short_of_the_aim(context, error, full=measurement.full)
    return replace(
        found,
        notes=(*found.notes, *notes),
        remarks=nested_report.thrift_remarks(context, error),
        model_error=float(np.hypot(unseen, pilots.uncovered_share() / 2)),
        failures=report.summary(context, reported, state, log_mass),
        used=("exploration", "design"),
    )
