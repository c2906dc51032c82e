"""`ultranest.utils`: what scripts do with weighted samples, and with scalar functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.standins.samples import quantile, resample_equal

__all__ = ["quantile", "resample_equal", "vectorize"]


def vectorize(function: Callable[..., Any]) -> Callable[..., Array]:
    """A function of one point as one of many."""
    return partial(_each, function)


def _each(function: Callable[..., Any], points: Any) -> Array:
    return np.array([function(point) for point in points])
