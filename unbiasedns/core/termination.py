"""When a nested run stops, and the probability P[T ≥ i] of its having taken step i.

Equation numbers are those of Walter, *Point process-based Monte Carlo estimation*.
"""

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array


def _require_positive(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")


@dataclass(frozen=True)
class Shifted:
    """Run to a floor, then stop at a geometric time: the optimal form (Walter 2017, Prop. 8).

    Parameters
    ----------
    tail
        The e-folds of prior volume by which the run passes the floor, on average. None takes that
        from the tail index.
    remainder
        The floor is where less than this share of the integral is left.
    """

    tail: float | None = None
    remainder: float = 0.003
    label: ClassVar[str] = "Shifted"  # in a checkpoint

    def __post_init__(self) -> None:
        _require_positive("remainder", self.remainder)
        if self.tail is not None:
            _require_positive("tail", self.tail)

    def e_folds(self, tail_index: float) -> float:
        """The variance is finite if E[L^(1 + 1/k)] is, so take twice the smallest such k."""
        return self.tail or max(2.0, 2 / max(tail_index - 1, 0.05))


@dataclass(frozen=True)
class Geometric:
    """Stop at a random time T, with P[T ≥ i] = exp(-βi) from the first death.

    Parameters
    ----------
    beta
        "app" or "opt" (Walter 2017, eqs. 13 and 21), or a number.
    """

    beta: float | str = "app"
    label: ClassVar[str] = "Geometric"

    def __post_init__(self) -> None:
        if self.beta not in ("app", "opt"):
            _require_positive('beta, unless it is "app" or "opt",', self.beta)

    def rate(self, n: int) -> float:
        if self.beta == "app":
            return math.log1p(1 / (n**2 - 1))
        if self.beta == "opt":
            return math.log1p(2 / (n**2 - 1 + (n - 1) * math.sqrt(n**2 + 6 * n + 1)))
        return float(self.beta)


@dataclass(frozen=True)
class Dlogz:
    """The usual rule for stopping, which is biased.

    Parameters
    ----------
    dlogz
        Stop when the best live point could add less than this to ln Z.
    """

    dlogz: float = 0.01
    label: ClassVar[str] = "Dlogz"

    def __post_init__(self) -> None:
        _require_positive("dlogz", self.dlogz)


Termination = Shifted | Geometric | Dlogz


@dataclass(frozen=True)
class Cutoff:
    """A drawn stopping time: T = `last`, from P[T ≥ i] = exp(-beta · max(i - floor, 0))."""

    floor: int
    beta: float
    last: int

    @staticmethod
    def draw(floor: int, beta: float, rng: np.random.Generator) -> "Cutoff":
        return Cutoff(floor, beta, floor + int(min(rng.exponential() / beta, 2.0**62)))

    def log_factor(self, n: int) -> Array:
        """ln(1{T ≥ i} / P[T ≥ i]) for the steps i = 0 … n - 1."""
        i = np.arange(n)
        return np.where(i <= self.last, self.beta * np.maximum(i - self.floor, 0), -np.inf)
