"""From a saved state and a sampler's findings to the run that a result reads."""

from dataclasses import replace

import numpy as np

import unbiasedns
from unbiasedns.core.priors import density
from unbiasedns.core.priors.factored import Factored
from unbiasedns.core.run import Findings, Run
from unbiasedns.runtime.job import Job
from unbiasedns.runtime.saved import Saved


def described(job: Job, state: Saved, findings: Findings, *, finished: bool) -> Run:
    """Return the run that a result reads."""
    spent = state.calls_by_stage()
    settings, model, probes = job.settings, job.model, state.probes
    findings = state.earlier.added_to(findings) if state.earlier else findings
    if probes is not None:
        findings = replace(findings, notes=probes.notes(model.role) + findings.notes)
    if probes is not None and isinstance(model.prior, Factored):
        factor = model.prior.normalisation
        error = float(np.hypot(findings.model_error, factor.error * (findings.draws is not None)))
        findings = replace(findings, model_error=error, notes=factor.notes + findings.notes)
    findings = replace(
        findings, switching=findings.switching.of_columns(model.prior.columns_of_coordinates)
    )
    prior, inputs = model.prior, tuple[str, ...]()
    if findings.failures is not None:
        inputs = tuple(
            prior.names[column] if direction else f"u[{i}]"
            for i, (column, direction) in enumerate(
                zip(prior.columns_of_coordinates, prior.directions, strict=True)
            )
        )
        findings = replace(findings, failures=findings.failures.mirrored(prior.directions < 0))
    fixed = probes.fixed if probes else None
    run = Run(
        settings.kind,
        settings.method,
        settings.sought,
        model.prior.names,
        model.prior.description,
        model.prior.periods() if probes else np.zeros((0, 3)),
        state.layout,
        settings.surrogate,
        fixed.value if fixed else np.zeros(0),
        sum(dict(spent).values()),
        finished,
        findings,
        model.prior.bounds() if probes else None,
        state.seconds,
        by_name=model.pass_dict,
        arrays=model.prior.arrays,
        probed=fixed.x if fixed and (fixed.value > -np.inf).any() else None,
        sampled=tuple(model.prior.columns_of_coordinates),
        highest=None if finished else state.best(),
        fewest_samples=settings.fewest_samples,
        stated=settings.stated,
        system=settings.system,
        on_error=settings.on_error,
        nfailed=state.nfailed,
        inputs=inputs,
        spent=spent,
        nfast=state.nfast,
        angles=prior.angles,
        release=unbiasedns.__version__,
        ndata=len(model.data.likelihood.observed.values) if model.data else 0,
        batch_rows=(model.batch_size or 1) if model.vectorized else 0,
    )
    if settings.kind != "evidence" or not probes or not model.prior.in_cube:
        return run
    log_prior = None  # any other density would take long
    if not model.prior.factored:
        log_prior = density.independent_log_density(model.prior, run.rows.x)
    return replace(run, log_prior=log_prior, prior_quantiles=model.prior.quantiles)
