"""Where a run stands, by its ledger and its terms; and the questions about its levels. All are
pure.

A question's docstring is its row in the manual's table.
"""

from dataclasses import dataclass
from functools import cached_property

from unbiasedns.samplers.efforts import Effort
from unbiasedns.samplers.explore.exploring import ROOM_TO_REPEAT
from unbiasedns.samplers.loop.ledger import (
    RESTARTS,
    Action,
    Begun,
    Explored,
    Ledger,
    Measured,
    Nested,
    Outcome,
    Searched,
    Straightened,
    Trial,
    Tuned,
)

# Beyond so many parameters a gradient or a hierarchy is so much cheaper that it replaces exploring.
EXPLORED_NDIM = 30
# No course of a run needs so many actions in a row with no call.
MOST_IDLE = 16
# Fewer calls than this would not pay for a pilot and a measurement.
FEWEST_CALLS = 400
# Fewer plain draws, or annealed ones, could not show their own variance.
FEWEST_DRAWS, FEWEST_CHAINS = 2000, 64


@dataclass(frozen=True)
class Terms:
    """What was asked of a run, and the calls that it has made."""

    effort: Effort
    ncall: int
    ndim: int
    columns: int  # parameters, with the derived ones
    guided: bool = False  # a start or a gradient takes the place of the exploration
    scalable: bool = False  # it could be a hierarchical model
    large: bool = False  # it has too many parameters for an exploration to be cheap
    warm: bool = False  # the start is a whole sample, such as an earlier fit gives
    search: tuple[float, float] = 0, 0  # the starts and the calls that a search is allowed


@dataclass(frozen=True)
class Standing:
    ledger: Ledger
    terms: Terms

    # Where the run stands.

    @property
    def latest(self) -> Outcome | None:
        """The outcome of the last action."""
        return self.ledger.entries[-1].outcome if self.ledger.entries else None

    @property
    def left(self) -> float:
        """The calls before even a rough estimate is given up."""
        return self.terms.effort.ceiling(self.ledger.finding_calls) - self.terms.ncall

    @cached_property
    def explored(self) -> Explored | None:
        """The last exploration."""
        return self.ledger.last(Explored)

    @cached_property
    def nested(self) -> Nested | None:
        """The last nested run on the present levels."""
        return self.ledger.since(*RESTARTS).last(Nested)

    @property
    def drawing(self) -> bool:
        """Whether the estimate is meant to come from a proposal."""
        return self.terms.effort.draws and not self.ledger.fell_back

    @cached_property
    def begun(self) -> Begun | None:
        """The first sample, if there is one and a proposal is being made from it."""
        begun = self.ledger.last(Begun)
        return begun if self.drawing and begun and begun.found else None

    @property
    def trial(self) -> Trial | None:
        """That of the present proposal, unless a new mode has turned up since."""
        return self.ledger.trials[-1] if self.begun and self.ledger.trials else None

    @cached_property
    def searched(self) -> Searched:
        """The last search."""
        return self.ledger.last(Searched) or Searched()

    @property
    def may_search_further(self) -> bool:
        """Whether the run has been resumed with more `search` or `search_budget`."""
        allowed = zip(self.terms.search, self.searched.asked, strict=True)
        return any(now > then for now, then in allowed)

    @cached_property
    def straightened(self) -> Straightened:
        """The look for scales."""
        return self.ledger.last(Straightened) or Straightened()

    @cached_property
    def tuned(self) -> Tuned | None:
        """Annealing from the present proposal."""
        return self.ledger.since(Action.FIT).last(Tuned)

    @cached_property
    def measured(self) -> Measured | None:
        """The draws from the present proposal and schedule."""
        return self.ledger.since(Action.FIT, Action.SLOW_DOWN, Action.FALL_BACK).last(Measured)

    @property
    def may_learn(self) -> bool:
        """Half of the calls that were left when the mass had been found are kept for measuring."""
        return self.left > max(self.terms.ncall - self.ledger.finding_calls, FEWEST_DRAWS)

    # Nested sampling.

    @property
    def idle(self) -> bool:
        """Whether the actions go round with no call. A larger budget takes such a run up again."""
        recent, now = self.ledger.entries[-MOST_IDLE:], (self.terms.ncall, self.terms.effort.cap)
        return len(recent) == MOST_IDLE and (recent[0].began, recent[0].cap) == now

    @property
    def unresolved(self) -> bool:
        """Whether the top is lost in rounding, so that no further call could measure it."""
        return isinstance(self.latest, Begun) and self.latest.unresolved

    @property
    def nothing_to_gain(self) -> bool:
        """the exploration found nothing to measure, or the last actions all made no call"""
        return self.idle or self.unresolved or bool(self.explored and self.explored.hopeless)

    @property
    def guided(self) -> bool:
        """the mass is still to be found, and a start, a gradient or a hierarchy leads the way"""
        untouched = len(self.ledger.entries) == len(self.ledger.of(Action.STRAIGHTEN))
        return untouched and (self.terms.guided or bool(self.straightened.scales))

    @property
    def may_have_scales(self) -> bool:
        """no scales have been looked for, and the model is large or has its first proposal"""
        due = not self.ledger.entries if self.terms.large else isinstance(self.latest, Trial)
        return self.terms.scalable and due and not self.ledger.last(Straightened)

    @property
    def needs_levels(self) -> bool:
        """the mass has not been found, or a nested run has outgrown its levels"""
        outgrew = isinstance(self.latest, Nested) and self.latest.outgrew
        return outgrew or not (self.explored or self.begun or self.measured)

    @property
    def _may_repeat(self) -> bool:
        return not self.ledger.repeated and self.left > ROOM_TO_REPEAT * self.terms.ncall

    @property
    def exploration_failed(self) -> bool:
        """the exploration stalled, or the first nested run contradicts it, for the first time"""
        if self.nested is None:
            failed = isinstance(self.latest, Explored) and self.latest.unresolved
        else:
            failed = self.nested.astray and isinstance(self.latest, Nested)
        return failed and self._may_repeat

    @property
    def _rests_on_nested_runs(self) -> bool:
        """Whether no proposal is to follow: it is not wanted, or could not improve on them."""
        nested = self.nested
        if not self.drawing or nested is None or nested.draws_count:
            return not self.drawing
        return self.terms.effort.cap - self.terms.ncall < FEWEST_CALLS

    @property
    def needs_replica(self) -> bool:
        """a nested run is needed: one of `n_live` points, or one more replica"""
        effort, nested = self.terms.effort, self.nested
        if self.explored is None or self.begun or (self.measured and nested is None):
            return False
        if nested is None or not nested.sets:
            return bool(effort.n_live) or self.explored.constant or not self.drawing
        if self.ledger.fell_back or not (effort.repeats and self._rests_on_nested_runs):
            return False
        left = effort.allowance(self.ledger.finding_calls) - self.terms.ncall - nested.charged
        enough = (nested.exact and nested.one_level) or effort.enough(nested.error, True)
        return not (enough or nested.full or left < nested.least_cost)

    @property
    def mass_found(self) -> bool:
        """the mass has been found, and draws could measure it better"""
        varied = self.explored is not None and not self.explored.constant
        return varied and not (self.begun or self._rests_on_nested_runs)
