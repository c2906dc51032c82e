"""One side of another library's law, whose quantiles are held against its distribution function.

Libraries get quantiles wrong in three ways: a count is one too low, a root is found to an absolute
tolerance, and isf(q) is computed as ppf(1 - q). Their distribution functions fail less often, so a
quantile function that disagrees with its own is replaced by the inverse of that.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array

Function = Callable[[Array], Array]

# A quantile holds if the probability beyond it is right to this share.
TOLERANCE = 1e-3
# A value may be off by this share of its size, through rounding.
ROUNDING = 1e-13
# A distribution function that drops to zero from below this is 1 - cdf at its end, and no atom.
LAST_STEP = 1e-14
# Quantiles that fail above this come from 1 - q, and are coarse long before they fail.
COMPLEMENT_ENDS = 1e-17
# What libraries raise where they give out.
FAILURES = ArithmeticError, RuntimeError, TypeError, ValueError
# Where a law has no distribution function, SciPy sums or integrates: slowly, and no better.
GENERIC = "rv_continuous._cdf", "rv_discrete._cdf"
SIGN_BIT = np.int64(-(2**63))


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence a library that is being tried where it may well give out."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def evaluated(function: Function, x: Array) -> Array:
    """Return function(x) for an array (n,), with NaN at each value for which it raises."""
    with quietly():
        try:
            return np.broadcast_to(np.asarray(function(x), float), x.shape).copy()
        except FAILURES:
            if len(x) == 1:
                return np.full(1, np.nan)
    return np.concatenate([evaluated(function, half) for half in np.array_split(x, 2)])


def is_discrete(law: Any) -> bool:
    """Say whether a frozen distribution, a newer random variable or an adaptor has atoms only."""
    lineage = type(getattr(law, "dist", law)).__mro__
    known = any(cls.__name__ in ("rv_discrete", "DiscreteDistribution") for cls in lineage)
    return known or getattr(law, "is_discrete", False) is True


def method_of(law: Any, *names: str) -> Any:
    """Return the first of these methods that the law has, or None."""
    return next(filter(None, (getattr(law, name, None) for name in names)), None)


@dataclass(frozen=True)
class Side:
    """The lower (`sign` -1) or the upper (+1) side of a law with the methods of SciPy's."""

    sign: float
    bound: float
    quantile: Function  # the value with a given probability beyond it
    beyond: Function | None  # the probability beyond a value
    log_density: Function | None  # for a discrete law, ln of the probability of each value
    discrete: bool

    @staticmethod
    def of(law: Any, sign: float) -> "Side":
        """Collect the functions of one side. A law that has no upper ones gets them by 1 - q."""
        quantile = lower_quantile = method_of(law, "ppf", "icdf")
        beyond = method_of(law, "cdf")
        if sign > 0:
            quantile = method_of(law, "isf", "iccdf") or _Complement(lower_quantile)
            beyond = method_of(law, "sf", "ccdf")
        bound = sign * np.inf
        if hasattr(law, "support"):
            bound = float(np.ravel(law.support()[1 if sign > 0 else 0])[0])
        discrete = is_discrete(law)
        if (family := getattr(law, "dist", None)) is not None and hasattr(family, "_cdf"):
            if getattr(family._cdf, "__qualname__", "") in GENERIC:
                beyond = None
            elif discrete and not hasattr(family, "xk"):
                beyond = partial(_on_lattice, beyond, lower_quantile(0.5) % 1)
        log_density = method_of(law, "logpmf" if discrete else "logpdf")
        return Side(sign, bound, quantile, beyond, log_density, discrete)

    def holds(self, q: Array, x: Array) -> Array:
        """Say whether each of the values x (n,) is the quantile with q (n,) beyond it.

        At an atom, q may be anything between the probabilities on its two sides.
        """
        finite = np.isfinite(x)
        if self.beyond is None:
            return finite
        x = np.where(finite, x, 0)
        step = self.sign * np.maximum(ROUNDING * np.abs(x), cube.TINY)
        if self.discrete:  # libraries count a value within their own rounding as the atom
            step = self.sign * np.maximum(ROUNDING * np.abs(x), 1e-9)
        least = evaluated(self.beyond, x + step)
        most = evaluated(self.beyond, x - step)
        at_bound = np.abs(x - self.bound) <= np.abs(step)
        ended = (least <= 0) & (most < LAST_STEP) & ~at_bound
        return finite & ~ended & (least <= q * (1 + TOLERANCE)) & (most >= q * (1 - TOLERANCE))

    def reaches(self, q: Array) -> Array:
        """Say whether the quantiles hold at q (n,), and so far out that 1 - q cannot give them."""
        q = np.minimum(q, COMPLEMENT_ENDS)
        with quietly():
            try:
                return self.holds(q, np.broadcast_to(self.quantile(q), q.shape))
            except FAILURES:
                return np.zeros(q.shape, bool)

    def inverse(self, q: Array, lowest: float, highest: float) -> Array:
        """Invert the distribution function at q (n,), between two values that bracket the answers.

        The bisection runs over the floats in their order, so it ends on an atom exactly, and it
        resolves a bound at zero as well as any other.
        """
        assert self.beyond is not None
        low = np.full(len(q), _rank(np.array(lowest)) - 1)
        high = np.full(len(q), _rank(np.array(highest)))
        while (unsettled := np.flatnonzero(low + 1 < high)).size:
            below, above = low[unsettled], high[unsettled]
            middle = (below >> 1) + (above >> 1) + (below & above & 1)
            beyond = evaluated(self.beyond, _float(middle))
            reached = beyond <= q[unsettled] if self.sign > 0 else beyond >= q[unsettled]
            high[unsettled[reached]] = middle[reached]
            low[unsettled[~reached]] = middle[~reached]
        return _float(high)


@dataclass(frozen=True)
class _Complement:
    lower_quantile: Function

    def __call__(self, q: Array) -> Array:
        return self.lower_quantile(np.minimum(1 - q, cube.BELOW_ONE))


def _on_lattice(function: Function, offset: Array, x: Array) -> Array:
    """Some of SciPy's distribution functions are wrong between the whole numbers."""
    return function(offset + np.floor(x - offset))


def _rank(x: Array) -> Array:
    """Number the floats in their order."""
    bits = x.view(np.int64)
    return np.where(bits < 0, -(bits & ~SIGN_BIT), bits)


def _float(rank: Array) -> Array:
    return np.copysign(np.abs(rank).view(float), rank)
