"""One segment of a run: take up the checkpoint, run the program, and store what comes of it."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core import stages
from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import AnotherRun, BudgetTooSmall, CheckpointError
from unbiasedns.core.pausing import Paused
from unbiasedns.core.run import Run
from unbiasedns.runtime import launch, mpi
from unbiasedns.runtime.checkpoint import Checkpoint
from unbiasedns.runtime.deadline import Deadline
from unbiasedns.runtime.describing import described
from unbiasedns.runtime.earlier import Earlier, is_enough
from unbiasedns.runtime.evaluator import Workers
from unbiasedns.runtime.job import Job
from unbiasedns.runtime.pools import open_workers
from unbiasedns.runtime.recording import Recording
from unbiasedns.runtime.saved import Saved

NOT_SAVED = Caution(
    "checkpoint-not-written",
    "The last checkpoint was not written ({}); keep this result with result.save(path).",
)


def execute(job: Job, pool: Any) -> Run:
    """Run a job in this process, in a pool, or on MPI's ranks, and return what it has found.

    Parameters
    ----------
    job
        The program, with its model and checkpoint.
    pool
        The user's argument of that name.
    """
    comm = launch.communicator(pool)
    if comm is not None:
        return mpi.run_on_ranks(
            comm, job.model, job.shared_identity(), lambda workers: _drive(job, workers)
        )
    with open_workers(pool, job.model) as workers:
        return _drive(job, workers)


def _drive(job: Job, workers: Workers) -> Run:
    deadline = Deadline(job.time_limit)
    with job.checkpoint.held() if job.checkpoint else contextlib.nullcontext():
        stored, saved = _starting_point(job)
        if stored is not None and saved.stages is None:
            if is_enough(stored, job.settings):
                return replace(stored, space=job.model.prior)
            saved = _taken_over(job, stored, saved)
            stored = None
        recording = Recording(job, workers, saved, deadline)
        try:
            return _leg(job, recording, stored)
        except BudgetTooSmall:
            if not (saved.earlier and saved.earlier.charged):
                raise
        # Another release has left too little of the budget, which is then counted from there.
        saved = replace(recording.state(), earlier=replace(saved.earlier, charged=0))
        return _leg(job, Recording(job, workers, saved, deadline), None)


def _leg(job: Job, recording: Recording, stored: Run | None) -> Run:
    """Run the program until it ends or is paused, and save it on the way out."""
    ending = "stopped"
    try:
        findings = recording.run_program()
        ending = "done"
        if stored is not None and stored.finished and not recording.live:
            return replace(stored, resumption=_work(job, recording), space=job.model.prior)
        run = described(job, recording.state(), findings, finished=True)
        run = replace(run, resumption=_work(job, recording), space=job.model.prior)
    except Paused:
        run = recording.provisional()
    except BaseException:
        if recording.live:
            with contextlib.suppress(CheckpointError):  # the calls are in the file already
                recording.save()
        raise
    finally:
        recording.progress.close(recording.calls.made, ending)
    try:
        if job.checkpoint:
            job.checkpoint.save(run, recording.state())
    except CheckpointError as error:  # the result is worth more than its file
        note = NOT_SAVED.format(error)
        warnings.warn(note, stacklevel=1)
        return replace(run, findings=replace(run.findings, notes=(*run.findings.notes, note)))
    return run


def _work(job: Job, recording: Recording) -> Saved | None:
    """A finished run keeps its stages only for a stand-in, whose caller may ask for more."""
    return recording.state() if job.segment else None


def _starting_point(job: Job) -> tuple[Run | None, Saved]:
    """Return the checkpoint's run, if there is one, and the state to go on from."""
    if job.checkpoint and (found := job.checkpoint.load(job.identity())):
        _require_resumable(job, job.checkpoint, found[1])
        return found
    if job.segment and job.segment.earlier and job.segment.earlier.resumption:
        return None, job.segment.earlier.resumption
    identity = {"seed": "None"} | job.identity() | dict(job.segment.labels if job.segment else ())
    return None, Saved(tuple(identity.items()), stages.entropy_of(job.seed))


def _require_resumable(job: Job, checkpoint: Checkpoint, saved: Saved) -> None:
    made = saved.ncall + (saved.earlier.charged if saved.earlier else 0)
    if made > (job.settings.budget or np.inf):
        raise CheckpointError(
            f"{checkpoint.path} has already made {made:,} calls, more than "
            f"budget={job.settings.budget:,}; raise budget, or use a new path"
        )
    if saved.probes and (difference := saved.probes.difference(job.model, saved.layout)):
        raise AnotherRun(
            f"{checkpoint.path} belongs to another run: this one has {difference}. Restore "
            "the model, or use a new path"
        )


def _taken_over(job: Job, run: Run, saved: Saved) -> Saved:
    """Begin the program anew, with what another release has stored of the run."""
    entries = [entry for entries in saved.journal.values() for entry in entries]
    earlier = Earlier.of(run, saved.earlier, saved.log, entries, job.settings, job.model.prior)
    return Saved(
        tuple((job.identity() | dict(saved.identity)).items()),
        stages.entropy_of(job.seed),
        layout=saved.layout,
        probes=saved.probes and replace(saved.probes, checked=0),
        seconds=saved.seconds,
        earlier=earlier,
        nfailed=saved.nfailed,
    )
