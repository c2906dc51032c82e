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
    """Return as many equally weighted draws as there are samples, in random order.

    Parameters
    ----------
    samples
        (n, ...).
    weights
        (n,).
    rstate
        A seed or a generator.
    """
    log_weights, rng = log_of(_checked(weights, len(samples))), np.random.default_rng(rstate)
    return np.asarray(samples)[resample(log_weights, len(samples), rng)]


def quantile(x: Any, q: Any, weights: Any = None) -> list[float]:
    """Return quantiles of a sample, as the peers' function of this name does.

    Parameters
    ----------
    x
        (n,).
    q
        One share or several, from 0 to 1.
    weights
        (n,); equal by default.
    """
    x, q = np.atleast_1d(x), np.atleast_1d(q)
    if ((q < 0) | (q > 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, not {q.tolist()}")
    if weights is None:
        return list(np.quantile(x, q).tolist())
    return list(weighted_quantiles(x, _checked(weights, len(x)), q).tolist())
