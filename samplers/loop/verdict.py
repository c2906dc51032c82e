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
from unbiasedns.samplers.loop.measurement import FEWEST_CHAINS, FEWEST_DRAWS, Measurement
from unbiasedns.samplers.loop.proposing import cheapest
from unbiasedns.samplers.loop.state import Stage, State
from unbiasedns.samplers.search.starts import NOTABLE

# A refit has made progress if it gains so many nats in any of 3 ln Z, the divergence, or
# ½ ln(1 + variance).
PROGRESS = 0.2
# The proposal is refitted at most so many times, and the estimate measured at most so many.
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
# Annealing is repeated more slowly if it has raised ln Z by this much.
RISING = 0.08
# Draws fall short of a pilot or a nested run if they are so many standard errors below it.
SHORT = 4
# A relative error below this is rounding, as for a constant likelihood or a certain event.
EXACT = 1e-12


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
    if state.learning is not None:
        return _of_a_proposal(state, state.learning, context)
    if not explorations:
        return (
            Stage.FIT
            if handover.guided(context) and not state.modes.optimisations
            else Stage.EXPLORE
        )
    constant = len(explorations[0].levels) == 1 and not explorations[0].levels[0].share
    # An event's result reads its whole survival curve from a nested run, and n_live asks for one.
    if not state.complete and (constant or effort.n_live or not context.target.posterior):
        return Stage.NEST
    if constant or (state.complete and (state.seeds is None or context.calls_left < FEWEST_DRAWS)):
        return None
    if state.complete and not context.target.posterior and state.nested_error() < EXACT:
        return None
    # A run that had finished before there was a default aim is left as it was.
    return None if effort.thrifty and state.complete and not state.finding_calls else Stage.FIT


def _of_a_proposal(state: State, learning: Learning, context: Context) -> Stage | None:
    measurement, left, affordable = (
        state.measurement,
        state.calls_left(context),
        state.may_learn(context),
    )
    refit = affordable and learning.rounds < MOST_ROUNDS and learning.proposal is not None
    news = learning.found > NOTABLE or learning.surprised
    net = Stage.NEST if affordable and context.target.posterior else None
    if measurement is not None and measurement.parts:
        doubts = faults(state, context)
        worse = measurement.variance(context) > 4 * (1 + measurement.forecast)
        if not measurement.first and context.effort.thrifty:  # an earlier release has ended it
            return None
        mendable = news or (not measurement.schedule and (doubts or worse))
        # Where a few plain draws outweigh all the rest, no number of further ones would do.
        swamped = not measurement.schedule and measurement.variance(context) > DEFAULT_SIZE
        if mendable and refit and (state.measurements < MOST_MEASUREMENTS or swamped):
            return Stage.FIT
        slow = measurement.cost * FEWEST_CHAINS * 20 < left
        unsettled = worse or measurement.rise(context) > RISING
        if measurement.schedule and unsettled and slow and state.measurements < MOST_MEASUREMENTS:
            return Stage.TUNE
        if learning.proposal and not learning.trials:  # a mode has come too late to be taken in
            return net
        if set(doubts) - {Fault.HEAVY_TAILS} and net and learning.proposal:
            return net
        more = measurement.size(context, state.finding_calls) > measurement.drawn
        return Stage.MEASURE if more and (learning.proposal or measurement.schedule) else None
    stuck = learning.schedule and learning.schedule.cost > MOST_STEPS * context.prior.ndim
    if net and stuck and learning.proposal and learning.trials and not news:
        return net
    if refit and (news or _refit_pays(state, learning, context)):
        return Stage.FIT
    if not learning.trials and learning.proposal:  # a mode has turned up, and must be taken in
        return Stage.FIT
    if net and learning.trials and learning.trials[-1].missed > MOST_MISSED:
        return net
    if not learning.tuned and (not learning.trials or affordable and _poor(learning, context)):
        return Stage.TUNE
    best = cheapest(learning, context, left)
    if net and learning.proposal and _error_within(best, left) > HOPELESS:
        return net
    return Stage.MEASURE if learning.proposal or learning.schedule else None


def _poor(learning: Learning, context: Context) -> bool:
    trial = learning.trials[-1]
    return trial.variance > CHAIN_COST / 2 or trial.missed > max(context.effort.aim, NOTABLE)


def _refit_pays(state: State, learning: Learning, context: Context) -> bool:
    """While refits make progress or measuring is dear, and one could save more than it costs."""
    trials, aim = learning.trials, context.effort.aim
    if not trials:
        return True
    figures = np.array([(3 * t.log_z, -t.divergence, -np.log1p(t.variance) / 2) for t in trials])
    gains = figures[1:] - np.maximum.accumulate(figures)[:-1]
    spent = context.calls.ncall - state.finding_calls
    left, room = state.calls_left(context), learning.sample.size < MOST_POINTS / 2
    dear = 2 * spent < learning.price < left * (HOPELESS / ROUGH_AIMS[0]) ** 2
    if len(gains) >= 2 and gains[-1].max() < PROGRESS and not (dear and room):
        return False
    trial, d = trials[-1], context.prior.ndim
    draws = min(max(aim**-2 if aim else np.inf, context.effort.ess), context.calls_left)
    # A refit may halve the excess of the variance. The first is made in any case, if the draws cost
    # more than its points, since its chains also test the fit's tails.
    draws, wanted = max(draws, DEFAULT_SIZE), learning.wanted_points(d, sum(state.modes.apart))
    saved, cost = draws * (trial.variance - GOOD_VARIANCE) / 2, 2 * wanted * (1 + trial.variance)
    pays = saved > cost or (len(trials) == 1 and saved > 0 and draws > 3 * wanted)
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
        if state.measurement.expected - ours.log > SHORT * error + RISING:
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
    constant = all(len(plan.frozen.levels) == 1 for plan in state.plans) and error < EXACT
    left = effort.allowance(state.finding_calls) - context.calls.ncall - state.accounts.charged
    unaffordable = state.nested is None and left < state.least_cost(context)
    if constant or effort.enough(error, True) or unaffordable or state.full():
        return None
    return Stage.NEST
