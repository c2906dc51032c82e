"""`dynesty.utils`: what scripts do with weighted samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unbiasedns.combine import merge
from unbiasedns.core.arrays import Array, effective_size, log_of, resample, weighted_quantiles
from unbiasedns.dynesty.results import Results

__all__ = [
    "Results",
    "get_neff_from_logwt",
    "mean_and_cov",
    "merge_runs",
    "quantile",
    "resample_equal",
]


def resample_equal(samples: Any, weights: Any, rstate: Any = None) -> Array:
    """As many equally weighted draws as there are samples, in random order."""
    log_weights = log_of(np.asarray(weights, float))
    return np.asarray(samples)[
        resample(log_weights, len(log_weights), np.random.default_rng(rstate))
    ]


def mean_and_cov(samples: Any, weights: Any) -> tuple[Array, Array]:
    covariance = np.cov(samples, rowvar=False, aweights=weights)
    return np.average(samples, axis=0, weights=weights), np.atleast_2d(covariance)


def quantile(x: Any, q: Any, weights: Any = None) -> list[float]:
    x, q = np.atleast_1d(x), np.atleast_1d(q)
    if ((q < 0) | (q > 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, not {q.tolist()}")
    found = np.quantile(x, q) if weights is None else weighted_quantiles(x, np.asarray(weights), q)
    return list(found.tolist())


def get_neff_from_logwt(logwt: Any) -> float:
    return effective_size(np.asarray(logwt, float))


def merge_runs(res_list: Sequence[Results], print_progress: bool = True) -> Results:
    return Results.of(merge([results.unbiasedns for results in res_list]), res_list[0].nlive)
