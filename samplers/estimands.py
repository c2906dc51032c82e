"""What a run estimates: its integrand, how high its levels must go, and its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from unbiasedns.core.arrays import Array, log_of, log_sum
from unbiasedns.core.draws import Draws
from unbiasedns.core.points import Points
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.tally import Tally

Rows = Points | Record | Draws

# An exploration has reached the top when its ln L scatters by less than this.
FLAT = 0.01
# They must also lie within this range.
FLAT_RANGE = 0.1
# So many e-folds past the mass, plus two a dimension, a Gaussian would have been flat.
DEEP = 20
# A mean's exploration leaves e to this power of it, which is little because moments lie farther
# out.
MEAN_REMAINDER = -16.0
# The exploration of an infinite mean gives up at this ln X, or at this score.
HOPELESS_DEPTH, HOPELESS_SCORE = -80.0, 1e100
# A nested run goes so many e-folds past a quantile, for the interval's upper end.
QUANTILE_OVERSHOOT = 0.3
# An exploration goes so many times as deep as a quantile, plus two, as its volumes are rough.
EXPLORATION_OVERSHOOT = 1.1
# So many draws are made on a plateau before it is taken for the top.
PLATEAU_DRAWS = 10_000
# A plateau of ln L gets so many for each nat below zero: the lower it is, the smaller the region
# that could outweigh it.
DRAWS_PER_NAT = 100
# No plateau gets more than this.
MOST_DRAWS = 1_000_000
# A penalty is given this value, which puts it lowest in the order.
SUNK = -1.7e308


@dataclass(frozen=True)
class Estimand:
    """What the four kinds of run have in common."""

    most_draws: int = field(default=MOST_DRAWS, kw_only=True)  # on one plateau
    integrates: ClassVar[bool] = True  # whether a nested run ends at random, and not at a level
    drawable: ClassVar[bool] = False  # whether importance sampling can estimate it
    posterior: ClassVar[bool] = False  # whether its integrand is a likelihood
    by_likelihood: ClassVar[bool] = False  # and whether that is also what orders the points
    remainder_factor: ClassVar[float] = 1.0  # on the remainder that the termination allows
    min_log_volume: ClassVar[float] = -700.0  # below it, a probability underflows
    budget_per_step: ClassVar[int] = 10_000  # under a budget, many short chains buy more

    @property
    def sign(self) -> float:
        """-1 if its levels are those of minus the score."""
        return 1.0

    @property
    def ceiling(self) -> float:
        """No point above it needs to be removed."""
        return np.inf

    @property
    def log_depth(self) -> float:
        """No volume below it needs to be reached."""
        return -np.inf

    def parts(self) -> list["Estimand"]:
        """The integrals that one importance sample must serve."""
        return [self]

    def ordered(self, value: Array) -> Array:
        """The function's values, in the order that the levels take them."""
        return value

    def with_penalty(self, value: float | None) -> "Estimand":
        """The same estimand, with the points of that value below all others if it has penalties."""
        return self

    def below_penalty(self, live: Points) -> bool:
        """Whether all the live points are lower than the value that marks forbidden ones."""
        return False

    def recorded(self, record: Record) -> Record:
        """A nested run's record as results read it."""
        return record

    def log_f(self, points: Rows) -> Array:
        """(n,) ln of the function whose mean under the prior is sought, at n points."""
        raise NotImplementedError

    def plateau_draws(self, value: float) -> int:
        """How long to look for anything above a plateau."""
        return PLATEAU_DRAWS

    def estimate(self, record: Record) -> Estimate:
        """A record's own estimate, which is asked for after every step and so is kept with it."""
        if self not in record.estimates:
            record.estimates[self] = record.integrate(self._log_f_along(record))
        return record.estimates[self]

    def _log_f_along(self, record: Record) -> Array:
        return self.log_f(record)

    def error(self, sides: Sequence["Estimand"], estimates: Sequence[Estimate]) -> float:
        """The relative error of the result, from the estimate of each side."""
        return estimates[0].relative_error

    def meeting_point(self) -> float:
        """The score at which the records of two sides meet; NaN if there is one side."""
        return np.nan

    def log_remainder(self, tally: Tally, live: Points) -> float:
        """ln of the share of the integral that lies above the lowest live point."""
        log_f = self.log_f(live)
        top = log_f.max()
        if top == -np.inf:
            return 0.0
        total = log_sum(log_f - top) - np.log(len(live)) + tally.log_volume
        excess = total + log_of(-np.expm1(log_f.min() - top + tally.log_volume - total))
        return float(excess - np.logaddexp(tally.log_integral - top, total))

    def spent(self, tally: Tally, live: Points, remainder: float) -> bool:
        """Whether a nested run that has come this far may end."""
        return self.log_remainder(tally, live) < np.log(self.remainder_factor * remainder)

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        """Whether the exploration may end."""
        raise NotImplementedError


@dataclass(frozen=True)
class Evidence(Estimand):
    penalty: float | None = None  # a value of ln L that is ordered as if it were the lowest
    drawable = posterior = by_likelihood = True
    min_log_volume = -5000.0
    budget_per_step = 4000

    def ordered(self, value: Array) -> Array:
        return value if self.penalty is None else np.where(value == self.penalty, SUNK, value)

    def recorded(self, record: Record) -> Record:
        return record if self.penalty is None else replace(record, value=self.log_f(record))

    def log_f(self, points: Rows) -> Array:
        value = points.value
        return value if self.penalty is None else np.where(value == SUNK, self.penalty, value)

    def plateau_draws(self, value: float) -> int:
        return int(np.clip(-DRAWS_PER_NAT * value, PLATEAU_DRAWS, MOST_DRAWS))

    def with_penalty(self, value: float | None) -> Estimand:
        return replace(self, penalty=value) if self.by_likelihood else self

    def below_penalty(self, live: Points) -> bool:
        return self.penalty is not None and bool(live.value.max() < self.penalty)

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        """The exploration goes far past the mass, since a spike may lie ahead.

        An unbounded likelihood never flattens, so there is also a depth.
        """
        lower, upper = live.value.min(), live.value.max()
        flat = upper < lower + FLAT_RANGE and (live.value - upper).std() < FLAT
        return bool(flat) or (self._deep(tally, live, ndim) and not self.below_penalty(live))

    def _deep(self, tally: Tally, live: Points, ndim: int) -> bool:
        best = self.log_f(live).max() + tally.log_volume
        return bool(best < tally.log_integral - DEEP - 2 * ndim)


@dataclass(frozen=True)
class SurrogateEvidence(Evidence):
    """An evidence ordered by another function, so that a flat likelihood proves nothing."""

    by_likelihood = False

    def log_f(self, points: Rows) -> Array:
        return points.extra[:, 0]

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        return self._deep(tally, live, ndim)


@dataclass(frozen=True)
class Mean(Estimand):
    """The mean of the excess of `side` × score over a pivot; `side` is 0 if there is only one."""

    pivot: float = np.nan
    side: float = 0.0
    remainder_factor = 0.03  # higher moments, read from the same run, lie farther out

    @property
    def sign(self) -> float:
        return self.side or 1.0

    def ordered(self, value: Array) -> Array:
        return -value if self.side < 0 else value

    def log_f(self, points: Rows) -> Array:
        return log_of(points.value - self.pivot)

    def error(self, sides: Sequence[Estimand], estimates: Sequence[Estimate]) -> float:
        """Against the mean's own size or the score's spread, whichever is larger."""
        excess = sum(c.sign * e.value for c, e in zip(sides, estimates, strict=True))
        size = max(abs(self.pivot + excess), sum(e.value for e in estimates), np.finfo(float).tiny)
        return float(np.linalg.norm([e.error for e in estimates]) / size)

    def meeting_point(self) -> float:
        return self.side * self.pivot if self.side else np.nan

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        hopeless = tally.log_volume < HOPELESS_DEPTH or live.value.max() > HOPELESS_SCORE
        return hopeless or self.log_remainder(tally, live) < MEAN_REMAINDER


@dataclass(frozen=True)
class Event(Estimand):
    """The probability of a score above a threshold. The levels go up to the highest of several."""

    thresholds: tuple[float, ...]
    integrates, drawable = False, True

    @property
    def ceiling(self) -> float:
        return max(self.thresholds)

    def parts(self) -> list[Estimand]:
        return [replace(self, thresholds=(threshold,)) for threshold in self.thresholds]

    def log_f(self, points: Rows) -> Array:
        return np.where(points.value > self.ceiling, 0.0, -np.inf)

    def plateau_draws(self, value: float) -> int:
        return min(10 * PLATEAU_DRAWS, self.most_draws)  # an indicator is a common score

    def spent(self, tally: Tally, live: Points, remainder: float) -> bool:
        return False

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        return False


@dataclass(frozen=True)
class Quantile(Estimand):
    """The level above which the volume is exp(log_p)."""

    log_p: float
    integrates = False

    @property
    def log_depth(self) -> float:
        return self.log_p

    def log_f(self, points: Rows) -> Array:
        return np.zeros(len(points.value))

    def _log_f_along(self, record: Record) -> Array:
        return np.where(record.log_volume[:-1] < self.log_p, 0.0, -np.inf)

    def spent(self, tally: Tally, live: Points, remainder: float) -> bool:
        return tally.log_volume < self.log_p - QUANTILE_OVERSHOOT

    def explored(self, tally: Tally, live: Points, ndim: int) -> bool:
        return tally.log_volume < EXPLORATION_OVERSHOOT * self.log_p - 2
