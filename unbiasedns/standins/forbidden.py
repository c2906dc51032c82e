"""Forbidden points, as MultiNest and PolyChord treat them.

Both draw a first live point again if its ln L is at or below a floor. So their nested sampling
takes the allowed region for the whole prior.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from unbiasedns.core.returned import numbers
from unbiasedns.results import EvidenceResult

# A run's first draws are at least so many, and are worth at least so many allowed points.
FIRST_DRAWS, FIRST_HITS = 400, 20
NANS = (
    "The likelihood returned NaN at {:,} points. They count as forbidden; check that each is a "
    "model that should be ruled out."
)


@dataclass
class Floor:
    """It reads a value of ln L, and forbids one that is NaN or not above `level`."""

    level: float
    nans: int = 0  # that this process has been given
    FORBIDDEN: ClassVar[float] = -math.inf

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, float):
            read = numbers(value, "the likelihood returned")
            value = read.item() if read.size == 1 else read
        if isinstance(value, float) and not value > self.level:
            self.nans += math.isnan(value)
            return self.FORBIDDEN
        return value

    @staticmethod
    def notes(nans: int) -> list[str]:
        """Return a sentence about so many NaNs, if there were any."""
        return [NANS.format(nans)] * bool(nans)


@dataclass(frozen=True)
class Allowed:
    """The share of the cube that is allowed. It is false if that is all of it."""

    log_share: float = 0.0
    error: float = 0.0
    ncall: int = 0  # of the run that it was measured for

    def __bool__(self) -> bool:
        return self.log_share < 0

    @property
    def percent_forbidden(self) -> float:
        """Of the cube."""
        return float(-100 * np.expm1(self.log_share))

    def normalised(self, logz: float, error: float) -> tuple[float, float]:
        """Return an evidence and its error as those of the allowed region alone."""
        return logz - self.log_share, float(np.hypot(error, self.error))


def first_estimate(result: EvidenceResult) -> Allowed:
    """Return the allowed share of the prior as a run's first draws show it, which takes no call.

    Parameters
    ----------
    result
        Of that run.
    """
    levels = result._run.findings.levels
    if len(levels) > 1 and levels[1, 0] == -np.inf:
        log_share = float(levels[1, 1])
    elif (result.record.value == -np.inf).any():
        log_share = float(result._run.record.log_survival(np.array(-np.inf)))
    else:
        return Allowed()
    hits = max(FIRST_DRAWS * np.exp(log_share), FIRST_HITS)
    return Allowed(log_share, float(np.sqrt(-np.expm1(log_share) / hits)), result.ncall)
