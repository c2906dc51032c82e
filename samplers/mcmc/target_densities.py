"""The laws that a chain can be asked to keep: the prior above a level, or a tempered posterior.

Both have the density q^(1-β) (π f)^β, where π is the prior and q the density of a fit. For a level,
f is 1 above it and 0 below, and β = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Contour, Points


@dataclass(frozen=True)
class ConstrainedPrior:
    """The prior, cut off below a level."""

    contour: Contour

    beta: ClassVar[float] = 1.0
    most: ClassVar[float] = 0.0  # a bound on ln f, by which a step can be refused with no call

    def log_f(self, points: Points) -> Array:
        """(n,) 0 above the level, and -inf at or below it."""
        return np.where(points.above(self.contour), 0.0, -np.inf)


@dataclass(frozen=True)
class Tempered:
    """A law on the way from a fit, at β = 0, to the prior times an integrand, at β = 1."""

    log_f: Callable[[Points], Array]
    beta: float = 1.0

    most: ClassVar[float] = np.inf


TargetDensity = ConstrainedPrior | Tempered
