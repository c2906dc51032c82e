"""The loop that learns a posterior: test the proposal, look for what it leaves out, and mend it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.log import Calls, points_of
from unbiasedns.core.points import Points, as_points, join
from unbiasedns.core.run import Findings
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, within
from unbiasedns.samplers.importance.measurement import Measurement
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.parts import with_modes
from unbiasedns.samplers.learning.remedies import improved, may_learn, with_scales
from unbiasedns.samplers.learning.testing import tested
from unbiasedns.samplers.modes import search
from unbiasedns.samplers.modes.found import Modes

LEARNING = "learning"  # what its calls are counted as
# A logged call is held against the proposal unless all but this share of the posterior lies so many
# nats above it. Lower down, thin tails are uncovered in every fit, and hold no mass.
LOWEST, BELOW = 0.01, 1.0
# So many of the uncovered calls are followed up: the worst, and a spread of the others.
FOLLOWED = 40
# Where there are endless light lobes, each refit loses some. So each time that calls have been
# taken in, the next must be uncovered by so many nats more.
LENIENCE = 1.5


def learn(
    run: Run,
    fit: Approximation,
    modes: Modes,
    show: Callable[[Approximation, Modes], Findings],
    *,
    briefly: bool = False,
) -> tuple[Approximation, Modes]:
    """Return an approximation that has been tested, and the modes with any that it has led to.

    Parameters
    ----------
    show
        It gives the run's provisional result.
    briefly
        If true, it is only to guide the search, and so the region gets one episode at most.
    """
    while True:
        fit = run.stage(LEARNING, _brought_up_to_date, fit, modes)
        run.publish(partial(show, fit, modes), partial(_status, fit))
        if fit.is_hard and fit.may_be_hierarchy is None and not run.context.rule.frugal:
            fit = run.stage(LEARNING, with_scales, fit)
            continue
        if fit.is_hard and not modes.eager:
            modes = run.stage(search.SEARCH, search.fold_eagerly, modes)
            continue
        if briefly and (fit.region or _searches_first(run.context, modes)):
            return fit, modes

        strays, numbers = run.stage(LEARNING, uncovered_calls, fit, run.log)
        far = _worth_optimising(run.context, fit, modes, strays)
        if run.decided(len(far) > 0 and may_learn(run.context, fit)):
            modes = run.stage(search.SEARCH, search.follow_up, modes, far, fit)
            if (fit := with_modes(run.context, fit, modes)).test is None:
                continue
        fit = run.stage(LEARNING, _improved, fit, modes, strays, run.log)
        forgets = fit.test is not None and len(strays) > 0
        # A refit may fail to take them in, but walkers have been put at them.
        if not len(strays) or (fit.region and not forgets):
            fit = replace(fit, followed=np.append(fit.followed, numbers))
        retries = fit.retries + (len(strays) > 0 and not forgets)
        fit = replace(fit, forgets=forgets, retries=retries, surprises=None)
        if fit.test is not None:
            return replace(fit, ready=not briefly), modes


def _searches_first(context: Context, modes: Modes) -> bool:
    """Say whether a wave goes ahead of the walkers. Least squares gains little by their foresight,
    and its first wave may well show that they would have learned the wrong place."""
    return context.rule.frugal or (context.calls.has_residuals and not modes.starts)


def learn_from_draws(context: Context, fit: Approximation, draws: Measurement) -> Approximation:
    """If the counted draws are a surprise, keep the heaviest, which the proposal is to take in."""
    surprising = draws.may_be_repeated and may_learn(context, fit) and draws.is_surprising(context)
    if not surprising or (sample := draws.heaviest) is None:
        return fit
    rows = np.argsort(-sample.weights)[: FOLLOWED // 4]
    surprises = as_points(sample.state[rows], sample.height[rows])
    return replace(fit, surprises=surprises, ready=False, refits=fit.refits + 1)


def _worth_optimising(context: Context, fit: Approximation, modes: Modes, strays: Points) -> Points:
    """Return the strays that may lie on other modes. Where there are to be walkers, those
    take all but those that are higher than any known top."""
    if not (modes.found and (fit.is_hard or fit.region or context.rule.frugal)):
        return strays
    return strays[strays.value > max(fit.sample.height.max(), *modes.top_values(context)) + 1]


def _brought_up_to_date(context: Context, fit: Approximation, modes: Modes) -> Approximation:
    fit = with_modes(context, fit, modes)
    return fit if fit.test else tested(context, fit)


def _improved(
    context: Context,
    fit: Approximation,
    modes: Modes,
    strays: Points,
    log: Sequence[Calls],
) -> Approximation:
    began = context.calls.ncall
    fit = improved(context, fit, modes, strays, logged_points(context, log)[0])
    # Walkers have been born at any of their own calls that was high and lonely.
    return replace(fit, followed=np.append(fit.followed, np.arange(began, context.calls.ncall)))


def logged_points(context: Context, log: Sequence[Calls]) -> tuple[Points, Array]:
    """Return the logged points with ln L for their values, and the numbers (n,) of their calls."""
    points, numbers = points_of(log)
    return as_points(points.state, context.estimand.log_f(points)), numbers


def uncovered_calls(
    context: Context, fit: Approximation, log: Sequence[Calls]
) -> tuple[Points, Array]:
    """Hold the log against the proposal, but for the calls that have been followed up already.

    Returns some of those that it does not cover, the worst first; and the numbers of them all.
    """
    assert fit.test is not None
    (points, numbers), sample = logged_points(context, log), fit.sample
    high = points.value >= sample.quantile(sample.height, LOWEST) - BELOW
    rows = np.flatnonzero(high & ~np.isin(numbers, fit.followed))
    log_weights = fit.log_weights(points.state[rows], points.value[rows], context.prior)
    margin = 1 + LENIENCE * fit.retries
    rows = rows[np.argsort(-log_weights)[: np.sum(log_weights > fit.test.log_limit + margin)]]
    spread = np.geomspace(1, len(rows) + 1, FOLLOWED, endpoint=False).astype(int) - 1
    strays = points[rows[np.unique(spread)] if len(rows) > FOLLOWED else rows]
    if fit.surprises is not None:
        strays = join([fit.surprises, strays])
    if fit.hierarchy is not None:  # a funnel's neck is high, and yet holds no mass
        with within(context, context.calls_left / 8):
            strays = strays[~fit.hierarchy.weightless(context, strays.state)]
    return strays, numbers[rows]


def _status(fit: Approximation) -> Status:
    return f"learning, round {len(fit.history)}, ln Z about {fit.sample.log_mass:.1f}", None
