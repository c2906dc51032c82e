"""What the optimisers share: many optimisations side by side, each of which can be ended early."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import Procedure
from unbiasedns.samplers.optimise.surface import REACH, Surface

# An optimisation ends after so many iterations in a row that gain less than the tolerance.
PATIENCE = 3
# It ends in any case after this many iterations for each of d + 3 dimensions.
ITERATIONS = 10
# A step goes at most this share of the way to a wall.
TO_THE_WALL = 0.9
# An optimisation is taken to promise so many times what it has lately gained. On real fits, about
# one in forty of those that end highest gains more than that.
PROMISE = 6

# From positions (n, d), their heights (n,) and the heights that they promise: which may stop.
Futile = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Optima:
    y: Array  # (n, d)
    height: Array  # (n,)
    axes: Array  # (n, d, d) about one standard deviation each


class Ascent:
    """Optimisations that can be watched as they `run`.

    Parameters
    ----------
    surface
        What is climbed.
    y, axes
        (n, d) the starts, and (n, d, d) a guess at the standard deviations there.
    tolerance
        An optimisation ends when its steps gain fewer nats than this.
    futile
        It is asked before each step.
    iterations
        A cap on those of each optimisation.
    reach
        No normal coordinate goes farther out than this, or than it began.
    """

    def __init__(
        self,
        surface: Surface,
        y: Array,
        axes: Array,
        tolerance: float,
        futile: Futile | None = None,
        iterations: int | None = None,
        reach: float = REACH,
    ) -> None:
        n, d = y.shape
        self.surface, self.tolerance, self.futile, self.reach = surface, tolerance, futile, reach
        self.y, self.axes, self.height = y.copy(), axes.copy(), np.full(n, -np.inf)
        self.going = np.ones(n, bool)  # which have not ended
        self._left = np.full(n, iterations or ITERATIONS * (d + 3))
        self._idle = np.zeros(n, int)  # iterations in a row that gained less than the tolerance
        self._past = np.full((n, self._memory(d)), -np.inf)  # heights, the oldest first

    def run(self) -> Procedure[Optima]:
        """Ask for one batch after another, until every optimisation has ended."""
        yield from self._begin()
        self.going = self.height > -np.inf
        while self._drop_futile():
            rows = np.flatnonzero(self.going)
            busy = yield from self._advance(rows)
            self._idle[rows] = np.where(busy, 0, self._idle[rows] + 1)
            self._left[rows] -= 1
            self.going[rows] &= (self._idle[rows] < PATIENCE) & (self._left[rows] > 0)
        return Optima(self.y, self.height, self.axes)

    def _memory(self, ndim: int) -> int:
        """Return the number of iterations whose gain says what an optimisation promises."""
        raise NotImplementedError

    def _begin(self) -> Procedure[None]:
        """Find the heights of the starts, and whatever else the first step needs."""
        raise NotImplementedError

    def _advance(self, rows: Array) -> Procedure[Array]:
        """Make one iteration of these rows, and say which of them are still getting somewhere."""
        raise NotImplementedError

    def _promised(self, rows: Array) -> Array:
        return self.height[rows] + PROMISE * (self.height[rows] - self._past[rows, 0])

    def _remember(self, rows: Array) -> None:
        self._past[rows] = np.column_stack([self._past[rows, 1:], self.height[rows]])

    def _drop_futile(self) -> bool:
        """End those that can lead to nothing new, and say whether any are left."""
        rows = np.flatnonzero(self.going)
        if self.futile and len(rows):
            self.going[rows] = ~self.futile(self.y[rows], self.height[rows], self._promised(rows))
        return bool(self.going.any())


def along(y: Array, step: Array, reach: float) -> Array:
    """Return y + step, with no coordinate farther out than `reach`, or than it began."""
    limit = np.maximum(np.abs(y), reach)
    return np.minimum(np.maximum(y + step, -limit), limit)
