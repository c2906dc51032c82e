"""The default sampler: find the mass, freeze a fit to it, and measure it with fresh numbers.

An adaptive nested run explores the prior. A proposal is fitted to what it found, tried on pilot
draws, and searched around for modes that it misses, until `verdict.judge` is content. Then the
proposal is frozen, and importance sampling or annealing from it gives the estimate. Where no
proposal fits, or where the user asks for it, nested sampling on frozen levels gives it instead.
"""

from dataclasses import dataclass, replace

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop import nesting, progress, proposing, report, searching
from unbiasedns.samplers.loop.state import Stage, State
from unbiasedns.samplers.loop.verdict import judge


@dataclass
class Loop(State):
    def step(self, context: Context) -> None:
        watched = replace(context, watch=self.bank.watcher(context))
        if self.stage == Stage.JUDGE:
            ncall = context.calls.ncall
            self.idle = ncall, (self.idle[1] + 1) * (ncall == self.idle[0])
        if self.stalled:  # as if the calls had run out, so that a larger budget takes it up again
            self.accounts.spent_cap, self.idle = context.effort.cap, (0, 0)
            return
        try:
            self.stage = self._advance(context, watched)
        except OutOfBudget:  # a larger budget takes the stage up where it was
            self.accounts.spent_cap = context.effort.cap

    def _advance(self, context: Context, watched: Context) -> Stage:
        """One short step, and the stage that follows it."""
        match self.stage:
            case Stage.EXPLORE:  # one level of the adaptive nested run
                return Stage.JUDGE if nesting.explore(self, watched) else Stage.EXPLORE
            case Stage.FIT:  # fit a proposal to all that is known, and try it on pilot draws
                proposing.fit(self, context, watched)
                return Stage.SEARCH
            case Stage.SEARCH:  # for modes, and for any other mass that the proposal misses
                searching.search(self, context, watched)
                return Stage.JUDGE
            case Stage.TUNE:  # a schedule for annealing, where plain draws would be dear
                proposing.tune(self, context)
                return Stage.JUDGE
            case Stage.MEASURE:  # one batch of the draws that count; the search sees them too
                return Stage.SEARCH if proposing.measure(self, context) else Stage.MEASURE
            case Stage.NEST:  # one level of a nested run on frozen levels
                return Stage.JUDGE if nesting.nest(self, watched) else Stage.NEST
        return judge(self, context) or Stage.JUDGE

    def done(self, context: Context) -> bool:
        resting = self.stage == Stage.JUDGE
        return self.accounts.exhausted(context.effort) or (resting and not judge(self, context))

    def progress(self, context: Context) -> tuple[str, float | None]:
        return progress.progress(self, context)

    def findings(self, context: Context) -> Findings:
        return report.findings(self, context, self.done(context))
