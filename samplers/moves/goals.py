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

# A point whose weight could not reach e to this power, times the mean, is not worth a call.
WEIGHTLESS = -14.0


@dataclass(frozen=True)
class Above:
    """The prior, cut off below a level."""

    contour: Contour

    beta: ClassVar[float] = 1.0
    most: ClassVar[float] = 0.0  # a bound on ln f, by which a step can be refused with no call

    def log_f(self, points: Points) -> Array:
        """(n,) 0 above the level, and -inf at or below it."""
        return np.where(points.above(self.contour), 0.0, -np.inf)


@dataclass(frozen=True)
class Tempered:
    """A law on the way from a fit, at β = 0, to the prior times an integrand, at β = 1.

    `log_peak` bounds ln of the integrand over its integral. With it, heavy tails that reach absurd
    corners of the prior, where a user's model may well fail, make no calls there.
    """

    log_f: Callable[[Points], Array]
    beta: float = 1.0
    log_peak: float = np.inf

    most: ClassVar[float] = np.inf

    def worth_a_call(self, log_ratio: Array) -> Array:
        """(n,) whether points with this ln(prior / fit) could have any weight."""
        return log_ratio > WEIGHTLESS - self.log_peak


Goal = Above | Tempered
