"""The default evidence: find the mass, freeze a fit to it, and measure it with fresh numbers.

An adaptive nested run explores the prior. A proposal is fitted to what it found, tried on pilot
draws, and searched around for modes that it misses, until `decide` is content. Then the proposal is
frozen, and importance sampling or annealing from it gives the estimate. Where no proposal fits,
nested sampling on frozen levels gives it instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop import (
    exploring,
    handover,
    nesting,
    progress,
    proposing,
    report,
    searching,
    straightening,
)
from unbiasedns.samplers.loop.decide import decide
from unbiasedns.samplers.loop.ledger import RESTARTS, Action, Entry, Outcome
from unbiasedns.samplers.loop.state import State

# One short step of each action. It returns the outcome, or None if there is more to do.
STEPS: dict[Action, Callable[[State, Context], Outcome | None]] = {
    **dict.fromkeys([Action.EXPLORE, *RESTARTS], exploring.explore),
    Action.NEST: nesting.nest,
    Action.BEGIN: handover.begin,
    Action.FIT: proposing.fit,
    Action.SEARCH: searching.search,
    Action.STRAIGHTEN: straightening.straighten,
    Action.TUNE: proposing.tune,
    Action.SLOW_DOWN: proposing.slow_down,
    Action.MEASURE: proposing.measure,
}
# What the calls of each are counted as.
PURPOSES = {
    **dict.fromkeys([Action.EXPLORE, *RESTARTS], "exploration"),
    **dict.fromkeys([Action.BEGIN, Action.FIT, Action.TUNE, Action.SLOW_DOWN], "learning"),
    Action.STRAIGHTEN: "learning",
    Action.NEST: "nested runs",
    Action.SEARCH: "search",
    Action.MEASURE: "measurement",
}


@dataclass
class Loop(State):
    def step(self, context: Context) -> None:
        """Take up the next action if none is in hand, and make one step of it."""
        if self.action is None:
            self.action, self.began = decide(self.ledger, self.terms(context)), context.calls.ncall
            if self.action in RESTARTS:
                exploring.restart(self, context)
        context.calls.purpose = PURPOSES[self.action]
        try:
            outcome = STEPS[self.action](self, context)
        except OutOfBudget:  # a larger budget takes the action up where it was
            self.accounts.spent_cap = context.effort.cap
            return
        if outcome is not None:
            entry = Entry(self.action, outcome, self.began, context.calls.ncall, context.effort.cap)
            self.ledger, self.action = self.ledger.appended(entry), None

    def done(self, context: Context) -> bool:
        """Whether the budget is spent, or there is nothing more to do."""
        if self.accounts.exhausted(context.effort):
            return True
        terms = self.terms(context)
        return self.action is None and decide(self.ledger, terms) == Action.STOP

    def progress(self, context: Context) -> tuple[str, float | None]:
        """A line for the user, and the calls to come if they can be foreseen."""
        return progress.progress(self, context)

    def findings(self, context: Context) -> Findings:
        """What the run has to show now."""
        return report.findings(self, context, self.done(context))
