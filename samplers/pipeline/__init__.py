"""The default sampler: find the mass, freeze a fit to it, and measure it with fresh numbers.

`stages.py` has the stages and their transitions, and `steps.py` what each stage does.
"""

from dataclasses import dataclass

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.pipeline import report, steps
from unbiasedns.samplers.pipeline.stages import REFINING, TRANSITIONS, Outcome, Stage, following
from unbiasedns.samplers.pipeline.state import State


@dataclass
class Pipeline(State):
    def step(self, context: Context) -> None:
        if self.stage in REFINING and not context.effort.draws:  # it was resumed with another
            self.stage = Stage.REVIEW if self.scouts else Stage.START
            self.importance = self.annealing = None
            return
        try:
            outcome = steps.STEPS[self.stage](self, context)
        except OutOfBudget:
            outcome, self.accounts.spent_cap = Outcome.OUT_OF_BUDGET, context.effort.cap
        self.stage = following(self.stage, outcome)

    def done(self, context: Context) -> bool:
        if self.accounts.exhausted(context.effort):
            return True
        resting = self.stage == Stage.REVIEW
        return resting and (self.stage, steps.review(self, context)) not in TRANSITIONS

    def progress(self, context: Context) -> tuple[str, float | None]:
        return report.progress(self, context)

    def findings(self, context: Context) -> Findings:
        return report.findings(self, context, self.done(context))
