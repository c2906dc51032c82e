"""How hard a run works: how many points it takes, and when it has done enough."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

# A nested run whose size we choose has at least so many live points.
SMALLEST_NESTED = 16
# A budget is split among so many replicas, which is enough for their scatter to check their errors.
REPLICAS = 5
# This share of a replica is left over, so that the last one usually fits.
SPARE = 0.2
# If a replica's relative variance would be higher than this, fewer and larger ones are better.
NOISIEST = 0.5
# They are fewer and larger, too, if each would have fewer live points than this.
FEWEST_IN_REPLICA = 200
# Before importance sampling a nested run only finds the mass and checks the answer, so it has about
# so many live points.
BEFORE_IMPORTANCE = 200
# It has enough points for this error in its logarithm.
ROUGHEST = 1.0
# It takes the first of these shares of a budget as a rule, and the second if it must.
NESTED_SHARE, MOST_NESTED_SHARE = 0.2, 0.85
# The default precision is given up after THRIFT times the calls that found the mass, or after
# LEAST_ALLOWANCE if that is more.
THRIFT, LEAST_ALLOWANCE = 3.5, 450_000
# Where the default precision is costly, the run settles for the first of these errors, or for the
# second if the first would take over COSTLY_CALLS. It spends up to MOST_CALLS on that.
ROUGH_ERRORS, COSTLY_CALLS, MOST_CALLS = (0.03, 0.045), 500_000, 2_900_000
# The effective samples that are drawn for their own sake are as many as the precision implies,
# between these numbers. Fewer draws could not show their own variance.
FEWEST_SAMPLES, MOST_SAMPLES = 300, 100_000
# A run that wants so many, or more, has batches of the full size.
USUAL_SAMPLES = 2500
# For a costly function they have this share of it.
FRUGAL = 0.2


@dataclass(frozen=True)
class Forecast:
    """The exploration's forecast of a nested run's cost and variance, for any size."""

    usual: int  # live points
    largest: int
    affordable: float  # live points, over all the nested runs that the budget leaves room for
    variance: float  # relative, times the size
    difficulty: float  # of the levels


@dataclass(frozen=True)
class StoppingRule:
    """One nested run, or the routine run of another method."""

    n_live: int | None = None
    cap: float = np.inf  # on calls
    target_error: float = 0.0  # the standard error at which the run ends
    short_chains: bool = False  # whether a later stage mends what the exploration leaves undone
    thrifty: bool = False  # whether the target error is our own, and so not worth any price
    ess: int = 0  # the fewest effective samples of the posterior
    frugal: bool = False  # whether each call is so costly that batches are to be small

    repeats: ClassVar[bool] = False  # whether one replica may be followed by more
    draws: ClassVar[bool] = False  # whether importance sampling follows the nested run

    @property
    def samples(self) -> float:
        """The effective samples that the draws are to give; infinite with no target error."""
        if not self.target_error:
            return np.inf
        return max(float(np.clip(self.target_error**-2, FEWEST_SAMPLES, MOST_SAMPLES)), self.ess)

    @property
    def scale(self) -> float:
        """The size of the batches that find and learn the posterior, over their full size."""
        return FRUGAL if self.frugal else float(min(self.samples / USUAL_SAMPLES, 1) ** (1 / 3))

    def nested_size(self, forecast: Forecast) -> float:
        """The live points of one nested run."""
        return forecast.usual

    def enough(self, error: float, routine_done: bool) -> bool:
        """Whether a run with this relative error may end."""
        return routine_done

    def allowance(self, finding_calls: int) -> float:
        """Return the calls after which the target error is given up, from the calls so far."""
        return self.cap

    def draws_for(self, variance: float) -> float:
        """Return how many draws of this relative variance are wanted; with no target error, all."""
        return (
            max(variance / self.target_error**2, self.ess * (1 + variance))
            if self.target_error
            else np.inf
        )

    def ceiling(self, finding_calls: int) -> float:
        """The calls after which even a rough estimate is given up."""
        if not self.thrifty:
            return self.cap
        return min(self.cap, max(MOST_CALLS, THRIFT * finding_calls))

    def draws_worth(self, variance: float, cost: float, calls: int) -> float:
        """Return the most draws, of this cost each, that the default precision justifies."""
        if not self.thrifty:
            return np.inf
        most, fewest = variance / np.square(ROUGH_ERRORS)
        most = most if cost > 1 else np.inf  # plain draws are also the posterior's samples
        needed = max(min(most, COSTLY_CALLS / cost), fewest, self.ess * (1 + variance))
        return max(needed, max(calls / 2, LEAST_ALLOWANCE / 5) / cost)

    def planned_calls(self, routine: float) -> float:
        """The budget; or with none, the calls that the method takes as a routine."""
        return self.cap if self.cap < np.inf else routine

    def calls_to_come(self, ncall: int, routine: float) -> float | None:
        """None if that depends on what the run will find."""
        return self.planned_calls(routine) - ncall


@dataclass(frozen=True)
class Budget(StoppingRule):
    """As many replicas as fit."""

    repeats = True

    def nested_size(self, forecast: Forecast) -> float:
        smallest = max(forecast.variance / NOISIEST, FEWEST_IN_REPLICA)
        replicas = int(np.clip(forecast.affordable / smallest, 1, REPLICAS))
        return min(forecast.largest, forecast.affordable / (replicas + SPARE))

    def enough(self, error: float, routine_done: bool) -> bool:
        return False


@dataclass(frozen=True)
class Precision(Budget):
    """Replicas until the error is small enough, or the budget is spent."""

    def allowance(self, finding_calls: int) -> float:
        if not self.thrifty or not finding_calls:
            return self.cap
        return min(self.cap, finding_calls + max(THRIFT * finding_calls, LEAST_ALLOWANCE))

    def nested_size(self, forecast: Forecast) -> float:
        needed = forecast.variance / self.target_error**2 / REPLICAS
        needed = forecast.usual if self.thrifty else max(forecast.usual, needed)
        return min(needed, super().nested_size(forecast))

    def enough(self, error: float, routine_done: bool) -> bool:
        return error <= self.target_error

    def calls_to_come(self, ncall: int, routine: float) -> float | None:
        return None


@dataclass(frozen=True)
class Importance(Precision):
    """A small nested run, and then draws until the error is small enough."""

    short_chains: bool = True
    draws = True

    def nested_size(self, forecast: Forecast) -> float:
        needed = max(BEFORE_IMPORTANCE * forecast.difficulty, forecast.variance / ROUGHEST**2)
        share = max(NESTED_SHARE * forecast.affordable, 4 * SMALLEST_NESTED)
        return min(forecast.usual, needed, share, MOST_NESTED_SHARE * forecast.affordable)
