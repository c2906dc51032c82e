"""The points that have been evaluated, and that no search has yet looked at.

It holds all of them while they are few, and then the highest and a sample of the rest. Importance
sampling is blind to what its proposal does not cover, and these points are the evidence of that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context

# It is halved when it holds more numbers than this, which keeps a checkpoint small.
MOST_NUMBERS = 400_000


@dataclass
class Bank:
    states: list[Array] = field(default_factory=list)
    heights: list[Array] = field(default_factory=list)  # as `Target.height` gives them
    numbers: int = 0

    def watcher(self, context: Context) -> Callable[[Points], None] | None:
        """For the context. Only a run that has a posterior in the cube can use its points."""
        if not (context.prior.in_cube and context.target.posterior):
            return None
        return lambda points: self.add(points.state, context.target.height(points))

    def add(self, state: Array, height: Array) -> None:
        """Keep states (n, d) with their heights (n,)."""
        self.states.append(state)
        self.heights.append(height)
        self.numbers += state.size
        if self.numbers > MOST_NUMBERS:
            state, height = self.withdrawn(state.shape[1])
            order, quarter = np.argsort(-height), MOST_NUMBERS // state.shape[1] // 4
            rest = np.linspace(quarter, len(order) - 1, quarter).astype(int)
            rows = np.append(order[:quarter], order[rest])
            self.add(state[rows], height[rows])

    def contents(self, ndim: int) -> tuple[Array, Array]:
        """All the states (n, d) and their heights (n,)."""
        state = np.concatenate([np.zeros((0, ndim)), *self.states])
        return state, np.concatenate([np.zeros(0), *self.heights])

    def withdrawn(self, ndim: int) -> tuple[Array, Array]:
        """The same, and the bank is left empty."""
        found = self.contents(ndim)
        self.states, self.heights, self.numbers = [], [], 0
        return found

    @property
    def highest(self) -> float:
        """The greatest height that it holds."""
        return max((float(h.max(initial=-np.inf)) for h in self.heights), default=-np.inf)
