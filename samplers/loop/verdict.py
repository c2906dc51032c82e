"""What a run does next. Nothing here changes it, so this also says whether it has finished."""

from enum import StrEnum

import numpy as np

from unbiasedns.core.draws import weights_unreliable
from unbiasedns.core.record import average
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.efforts import ROUGH_AIMS
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.fit.weighted import MOST_POINTS
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.learning import CHAIN_COST, DEFAULT_SIZE, Learning
from unbiasedns.samplers.loop.measurement import FEWEST_CHAINS, Measurement
from unbiasedns.samplers.loop.proposing import cheapest
from unbiasedns.samplers.loop.state import Stage, State
from unbiasedns.samplers.search.starts import NOTABLE

# A refit has made progress if it gains so many nats in any of 3 ln Z, the divergence, or
# ½ ln(1 + variance).
PROGRESS = 0.2
# The proposal is refitted at most so many times; and the estimate measured at most so many, unless
# a new mode turns up.
MOST_ROUNDS, MOST_MEASUREMENTS = 30, 3
# No refit brings the variance of the weights much below this.
GOOD_VARIANCE = 0.8
# A proposal from which no better error than this can be had is given up for nested sampling.
HOPELESS = 0.1
# So is one that leaves this share uncovered, as annealing from it would be low with a small error.
MOST_MISSED = 0.15
# And so is one in whose shape annealing needs this many steps a dimension: the posterior is a thin
# sheet that the proposal does not follow.
MOST_STEPS = 200
# Draws have done worse than their pilot if their variance is so many times its own.
WORSE = 4
# Annealing is repeated more slowly if it has done worse, or has raised ln Z by RISING; provided
# that the calls left would pay for its fewest chains SLOWER_ROOM times.
RISING, SLOWER_ROOM = 0.08, 20
# Draws fall short of a pilot or a nested run if they are so many standard errors below it.
SHORT = 4


class Fault(StrEnum):
    EMPTY = "none of its draws had any weight"
    HEAVY_TAILS = "its weights are heavy-tailed"
    SHORTFALL = "it fell short of an earlier estimate"


def judge(state: State, context: Context) -> Stage | None:
    effort, explorations = context.effort, state.explorations
    if explorations and endings.hopeless(explorations[0]):
        return None
    if not all(exploration.ending for exploration in explorations):
        return Stage.EXPLORE
    if state.safety_net or not effort.draws:
        if state.measurement and not state.plans and not state.safety_net:
            return None  # it had finished, and has been resumed with an effort that makes no draws
        return _of_nested_runs(state, context) if explorations else Stage.EXPLORE
    if state.learning and state.measurement and state.measurement.parts:
        return _after_measuring(state, state.learning, state.measurement, context)
    if state.learning:
        return _before_measuring(state, state.learning, context)
    if not explorations:
        untried = not (state.modes.optimisations or state.finding_calls)
        return Stage.FIT if handover.guided(context) and untried else Stage.EXPLORE
    constant = len(explorations[0].levels) == 1 and not explorations[0].levels[0].share
    # An event's result reads its whole survival curve from a nested run, and n_live asks for one.
    if not state.complete and (constant or effort.n_live or not context.target.posterior):
        return Stage.NEST
    if constant:
        return None
    if state.complete and not state.draws_count and not handover.worth_drawing(state, context):
        return _of_nested_runs(state, context)
    # A run that had finished before there was a default aim is left as it was.
    return None if effort.thrifty and state.complete and not state.finding_calls else Stage.FIT


def _may_refit(state: State, learning: Learning, context: Context) -> bool:
    fitted = learning.proposal is not None
    return fitted and learning.rounds < MOST_ROUNDS and state.may_learn(context)


def _has_net(state: State, learning: Learning, context: Context) -> bool:
    return learning.proposal is not None and context.target.posterior and state.may_learn(context)


def _before_measuring(state: State, learning: Learning, context: Context) -> Stage | None:
    """Refit while that pays; then take the cheapest measurement that can be trusted."""
    if learning.proposal is None:  # there is only a Gaussian for each mode, to anneal from
        return Stage.MEASURE if learning.schedule else None if learning.tuned else Stage.TUNE
    if not learning.trials:  # a mode has turned up, and must be taken in
        return Stage.FIT
    net, left = _has_net(state, learning, context), state.calls_left(context)
    stuck = learning.schedule and learning.schedule.cost > MOST_STEPS * context.prior.ndim
    if _may_refit(state, learning, context) and (
        learning.news or not (net and stuck) and _refit_pays(state, learning, context)
    ):
        return Stage.FIT
    if net and (stuck or learning.trials[-1].missed > MOST_MISSED):
        return Stage.NEST
    if not learning.tuned and state.may_learn(context) and _poor(learning, context):
        return Stage.TUNE
    hopeless = _error_within(cheapest(learning, context, left), left) > HOPELESS
    return Stage.NEST if net and hopeless else Stage.MEASURE


def _after_measuring(
    state: State, learning: Learning, measurement: Measurement, context: Context
) -> Stage | None:
    """Learn from a surprise and measure anew; or draw until the error is small enough."""
    if not measurement.first and context.effort.thrifty:  # an earlier release has ended it
        return None
    if learning.proposal and not learning.trials:  # a mode has turned up
        return Stage.FIT if _may_refit(state, learning, context) else None
    doubts = faults(state, context)
    if remedy := _remedy(state, learning, measurement, context, bool(doubts)):
        return remedy
    if set(doubts) - {Fault.HEAVY_TAILS} and _has_net(state, learning, context):
        return Stage.NEST
    more = measurement.size(context, state.finding_calls) > measurement.drawn
    return Stage.MEASURE if more and (learning.proposal or measurement.schedule) else None


def _remedy(
    state: State, learning: Learning, measurement: Measurement, context: Context, faulty: bool
) -> Stage | None:
    """The stage that prepares a new measurement, if this one has shown a need that can be met.

    Plain draws are mended by a refit. So are annealed ones that have met new mass; but if they
    were only noisy, or raised the estimate, they need more temperatures.
    """
    variance, again = measurement.variance(context), state.measurements < MOST_MEASUREMENTS
    worse = variance > WORSE * (1 + measurement.forecast)
    if measurement.schedule is None:
        swamped = variance > DEFAULT_SIZE  # a few draws outweigh any number of further ones
        refit = (learning.news or faulty or worse) and (again or swamped)
    else:
        refit = learning.news and again
    if refit and _may_refit(state, learning, context):
        return Stage.FIT
    if measurement.schedule and again and (worse or measurement.rise(context) > RISING):
        roomy = state.calls_left(context) > SLOWER_ROOM * measurement.cost * FEWEST_CHAINS
        return Stage.TUNE if roomy else None
    return None


def _poor(learning: Learning, context: Context) -> bool:
    trial = learning.trials[-1]
    return trial.variance > CHAIN_COST / 2 or trial.missed > max(context.effort.aim, NOTABLE)


def _refit_pays(state: State, learning: Learning, context: Context) -> bool:
    """While refits make progress or have cost less than the measurement would, and one more could
    save more than it costs."""
    trials, aim = learning.trials, context.effort.aim
    figures = np.array([(3 * t.log_z, -t.divergence, -np.log1p(t.variance) / 2) for t in trials])
    gains = figures[1:] - np.maximum.accumulate(figures)[:-1]
    affordable = state.calls_left(context) * (HOPELESS / ROUGH_AIMS[0]) ** 2
    growing = learning.sample.size < MOST_POINTS / 2  # or a refit would have no more to go on
    dear = growing and learning.calls < learning.price < affordable
    if len(gains) >= 2 and gains[-1].max() < PROGRESS and not dear:
        return False
    trial, d = trials[-1], context.prior.ndim
    draws = min(max(aim**-2 if aim else np.inf, context.effort.ess), context.calls_left)
    # A refit may halve the excess of the variance. The first also tests the fit's tails with its
    # chains, so it is made if a known point is uncovered, or if the draws cost more than it does.
    draws, wanted = max(draws, DEFAULT_SIZE), learning.wanted_points(d, sum(state.modes.apart))
    saved, cost = draws * (trial.variance - GOOD_VARIANCE) / 2, 2 * wanted * (1 + trial.variance)
    untested = learning.uncovered is not None or (saved > 0 and draws > 3 * wanted)
    pays = saved > cost or (len(trials) == 1 and untested)
    rising = len(gains) > 0 and gains[-1, 0] > PROGRESS + 6 * np.sqrt(
        trial.variance / learning.sample.size
    )
    return pays or rising or _poor(learning, context) or trial.missed > max(aim / 2, NOTABLE)


def _error_within(measurement: Measurement, calls: float) -> float:
    return float(np.sqrt(measurement.forecast * measurement.cost / max(calls, 1)))


def faults(state: State, context: Context) -> list[Fault]:
    """What is wrong with the counted draws."""
    assert state.measurement is not None and state.learning is not None
    draws, found = state.measurement.sample(), []
    if not len(draws.value):
        return [Fault.EMPTY]
    if state.learning.trials and context.target.posterior:
        ours, trial = draws.integrate(context.target.log_f(draws)), state.learning.trials[-1]
        error = np.hypot(
            ours.relative_error, np.sqrt(trial.variance / state.learning.sample.size) / 2
        )
        short = state.measurement.expected - ours.log > SHORT * error + RISING
        if short or (state.measurement.schedule and state.learning.leaves_out(context, draws)):
            found.append(Fault.SHORTFALL)
    for target in state.learning.integrand.targets:
        log_f = target.log_f(draws)
        if weights_unreliable((log_f + draws.log_ratio)[log_f > -np.inf]):
            found.append(Fault.HEAVY_TAILS)
        records, ours = [replica.record for replica in state.complete], draws.integrate(log_f)
        if not records:
            continue
        shares = np.full(len(records), 1 / len(records))
        theirs = average([target.estimate(record) for record in records], shares)
        error = theirs.relative_error
        # Only a shortfall is a sign of lost mass: a nested run itself errs low far more often.
        if theirs.log - ours.log > SHORT * np.hypot(error, min(ours.relative_error, 1)) + 0.02:
            found.append(Fault.SHORTFALL)
    return found


def _of_nested_runs(state: State, context: Context) -> Stage | None:
    effort = context.effort
    if not state.complete:
        return Stage.NEST
    if state.safety_net or not effort.repeats or (effort.thrifty and not state.finding_calls):
        return None
    error = state.nested_error()
    constant = all(len(plan.frozen.levels) == 1 for plan in state.plans) and error < handover.EXACT
    left = effort.allowance(state.finding_calls) - context.calls.ncall - state.accounts.charged
    unaffordable = state.nested is None and left < state.least_cost(context)
    if constant or effort.enough(error, True) or unaffordable or state.full():
        return None
    return Stage.NEST
