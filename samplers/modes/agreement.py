"""Whether independent optimisations agree on the top, and how long the search may wait for that."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array

# Two ends agree within so many nats. With more, a cluster of separate optima passes for one.
CLOSE = 3.0
# The search ends when so many agree on the top. If it ends with fewer than FEWEST, it is in doubt:
# two or three often agree on a lower optimum.
ENOUGH, FEWEST = 5, 4
# Multistart is given up after so many calls without a higher top, or MOST_CALLS in all.
FRUITLESS_CALLS, MOST_CALLS = 250_000, 750_000


@dataclass
class Agreement:
    heights: list[float] = field(default_factory=list)  # at which the optimisations have ended
    calls: int = 0  # that multistart has taken
    calls_at_rise: int = 0  # those when the top last rose

    def add(self, heights: Array, top: float) -> None:
        """Count the ends (n,) of optimisations from the prior, given the `top` that is now known.

        A top that none of them has reached was found in another way, which counts as one more.
        """
        before = max(self.heights, default=-np.inf)
        self.heights += heights[heights > -np.inf].tolist()
        if top > max(self.heights, default=-np.inf) + 1:
            self.heights.append(top)
        if max(self.heights, default=-np.inf) > before + 1:
            self.calls_at_rise = self.calls

    def shortfalls(self) -> Array:
        """Return the nats (n,) by which the others end below the highest, the nearest first."""
        heights = np.sort(self.heights)[::-1]
        return heights[:1] - heights[1:]

    def agreeing(self) -> int:
        """Return how many have ended about as high as the highest, counting that one."""
        return 1 + int(np.sum(self.shortfalls() < CLOSE))

    def may_go_on(self, room: float) -> bool:
        """Say whether multistart has calls left. Under a budget, all of it must fit in `room`."""
        fruitless = self.calls - self.calls_at_rise
        return fruitless < FRUITLESS_CALLS and self.calls < min(MOST_CALLS, room)
