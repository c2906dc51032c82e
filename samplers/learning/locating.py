"""Where learning begins: a first sample of the mass, and the optima that it leads to."""

from dataclasses import replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.errors import BudgetTooSmall, ModelError
from unbiasedns.core.log import Calls
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.spreading import farthest_first
from unbiasedns.samplers.context import MANY_PARAMETERS, Context, Run
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.rounding import HUGE
from unbiasedns.samplers.hierarchy.detection import find_hierarchy
from unbiasedns.samplers.learning import parts
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.learn import LEARNING, logged_points
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.modes import search
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.proposals.weighted import Weighted


def least_budget(ndim: int) -> int:
    """Return the calls of one optimisation and its curvature, and as many again for the draws.

    Parameters
    ----------
    ndim
        The number of free parameters.
    """
    return 2 * (ndim**2 + 12 * (ndim + 4))


def is_large(context: Context) -> bool:
    """Say whether there are too many parameters for an exploration to be cheap."""
    return context.prior.ndim > MANY_PARAMETERS and context.estimand.by_likelihood


def is_started(context: Context) -> bool:
    """Say whether the user has said where to look first."""
    return context.start is not None and len(context.start) > 0 and context.estimand.by_likelihood


def follows_gradient(context: Context, fit: Approximation) -> bool:
    """Say whether the user's gradient is the only cheap way to the mass."""
    return context.calls.has_gradient and is_large(context) and fit.hierarchy is None


def needs_exploring(context: Context, fit: Approximation) -> bool:
    """Say whether nothing cheaper than nested sampling leads to the mass."""
    return not (is_started(context) or context.rule.frugal or fit.hierarchy)


def is_featureless(exploration: Exploration) -> bool:
    """Say whether the likelihood has had one value everywhere, and so teaches nothing."""
    return len(exploration.levels) == 1 and exploration.ending == Ending.TIED


def is_lost_in_rounding(modes: Modes) -> bool:
    """Say whether ln L is so huge at the top that floating point cannot tell a nat from none."""
    return abs(max(modes.heights, default=0.0)) > HUGE


def nothing_known(context: Context) -> Approximation:
    """Return the approximation of a run that has made no call."""
    none = Weighted(np.zeros((0, context.prior.ndim)), np.zeros(0), np.zeros(0), 0.0, -np.inf)
    return Approximation(none, -np.inf)


def first_look(context: Context) -> Approximation:
    """Return what is known before any sampling: a large model's hierarchy, if it has one."""
    fit = nothing_known(context)
    if not is_large(context):
        return fit
    hierarchy, sample, suspected = find_hierarchy(context, None)
    fit = replace(fit, may_be_hierarchy=suspected)
    if hierarchy is None or sample is None:
        return fit
    return parts.with_hierarchy(replace(fit, sample=sample, top=sample.height.max()), hierarchy)


def locate(
    run: Run, fit: Approximation, exploration: Exploration | None
) -> tuple[Approximation, Modes]:
    """Gather the first sample, optimise from it, and put Student's t where that ends."""
    if fit.hierarchy is not None:  # an optimiser would only find its neck
        return fit, Modes()
    sample = exploration.sample() if exploration else run.stage(LEARNING, _first_sample)
    modes = run.stage(search.SEARCH, _first_modes, sample, run.log)
    if is_lost_in_rounding(modes):
        return fit, modes
    return run.stage(LEARNING, _first_proposal, replace(fit, sample=sample), modes), modes


def _first_sample(context: Context) -> Weighted:
    """With no exploration it is the start, or else a batch from the prior."""
    if context.start is not None and is_started(context):
        n = context.batch + context.prior.ndim**2 // 2
        points = context.evaluate(context.start[:n])
        context.evaluate(_outskirts(context.start[n:], context.batch))  # for the log
        if (allowed := points.value > -np.inf).any():
            return Weighted.of(points.state, np.where(allowed, -1e100, -np.inf), points.value)
    while (points := context.draw(context.batch)).value.max() == -np.inf:
        if context.calls.ncall > min(context.rule.cap / 2, 1e5):
            raise ModelError(
                f"the likelihood was -inf at all {context.calls.ncall:,} points drawn from the "
                "prior; give start= a point where it is allowed, or narrow the prior"
            )
    return Weighted.of(points.state, points.value - np.log(len(points)), points.value)


def _outskirts(state: Array, n: int) -> Array:
    """Return at most n of the states (m, d) that lie far from each other, as in thin arms."""
    if len(state) <= n:
        return state[:0]
    z = cube.to_normal(state)
    white = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)[0]
    return state[farthest_first(white, squared_norm(white), n)]


def _first_modes(context: Context, sample: Weighted, log: list[Calls]) -> Modes:
    """The highest point so far may be the top of a spike, which no point of the sample is near."""
    logged = logged_points(context, log)[0]
    best = logged[np.array([logged.value.argmax()])]
    sample = sample.merge(Weighted(best.state, best.value, np.ones(1), 1.0), 1e-9)
    modes = search.first_modes(
        context, sample, folding=not follows_gradient(context, nothing_known(context))
    )
    if not modes.found and not Approximation(sample, 0.0).has_ample_sample(context):
        raise BudgetTooSmall(
            f"budget={context.rule.cap:,} is too small to reach a mode of this likelihood; raise "
            f"budget to at least {4 * context.rule.cap:,}, or give start= a point near one"
        )
    return search.look_below_plateau(context, modes, logged)


def _first_proposal(context: Context, fit: Approximation, modes: Modes) -> Approximation:
    """The first guess at Z is a low one: too high a guess would make every draw look weightless."""
    log_masses = [fit.sample.log_mass] * (fit.sample.log_mass > -1e99)
    if modes.found:
        log_masses.append(log_sum(np.array(modes.log_masses)))
    sample = replace(fit.sample, log_mass=min(log_masses, default=fit.sample.height.min()))
    fit = replace(fit, sample=sample, top=float(sample.height.max()))
    return parts.with_mixture(context, parts.with_modes(context, fit, modes), modes.symmetry)
