"""`dynesty.utils`: what scripts do with weighted samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.combine import merge
from unbiasedns.core.arrays import Array, effective_size, normalise
from unbiasedns.core.derived import reweighted, run_of_samples
from unbiasedns.dynesty.results import Results, print_fn, running_totals
from unbiasedns.dynesty.samplers import NestedSampler
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.resumable import tell
from unbiasedns.standins.samples import quantile, resample_equal

__all__ = [
    "Results",
    "get_neff_from_logwt",
    "jitter_run",
    "mean_and_cov",
    "merge_runs",
    "print_fn",
    "quantile",
    "resample_equal",
    "resample_run",
    "restore_sampler",
    "reweight_run",
    "save_sampler",
    "simulate_run",
]


def mean_and_cov(samples: Any, weights: Any) -> tuple[Array, Array]:
    covariance = np.cov(samples, rowvar=False, aweights=weights)
    return np.average(samples, axis=0, weights=weights), np.atleast_2d(covariance)


def get_neff_from_logwt(logwt: Any) -> float:
    return effective_size(np.asarray(logwt, float))


def merge_runs(res_list: Sequence[Results], print_progress: bool = True) -> Results:
    return Results.of(merge([results.unbiasedns for results in res_list]), res_list[0].nlive)


def jitter_run(res: Results, rstate: Any = None, approx: bool = False) -> Results:
    """As another run might have come out: bootstrapped weights, and ln Z drawn from its error."""
    rng = np.random.default_rng(rstate)
    logwt = normalise(res.logwt + np.log(rng.standard_exponential(res.niter)))
    logwt += res.logz[-1] + res.logzerr[-1] * rng.standard_normal()
    logmass = res.logmass + logwt - res.logwt
    return Results(res, logwt=logwt, logmass=logmass, logz=np.logaddexp.accumulate(logwt))


resample_run = simulate_run = jitter_run


def reweight_run(res: Results, logp_new: Any, logp_old: Any = None) -> Results:
    """Put ln of a new target at each sample in the place of the old one, by default `logl`.

    As in dynesty, the samples, their `logl` and their order stay as they were.
    """
    old, run = res.logl if logp_old is None else np.asarray(logp_old), res.unbiasedns._run
    log_factor = np.asarray(logp_new, float) - old
    bare = run_of_samples(run.names, res.samples, res.logl, res.logmass, res.logzerr[-1])
    result = EvidenceResult(replace(reweighted(bare, log_factor), space=run.space))
    tell(result.warnings)
    logwt = res.logmass + res.logl + log_factor
    return Results(res, logwt=logwt, **running_totals(logwt, result), unbiasedns=result)


def save_sampler(sampler: Any, fname: Any) -> None:
    sampler.save(fname)


def restore_sampler(fname: Any, **pool: Any) -> NestedSampler:
    return NestedSampler.restore(fname, **pool)
