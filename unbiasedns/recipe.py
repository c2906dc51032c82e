"""The one place where keywords become a program, an estimand and a stopping rule."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from unbiasedns.core.model import Model
from unbiasedns.core.priors import OwnStates, Prior
from unbiasedns.core.run import Findings
from unbiasedns.core.settings import Settings
from unbiasedns.runtime.earlier import Earlier
from unbiasedns.samplers import moving_particles
from unbiasedns.samplers.context import Calls, Context, Run, has_many_inputs
from unbiasedns.samplers.estimands import (
    Estimand,
    Event,
    Evidence,
    Mean,
    Quantile,
    SurrogateEvidence,
)
from unbiasedns.samplers.evidence import evidence
from unbiasedns.samplers.expectation import expectation
from unbiasedns.samplers.kriging.concluding import DEFAULT_PRECISION
from unbiasedns.samplers.learning.locating import least_budget
from unbiasedns.samplers.mcmc import FOR_MANY_INPUTS
from unbiasedns.samplers.nested.classic import Classic
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested_estimate import nested_evidence, nested_probability
from unbiasedns.samplers.probability import probability
from unbiasedns.samplers.quantile import quantile
from unbiasedns.samplers.split_sampling import split_sampling
from unbiasedns.samplers.stopping_rules import Budget, Importance, Precision, StoppingRule

DEFAULT_ERRORS = {"evidence": 0.02, "probability": 0.03}
NESTED_PROGRAMS = {
    "evidence": nested_evidence,
    "probability": nested_probability,
    "quantile": quantile,
    "expectation": expectation,
}
# With no budget, an evidence by kriging makes at most a + b d² calls.
KRIGING_CALLS = 4000, 20
MIN_BUDGET = 1000
# A budget must also have so many calls for each dimension, up to so many of those.
MIN_BUDGET_PER_DIMENSION, MOST_COUNTED_DIMENSIONS = 50, 100


def context_for(
    settings: Settings, model: Model, moves: Any, start: Any, named_moves: bool = True
) -> Callable[..., Context]:
    """Return a function that makes the context, from the runtime's evaluator and any earlier work.

    Parameters
    ----------
    settings, model
        The user's keywords and functions, checked.
    moves
        The kernels that chains may use.
    start
        (n, ndim) points of the folded cube at which to look first, or None.
    named_moves
        Whether the user chose those kernels.
    """
    prior, columns, estimand = model.prior, model.slow, _estimand(settings)
    rule = _stopping_rule(settings, estimand, prior)
    slow = [i for i, column in enumerate(prior.columns_of_coordinates) if column in columns]
    if has_many_inputs(estimand, prior) and not named_moves:
        moves = [move for move in moves if isinstance(move, FOR_MANY_INPUTS)]

    def context(calls: Calls, earlier: Earlier | None) -> Context:
        return Context(
            calls,
            np.random.default_rng(0),  # each stage has its own in the place of this
            prior,
            moves,
            estimand,
            replace(rule, cap=rule.cap - earlier.charged) if earlier else rule,
            settings.ties,
            settings.termination,
            settings.kriging,
            earlier.start if earlier and earlier.start is not None else start,
            settings.search,
            known=earlier.known if earlier else None,
            search_budget=settings.search_budget,
            system=settings.system,
            crashes_fail=settings.on_error == "event",
            slow=slow if len(slow) < prior.ndim else [],
        )

    return context


def _estimand(settings: Settings) -> Estimand:
    match settings.kind:
        case "evidence":
            return SurrogateEvidence() if settings.surrogate else Evidence()
        case "probability":
            return Event(settings.sought)
        case "quantile":
            return Quantile(float(np.log(settings.sought[0])))
    return Mean()


def _draws(settings: Settings, prior: Prior) -> bool:
    """Say whether the estimate is to come from importance sampling."""
    if settings.kind not in DEFAULT_ERRORS or not prior.in_cube:
        return False
    return settings.method == "nested" and not settings.named_termination


def _stopping_rule(settings: Settings, estimand: Estimand, prior: Prior) -> StoppingRule:
    n_live, cap, target_error = (
        settings.n_live,
        settings.budget or np.inf,
        settings.precision or 0.0,
    )
    kriging = settings.method == "kriging"
    if kriging and not target_error and (settings.ess or not settings.budget):
        target_error = DEFAULT_PRECISION
    if kriging and estimand.posterior and not settings.budget:
        cap = KRIGING_CALLS[0] + KRIGING_CALLS[1] * prior.ndim**2
    named = settings.named_termination or target_error or (settings.budget and not settings.ess)
    thrifty = not named and settings.method == "nested" and settings.kind in DEFAULT_ERRORS
    target_error = DEFAULT_ERRORS[settings.kind] if thrifty else target_error
    if _draws(settings, prior) or (
        kriging and (estimand.posterior or target_error and estimand.drawable)
    ):
        return Importance(
            n_live, cap, target_error, thrifty=thrifty, ess=settings.ess or 0, frugal=kriging
        )
    if settings.ess:
        raise ValueError(
            "ess needs importance draws, so it cannot be used with termination, your own states, "
            "or the methods 'classic' and 'split'; raise n_live or budget instead"
        )
    swept = (settings.method, settings.kind) == ("split", "probability")
    rule = Precision if target_error else Budget if settings.budget else StoppingRule
    return rule(n_live, cap, target_error, swept, thrifty)


def program_for(settings: Settings, prior: Prior) -> Callable[[Run], Findings]:
    """Choose the program; or raise, if it is already clear that it cannot end.

    Parameters
    ----------
    settings, prior
        The user's keywords and prior, checked.
    """
    if settings.method in ("split", "kriging") and (settings.n_live or settings.ties != "strict"):
        raise ValueError(
            f"n_live and ties have no effect with method={settings.method!r}; leave them out, and "
            "set the effort with budget or precision"
        )
    if settings.method == "kriging":
        _check_kriging(settings, prior)
        return evidence if settings.kind == "evidence" else moving_particles.moving_particles
    for_dimensions = MIN_BUDGET_PER_DIMENSION * min(prior.ndim, MOST_COUNTED_DIMENSIONS)
    least = max(MIN_BUDGET, for_dimensions, settings.n_live or 0)
    if settings.budget is not None and settings.budget < least:
        raise ValueError(
            f"budget={settings.budget:,} is too small for the exploration, which needs {least:,} "
            "calls at the very least and usually tens of thousands; raise budget, or for a costly "
            "function use method='kriging'"
        )
    if settings.method == "split":
        return split_sampling
    if _draws(settings, prior) and settings.kind == "probability":
        return probability
    if _draws(settings, prior):
        return evidence
    runner = Classic if settings.method == "classic" else NestedRun
    return partial(NESTED_PROGRAMS[settings.kind], runner=runner)


def _check_kriging(settings: Settings, prior: Prior) -> None:
    if isinstance(prior, OwnStates) or settings.surrogate:
        raise ValueError(
            "method='kriging' needs distributions or a transform as its prior, and no surrogate; "
            "use the default method"
        )
    least, most = least_budget(prior.ndim), np.inf
    if settings.kind != "evidence":
        _check_moving_particles(prior)
        least, most = moving_particles.least_budget(prior.ndim), moving_particles.MAX_CALLS
    if settings.budget is not None and not least <= settings.budget <= most:
        allowed = f"at least {least:,}" if most == np.inf else f"from {least:,} to {most:,}"
        raise ValueError(
            f"budget must be {allowed} true calls with method='kriging' on this prior, not "
            f"{settings.budget:,}"
        )


def _check_moving_particles(prior: Prior) -> None:
    if prior.ndim > moving_particles.MAX_NDIM:
        raise ValueError(
            f"method='kriging' takes at most {moving_particles.MAX_NDIM} parameters for a score; "
            "use the default method"
        )
    if prior.factored:
        raise ValueError("method='kriging' takes a prior_factor for an evidence only")
    if find_spec("sklearn") is None:
        raise ImportError("method='kriging' needs scikit-learn; install the extra 'kriging'")
