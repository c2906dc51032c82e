"""One step of each stage that follows the walk: the fit of a proposal, its check, and its draws."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import log_of, log_sum
from unbiasedns.samplers.ascent.bfgs import ascend
from unbiasedns.samplers.ascent.laplace import peak_at
from unbiasedns.samplers.check.coverage import CLIMB_TOLERANCE, SAMPLE, Coverage, Finds
from unbiasedns.samplers.check.twins import find_twins
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.fit.proposal import fit_proposal
from unbiasedns.samplers.fit.weighted import Weighted, combined
from unbiasedns.samplers.importance import handover, spreading
from unbiasedns.samplers.importance.importance import FEWEST_DRAWS, Fault, ImportanceSampler
from unbiasedns.samplers.pipeline import guided
from unbiasedns.samplers.pipeline.stages import Outcome
from unbiasedns.samplers.pipeline.state import State

SEARCH_SHARE = 0.25  # of the calls left may go on one search
PILOT_SHARE = 1 / 12  # and on one pilot
PILOT_PER_SQUARE = 3  # times the dimension squared, which is about what a covariance needs
PILOT_GROWTH = 1.6
PILOT_EFFECTIVE = 300  # draws; after a find, pilots start small again if that leaves so many
MAX_PILOTS, PATIENT_PILOTS = 7, 3  # since the last find; the first few need not show a gain
GAIN = 0.8  # of the variance, for a refit to have been worth it
GOOD_VARIANCE = 0.4  # no refit gets much below it
POOR = 3.0
DEAR = 3  # times the last pilot, the final draws must cost for a refit to be tried
CLIMBS_SHARE = 0.1  # of a fit stays with the climbs' points, so that no mode is forgotten
LEAST_FIND = 0.03  # of a fit goes to each new peak, so that it gets a component
MAX_CHECKS = 6
LATE = 0.02  # of the mass, in the finds of the last check allowed
DOMINANT = 0.1  # of a whole sample in one draw: such a place is as good as missed
ANNEALED_NDIM, ANNEALED_VARIANCE = 25, 50  # where annealing may beat plain draws
MAX_FAILURES = 2
FREAK = 3  # times the variance of the pilot before
MARGIN, TOP_UP_MARGIN = 1.2, 1.1
ROUGH_WALK = 0.25  # an error beside which even a doubtful sample is better


def _search(context: Context, sampler: ImportanceSampler) -> AbstractContextManager[None]:
    return within(context, SEARCH_SHARE * sampler.calls_left(context))


def _sampler(state: State) -> ImportanceSampler:
    assert state.importance is not None
    return state.importance


def hand_over(state: State, context: Context) -> Outcome:
    assert state.seeds is not None
    records = [replica.record for replica in state.replicas]
    sampler = state.importance = handover.begin(
        context, state.plans[0].ladder, records, state.seeds
    )
    if context.target.posterior:
        surface, sample = sampler.surface(context), state.seeds.sample(SAMPLE, context.rng)
        with _search(context, sampler):
            start, axes = surface.enter(sample[:1]), surface.axes_of(sample)
            top = ascend(surface, start, axes[None], CLIMB_TOLERANCE)
            sampler.peaks.append(peak_at(surface, top.y[0], top.height[0], top.axes[0]))
    return Outcome.ENDED


def twins(state: State, context: Context) -> Outcome:
    sampler = _sampler(state)
    if context.target.posterior and not sampler.twins.groups:
        with _search(context, sampler):
            sample = sampler.pool[0].sample(SAMPLE, context.rng)
            sampler.twins = find_twins(sampler.surface(context), sample)
        if sampler.twins.groups:  # the peaks may have their twins in any order
            sampler.peaks, sampler.proposal = [], None
    return Outcome.ENDED


def _pooled(sampler: ImportanceSampler, context: Context) -> Weighted:
    sizes, masses = np.array([(part.size, part.log_mass) for part in sampler.pool]).T
    # A part that missed most of the mass may be ever so precise about the rest.
    sizes[1:] *= np.exp(np.minimum(masses[1:] - masses[-1], 0))
    shares = sizes / sizes.sum() + CLIMBS_SHARE * (np.arange(len(sizes)) == 0)
    return combined(sampler.pool, log_of(shares), context.rng)


def fit(state: State, context: Context) -> Outcome:
    sampler = _sampler(state)
    sampler.proposal = fit_proposal(
        context,
        _pooled(sampler, context),
        sampler.proposal,
        sampler.twins,
        sampler.peaks,
        sampler.ladder_fits,
    )
    size: float = max(FEWEST_DRAWS, PILOT_PER_SQUARE * context.prior.ndim**2)
    size *= PILOT_GROWTH ** (len(sampler.pool) - 1)
    size = size if sampler.final else max(size, sampler.wanted)  # a smaller one would tell less
    left = min(max(sampler.calls_left(context), FEWEST_DRAWS / PILOT_SHARE), context.calls_left)
    sampler.begin_draws(
        context, int(max(min(size, PILOT_SHARE * min(left, sampler.room(context))), 1)), False
    )
    return Outcome.ENDED


def pilot(state: State, context: Context) -> Outcome:
    sampler = _sampler(state)
    if sampler.draw(context):
        return Outcome.GOING_ON
    before, fault = sampler.variance, sampler.assess()
    if fault == Fault.EMPTY:
        sampler.ended, sampler.fault = True, fault
        return Outcome.NOTHING_TO_MEASURE
    _keep_draws(sampler, context)
    dear = sampler.variance > DEAR * sampler.wanted * context.effort.aim**2
    improving = sampler.variance < GAIN * before or len(sampler.pool) <= PATIENT_PILOTS
    wanted = fault or (dear and improving and sampler.variance > GOOD_VARIANCE)
    if wanted and len(sampler.pool) <= MAX_PILOTS and _affordable(sampler, context):
        return Outcome.TOO_FEW_POINTS if fault or sampler.variance > POOR else Outcome.REFIT
    sampler.variance = min(sampler.variance, FREAK * before)  # one weight must not set the size
    return Outcome.ENDED


def spread(state: State, context: Context) -> Outcome:
    sampler = _sampler(state)
    assert sampler.proposal is not None
    with _search(context, sampler):
        # The chains reach what the proposal misses, and the many lighter draws steady the fit.
        moved = spreading.spread(context, sampler.log_f, sampler.proposal, sampler.pool[-1])
        parts = [moved, *sampler.clipped]
        whole = combined(parts, np.log([part.size for part in parts]), context.rng)
        sampler.pool[-1] = replace(whole, log_mass=moved.log_mass)
    return Outcome.ENDED


def _keep_draws(sampler: ImportanceSampler, context: Context) -> None:
    masses = np.array([part.log_mass for part in sampler.states])
    sampler.pool.append(combined(sampler.states, masses, context.rng))


def _affordable(sampler: ImportanceSampler, context: Context) -> bool:
    """Whether the proposal may be worked on, with half of the calls kept for the final draws."""
    spent = context.calls.ncall - sampler.finding_calls
    return sampler.calls_left(context) > max(DEAR * sampler.drawn, spent)


def check(state: State, context: Context) -> Outcome:
    sampler, scout = _sampler(state), next(iter(state.scouts), None)
    assert sampler.proposal is not None
    coverage, finds = (
        Coverage(sampler.surface(context), sampler.proposal, sampler.variance),
        Finds(),
    )
    recaptured = []
    if scout is not None:
        limit = sampler.final_size(context, MARGIN) / (1 + sampler.variance) * DOMINANT
        sampler.missed, points = coverage.recapture(scout.closed(), scout.target, limit)
        recaptured.append(points)
    if not sampler.checked:
        pool = _pooled(sampler, context)
        with _search(context, sampler):
            coverage.look(finds, sampler, pool, scout.ladder() if scout else None, recaptured)
        if (
            scout is None
            and (finds.notable or sampler.hopeless)
            and guided.scout_is_affordable(context)
        ):
            return guided.give_way_to_scout(state)
        sampler.checks += 1
        # A fringe may be the edge of much more, which shows once the proposal has taken it in.
        # A start is given in order to save calls, and gets no such second look.
        again = finds.notable or bool(finds.points and scout and not sampler.fringe)
        sampler.fringe = not finds.notable
        sampler.checked = not (
            again and sampler.checks < MAX_CHECKS and _affordable(sampler, context)
        )
        sampler.log_peak = max(
            sampler.log_peak, finds.top + sampler.log_total + handover.UNSEEN_PEAK
        )
        if sampler.checked and finds.share > LATE:
            sampler.late = finds.share / (1 + finds.share)
        if finds.points:
            _take_in(sampler, context, pool, finds)
            return Outcome.FOUND_MORE if finds.notable else Outcome.REFIT
    wide = context.prior.ndim >= ANNEALED_NDIM and sampler.peaks and not sampler.twins.groups
    if (
        wide
        and sampler.variance > ANNEALED_VARIANCE
        and not state.annealing_tried
        and context.target.by_likelihood
    ):
        return Outcome.ANNEALING_WANTED
    # The poorer the proposal, the more of its variance a pilot has not seen.
    margin = MARGIN * np.clip(np.sqrt(sampler.variance), 1, 2)
    sampler.begin_draws(context, sampler.final_size(context, margin), True)
    return Outcome.ENDED


def _take_in(sampler: ImportanceSampler, context: Context, pool: Weighted, finds: Finds) -> None:
    masses = np.array([0.0, *(part.log_mass for part in finds.points)])
    masses = np.maximum(masses - log_sum(masses), np.log(LEAST_FIND))
    parts = [pool, *finds.points]
    # Thinning by weight would leave a new peak too few points to show its shape.
    weights = np.concatenate([p.weights * np.exp(m) for p, m in zip(parts, masses, strict=True)])
    state, weights = np.concatenate([part.state for part in parts]), weights / weights.sum()
    # A new peak's few heavy points must not make the fit forget how well it knows the rest.
    size = sum(
        part.size * np.exp(m - masses.max()) ** 0.5 for part, m in zip(parts, masses, strict=True)
    )
    sampler.wanted = int(min(sampler.wanted, PILOT_EFFECTIVE * sampler.variance))
    sampler.pool, sampler.variance = [Weighted(state, weights, size)], np.inf
    sampler.peaks += finds.peaks
    if sampler.proposal and finds.share > 1:  # its components were spent on what now matters little
        sampler.proposal = None


def draw(state: State, context: Context) -> Outcome:
    sampler = _sampler(state)
    if sampler.ended:  # more precision or more budget than before
        sampler.ended, sampler.wanted = False, sampler.final_size(context, TOP_UP_MARGIN)
    if sampler.draw(context):
        return Outcome.GOING_ON
    before, fault = sampler.variance, sampler.assess()
    # Drawing on would be dearer than mending the proposal.
    worse = sampler.variance > (FREAK + 1) * max(before, 1)
    mendable = sampler.failures < MAX_FAILURES and _affordable(sampler, context)
    if (fault or worse) and fault != Fault.EMPTY and mendable:
        sampler.failures += 1
        _keep_draws(sampler, context)
        return Outcome.TOO_FEW_POINTS
    # A doubtful sample still beats a walk that is far noisier. Its check will warn.
    rougher = sampler.walk_errors.max() > min(FREAK * sampler.error(), ROUGH_WALK)
    sampler.ended, sampler.fault = True, None if rougher and fault == Fault.HEAVY_TAILS else fault
    return Outcome.ENDED
