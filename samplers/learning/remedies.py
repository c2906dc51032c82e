"""What is done about a proposal that has been tested.

A refit of the mixture costs no call, and so is tried first. After that, the region gets one episode
after another, for as long as those save more calls than they cost.
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.points import Points
from unbiasedns.samplers.context import MANY_PARAMETERS, Context
from unbiasedns.samplers.hierarchy.detection import find_hierarchy
from unbiasedns.samplers.learning import parts
from unbiasedns.samplers.learning.approximation import HOPEFUL, UNCOVERED, Approximation
from unbiasedns.samplers.learning.episode import run_episode
from unbiasedns.samplers.learning.placing import adopt, begin_region
from unbiasedns.samplers.learning.region import Region
from unbiasedns.samplers.learning.walkers import companions_each
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.proposals.weighted import Weighted
from unbiasedns.samplers.stopping_rules import USUAL_SAMPLES

# No remedy brings the price of an effective sample much below so many calls.
BEST_PRICE = 1.3
# The mixture is refitted at most so many times; or so many, in a large model.
MOST_REFITS, LARGE_REFITS = 2, 5
# Above this price it may be hiding a thin arm, and so a region follows even where it saves nothing.
SUSPECT = 2.5
# An episode has at least FEWEST_ROUNDS. The first has at most MOST_ROUNDS, and a later one may add
# GROWTH times the region's calls so far.
FEWEST_ROUNDS, MOST_ROUNDS, GROWTH = 4, 24, 0.6
# Logged calls that are uncovered are together taken to stand for this share of the posterior.
GUESSED = 0.05
# The networks are too narrow for more parameters than this.
MOST_PARAMETERS = 128
# Learning ends after so many tests or so many calls.
MOST_TESTS, MOST_CALLS = 24, 400_000


def may_learn(context: Context, fit: Approximation) -> bool:
    """Say whether there is room for one more remedy, with half of a budget kept for the draws."""
    left = context.rule.ceiling(0) - context.calls.ncall
    roomy = left > max(fit.calls, 2 * FEWEST_ROUNDS * context.batch)
    return roomy and not has_given_up(fit)


def has_given_up(fit: Approximation) -> bool:
    """Say whether learning has reached its own limits, which a fit that settles never does."""
    return fit.calls >= MOST_CALLS or len(fit.history) >= MOST_TESTS


def improved(
    context: Context, fit: Approximation, modes: Modes, strays: Points, logged: Points
) -> Approximation:
    """Apply the next remedy. If none would pay, return the same approximation, with its test.

    Parameters
    ----------
    strays
        Logged calls that the proposal does not cover.
    logged
        All of them. Both have ln L for their values.
    """
    began, needy = context.calls.nslow, _with_strays(fit, strays)
    if not (may_learn(context, fit) and _falls_short(context, needy)):
        return fit
    better = _with_episode(context, _refitted(context, needy, modes), modes, logged)
    if better.test is not None:
        return fit
    return replace(better, calls=fit.calls + context.calls.nslow - began)


def _with_strays(fit: Approximation, strays: Points) -> Approximation:
    """Add them to the sample. Their weights are a guess, until the next test has weighed them."""
    assert fit.test is not None
    if not len(strays):
        return fit
    even = np.full(len(strays), 1 / len(strays))
    sample = fit.sample.merge(Weighted(strays.state, strays.value, even, fit.sample.size), GUESSED)
    cost = UNCOVERED * USUAL_SAMPLES * fit.test.price
    costs = np.append(fit.test.costs, np.full(len(strays), cost))
    test = replace(fit.test, costs=costs, uncovered=fit.test.uncovered + GUESSED)
    return replace(fit, sample=replace(sample, size=fit.sample.size), test=test)


def _saving(context: Context, fit: Approximation) -> float:
    """Return the calls that the best proposal would save, when the draws are made."""
    assert fit.test is not None
    return min(context.rule.samples, context.calls_left) * (fit.test.whole_price - BEST_PRICE)


def _leaves_out_mass(fit: Approximation) -> bool:
    """Say whether there is a sign of mass that the draws would miss, whatever they cost."""
    assert fit.test is not None
    hiding = fit.region is None and fit.hierarchy is None and fit.test.price > SUSPECT
    return hiding or fit.is_rising or fit.test.uncovered > UNCOVERED


def _falls_short(context: Context, fit: Approximation) -> bool:
    return _leaves_out_mass(fit) or _saving(context, fit) > FEWEST_ROUNDS * context.batch


def _refitted(context: Context, fit: Approximation, modes: Modes) -> Approximation:
    """Refit a mixture that is nearly good enough. In a large model, where a network is costly,
    refit any that falls short."""
    if fit.test is None or fit.region:
        return fit
    large = context.prior.ndim > (MANY_PARAMETERS if fit.hierarchy else MOST_PARAMETERS)
    if large and (fit.test.price > HOPEFUL or _leaves_out_mass(fit)):
        most = LARGE_REFITS
    else:
        most = MOST_REFITS if fit.test.price <= HOPEFUL else 0
    if fit.refits >= most:
        return fit
    return replace(parts.with_mixture(context, fit, modes.symmetry), refits=fit.refits + 1)


def with_scales(context: Context, fit: Approximation) -> Approximation:
    """Look for a hierarchy, and make any that is found a part of the proposal."""
    hierarchy, pilot, suspected = find_hierarchy(context, fit.sample)
    fit = replace(fit, may_be_hierarchy=suspected)
    if hierarchy is None or pilot is None:
        return fit
    # Either may be the better sample, so neither is given up for the other.
    share = 1 / (1 + np.exp(np.clip(fit.sample.log_mass - pilot.log_mass, -3, 6)))
    sample = fit.sample.merge(pilot, share)
    return parts.with_hierarchy(replace(fit, sample=sample, refits=0), hierarchy)


def _with_episode(
    context: Context, fit: Approximation, modes: Modes, logged: Points
) -> Approximation:
    """Give the region an episode, if that pays. One that has little of the mass is begun anew."""
    if fit.test is None or context.prior.ndim > MOST_PARAMETERS:
        return fit
    region, least, saving = fit.region, FEWEST_ROUNDS * context.batch, _saving(context, fit)
    if region is None or _is_outdated(context, region, fit.sample, modes):
        if not _leaves_out_mass(fit) and saving < least * (2 + context.prior.ndim / 4):
            return fit
        region, calls = begin_region(context, fit, modes), float(MOST_ROUNDS * context.batch)
    else:
        calls = max(GROWTH * region.calls, least)
        if not _leaves_out_mass(fit) and saving < calls:
            return fit
        calls = calls if fit.is_rising else float(np.clip(2 * saving, max(least, calls / 3), calls))
        region = adopt(context, region, fit.sample, fit.test.costs)
        region = replace(region, draws_each=fit.test.draws_each)

    affordable = context.calls_left / 3 / (1 + companions_each(context))
    calls = min(calls, affordable, max(MOST_CALLS - fit.calls, least))
    region = run_episode(context, region, fit.sample, logged, calls)
    if fit.sample.size > least:
        fit = parts.with_mixture(context, fit, modes.symmetry)
    return parts.with_region(context, fit, replace(region, age=len(fit.history)))


def _is_outdated(context: Context, region: Region, sample: Weighted, modes: Modes) -> bool:
    """Say whether most of the mass lies beyond its reach or above all its walkers, as it does once
    the search has found a far better mode; or whether the symmetry has changed."""
    beyond = ~(region.distances(sample.state, context.prior) < 1)
    beyond |= sample.height > region.walkers.height.max()
    refolded = modes.symmetry.log_count != region.chart.symmetry.log_count
    return bool(sample.weights @ beyond > 1 / 2 or (refolded and not region.chart.is_whitened))
