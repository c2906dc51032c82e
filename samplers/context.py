"""What a stage is given.

All its randomness comes from the context's generator and all its values from `evaluate`, so
checkpoints, pools, budgets and progress need no code in any sampler.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.pausing import may_pause
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.settings import Kriging
from unbiasedns.core.stages import Stages
from unbiasedns.core.termination import Shifted, Termination
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.stopping_rules import StoppingRule

# A tail with more inputs than this is not fitted: it is taken to differ from the prior in a few
# directions at most.
MANY_INPUTS = 24
# Beyond so many parameters a gradient or a hierarchy is so much cheaper that it replaces exploring.
MANY_PARAMETERS = 30
# So many points fill a batch of a large cluster. A covariance needs several for each dimension.
BATCH, PER_DIMENSION = 256, 6
# A call that gives its residuals, or has fast companions, teaches more. So a batch has fewer.
RICH_BATCH, PER_DIMENSION_WITH_SLOW = 128, 4
# A budget is cut into at least so many batches.
FEWEST_BATCHES = 40


def has_many_inputs(estimand: Estimand, prior: Prior) -> bool:
    """Say whether an event or a quantile is sought among too many inputs for a fit.

    Parameters
    ----------
    estimand
        What is estimated.
    prior
        The inputs' distribution.
    """
    return not estimand.integrates and prior.in_cube and prior.ndim > MANY_INPUTS


class Calls(Protocol):
    ncall: int
    nslow: int  # of the stage in hand, the calls that changed a slow parameter; all, with none
    cap: float  # a batch that would pass it raises OutOfBudget, and is not evaluated
    purpose: str  # what the calls are counted as

    def __call__(self, state: Array) -> Points: ...

    @property
    def has_gradient(self) -> bool:
        """Whether the user has given one."""

    @property
    def has_residuals(self) -> bool:
        """Whether the likelihood is one of data, and there is no gradient to serve instead."""

    @property
    def has_fixed_errors(self) -> bool:
        """Whether the likelihood is one of data, with errors that no parameter can inflate."""

    def with_residuals(self, state: Array) -> tuple[Points, Array]:
        """Return the points, and their residuals (n, k), which are 0 where ln L is forbidden."""

    def chi2(self, state: Array) -> Array | None:
        """Return χ² with its expected mean and variance (n, 3); None, at no call, with no data."""

    @property
    def margins(self) -> int:
        """How many of the first derived quantities are the margins of a system."""

    def gradient(self, state: Array) -> Array:
        """(n, d) of ln L, in the prior's latent normal space."""


@dataclass
class FreeCalls:
    """A function of our own, such as an emulator, in the place of the user's."""

    function: Callable[[Array], Points]
    ncall: int = 0
    nslow: int = 0
    cap: float = np.inf
    purpose: str = ""
    has_gradient = has_residuals = has_fixed_errors = False
    margins = 0

    def __call__(self, state: Array) -> Points:
        may_pause()
        self.ncall += len(state)
        self.nslow += len(state)
        return self.function(state)

    def gradient(self, state: Array) -> Array:
        """There is none."""
        raise NotImplementedError

    def with_residuals(self, state: Array) -> tuple[Points, Array]:
        """There are none."""
        raise NotImplementedError

    def chi2(self, state: Array) -> None:
        """There are no data."""


@dataclass(frozen=True)
class Context:
    calls: Calls
    rng: np.random.Generator
    prior: Prior
    moves: Sequence[Any]
    estimand: Estimand
    rule: StoppingRule
    ties: str = "strict"
    termination: Termination = Shifted()
    kriging: Kriging = field(default_factory=Kriging)
    start: Array | None = None  # (n, d) states where the user suggests looking first
    search: int | None = None  # the independent starts of the search for modes, if they are named
    known: Points | None = None  # costly calls that were made before the run began
    search_budget: float = np.inf  # a cap on the calls of the search for modes
    system: str = ""  # "series" or "parallel", if the score is made of several margins
    crashes_fail: bool = False  # whether a call that crashes counts as the event
    slow: Sequence[int] = ()  # the coordinates that are costly to change, if some others are not

    def toward(self, estimand: Estimand) -> "Context":
        """The context of one nested run, whose values are in the order of its levels."""
        return self if estimand is self.estimand else replace(self, estimand=estimand)

    def evaluate(self, state: Array) -> Points:
        """Call the user's function at the states (n, d). It raises OutOfBudget past the cap."""
        return self._ordered(self.calls(state))

    def with_residuals(self, state: Array) -> tuple[Points, Array]:
        """Do the same, and return the residuals (n, k) too; k is 0 unless `has_residuals`."""
        if not self.calls.has_residuals:
            return self.evaluate(state), np.zeros((len(state), 0))
        points, residuals = self.calls.with_residuals(state)
        return self._ordered(points), residuals

    def _ordered(self, points: Points) -> Points:
        value = self.estimand.ordered(points.value)
        if value is points.value and self.ties != "poisson":
            return points
        label = points.label
        if self.ties == "poisson":
            label = self.rng.standard_exponential(len(points))
        return Points(points.state, points.x, value, points.extra, label)

    def draw(self, n: int) -> Points:
        """n independent points from the prior, evaluated."""
        return self.evaluate(self.prior.draw(n, self.rng))

    @property
    def batch(self) -> int:
        """How many calls a round of learning makes."""
        usual = RICH_BATCH if self.calls.has_residuals or self.slow else BATCH
        each = PER_DIMENSION_WITH_SLOW if self.slow else PER_DIMENSION
        wanted = max(usual * self.rule.scale, each * self.prior.ndim)
        affordable = max(self.rule.cap / FEWEST_BATCHES, 2 * self.prior.ndim + 10)
        return int(max(min(wanted, affordable), self.kriging.batch))

    @property
    def costly_ndim(self) -> int:
        """How many coordinates take a whole call to change."""
        return len(self.slow) or self.prior.ndim

    @property
    def calls_left(self) -> float:
        """Of the budget; infinite with none."""
        return self.rule.cap - self.calls.ncall


Run = Stages[Context]  # what a program is given


@contextlib.contextmanager
def capped(context: Context, cap: float) -> Iterator[None]:
    """Lower the cap on the run's calls, for as long as this block."""
    before = context.calls.cap
    context.calls.cap = min(before, cap)
    try:
        yield
    finally:
        context.calls.cap = before


@contextlib.contextmanager
def within(context: Context, calls: float) -> Iterator[None]:
    """Cut the block short at the first batch that would take it past so many calls."""
    with capped(context, context.calls.ncall + calls), contextlib.suppress(OutOfBudget):
        yield
