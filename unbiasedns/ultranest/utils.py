"""`ultranest.utils`: what scripts do with weighted samples, and with scalar functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.standins import samples as weighted
from unbiasedns.standins.samples import quantile

__all__ = ["quantile", "resample_equal", "vectorize"]


def resample_equal(samples: Any, weights: Any, rstate: Any = None) -> Array:
    """Draw equally weighted samples. UltraNest's generator is by default NumPy's global one."""
    source = np.random if rstate is None else rstate
    seed = int(source.random() * 2**53) if hasattr(source, "random") else source
    return weighted.resample_equal(samples, weights, seed)


def vectorize(function: Callable[..., Any]) -> Callable[..., Array]:
    """A function of one point as one of many."""
    return partial(_each, function)


def _each(function: Callable[..., Any], points: Any) -> Array:
    return np.array([function(point) for point in points])
