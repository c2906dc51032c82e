"""The far tail of a distribution whose own quantile function gives out.

Many of SciPy's compute isf(q) as ppf(1 - q), which is lost below 1e-16, and sf(x) as 1 - cdf(x).
Their densities hold much farther out, so the tail is tabulated from those.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array

# A table begins where this probability lies beyond; every quantile function is good so far.
START = 1e-8
# A quantile function is tested at these probabilities.
PROBES = np.array([1e-15, 1e-17, 1e-20, 1e-30])
# A quantile this near its bound, relatively, has nowhere left to go.
ROUNDING = 1e-12
# A table spans so many e-folds of density, which is as far as a float goes.
DEPTH = 720.0
# It has so many rows.
ROWS = 20_000
# That of a discrete law may grow to so many.
MAX_INTEGERS = 2**20


@dataclass(frozen=True)
class Tail:
    """`outward` is the value times `sign`, so that it rises into either tail."""

    sign: float
    outward: Array
    depth: Array  # -ln of the probability beyond each row
    discrete: bool

    def value(self, q: Array) -> Array:
        """NaN past the end of the table."""
        if self.discrete:
            rows = np.searchsorted(self.depth, -np.log(q))
            return self.sign * np.append(self.outward, np.nan)[rows]
        return self.sign * np.interp(-np.log(q), self.depth, self.outward, right=np.nan)

    def beyond(self, x: Array) -> Array:
        return np.exp(-np.interp(self.sign * x, self.outward, self.depth))


def mended_tail(
    distribution: Any, quantile: Callable[[Array], Array], sign: float, bound: float
) -> Tail | None:
    """A table of the tail toward `bound`; None if `quantile` holds there, or nothing can be had."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        inner, start = sign * quantile(np.array([10 * START, START]))
        try:
            probed = sign * quantile(PROBES)
        except (ArithmeticError, RuntimeError, TypeError, ValueError):
            probed = np.full(len(PROBES), np.nan)
        if not np.isfinite(start) or np.isclose(probed[0], sign * bound, ROUNDING, 0):
            return None
        if np.isfinite(probed).all() and (np.diff(probed) > 0).all():
            return None
        if is_discrete(distribution):
            return _summed(distribution, sign, start, sign * bound)
        return _integrated(distribution, sign, start, start - inner, sign * bound - start)


def is_discrete(distribution: Any) -> bool:
    """A frozen distribution, or one of SciPy's newer random variables."""
    lineage = type(getattr(distribution, "dist", distribution)).__mro__
    known = any(cls.__name__ in ("rv_discrete", "DiscreteDistribution") for cls in lineage)
    return known or getattr(distribution, "is_discrete", False) is True


def _summed(distribution: Any, sign: float, start: float, end: float) -> Tail | None:
    n = ROWS
    while n < MAX_INTEGERS:
        outward = np.arange(start, min(start + n, end + 1))
        log_mass = distribution.logpmf(sign * outward)
        if outward[-1] == end or log_mass[-1] < -DEPTH:
            from_here = np.logaddexp.accumulate(log_mass[::-1])[::-1]
            return Tail(sign, outward, -np.append(from_here[1:], -np.inf), True)
        n *= 2
    return None


def _integrated(
    distribution: Any, sign: float, start: float, scale: float, span: float
) -> Tail | None:
    """Rows are spaced by `scale` at first, then geometrically, and close in on a bound."""

    def grid(reach: float) -> tuple[Array, Array]:
        offset = scale * np.expm1(np.linspace(0, reach, ROWS))
        outward = start + offset / (1 + offset / span)
        log_density = distribution.logpdf(sign * outward)
        usable = np.isfinite(log_density) & (log_density > log_density[0] - DEPTH)
        n = int(np.append(usable & (np.diff(outward, prepend=-np.inf) > 0), False).argmin())
        return outward[:n], log_density[:n]

    outward, log_density = grid(DEPTH * (len(grid(DEPTH)[0]) + 1) / ROWS)
    if len(outward) <= 2:
        return None
    # The density is taken as exponential between two rows.
    fall = np.abs(np.diff(log_density)) + np.finfo(float).tiny
    higher = np.maximum(log_density[1:], log_density[:-1])
    cells = higher + np.log(np.diff(outward)) + np.log(-np.expm1(-fall) / fall)
    beyond = np.logaddexp.accumulate(cells[::-1])[::-1]
    depth = beyond[0] - beyond - np.log(START)
    if span < np.inf:
        return Tail(sign, np.append(outward[:-1], start + span), np.append(depth, 2 * DEPTH), False)
    return Tail(sign, outward[:-1], depth, False)
