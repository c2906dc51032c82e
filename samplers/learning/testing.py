"""The test of a proposal on one batch of draws, which also sets its shares and its screen.

Throughout, w is a point's importance weight Lπ/q over the estimate of Z. Fresh draws cannot show
where the proposal is too thin to be drawn. Points of the posterior that came from elsewhere can, so
the two are merged into one sample.
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, log_of, log_sum, normalise
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.importance.measurement import MOST_DRAWS
from unbiasedns.samplers.importance.screening import Screen
from unbiasedns.samplers.learning.approximation import UNCOVERED, Approximation, Test
from unbiasedns.samplers.proposals.weighted import Weighted
from unbiasedns.samplers.stopping_rules import USUAL_SAMPLES

# A test makes so many calls for each part of the proposal, and this share of those of the learning.
PER_PART, SHARE = 16, 0.1
# It never makes more than this for that reason, as the counted draws would be as good a test.
MOST_CALLS = 2500
# Where there are emulators, it makes so many draws for each call.
SCREENED = 64
# The screens with these rates and doubts are tried.
RATES, DOUBTS = (0.3, 0.1, 0.05, 0.02, 0.01), (0.12, 0.3, 0.6)
# A sample keeps at most so many points from one test to the next.
MOST_POINTS = 12_000


def tested(context: Context, fit: Approximation) -> Approximation:
    """Try the proposal on fresh draws, merge those into the sample, and tune it on that."""
    prior, old = context.prior, fit.sample.at_most(MOST_POINTS, context.rng)
    began, calls = context.calls.ncall, _calls(context, fit)
    total = int(max(min(SCREENED * calls, MOST_DRAWS), calls)) if fit.region else calls
    sampler = fit.sampler(Screen(calls / total))
    batch = sampler.draw(context, total)

    fresh = np.arange(len(old.state) + len(batch.points)) >= len(old.state)
    state = np.vstack([old.state, batch.points.state])
    logl = np.append(old.height, context.estimand.log_f(batch.points))
    log_parts, log_factor = fit.proposal.log_parts(state, prior), prior.log_factor(state)
    log_q = fit.proposal.blended(log_parts)
    log_z, weights = _bridged(logl + log_factor - log_q, old, total, batch.chances)
    size = 1 / (weights[fresh] @ weights[fresh] + weights[~fresh].sum() ** 2 / old.size)
    sample = Weighted(state, logl, weights, size, log_z)

    # The figures are those that the proposal would have had with its new shares.
    proposal = fit.proposal.reshared(log_parts, sample.evened().weights if size < 30 else weights)
    new_log_q = proposal.blended(log_parts)
    counts = np.zeros(len(state))
    counts[fresh] = np.exp(new_log_q - log_q)[fresh] / batch.chances
    w = np.exp(np.minimum(logl + log_factor - new_log_q - log_z, 50))
    log_guesses = sampler.guess(state, prior) + log_factor - new_log_q

    def judged(screen: Screen) -> Test:
        chances = screen.chances(log_guesses, counts, total)
        rate = max(float(counts @ chances), 1) / total
        # Neither a fresh draw nor an older point can show a higher cost than the test had calls.
        each = np.minimum(w / chances, calls / rate)
        plain = counts * w / max(counts @ w, np.finfo(float).tiny)
        draws_each = max(weights @ each, plain @ each, 1.0)
        uncovered = float(weights @ (w / chances > UNCOVERED * USUAL_SAMPLES * draws_each))
        costs = rate * each * np.maximum(plain / np.maximum(weights, np.finfo(float).tiny), 1)
        return Test(screen, draws_each, costs, rate * draws_each, uncovered)

    draws = batch.draws(context)
    screens = [Screen(), *itertools.starmap(Screen, itertools.product(RATES, DOUBTS))]
    tests = map(judged, screens if fit.region else screens[:1])
    test = min(tests, key=partial(_demerit, context))
    kept = weights > 0
    return replace(
        fit,
        sample=replace(sample.part(kept), size=size),
        top=max(fit.top, float(logl.max())),
        proposal=proposal,
        draws=draws if len(draws.value) else fit.draws,
        test=replace(test, costs=test.costs[kept]),
        history=(*fit.history, log_z),
        calls=fit.calls + context.calls.ncall - began,
    )


def _demerit(context: Context, test: Test) -> float:
    """A target error is met once there are enough effective samples. A budget buys a small
    error too, and a screen adds to the variance of a proposal that is nearly exact."""
    variance_for_a_call = test.price * (1 - 1 / test.draws_each)
    return test.whole_price if context.rule.target_error else test.whole_price + variance_for_a_call


def _calls(context: Context, fit: Approximation) -> int:
    """A mixture that is to be refitted needs more: a covariance from n points costs d²/4n nats."""
    calls = max(
        context.batch, PER_PART * len(fit.proposal.parts), min(SHARE * fit.calls, MOST_CALLS)
    )
    if fit.refits and not fit.region:
        calls = max(calls, 2 * context.batch * fit.refits + min(context.prior.ndim, 30) ** 2)
    return int(max(min(calls, context.calls_left / 8), 2))


def _bridged(log_w: Array, old: Weighted, n: int, chances: Array) -> tuple[float, Array]:
    """Return ln Z, and the weights of an old sample of the posterior followed by some of n draws.

    Together they are a sample of n q + m Lπ/Z, so each has the weight w / (n + m w/Z), and Z is
    where those add up to it (Meng and Wong 1996). No draw then weighs more than an old point, and
    old points keep their weight just where q is too thin for the draws to tell. A screened draw
    stands for the inverse of its chance.
    """
    m = min(old.size, n / 2)
    log_counts = np.append(log_of(m * old.weights), -np.log(chances))
    fresh = (log_w + log_counts)[len(old.weights) :]
    third = np.sort(fresh)[-3:].min(initial=np.inf)  # one or two freaks prove nothing
    plain = log_sum(np.minimum(fresh, third)) - np.log(n)
    log_z = plain if plain > -np.inf else old.log_mass
    for _ in range(20):
        log_terms = log_counts + log_w - np.logaddexp(np.log(n), np.log(m) + log_w - log_z)
        log_z = max(log_sum(log_terms), plain) if plain > -np.inf else log_z
    return float(log_z), np.exp(normalise(log_terms))
