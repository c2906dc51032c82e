"""`EvidenceResult.reweight`: the factors at the old points, and what the points cannot know."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.derived import reweighted
from unbiasedns.core.model import Model
from unbiasedns.core.priors import Prior, as_prior
from unbiasedns.core.priors.density import log_density
from unbiasedns.core.run import Run

# So many draws of a new prior show whether it reaches beyond the old one, and this share matters.
DRAWS, BEYOND = 2000, 0.002
# Points that are so many nats lighter than the heaviest are not shown to the user's factor.
WEIGHTLESS = 200
WIDER = (
    "The new prior has {:.0%} of its mass beyond the bounds of the old one, in {}, where the run "
    "never looked. The result holds only if the likelihood is negligible there. To be sure, make a "
    "new run, with this result as start=."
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
    rows = run.rows
    log_weights = run.logl(rows) + rows.log_mass
    used = log_weights > log_weights.max(initial=-np.inf) - WEIGHTLESS
    factor, ratio = np.where(used, 0.0, -np.inf), np.zeros(len(used))
    if prior is not None:
        space = _space(run, prior, vectorized)
        old, new = _old_density(run, rows.x), log_density(space, _in_its_order(run, space, rows.x))
        if new is None:
            raise ValueError("the new prior has no density; give ln of its ratio as log_factor")
        used &= (old > -np.inf) & (new > -np.inf)
        ratio[used], factor[~used] = new[used] - old[used], -np.inf
    if log_factor is not None and used.any():
        names = run.space or Prior(len(run.names), run.names, ())
        model = Model(log_factor, names, vectorized, pass_dict, "log_factor")
        factor[used] = model.values_of(rows.x[used])
    made = reweighted(run, factor, ratio)
    if prior is None:
        return replace(made, space=run.space)
    order = [space.names.index(name) for name in run.names]
    notes = (*_beyond(run, space, order), *made.findings.notes)
    quantiles = space.quantiles
    return replace(
        made,
        prior=space.description,
        findings=replace(made.findings, notes=notes),
        bounds=space.bounds()[order],
        log_prior=new,
        prior_quantiles=None if quantiles is None else quantiles[:, order],
    )


def _space(run: Run, prior: Any, vectorized: bool) -> Prior:
    ndim = run.space.ndim if run.space else len(run.names)
    named = isinstance(prior, Mapping)
    if isinstance(prior, list | tuple) and len(prior) != len(run.names):
        raise ValueError(f"prior has {len(prior)} entries, for the parameters {list(run.names)}")
    names = None if named else run.names
    space = as_prior(prior, ndim if callable(prior) else None, vectorized, names, ())
    if sorted(space.names) != sorted(run.names) or not space.in_cube:
        raise ValueError(f"prior must be for all of {list(run.names)}, not {list(space.names)}")
    x = _in_its_order(run, space, run.rows.x)
    drawn = space.transform(space.draw(DRAWS // 10, np.random.default_rng(0)))
    for name, old, new in zip(space.names, x.T, drawn.T, strict=True):
        if 0 in (np.ptp(old), np.ptp(new)) and np.ptp([*old, *new]):
            raise ValueError(
                f"{name} is fixed in one prior and differs in the other, so no old point serves; "
                "make a new run, with this result as start="
            )
    return space


def _in_its_order(run: Run, space: Prior, x: Array) -> Array:
    return x[:, [run.names.index(name) for name in space.names]]


def _old_density(run: Run, x: Array) -> Array:
    known = run.log_prior
    if known is None and run.space is not None and run.space.in_cube:
        known = log_density(run.space, x)
    if known is None:
        raise ValueError(
            "the density of this run's prior is not known: a file holds it only for independent "
            "distributions. Give ln(new prior / old prior) as log_factor"
        )
    return known


def _beyond(run: Run, space: Prior, order: list[int]) -> list[str]:
    if run.bounds is None:
        return []
    x = space.transform(space.draw(DRAWS, np.random.default_rng(0)))[:, order]
    outside = (x < run.bounds[:, 0]) | (x > run.bounds[:, 1])
    names = ", ".join(
        name for name, column in zip(run.names, outside.T, strict=True) if column.any()
    )
    share = outside.any(axis=1).mean()
    return [WIDER.format(max(share, 0.01), names)] * bool(share > BEYOND)
