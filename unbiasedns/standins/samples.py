"""The functions of weighted samples that dynesty and UltraNest both offer."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample, weighted_quantiles


def _checked(weights: Any, n: int) -> Array:
    weights = np.asarray(weights, float)
    if weights.shape != (n,):
        raise ValueError(f"there are {n} samples, and weights of shape {weights.shape}")
    if not (np.isfinite(weights).all() and weights.min(initial=0) >= 0 and weights.any()):
        raise ValueError("the weights must be finite and not negative, and some must be positive")
    return weights


def resample_equal(samples: Any, weights: Any, rstate: Any = None) -> Array:
    """As many equally weighted draws as there are samples, in random order."""
    log_weights, rng = log_of(_checked(weights, len(samples))), np.random.default_rng(rstate)
    return np.asarray(samples)[resample(log_weights, len(samples), rng)]


def quantile(x: Any, q: Any, weights: Any = None) -> list[float]:
    x, q = np.atleast_1d(x), np.atleast_1d(q)
    if ((q < 0) | (q > 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, not {q.tolist()}")
    if weights is None:
        return list(np.quantile(x, q).tolist())
    return list(weighted_quantiles(x, _checked(weights, len(x)), q).tolist())
