"""The levels that the exploration leaves and the nested run climbs."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Contour, Points
from unbiasedns.samplers.bridge import Arrival, Particles, Step, Transition, carry
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior
from unbiasedns.samplers.proposals.region import Fit

# So many states are kept along each chain. With a quarter surviving, each survivor leads one chain.
KEPT = 4
# With fewer live points than this, each chain keeps one state, or there would be too few chains.
FEW_POINTS = 50


@dataclass(frozen=True)
class Recipe:
    """A frozen plan for moving points above one level: a fit, and which kernel each step takes."""

    fit: Fit | None  # None for the user's own states
    schedule: Array  # (steps,) indices into the run's moves
    scales: Array  # (moves,)
    cost: float  # expected calls for one chain

    def run(
        self,
        context: Context,
        contour: Contour,
        starts: Points,
        kept: int,
        chains: int | None = None,
    ) -> Arrival:
        """So many chains, cloned from the starts above the contour; or else one from each start.

        The trail has `kept` evenly spaced states of each. Every state of a chain has the right law,
        so keeping several wastes fewer calls (Dau and Chopin, *Waste-free sequential Monte Carlo*).
        """
        schedule = kept_steps(np.resize(self.schedule, max(kept, self.steps)), kept)
        steps = [Step(context.moves[i], self.scales[i], keep) for i, keep in schedule]
        transition = Transition(ConstrainedPrior(contour), self.fit, lambda _: steps, chains)
        return carry(context, Particles.even(starts), [transition])

    @property
    def steps(self) -> int:
        """How many each chain takes."""
        return len(self.schedule)


@dataclass(frozen=True)
class Level:
    """Points are drawn above `contour` by `recipe`; then all at or below `cut` are removed."""

    contour: Contour
    recipe: Recipe | None  # None on the first level, where they come from the prior
    cut: Contour
    share: float  # of the exploration's points, how many were above the cut
    plateau: bool  # whether different points were tied at the cut
    log_volume: float  # the exploration's ln X above `contour`, for planning only


class Ending(StrEnum):
    """Why an exploration ended."""

    REACHED = "reached"  # it went as high as its estimand needs
    HANDED_OVER = "handed over"  # it has had its calls, and leaves the rest to the optimisers
    TIED = "tied"  # all its points had one value
    UNRESOLVED = "unresolved"  # floating point could no longer tell them apart
    CONVERGED = "converged"  # their values closed in on a limit short of the threshold
    DEEP = "deep"  # it came to the limit of depth
    BUDGET = "budget"  # it had passed the mass, and half of the budget was gone
    STARVED = "starved"  # the budget ran out as the values were closing in on such a limit


@dataclass(frozen=True)
class FrozenLevels:
    levels: tuple[Level, ...]
    share: float  # of the points were meant to survive each level
    ending: Ending | None
    difficulty: float = 1.0  # times its usual chains, that the exploration took on average

    @property
    def heights(self) -> Array:
        """(levels,) the value of each, rising."""
        return np.array([level.contour.value for level in self.levels])

    def summary(self) -> Array:
        """(levels, 3) level, the exploration's ln X, and steps."""
        steps = [level.recipe.steps if level.recipe else 0 for level in self.levels]
        return np.column_stack([self.heights, [level.log_volume for level in self.levels], steps])


def kept_steps(schedule: Array, kept: int) -> list[tuple[int, bool]]:
    """Each step's move, and whether the state after it is one of the `kept` evenly spaced ones."""
    n = len(schedule)
    return [(move, (i + 1) * kept // n > i * kept // n) for i, move in enumerate(schedule.tolist())]


def last_below(levels: Array, value: Array) -> Array:
    """The number of the highest level below each value."""
    return np.maximum(np.searchsorted(levels, value) - 1, 0)
