"""`EvidenceResult.reweight`: the factors at the old points, and what the points cannot know."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_sum, normalise, resample
from unbiasedns.core.cautions import Caution
from unbiasedns.core.derived import reweighted
from unbiasedns.core.draws import Draws
from unbiasedns.core.errors import ModelError
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.model import Model
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Run
from unbiasedns.core.sameness import same_values
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.results.exchange import Exchange

Factor = Callable[[Array], Array]  # its logarithm (n,) at parameters (n, d)

# Points that are so many nats lighter than the heaviest are not shown to the user's factor.
WEIGHTLESS = 200
# Each optimum is tried in so many random orders of any labels that swap.
ORDERS = 24
# An optimum is warned of if it may hold this share of the new posterior,
NOTABLE = 0.03
# and so many times what the old points near it do; the masses of optima are that rough.
ROUGH = 20.0
# So many points of the posterior show what lies near each optimum, or whether labels matter.
SHOWN = 500

LIGHT_MODE = Caution(
    "reweighting-light-mode",
    "The run met a mode near {} that was too light to sample, and with the new weights it may hold "
    "{:.0%} of the posterior, so ln Z is probably low. Make a new run.",
)
IN_ORDER = Caution(
    "reweighting-labels",
    "log_factor depends on the labels, and was given them in order. The result is for a prior that "
    "keeps that order. Otherwise, reweight the original result and then call relabelled().",
)


def reweight(
    run: Run, log_factor: Callable[..., Any] | None, prior: Any, vectorized: bool, pass_dict: bool
) -> Run:
    if log_factor is None and prior is None:
        raise ValueError("give reweight a log_factor, a prior, or both")
    if log_factor is not None and not callable(log_factor):
        raise TypeError(f"log_factor must be a function, not {type(log_factor).__name__}")
    if not run.finished:
        raise ValueError("this run has not finished; resume it before reweighting")
    if prior is not None:
        run = _with_prior(Exchange.of(run, prior, vectorized), log_factor is None)
    if log_factor is None:
        return run
    own = run.space is not None and run.space.names == run.names
    names = run.space if own else Prior(len(run.names), run.names, ())
    return _with_factor(
        run, Model(log_factor, names, vectorized, pass_dict, "log_factor").values_of
    )


def _log_weights(run: Run) -> Array:
    return normalise(run.logl(run.rows) + run.rows.log_mass)


def _with_prior(exchange: Exchange, last: bool) -> Run:
    """Unless it is the `last` change, it does not matter yet how the weights scatter."""
    run, space, log_weights = exchange.run, exchange.new, _log_weights(exchange.run)
    old, new = exchange.densities(np.exp(log_weights))
    known = np.isfinite(old) & np.isfinite(new)
    ratio = np.where(known, new, 0) - np.where(known, old, 0)
    made = reweighted(run, np.where(known, 0, -np.inf), ratio)
    notes = exchange.doubts(log_sum((log_weights + ratio)[known]))
    notes += (made if last else run).findings.notes
    if (optima := run.findings.optima) is not None:
        optima = _in_every_order(optima, run.findings.switching)
        optima = replace(optima, log_ratio=optima.log_ratio + exchange.log_ratio(optima.x))
        notes += _light_modes(made, optima) * last
    return replace(
        made,
        prior=space.description,
        findings=replace(made.findings, notes=tuple(notes), optima=optima),
        bounds=space.bounds()[exchange.order],
        log_prior=new if space.marginals else None,
        prior_quantiles=space.quantiles[:, exchange.order],
        space=space,
    )


def _with_factor(run: Run, factor: Factor) -> Run:
    log_weights, x = _log_weights(run), run.rows.x
    used = log_weights > log_weights.max() - WEIGHTLESS
    values = np.full(len(x), -np.inf)
    values[used] = factor(x[used])
    made, notes = reweighted(run, values), []
    if (optima := run.findings.optima) is not None:
        optima = _in_every_order(optima, run.findings.switching)
        optima = replace(optima, value=optima.value + _where_defined(factor, optima.x, -np.inf))
        notes += _light_modes(made, optima)
    if run.findings.ordered.groups:
        rows, rng = log_weights.argsort()[-SHOWN:], np.random.default_rng(0)
        orders = run.findings.ordered.random_orders(len(rows), x.shape[1], rng)
        swapped = factor(np.take_along_axis(x[rows], orders, axis=1))
        notes += [IN_ORDER] * (not same_values(swapped, values[rows], values[rows], True).all())
    fingerprint = np.zeros(0)
    if run.probed is not None and not run.surrogate:
        fingerprint = run.fingerprint + _where_defined(factor, run.probed, np.nan)
    known = len(fingerprint) > 0 and not np.isnan(fingerprint).any()
    return replace(
        made,
        findings=replace(made.findings, notes=(*notes, *made.findings.notes), optima=optima),
        fingerprint=fingerprint if known else np.zeros(0),
        probed=run.probed if known else None,
    )


def _where_defined(factor: Factor, x: Array, otherwise: float) -> Array:
    """At points far from the posterior, where a user's factor has every right to fail."""
    try:
        with np.errstate(all="ignore"):
            return factor(x)
    except ModelError:
        if len(x) == 1:
            return np.full(1, otherwise)
        return np.concatenate([_where_defined(factor, row[None], otherwise) for row in x])


def _in_every_order(optima: Draws, switching: LabelSwitching) -> Draws:
    """The search lists one of the copies that label switching makes, and a factor may part them."""
    if not switching.groups:
        return optima
    rows = np.arange(len(optima.value)).repeat(ORDERS)
    orders = switching.random_orders(len(rows), optima.x.shape[1], np.random.default_rng(0))
    x, first = np.unique(np.take_along_axis(optima.x[rows], orders, 1), axis=0, return_index=True)
    rows = rows[first]
    return Draws(optima.value[rows], x, optima.extra[rows], optima.log_ratio[rows], 1)


def _light_modes(made: Run, optima: Draws) -> list[Caution]:
    """A warning if an optimum has gained a mass that the old points nearest to it do not show."""
    log_shares = optima.value + optima.log_mass - made.integral().log
    shares = np.exp(np.minimum(log_shares, WEIGHTLESS))
    sample = made.rows.x[resample(_log_weights(made), SHOWN, np.random.default_rng(0))]
    spread = np.ptp(np.vstack([sample, optima.x]), axis=0)
    ours, theirs = ((x - sample[0]) / np.where(spread > 0, spread, 1) for x in (sample, optima.x))
    nearest = (squared_norm(theirs) - 2 * ours @ theirs.T).argmin(axis=1)
    shown = np.bincount(nearest, minlength=len(shares)) / SHOWN
    # Where the factor is narrow, its value at a sampled optimum overrates that mode by any amount.
    lacking = shares * (shown < NOTABLE) * (shares > ROUGH * shown)
    if lacking.max() < NOTABLE:
        return []
    k = lacking.argmax()
    place = ", ".join(f"{name}={x:.4g}" for name, x in zip(made.names, optima.x[k], strict=True))
    return [LIGHT_MODE.format(f"{place:.300}", shares[k] / (1 + shares[k]))]
