"""The stages of a real run: logged, stored, watched, and paused when the user's limits say so."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.log import Calls, joined
from unbiasedns.core.pausing import Paused, pausing
from unbiasedns.core.points import Points
from unbiasedns.core.run import Findings, Run
from unbiasedns.core.stages import Stage, Stages, Status
from unbiasedns.runtime.deadline import Deadline
from unbiasedns.runtime.describing import described
from unbiasedns.runtime.evaluator import Entry, Evaluator, Workers
from unbiasedns.runtime.job import Job
from unbiasedns.runtime.progress import Callback, Progress
from unbiasedns.runtime.saved import Saved
from unbiasedns.runtime.vigil import CHECKS, Vigil


class Recording(Stages[Any]):
    """One segment of a run, from a saved state.

    That state is replaced whole at the end of each stage, so it is sound wherever an interrupt
    falls.
    """

    def __init__(self, job: Job, workers: Workers, saved: Saved, deadline: Deadline) -> None:
        self.job, self.checkpoint, self.deadline = job, job.checkpoint, deadline
        self.saved = replace(saved, journal={key: [*e] for key, e in saved.journal.items()})
        self.started = time.monotonic() - saved.seconds
        # Only a run that can be cut off needs its stages and its journal.
        self.resumable = bool(
            job.checkpoint or job.segment or job.callback or job.time_limit < np.inf
        )
        self.calls = self._evaluator(workers)
        super().__init__(job.context(self.calls, saved.earlier), saved.entropy, saved.stages or ())
        self.calls.cap = self.calls.budget = self.context.rule.cap
        self.vigil = Vigil(self.calls, saved.probes, costly=job.settings.method == "kriging")
        self.batches: list[Calls] = []  # of the stage in hand
        self.advanced = False  # whether this segment has made a call that no earlier one had
        self.callback = job.callback and Callback(job.callback)
        self.progress = Progress(job.progress, saved.ncall)
        self._findings: Callable[[], Findings] = Findings
        self._status: Callable[[], Status] = lambda: ("starting", None)

    def _evaluator(self, workers: Workers) -> Evaluator:
        job, saved = self.job, self.saved
        calls = Evaluator(job.model, workers, layout=saved.layout, nfailed=saved.nfailed)
        calls.singly = job.settings.method == "kriging"
        calls.durable = job.checkpoint is not None
        calls.journal = saved.journal if self.resumable else None
        calls.made = saved.ncall + saved.in_hand
        calls.allowed = job.segment.calls if job.segment else np.inf
        calls.after_block, calls.after_batch = self._after_block, self._after_batch
        calls.counting = self._counting
        return calls

    def run_program(self) -> Findings:
        """Run the job's program between two checks of the user's function."""
        with pausing(self._watch_the_clock):
            self.stage(CHECKS, lambda _: self.vigil.begin())
            findings = self.job.program(self)
            self.publish(lambda: findings, lambda: ("checking", None))
            self.stage(CHECKS, lambda _: self.vigil.end())
        return findings

    def publish(self, findings: Callable[[], Findings], status: Callable[[], Status]) -> None:
        self._findings, self._status = findings, status
        if self.live:
            self.progress.look_ahead(self.calls.ncall, status)

    @property
    def log(self) -> Sequence[Calls]:
        return [calls for calls in self.saved.log if calls.first < self.calls.ncall]

    def state(self) -> Saved:
        """Return what the run can go on from."""
        return replace(self.saved, seconds=time.monotonic() - self.started)

    def provisional(self) -> Run:
        """Describe the run as it stands, with its work."""
        state = replace(self.state(), probes=self.vigil.probes, layout=self.calls.layout)
        run = described(self.job, state, self._findings(), finished=False)
        return replace(run, resumption=self.state(), space=self.job.model.prior)

    def save(self) -> None:
        """Write the whole checkpoint anew, with the provisional result."""
        if self.checkpoint:
            self.checkpoint.save(self.provisional(), self.state())

    def _begin(self, name: str) -> None:
        if not self.live:  # calls of stored stages that are now dropped stay counted
            self.calls.ncall = self.saved.ncall
            self.progress.look_ahead(self.calls.ncall, self._status)
            self.save()  # so that a path that cannot be written is known before sampling
            self.vigil.resume()
        self.calls.purpose, self.calls.nslow, self.calls.last_slow = name, 0, ()

    def _end(self, slot: int, stage: Stage) -> None:
        calls, saved = self.calls, self.saved
        self.vigil.look()
        made_here, spent = calls.spent, Counter(dict(saved.spent)) + calls.spent
        # An earlier segment has made calls that this one, on other arithmetic, did not ask for.
        spent["abandoned"] += calls.made - calls.ncall
        calls.ncall, calls.spent = calls.made, Counter()
        logged, self.batches = (joined(self.batches),) if self.batches else (), []
        stages = (*(saved.stages or ())[:slot], replace(stage, ncall=calls.ncall))
        self.saved = replace(
            self.state(),
            ncall=calls.ncall,
            layout=calls.layout,
            probes=self.vigil.probes,
            nfailed=calls.nfailed,
            nfast=saved.nfast + sum(made_here.values()) - calls.nslow,
            spent=tuple((+spent).items()),
            log=saved.log + logged,
            journal={},
            stages=stages if self.resumable else (),
        )
        calls.journal = self.saved.journal if self.resumable else None
        if self.checkpoint:
            self.checkpoint.append_stage(self.saved, logged)
        self._watch_the_clock()

    def _after_batch(self, points: Points) -> None:
        calls = self.calls
        alike = dict(self.saved.spent).get(calls.purpose, 0) + calls.spent[calls.purpose]
        self.batches.append(Calls.of(points, calls.ncall - len(points), alike - len(points)))
        self.vigil.see(points)

    def _after_block(self, entry: Entry) -> None:
        """Keep a block's values, and then save or pause if that is due."""
        self.advanced = True
        if self.checkpoint:
            self.checkpoint.append_entry(entry)
        self._watch_the_clock()
        if self.checkpoint and self.checkpoint.is_due():
            self.save()
        watched = self.callback and self.saved.probes
        if (
            watched
            and self.callback
            and self.callback.asks_to_stop(self.calls.made, self.provisional)
        ):
            raise Paused

    def _watch_the_clock(self) -> None:
        """A segment that was paused before its first new call would be repeated for ever."""
        if self.advanced and self.deadline.passed:
            raise Paused

    def _counting(self, ncall: int) -> None:
        settings, probes = self.job.settings, self.vigil.probes
        if self.progress.shown and probes and settings.kind == "evidence":
            logl = probes.best.extra[0, 0] if settings.surrogate else probes.best.value[0]
            self.progress.best = f", best ln L {logl:.2f}" if np.isfinite(logl) else ""
        self.progress.update(ncall)
