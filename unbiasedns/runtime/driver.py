"""The main loop, which is the same for every sampler."""

import contextlib
import json
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.errors import AnotherRun, BudgetTooSmall, CheckpointError, Disagreement
from unbiasedns.core.points import Points
from unbiasedns.core.run import Run
from unbiasedns.core.snapshots import snapshot
from unbiasedns.runtime import launch, mpi
from unbiasedns.runtime.checkpoint import Checkpoint
from unbiasedns.runtime.deadline import Deadline
from unbiasedns.runtime.describing import described
from unbiasedns.runtime.earlier import Earlier, is_enough
from unbiasedns.runtime.evaluator import Entry, Evaluator, Paused, Serial, Workers
from unbiasedns.runtime.gradient_check import require_right_gradient
from unbiasedns.runtime.job import Job, Leg
from unbiasedns.runtime.pools import open_workers
from unbiasedns.runtime.probes import Probes
from unbiasedns.runtime.progress import Callback, Progress
from unbiasedns.runtime.saved import Saved

NOT_SAVED = "The last checkpoint was not written ({}); keep this result with result.save(path)."


def execute(job: Job, pool: Any) -> Run:
    comm = launch.communicator(pool)
    if comm is not None:
        return mpi.run_on_ranks(
            comm, job.model, job.shared_identity(), lambda workers: Driver(job, workers).run()
        )
    with open_workers(pool, job.model) as workers:
        return Driver(job, workers).run()


class Driver:
    def __init__(self, job: Job, workers: Workers) -> None:
        self.job, self.sampler, self.checkpoint = job, job.sampler, job.checkpoint
        self.leg = job.leg or Leg()
        self.identity = (*({"seed": "None"} | job.identity()).items(), *self.leg.labels)
        self.rng, self.workers = np.random.default_rng(job.seed), workers
        self.started = time.monotonic()
        self.deadline = Deadline(job.time_limit)
        self.advanced = False  # whether this leg has made a call that no earlier one had
        self.stepping = False
        self.agreed = False  # whether the workers have reproduced points that lie off any plateau
        self.costly = job.settings.method == "kriging"
        self.calls = Evaluator(
            job.model, workers, job.settings.budget or np.inf, singly=self.costly
        )
        # A run that may be cut off keeps its state between steps, and its values within one.
        limited = min(job.time_limit, self.leg.calls) < np.inf or job.callback
        self.callback = job.callback and Callback(job.callback)
        self.calls.journal = [] if job.checkpoint or limited else None
        self.calls.allowed = self.leg.calls
        self.latest: Points | None = None  # the largest batch of the step in hand
        self.calls.after_block, self.calls.after_batch = self._after_block, self._observe
        self.calls.busy, self.calls.counting = self._breakable, self._counting
        self.earlier: Earlier | None = None
        self.called: tuple[Points, ...] = ()
        self.context = job.context(self.calls, self.rng, None)
        self.probes: Probes | None = None
        self.progress = Progress(False, 0)
        self.saved = self._state()

    def run(self) -> Run:
        with self.checkpoint.held(self._save) if self.checkpoint else contextlib.nullcontext():
            stored, kept = self._resume(self.checkpoint) if self.checkpoint else (None, False)
            if stored is not None and kept:
                return replace(stored, space=self.job.model.prior)
            if stored is None and self.leg.earlier and self.leg.earlier.resumption:
                self._take_up(*self.leg.earlier.resumption)
            if self.checkpoint and stored is None:
                self._save()  # so that a path that cannot be written is known before sampling
            self.progress = Progress(self.job.progress, self.calls.ncall)
            idle, stage = self._finished(self.saved), "stopped"
            unchanged = stored if idle and stored and stored.finished else None
            try:
                if self.probes is not None:
                    self._agree(self.probes)
                with self.deadline.running():
                    self._to_the_end()
                if self.probes is not None and not (idle or self.costly):
                    self._agree_at_best(self.probes)  # a narrow peak shows what nothing else did
                stage, self.saved = "done", self._state()
            except Paused:
                pass
            except BaseException:
                if self.checkpoint and not unchanged:
                    self._save()
                raise
            finally:
                self.progress.close(max(self._made(self.saved), self.calls.ncall), stage)
            return self._handed_out(unchanged or self._last_save(self._describe(self.saved)))

    def _handed_out(self, run: Run) -> Run:
        """With its prior, and with its work if it may go on."""
        work = (self.saved, self._journal()) if self.job.leg or not run.finished else None
        return replace(run, resumption=work, space=self.job.model.prior)

    def _last_save(self, run: Run) -> Run:
        """The result is worth more than its file, so a failure here is only a warning."""
        try:
            if self.checkpoint:
                self._save(run)
        except CheckpointError as error:
            note = NOT_SAVED.format(error)
            warnings.warn(note, stacklevel=1)
            return replace(run, findings=replace(run.findings, notes=(*run.findings.notes, note)))
        return run

    def _to_the_end(self) -> None:
        while not self._at_the_end():
            try:
                self._step()
            except BudgetTooSmall:  # for what an earlier sampler has left of it, perhaps
                if not (self.earlier and self.earlier.charged):
                    raise
                state = replace(self.saved, earlier=replace(self.earlier, charged=0), seconds=0)
                self._take_up(state, self._journal())

    def _at_the_end(self) -> bool:
        return self.sampler.done(self.context) and self._closed(self.probes, self.calls.ncall)

    @staticmethod
    def _closed(probes: Probes | None, ncall: int) -> bool:
        """Whether earlier points have been tried again since the sampler's last call."""
        return probes is not None and probes.closed(ncall)

    def _finished(self, state: Saved) -> bool:
        return self._closed(state.probes, state.ncall) and state.sampler.done(self._context(state))

    def _context(self, state: Saved) -> Any:
        return self.job.context(replace(self.calls, ncall=state.ncall), self.rng, state.earlier)

    def _journal(self) -> list[Entry]:
        return list(self.calls.journal or [])

    def _made(self, state: Saved) -> int:
        """The calls up to that state, and those of the step that was cut off."""
        before = state.earlier.calls if state.earlier else 0
        return before + state.ncall + sum(len(entry.rows) for entry in self._journal())

    def _step(self) -> None:
        self.latest = None
        if self.probes is None:
            self.calls.workers = Serial(self.job.model)
            self.probes = Probes.take(self.calls, self.costly)
            self.calls.workers = self.workers
            self._agree(self.probes)
            if self.calls.has_gradient:
                require_right_gradient(self.calls)
        elif self.sampler.done(self.context):
            self._retry(self.probes, last=True)
        else:
            self.progress.look_ahead(self.calls.ncall, lambda: self.sampler.progress(self.context))
            self.stepping = True
            self._breakable(busy=False)
            self.sampler.step(self.context)
            self.stepping = False
            self.deadline.allow(False)
            if self.probes.telling and not self.agreed:
                self._agree_at_best(self.probes)
            if self.latest is not None and self.probes.due(self.calls):
                self._retry(self.probes, last=False)
        if self.calls.journal is not None:
            # In this order, an interrupt between the two lines leaves entries that match no batch.
            self.saved = self._state()
            self.calls.journal = []
            if not self._at_the_end():
                self._pause()

    def _retry(self, probes: Probes, last: bool) -> None:
        if self.costly and self.calls.ncall < 100:  # too few to spare one
            self.probes = replace(probes, checked=self.calls.ncall)
        else:
            self.probes = probes.retried(self.calls, self.latest, last)

    def _agree(self, probes: Probes) -> None:
        self.workers.agree(probes.witness())
        self.agreed = probes.telling

    def _agree_at_best(self, probes: Probes) -> None:
        """That value came from a worker, so this process is asked too."""
        self.agreed, witness = True, probes.witness(fixed=0)
        if isinstance(self.workers, Serial):
            return
        self.workers.agree(witness)
        if difference := witness.difference(self.job.model):
            raise Disagreement(
                f"the first process disagrees with its workers: it has {difference}. Give them "
                "all the same model, or pass pool=1"
            )

    def _observe(self, points: Points) -> None:
        if self.probes is not None:
            self.probes = self.probes.seeing(points)
        self.called += (points,) * self.costly
        if self.latest is None or len(points) >= len(self.latest):
            self.latest = points

    def _counting(self, ncall: int) -> None:
        if self.progress.shown and self.probes and self.job.settings.kind == "evidence":
            best = self.probes.best
            logl = best.extra[0, 0] if self.job.settings.surrogate else best.value[0]
            self.progress.best = f", best ln L {logl:.2f}" * bool(np.isfinite(logl))
        self.progress.update(ncall)

    def _resume(self, checkpoint: Checkpoint) -> tuple[Run | None, bool]:
        """The stored run, and whether it is one of another release that needs nothing more."""
        found = checkpoint.load(self.job.identity())
        if found is None:
            return None, False
        run, state, journal = found
        if (made := state.ncall + (state.earlier.charged if state.earlier else 0)) > self.calls.cap:
            raise CheckpointError(
                f"{checkpoint.path} has already made {made:,} calls, more than "
                f"budget={self.job.settings.budget:,}; raise budget, or use a new path"
            )
        if state.probes and (difference := state.probes.difference(self.job.model, state.layout)):
            raise AnotherRun(
                f"{checkpoint.path} belongs to another run: this one has {difference}. Restore "
                "the model, or use a new path"
            )
        if state.sampler is not None:
            self._take_up(state, journal)
        elif is_enough(run, self.job.settings):
            return run, True
        else:
            self._take_up(self._afresh(run, state, journal), [])
        return run, False

    def _afresh(self, run: Run, state: Saved, journal: list[Entry]) -> Saved:
        """With a new sampler, which is given what the run's earlier one has stored."""
        job = self.job
        earlier = Earlier.of(run, state.called, journal, job.settings, job.model.prior)
        called = tuple(filter(None, [earlier.known]))
        probes = state.probes and replace(state.probes, checked=0)
        return replace(
            state, ncall=0, probes=probes, called=called, earlier=earlier, sampler=job.sampler
        )

    def _take_up(self, state: Saved, journal: list[Entry]) -> None:
        self.started -= state.seconds
        self.saved, self.sampler, self.probes = state, snapshot(state.sampler), state.probes
        self.identity, self.rng.bit_generator.state = state.identity, json.loads(state.generator)
        self.calls.ncall, self.calls.layout = state.ncall, state.layout
        self.earlier, self.called, self.calls.nfailed = state.earlier, state.called, state.nfailed
        self.context = self.job.context(self.calls, self.rng, self.earlier)
        self.calls.cap = self.context.effort.cap
        self.calls.replay(list(journal))

    def _state(self) -> Saved:
        generator, calls = json.dumps(self.rng.bit_generator.state), self.calls
        sampler, seconds = snapshot(self.sampler), time.monotonic() - self.started
        return Saved(
            self.identity,
            generator,
            calls.ncall,
            calls.layout,
            self.probes,
            seconds,
            self.called,
            self.earlier,
            sampler,
            calls.nfailed,
        )

    def _breakable(self, busy: bool) -> None:
        """A leg that was broken off before its first new call would be repeated for ever."""
        self.deadline.allow(self.stepping and self.advanced and not busy)

    def _after_block(self) -> None:
        self.advanced = True
        self._pause()

    def _pause(self) -> None:
        """A moment at which the run may be saved, or cut off."""
        if self.deadline.passed:
            raise Paused
        if self.checkpoint and (self.costly or self.checkpoint.is_due()):
            self._save()
        if self.callback and self.saved.probes and self.advanced:
            made = self._made(self.saved)
            if self.callback.asks_to_stop(
                made, lambda: self._handed_out(self._describe(self.saved))
            ):
                raise Paused

    def _save(self, run: Run | None = None) -> None:
        assert self.checkpoint is not None
        state = replace(self.saved, seconds=time.monotonic() - self.started)
        self.checkpoint.save(run or self._describe(state), state, self._journal())

    def _describe(self, state: Saved) -> Run:
        findings, finished = state.sampler.findings(self._context(state)), self._finished(state)
        best = None if finished or self.probes is None else self.probes.best
        return described(self.job, state, findings, self._made(state), finished, best)
