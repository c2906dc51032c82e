"""A sampler that is a state machine, run as a program."""

import copy
from dataclasses import replace
from functools import partial
from typing import Protocol

from unbiasedns.core.run import Findings
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run

# A stage goes on until the calls have grown by this factor, since each one stores the whole state.
GROWTH = 1.1


class StateMachine(Protocol):
    def step(self, context: Context) -> None:
        """Advance by a short stretch of work, such as one round."""

    def done(self, context: Context) -> bool:
        """Say whether the effort that is now asked for leaves nothing to do."""

    def progress(self, context: Context) -> Status:
        """Describe the work in hand, and foresee the calls to come."""

    def findings(self, context: Context) -> Findings:
        """Return what is known so far. It changes nothing and draws no random numbers."""


def step_to_the_end(run: Run, sampler: StateMachine) -> Findings:
    """Step a sampler until it is done, and return its findings."""

    def publish(sampler: StateMachine) -> None:
        then = replace(run.context, calls=copy.copy(run.context.calls))
        run.publish(partial(sampler.findings, then), partial(sampler.progress, then))

    def advance(sampler: StateMachine, context: Context) -> None:
        enough = GROWTH * context.calls.ncall
        while context.calls.ncall <= enough and not sampler.done(context):
            publish(snapshot(sampler))
            sampler.step(context)

    for state in run.repeated("sampling", advance, sampler):
        publish(sampler := state)
        if sampler.done(run.context):
            break
    return sampler.findings(run.context)
