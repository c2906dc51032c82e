"""MPI: every rank runs the user's script, the first runs the sampler, and all of them evaluate.

The first rank hands out blocks as others return theirs, and works on one itself in between. Each
of the others holds up to two, so that it does not idle while the first is busy. Whatever ends the
run, a result or an error, is sent to every rank.
"""

import contextlib
import os
import pickle
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import Disagreement, ModelError
from unbiasedns.core.model import Block, Model
from unbiasedns.core.run import Run
from unbiasedns.core.sameness import differences
from unbiasedns.runtime.evaluator import Workers
from unbiasedns.runtime.probes import Witness

DISAGREES = (
    "MPI rank {} does not have the same job as rank 0: it has {}. All the ranks share one run. "
    "Give them the same model, or pass pool=1 so that each makes a run of its own"
)


def _receive(comm: Any) -> Any:
    """Wait for a message. MPI's own wait spins, which starves ranks that share a core."""
    start = time.monotonic()
    while (message := comm.improbe()) is None:
        waited = time.monotonic() - start
        if waited > 2e-3:
            time.sleep(min(waited / 20, 0.01))
        elif hasattr(os, "sched_yield"):
            os.sched_yield()
    return message.recv()


def _portable(error: BaseException) -> BaseException:
    """The error itself if it survives the journey, with its traceback as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note("".join(traceback.format_exception(error)))
    assert isinstance(copy, BaseException)
    return copy


class Ranks:
    def __init__(self, comm: Any, model: Model) -> None:
        self.comm, self.model, self.size = comm, model, comm.Get_size()
        self.held = [0] * self.size
        self.sends: list[Any] = []

    def evaluate(self, blocks: list[Array]) -> Iterator[tuple[int, Block]]:
        queue = deque(enumerate(blocks))
        while queue or any(self.held):
            for depth in (0, 1):
                for rank in range(1, self.size):
                    # One block is left for this rank; second ones go out only while plenty remain.
                    if self.held[rank] == depth and len(queue) > 1 + depth * (self.size - 1):
                        self.sends.append(self.comm.isend(queue.popleft(), rank))
                        self.held[rank] += 1
            if queue:
                index, block = queue.popleft()
                yield index, self.model(block)
            while any(self.held) and (not queue or self.comm.iprobe()):
                rank, index, outcome = _receive(self.comm)
                self.held[rank] -= 1
                if isinstance(outcome, BaseException):
                    raise outcome
                yield index, outcome
        self._settle()

    def agree(self, witness: Witness) -> None:
        for rank in range(1, self.size):
            self.sends.append(self.comm.isend((0, witness), rank))
            self.held[rank] += 1
        list(self.evaluate([]))

    def _settle(self) -> None:
        for request in self.sends:
            request.wait()
        self.sends.clear()

    def dismiss(self, outcome: Run | BaseException) -> None:
        """End the run on every rank. Replies still on their way are taken and dropped."""
        self.sends += [self.comm.isend(None, rank) for rank in range(1, self.size)]
        farewells = 0
        while farewells < self.size - 1:
            farewells += _receive(self.comm) is None
        self._settle()
        _broadcast(self.comm, outcome)


def _broadcast(comm: Any, outcome: Any) -> Any:
    from mpi4py.util.pkl5 import Intracomm

    return Intracomm(comm).bcast(outcome)  # which has no limit of 2 GB


def _perform(work: Array | Witness, model: Model, rank: int) -> Block | None:
    if not isinstance(work, Witness):
        return model(work)
    try:
        work.require(model)
    except Disagreement as error:
        raise Disagreement(DISAGREES.format(rank, error)) from None
    return None


def _serve(comm: Any, model: Model) -> Run | BaseException:
    # A rank that died of Ctrl-C would leave the others waiting. So it is passed to the first rank,
    # in the place of the next reply.
    stops: list[BaseException] = []
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGINT, lambda *_: stops.append(KeyboardInterrupt()))
            stack.callback(signal.signal, signal.SIGINT, previous)
        sends: list[Any] = []
        while (task := _receive(comm)) is not None:
            outcome: Block | BaseException | None
            try:
                outcome = stops[0] if stops else _perform(task[1], model, comm.Get_rank())
            except BaseException as error:
                outcome = _portable(
                    error
                    if isinstance(error, Exception)
                    else ModelError(f"the function raised {error!r} on rank {comm.Get_rank()}")
                )
                stops.append(outcome)
            sends = [request for request in sends if not request.test()[0]]
            sends.append(comm.isend((comm.Get_rank(), task[0], outcome), 0))
        comm.send(None, 0)
        for request in sends:
            request.wait()
        final: Run | BaseException = _broadcast(comm, None)
        return final


def run_on_ranks(
    comm: Any, model: Model, arguments: dict[str, str], drive: Callable[[Workers], Run]
) -> Run:
    """`drive` runs on the first rank; every rank returns its result or raises its error."""
    try:
        found = differences(comm.bcast(arguments), arguments)
        for rank, changes in enumerate(comm.allgather(found)):
            if changes:
                has = "; ".join(f"{name}={new}, not {old}" for name, old, new in changes)
                raise Disagreement(DISAGREES.format(rank, has))
        if comm.Get_rank():
            outcome = _serve(comm, model)
            if isinstance(outcome, BaseException):
                raise outcome
            return replace(outcome, space=model.prior)
        ranks = Ranks(comm, model)
        try:
            run = drive(ranks)
        except BaseException as error:
            ranks.dismiss(_portable(error))
            raise
        ranks.dismiss(replace(run, resumption=None, space=None))
        return run
    finally:
        comm.Free()
