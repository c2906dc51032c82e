"""What each action of a run found, written once when the action ends and never edited.

The entries hold figures only. The points, fits and chains that the actions work on are in `State`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TypeVar


class Action(StrEnum):
    EXPLORE = "explore"
    EXPLORE_AGAIN = "explore again, with more chains"
    FALL_BACK = "fall back on nested sampling"
    NEST = "make a nested run"
    BEGIN = "gather a first sample"
    FIT = "fit and try a proposal"
    SEARCH = "search for missed mass"
    STRAIGHTEN = "look for scales, and fit a hierarchical density"
    TUNE = "tune annealing"
    SLOW_DOWN = "slow the annealing down"
    MEASURE = "make the draws that count"
    STOP = "stop"


# These throw away the levels and the nested runs that there were.
RESTARTS = Action.EXPLORE_AGAIN, Action.FALL_BACK


@dataclass(frozen=True)
class Explored:
    hopeless: bool = False  # there is nothing to measure, or it cannot be reached
    constant: bool = False  # every point had one value
    unresolved: bool = False  # floating point could no longer tell the points apart


@dataclass(frozen=True)
class Nested:
    """A nested run has ended, or has outgrown its levels."""

    sets: int = 0  # of replicas so far, each with one for every side
    error: float = float("inf")  # relative, of their mean
    exact: bool = False  # that error is rounding, as for a constant
    one_level: bool = False  # there is only the prior to draw from
    least_cost: int = 0  # the calls that another set would be charged at least
    charged: int = 0  # the calls that cheap replicas were charged but did not make
    full: bool = False  # the replicas have reached the limit of memory
    draws_count: bool = False  # it was settled beforehand that draws would follow, and count
    outgrew: bool = False  # it needs more levels
    astray: bool = False  # it is the first, and shows that the exploration went wrong
    forgot: bool = False  # it is the first, and a point is known that stands far above it


@dataclass(frozen=True)
class Begun:
    found: bool  # there is a sample of the mass
    gaussians: bool = False  # the proposal is to be a Gaussian for each mode, and is never fitted
    unresolved: bool = False  # ln L is so large that a draw's weight would be only rounding


@dataclass(frozen=True)
class Trial:
    """How one proposal did on its pilot draws. w is the importance weight over the estimate of
    Z."""

    log_z: float  # of the integrand
    variance: float  # of w
    divergence: float  # the posterior's mean of ln w, which still tells when the variance is huge
    uncovered: float  # the share of the posterior where w is too large to be sampled
    highest: float  # ln w of the worst of the points that were known beforehand
    typical: float  # and that below which 95 % of the posterior lies
    size: float  # the independent points that the sample of the posterior is now worth
    refitted: bool = False  # it was fitted to a sample that an earlier pilot had weighed
    learned: bool = False  # it has a flow
    error: float = float("inf")  # the emulator's median, in nats, on fresh true calls
    called: float = 1.0  # the share of the draws that would get a true call, if it screened them
    screened: float = float("inf")  # and the variance of one such draw

    @property
    def screens(self) -> bool:
        """Whether screened draws would take fewer calls than plain ones."""
        return self.called * (1 + self.screened) < 1 + self.variance

    @property
    def price(self) -> float:
        """The calls that one effective sample would take, less the one that it takes at best."""
        return self.called * self.screened if self.screens else self.variance


@dataclass(frozen=True)
class Searched:
    found: float = 0.0  # the mass of new modes, over what was known
    new_modes: bool = False  # they were added to the sample, so the proposal is out of date
    surprised: bool = False  # it met a point that is far less covered than any before
    uncovered: bool = False  # it left points for the next chains to start from
    modes: int = 1  # that stand apart
    asked: tuple[float, float] = math.inf, math.inf  # the starts and the calls that it was allowed


@dataclass(frozen=True)
class Straightened:
    scales: tuple[int, ...] = ()  # the coordinates of a hierarchical density that was kept
    neck: bool = False  # optimisers end where it has no mass, or have not been tried
    suspected: bool = False  # there are members and scales, and yet no density was kept


@dataclass(frozen=True)
class Tuned:
    cost: int = 0  # the calls of one annealed draw; 0 if no schedule could be had
    variance: float = float("inf")  # relative, of one such draw
    unsettled: bool = False  # the chains showed mass that their reference lacks


class Fault(StrEnum):
    EMPTY = "none of its draws had any weight"
    HEAVY_TAILS = "its weights are heavy-tailed"
    SHORTFALL = "it fell short of an earlier estimate"


@dataclass(frozen=True)
class Measured:
    """The draws that count, so far. Variances are relative, and of one draw."""

    forecast: float  # the variance, by the pilot
    variance: float
    began: int  # calls made before the first draw
    cost: float = 1  # the calls of one draw; under 1 if an emulator screens them
    annealed: bool = False
    drawn: int = 0
    first: bool = True  # they are those of the first order
    unseen: float = 0.0  # the share of the integral that they have probably not reached
    rise: float = 0.0  # how far an annealed ln Z stands above the estimate before it
    faults: tuple[Fault, ...] = ()
    allowance: float = 0.0  # the error for missed mass that more draws would not reduce

    @property
    def error(self) -> float:
        """The relative error of their mean: its scatter, and what it has not yet seen."""
        return float((self.variance / max(self.drawn, 1) + self.unseen**2) ** 0.5)


_OfLevels = Explored | Nested
Outcome = _OfLevels | Begun | Trial | Searched | Straightened | Tuned | Measured
Kind = TypeVar("Kind", bound=Outcome)


@dataclass(frozen=True)
class Entry:
    action: Action
    outcome: Outcome
    began: int  # the calls that the run had made before it
    ended: int  # and after
    cap: float = float("inf")  # the budget at that time


@dataclass(frozen=True)
class Ledger:
    entries: tuple[Entry, ...] = ()

    def appended(self, entry: Entry) -> "Ledger":
        """A new ledger, with one more entry."""
        return Ledger((*self.entries, entry))

    def of(self, *actions: Action) -> list[Entry]:
        """The entries of these actions, oldest first."""
        return [entry for entry in self.entries if entry.action in actions]

    def every(self, kind: type[Kind]) -> Iterator[Kind]:
        """The outcomes of one kind, newest first."""
        return (e.outcome for e in reversed(self.entries) if isinstance(e.outcome, kind))

    def last(self, kind: type[Kind]) -> Kind | None:
        """The newest outcome of one kind."""
        return next(self.every(kind), None)

    def since(self, *actions: Action) -> "Ledger":
        """From the newest entry of any of these actions on; all of it if there is none."""
        places = (
            i for i in reversed(range(len(self.entries))) if self.entries[i].action in actions
        )
        return Ledger(self.entries[next(places, 0) :])

    @cached_property
    def trials(self) -> list[Trial]:
        """Since the last new mode or hierarchical density, oldest first."""
        found: list[Trial] = []
        for outcome in (entry.outcome for entry in self.entries):
            if isinstance(outcome, Trial):
                found.append(outcome)
            elif (
                isinstance(outcome, Searched)
                and outcome.new_modes
                or isinstance(outcome, Straightened)
                and outcome.scales
            ):
                found = []
        return found

    @cached_property
    def finding_calls(self) -> int:
        """The calls that had been made when the mass had been found; 0 until then."""
        if begun := self.of(Action.BEGIN):
            return max(begun[-1].began, 1)
        nested = self.since(*RESTARTS).entries
        return next(
            (e.ended for e in nested if isinstance(e.outcome, Nested) and e.outcome.sets), 0
        )

    @cached_property
    def fell_back(self) -> bool:
        """Whether nested sampling has taken over from a proposal."""
        return bool(self.of(Action.FALL_BACK))

    @cached_property
    def repeated(self) -> bool:
        """Whether an exploration has been made again because the first had failed."""
        return bool(self.of(Action.EXPLORE_AGAIN))

    @cached_property
    def past_top(self) -> bool:
        """Whether a nested run has outgrown the present levels."""
        return any(nested.outgrew for nested in self.since(*RESTARTS).every(Nested))

    @property
    def measurements(self) -> int:
        """How many have been made, each with a proposal or a schedule of its own."""
        return sum(measured.first for measured in self.every(Measured))
