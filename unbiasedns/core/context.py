"""What a sampler is given, and what it must offer in return.

A sampler is a storable dataclass. The runtime calls `step` until `done`, and may snapshot it
between steps. All randomness comes from the context's generator and all values from its
`evaluate`, so checkpoints, pools, budgets and progress need no code in any sampler.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Findings
from unbiasedns.core.settings import Settings


class Evaluator(Protocol):
    ncall: int
    cap: float  # a batch that would pass it raises OutOfBudget, and is not evaluated

    def __call__(self, state: Array) -> Points: ...


@dataclass(frozen=True)
class Context:
    settings: Settings
    prior: Prior
    moves: Sequence[Any]
    calls: Evaluator
    rng: np.random.Generator
    sign: float = 1.0  # -1 to climb minus the score

    def evaluate(self, state: Array) -> Points:
        points = self.calls(state)
        if self.sign > 0 and self.settings.ties != "poisson":
            return points
        label = points.label
        if self.settings.ties == "poisson":
            label = self.rng.standard_exponential(len(points))
        return Points(points.state, points.x, self.sign * points.value, points.extra, label)

    def draw(self, n: int) -> Points:
        return self.evaluate(self.prior.draw(n, self.rng))

    @property
    def allows_importance(self) -> bool:
        return self.prior.in_cube and self.settings.kind in ("evidence", "probability")

    @property
    def by_importance(self) -> bool:
        """Whether a precision is to be reached by importance sampling, and not by replicas."""
        wanted = self.settings.precision is not None and self.settings.method != "split"
        return wanted and self.allows_importance

    @property
    def calls_left(self) -> float:
        return (self.settings.budget or np.inf) - self.calls.ncall


class Sampler(Protocol):
    def step(self, context: Context) -> None:
        """Advance by a short stretch of work, such as one round."""

    def done(self, context: Context) -> bool:
        """Whether the budget and the precision that are now asked for leave nothing to do."""

    def progress(self, context: Context) -> tuple[str, float | None]:
        """The stage in a few words, and the calls still to come if they are known."""

    def findings(self, context: Context) -> Findings:
        """What is known so far. It changes nothing and draws no random numbers."""
