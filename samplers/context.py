"""What a sampler is given.

A sampler is a dataclass of plain data. The runtime calls its `step` until it is `done`, and may
copy it between steps. All randomness comes from the context's generator and all values from its
`evaluate`, so checkpoints, pools, budgets and progress need no code in any sampler.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.settings import Kriging
from unbiasedns.core.termination import Shifted, Termination
from unbiasedns.samplers.efforts import Effort

if TYPE_CHECKING:
    from unbiasedns.samplers.targets import Target


class Calls(Protocol):
    ncall: int
    cap: float  # a batch that would pass it raises OutOfBudget, and is not evaluated

    def __call__(self, state: Array) -> Points: ...


@dataclass(frozen=True)
class Context:
    calls: Calls
    rng: np.random.Generator
    prior: Prior
    moves: Sequence[Any]
    target: "Target"
    effort: Effort
    ties: str = "strict"
    termination: Termination = Shifted()
    kriging: Kriging = field(default_factory=Kriging)

    def climbing(self, target: "Target") -> "Context":
        """The context of one climb, whose values are in the order that it climbs them."""
        return self if target is self.target else replace(self, target=target)

    def evaluate(self, state: Array) -> Points:
        points = self.calls(state)
        value = self.target.ordered(points.value)
        if value is points.value and self.ties != "poisson":
            return points
        label = points.label
        if self.ties == "poisson":
            label = self.rng.standard_exponential(len(points))
        return Points(points.state, points.x, value, points.extra, label)

    def draw(self, n: int) -> Points:
        return self.evaluate(self.prior.draw(n, self.rng))

    @property
    def calls_left(self) -> float:
        return self.effort.cap - self.calls.ncall
