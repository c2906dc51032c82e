"""What a model is, and the terms that several of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

Array = np.ndarray
Function = Callable[[Array], Array]
Data = Callable[[str], dict[str, np.ndarray]]  # a data set, by its name
LN2PI = np.log(2 * np.pi)


@dataclass(frozen=True)
class Model:
    prior: list[Any]
    terms: Function  # ln L, which may overflow
    quantities: Function = np.asarray  # those that the reference describes, (n, k) from (n, d)
    gradient: Function | None = None
    reference: str = ""  # its name, if that is not the model's

    def loglike(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self.terms(x)
        return np.where(np.isfinite(value), value, -np.inf)


def box(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def positive_normal(mean: float, sd: float) -> Any:
    return stats.truncnorm(-mean / sd, np.inf, mean, sd)


def normal(residual: Array, sd: Array | float) -> Array:
    return -0.5 * (residual / sd) ** 2 - np.log(sd) - 0.5 * LN2PI


def regression(r: Array, n: int) -> Function:
    """ln L of the coefficients and sigma, from the triangular factor r of [X y], of n rows."""

    def loglike(x: Array) -> Array:
        squares = ((x[:, :-1] @ r[:, :-1].T - r[:, -1]) ** 2).sum(axis=1)
        return -0.5 * squares / x[:, -1] ** 2 - n * (np.log(x[:, -1]) + 0.5 * LN2PI)

    return loglike


def least_squares(columns: list[Array], y: Array) -> Function:
    return regression(np.linalg.qr(np.column_stack([*columns, y]), mode="r"), len(y))


class HalfT(stats.rv_continuous):
    def _logpdf(self, x: Array, df: float) -> Array:
        return np.log(2) + stats.t._logpdf(x, df)

    def _pdf(self, x: Array, df: float) -> Array:
        return np.exp(self._logpdf(x, df))

    def _cdf(self, x: Array, df: float) -> Array:
        return 1 - self._sf(x, df)

    def _sf(self, x: Array, df: float) -> Array:
        return 2 * stats.t._sf(x, df)

    def _ppf(self, q: Array, df: float) -> Array:
        return self._isf(1 - q, df)

    def _isf(self, q: Array, df: float) -> Array:
        return np.abs(stats.t._isf(q / 2, df))


half_t = HalfT(a=0, name="half_t")
