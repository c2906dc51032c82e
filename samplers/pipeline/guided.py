"""The stages that take the scout's place where a start or a gradient shows the way."""

import numpy as np

from unbiasedns.core.arrays import log_sum
from unbiasedns.samplers.annealing.annealing import sample_cost
from unbiasedns.samplers.annealing.settling import settled
from unbiasedns.samplers.ascent.summits import Peaks, best_of_each_cluster
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check.twins import Twins
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.importance.handover import UNSEEN_PEAK
from unbiasedns.samplers.importance.importance import ImportanceSampler
from unbiasedns.samplers.pipeline.stages import Outcome
from unbiasedns.samplers.pipeline.state import State

SCOUTED_NDIM = 30  # beyond it, a gradient is so much cheaper that no scout is sent
SCOUT_CALLS, SCOUT_CALLS_PER_SQUARE = 30_000, 400  # about what a run with a scout takes
TRIED = 200  # of the start's points, or of the prior's
CLIMB_CALLS = 100  # over the dimension: so many climbs from the prior take some thousands of calls
FEWEST_CLIMBS, MOST_CLIMBS = 5, 16
CLIMBS_AT_ONCE = 4  # so that later ones can stop on a peak that is known
SHARE_OF_CALLS = 0.4
NEAR = 10.0  # times the dimension: the squared distance of a start that is of any use
SAMPLE = 1500


def scout_is_affordable(context: Context) -> bool:
    d = context.prior.ndim
    wide = context.calls.has_gradient and d > SCOUTED_NDIM
    return not wide and context.calls_left > SCOUT_CALLS + SCOUT_CALLS_PER_SQUARE * d**2


def can_do_without_scout(context: Context) -> bool:
    if not (context.effort.draws and context.target.by_likelihood):
        return False
    started = context.start is not None and len(context.start) > 0
    return started or (context.calls.has_gradient and not scout_is_affordable(context))


def climb(state: State, context: Context) -> Outcome:
    """From the start and from the prior. If those disagree, the start is not to be relied on."""
    surface, peaks, d = Surface(context, context.target.log_f), Peaks(), context.prior.ndim
    start = np.zeros((0, d)) if context.start is None else context.start
    n = MOST_CLIMBS if context.calls.has_gradient else CLIMB_CALLS // d
    known: list[float] = []
    with within(context, SHARE_OF_CALLS * context.calls_left):
        for best, axes in best_of_each_cluster(surface, context.evaluate(start[:TRIED])):
            peaks.climb(surface, best, Twins(), axes)
        known, drawn = list(peaks.log_masses), context.draw(TRIED)
        fresh = drawn.state[drawn.value > -np.inf][: np.clip(n, FEWEST_CLIMBS, MOST_CLIMBS)]
        for first in range(0, len(fresh), CLIMBS_AT_ONCE):
            peaks.climb(surface, fresh[first : first + CLIMBS_AT_ONCE], Twins())
    state.peaks = peaks
    if not peaks.found:
        return give_way_to_scout(state)
    near = start[peaks.distances(surface, start).min(axis=0) < NEAR * d]
    trusted = peaks.log_masses == known and 2 * len(near) > len(start)
    if not trusted and scout_is_affordable(context):
        return give_way_to_scout(state)
    state.finding_calls = context.calls.ncall
    if context.calls.has_gradient and d > SCOUTED_NDIM:
        return Outcome.ANNEALING_WANTED
    sample = np.concatenate([near, peaks.sample(surface, max(SAMPLE - len(near), len(near) // 4))])
    log_z = log_sum(np.array(peaks.log_masses))
    top = context.evaluate(sample[-1:]).value.max() + d
    state.importance = ImportanceSampler(
        (context.target,),
        np.array([log_z]),
        np.array([np.inf]),
        [],
        max(top, log_z) - log_z + UNSEEN_PEAK,
        [Weighted.even(sample, len(sample) / 2)],
        state.finding_calls,
        peaks=list(peaks.found),
    )
    return Outcome.ENDED


def schedule(state: State, context: Context) -> Outcome:
    """Fix a schedule for annealing; go back to plain draws if those are cheaper."""
    sampler = state.importance
    peaks = sampler.peaks if sampler else state.peaks.found
    shares = np.full(len(peaks), 1 / len(peaks)) if sampler else state.peaks.shares()
    annealing, pilot = settled(context, peaks, shares, state.finding_calls)
    state.annealing_tried = True
    if sampler and sample_cost(context, pilot) > 1 + sampler.variance and not sampler.hopeless:
        return Outcome.DRAWS_WANTED
    state.annealing, state.importance = annealing, None
    return Outcome.ENDED


def anneal(state: State, context: Context) -> Outcome:
    assert state.annealing is not None
    state.annealing.step(context)
    return Outcome.ENDED if state.annealing.done(context) else Outcome.GOING_ON


def give_way_to_scout(state: State) -> Outcome:
    state.guide_failed, state.importance, state.finding_calls = True, None, 0
    return Outcome.SCOUT_WANTED
