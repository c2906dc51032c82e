"""Runs that are made of another run's points: with other weights, or with their labels in order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.draws import Draws, pareto_k
from unbiasedns.core.points import widen
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Record
from unbiasedns.core.returned import width
from unbiasedns.core.run import Findings, Run
from unbiasedns.core.settings import FEWEST_SAMPLES, SHORTFALL
from unbiasedns.core.switching import LabelSwitching, arranged

Rows = TypeVar("Rows", Draws, Record)

# With fewer effective samples than this, new weights cannot show how far their tail goes.
FEWEST_EFFECTIVE = 100
# Their variance is infinite above the first Pareto shape. That matters once they keep less than the
# second share of the effective samples.
INFINITE_VARIANCE, KEPT = 0.5, 0.1
UNCOVERED = Caution(
    "reweighting-uncovered",
    "The old points do not cover the new posterior: only {:.0f} of their effective samples "
    "are left, so ln Z is probably low and its error too small. Make a new run, with this result "
    "as start=.",
)
NEW_WEIGHTS = "These are the points of an earlier run, with new weights."
ONE_MODE = "This is one mode"
# In `Findings.used`: the draws are the dead points of a nested run, or of split sampling.
FROM_RECORD = "record"
# A derived quantity depends on the labels if its mean in one order of them is so many standard
# errors from its mean in the others.
DEPENDENT = 4.0


def run_of_samples(
    names: Sequence[str], x: Array, logl: Array, log_mass: Array, error: float = 0.0
) -> Run:
    """Wrap weighted samples from elsewhere as a finished run.

    Parameters
    ----------
    names
        Of the d parameters.
    x
        (n, d).
    logl, log_mass
        (n,) ln L, and ln of the prior mass that each point stands for.
    error
        An error of ln Z that the samples do not show.
    """
    none, n = np.zeros(0), len(x)
    findings = Findings(draws=Draws(logl, x, x[:, :0], log_mass + np.log(n), n), model_error=error)
    periods = np.zeros((0, 3))
    return Run(
        "evidence", "nested", (), tuple(names), "", periods, (), False, none, n, True, findings
    )


def as_draws(run: Run, log_factor: Array, log_prior_ratio: Array | float = 0.0) -> Run:
    """Return a run that holds only the weighted points of this one, with L and the prior rescaled.

    Parameters
    ----------
    run
        A finished evidence.
    log_factor, log_prior_ratio
        (n,) ln of the factors on L and on the prior, at its points.
    """
    rows, findings = run.rows, run.findings
    logl, total = run.logl(rows) + log_factor, getattr(rows, "total", len(rows.value))
    extra = widen(rows.extra, width(run.layout) + run.surrogate)[:, run.surrogate :]
    draws = Draws(logl, rows.x, extra, rows.log_mass + np.log(total) + log_prior_ratio, total)
    error = findings.model_error
    if isinstance(rows, Record):  # its volumes are uncertain too, and its points are related
        error = float(np.hypot(error, run.integral().relative_error))
    kept = Findings(
        draws=draws,
        notes=findings.notes,
        model_error=error,
        remarks=findings.remarks,
        switching=findings.switching,
        ordered=findings.ordered,
        used=(*findings.used, *[FROM_RECORD] * isinstance(rows, Record)),
    )
    return replace(run, findings=kept, surrogate=False, resumption=None, fewest_samples=0.0)


def reweighted(run: Run, log_factor: Array, log_prior_ratio: Array | float = 0.0) -> Run:
    """Rescale L and the prior as `as_draws` does, and warn if the points do not cover the new
    posterior.

    Parameters
    ----------
    run
        A finished evidence.
    log_factor, log_prior_ratio
        (n,) ln of the factors on L and on the prior, at its points.
    """
    rows, new = run.rows, as_draws(run, log_factor, log_prior_ratio)
    draws, first = new.findings.draws, run.findings.unbiased
    assert draws is not None
    log_weights = draws.value + draws.log_ratio
    before, after = effective_size(run.logl(rows) + rows.log_mass), effective_size(log_weights)
    if not after:
        raise ValueError(
            "the new target is zero at every old point; make a new run, with this result as start="
        )
    if NEW_WEIGHTS in run.findings.remarks:  # small losses add up, from a default run's size
        before = max(before, FEWEST_SAMPLES * SHORTFALL)
    heavy = (
        pareto_k(log_weights[log_weights > -np.inf]) > INFINITE_VARIANCE and after < KEPT * before
    )
    notes = (UNCOVERED.format(after),) * bool(heavy or after < min(FEWEST_EFFECTIVE, before / 2))
    whole = first is not None and run.findings.draws is not None and first.size == draws.total
    logs = np.array([draws.integrate(draws.value).log])
    findings = replace(
        new.findings,
        notes=(*notes, *new.findings.notes),
        remarks=tuple(dict.fromkeys([*new.findings.remarks, NEW_WEIGHTS])),
        unbiased=replace(first, logs=logs) if first and whole else None,
        switching=_still_switching(new),
    )
    return replace(new, findings=findings)


def _still_switching(run: Run) -> LabelSwitching:
    """A factor that prefers one order of the labels ends their symmetry."""
    draws, switching = run.findings.draws, run.findings.switching
    assert draws is not None
    weights = np.exp(normalise(draws.value + draws.log_ratio))
    noise = np.sqrt(weights @ weights) / 2

    def even(group: Array) -> bool:
        keys = draws.x[:, group[:, 0]]
        return bool((np.abs(weights @ (keys[:, 1:] > keys[:, :-1]) - 0.5) < 5 * noise).all())

    return replace(switching, groups=tuple(filter(even, switching.groups)))


def relabelled(run: Run) -> Run:
    """Put the blocks that swap labels in the rising order of one of their parameters.

    We cannot work out a derived quantity for other labels. So one that depends on them is kept at
    the points that were in order already, and is NaN at the rest.

    Parameters
    ----------
    run
        A finished evidence. With no such blocks it is returned as it is.
    """
    findings, groups = run.findings, run.findings.switching.groups
    if not groups:
        return run

    def ordered(x: Array) -> Array:
        for group in groups:
            x = arranged(x, group, x[:, group[:, 0]].argsort(axis=1))
        return x

    rows = run.rows
    weights, d = np.exp(normalise(run.logl(rows) + rows.log_mass)), len(run.names)
    in_order, correlation = (ordered(rows.x) == rows.x).all(axis=1), Posterior.of(run).correlation
    stale = _dependent(np.hstack([rows.x, rows.extra]), weights, in_order, correlation)
    stale[np.concatenate([np.array(run.sampled, int), *(g.ravel() for g in groups)])] = False

    def changed(old: Rows) -> Rows:
        x, extra = ordered(old.x), widen(old.extra, len(stale) - d)
        table = np.where((x != old.x).any(axis=1)[:, None] & stale, np.nan, np.hstack([x, extra]))
        return replace(old, x=table[:, :d], extra=table[:, d:])

    keys = "; ".join(" < ".join(run.names[i] for i in group[:, 0]) for group in groups)
    findings = replace(
        findings,
        draws=findings.draws and changed(findings.draws),
        replicas=tuple(replace(r, record=changed(r.record)) for r in findings.replicas),
        switching=LabelSwitching(),
        ordered=findings.switching,
        optima=findings.optima and replace(findings.optima, x=ordered(findings.optima.x)),
        remarks=(*findings.remarks, f"The labels have been put in the order {keys}."),
    )
    return replace(run, findings=findings, resumption=None)


def _dependent(table: Array, weights: Array, chosen: Array, correlation: float) -> Array:
    """(columns,) whether the ranks of each differ between the chosen rows and the others."""
    ranks, contrast = table.argsort(axis=0).argsort(axis=0), weights * (chosen - weights @ chosen)
    ranks = np.where(np.ptp(table, axis=0) > 0, ranks - weights @ ranks, 0)
    return np.abs(contrast @ ranks) > DEPENDENT * np.sqrt(correlation * contrast**2 @ ranks**2)


def as_parameters(run: Run, names: Sequence[str]) -> Run:
    """Return a run whose parameters are the derived quantities of this one.

    Parameters
    ----------
    run
        One on the bare cube, whose likelihood returned the parameters.
    names
        Of those parameters.
    """

    def changed(old: Rows) -> Rows:
        return replace(old, x=widen(old.extra, len(names)), extra=old.extra[:, :0])

    findings = run.findings
    findings = replace(
        findings,
        draws=findings.draws and changed(findings.draws),
        replicas=tuple(replace(r, record=changed(r.record)) for r in findings.replicas),
        optima=None,
    )
    x = (findings.draws or findings.replicas[0].record).x
    periods = np.array([(i, *_ends(x, run, int(i))) for i in run.periods[:, 0]]).reshape(-1, 3)
    bare = dict.fromkeys(["bounds", "log_prior", "prior_quantiles", "space", "probed", "highest"])
    return replace(run, names=tuple(names), layout=(), findings=findings, periods=periods, **bare)  # type: ignore[arg-type]


def _ends(x: Array, run: Run, column: int) -> Array:
    """Of a periodic parameter, which is linear in its coordinate."""
    u = (run.findings.draws or run.findings.replicas[0].record).x[:, column]
    known = np.isfinite(x[:, column])
    return np.polyval(np.polyfit(u[known], x[known, column], 1), [0, 1])
