"""Workers in other processes: a loky pool of our own, or any object with `map`.

The model is sent with cloudpickle, so that lambdas, closures and notebooks work, and each worker
keeps it. After that only points travel. cloudpickle sends an imported module by its name, so a
worker may have it in another state; each must therefore reproduce a witness before it works.
"""

import contextlib
import functools
import math
import multiprocessing.pool
import numbers
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import Disagreement, ModelError
from unbiasedns.core.model import Block, Model
from unbiasedns.runtime.blocks import FEW_WORKERS
from unbiasedns.runtime.crashes import crash_report
from unbiasedns.runtime.evaluator import Serial, Workers
from unbiasedns.runtime.probes import Witness

_MODELS: dict[str, "_Installed"] = {}  # in each process, the latest few by token
# A fork is given up after so many seconds, since one of a process with busy threads can hang for
# ever.
FORK_PATIENCE = 60.0
DISAGREES = (
    "a pool worker disagrees with the process that started it. It has {}. Workers import your "
    "modules afresh, so what the script set in them is lost; set it inside the function or in an "
    "object that the function holds, or pass pool=1"
)


@dataclass
class _Installed:
    model: Model
    agreed: float = 0  # the number of the last witness that it has reproduced


@dataclass(frozen=True)
class _Task:
    token: str
    witness: tuple[int, Witness | None]  # with its number
    block: Array | None  # None if the witness is all
    payload: bytes | None = None
    serial: int = 0  # makes each task new to a pool that caches results, as Dask does


def _install(token: str, payload: bytes) -> None:
    import cloudpickle

    for old in list(_MODELS)[:-1]:
        del _MODELS[old]
    _MODELS[token] = _Installed(cloudpickle.loads(payload))


def _work(task: _Task) -> Block | bool:
    """False if this worker does not have the model yet."""
    if task.payload is not None and task.token not in _MODELS:
        _install(task.token, task.payload)
    if task.token not in _MODELS:
        return False
    installed, (number, witness) = _MODELS[task.token], task.witness
    if witness is not None and installed.agreed < number:
        try:
            witness.require(installed.model)
        except Disagreement as error:
            raise Disagreement(DISAGREES.format(error)) from None
        installed.agreed = number
    return True if task.block is None else installed.model(task.block)


def _pickled(model: Model) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(model))
    except Exception as error:
        raise ValueError(
            f"pool needs to send the function and the prior to other processes, but {error}; open "
            "files and locks inside the function, or use MPI, where nothing is sent"
        ) from error


class OwnPool:
    """Fresh processes, which are safe with any library; or forks, if only those agree."""

    def __init__(self, model: Model, size: int) -> None:
        from loky import ProcessPoolExecutor

        self.model, self.size, self.token = model, size, uuid.uuid4().hex
        self.witness: tuple[int, Witness | None] = 0, None
        arguments = self.token, _pickled(model)
        self.executor = ProcessPoolExecutor(size, initializer=_start_worker, initargs=arguments)

    def evaluate(self, blocks: list[Any], timeout: float | None = None) -> Iterator[Any]:
        waiting = dict(enumerate(blocks))
        try:
            futures = {
                self.executor.submit(_work, _Task(self.token, self.witness, block)): index
                for index, block in enumerate(blocks)
            }
            for future in as_completed(futures, timeout):
                yield futures[future], future.result()
                del waiting[futures[future]]
        except BrokenExecutor as error:
            raise _crash(self.model, list(waiting.values())) from error

    def agree(self, witness: Witness) -> None:
        self.witness, start = (self.witness[0] + 1, witness), time.monotonic()
        try:
            list(self.evaluate([None] * self.size))
        except Disagreement as error:
            # After the first witness, values from these workers are already in the run.
            if self.witness[0] > 1 or sys.platform != "linux":
                raise
            try:
                self._fork(FORK_PATIENCE + 2 * (time.monotonic() - start))
            except (ModelError, OSError):
                raise error from None

    def _fork(self, timeout: float) -> None:
        from loky import ProcessPoolExecutor

        self.executor.shutdown(kill_workers=True)
        _MODELS[self.token] = _Installed(self.model)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about threads, which the timeout is for
            self.executor = ProcessPoolExecutor(
                self.size, context=multiprocessing.get_context("fork"), initializer=_start_worker
            )
            list(self.evaluate([None] * self.size, timeout))


def _crash(model: Model, blocks: list[Any]) -> ModelError:
    """The error for a worker that has died at one of these blocks."""
    spare = OwnPool(model, 1)

    def survives(block: Any) -> bool:
        failure = spare.executor.submit(_work, _Task(spare.token, (0, None), block)).exception()
        return not isinstance(failure, BrokenExecutor)

    try:
        return crash_report(model, blocks if survives(None) else [], survives)
    finally:
        spare.executor.shutdown(kill_workers=True)


def _start_worker(token: str = "", payload: bytes | None = None) -> None:
    """Leave Ctrl-C to the parent, which has a checkpoint to write; and never outlive it."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork has the parent's handler
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
    if payload is not None:
        _install(token, payload)


class UsersPool:
    """`map` cannot address a worker, so the model is sent along only after one has missed it."""

    def __init__(self, model: Model, pool: Any) -> None:
        self.model, self.pool, self.token, self.maps = model, pool, uuid.uuid4().hex, 0
        self.witness: tuple[int, Witness | None] = 0, None
        sizes = [getattr(pool, name, None) for name in ("_processes", "_max_workers", "size")]
        if hasattr(pool, "nthreads"):  # Dask
            sizes.append(sum(pool.nthreads().values()))
        self.size = next(
            (size for size in sizes if isinstance(size, int) and size > 0), FEW_WORKERS
        )

    @functools.cached_property
    def payload(self) -> bytes:
        return _pickled(self.model)

    def agree(self, witness: Witness) -> None:
        """A worker that gets none of these tasks meets the witness with its first block."""
        self.witness = self.witness[0] + 1, witness
        list(self.evaluate([None] * self.size))

    def evaluate(self, blocks: list[Any]) -> Iterator[Any]:
        try:
            yield from self._results(blocks)
        except BrokenExecutor as error:
            raise _crash(self.model, blocks) from error

    def _results(self, blocks: list[Any]) -> Iterator[Any]:
        waiting, loaded = list(range(len(blocks))), 0
        while waiting:
            self.maps += 1
            payloads = [self.payload if i < loaded else None for i in range(len(waiting))]
            tasks = [
                _Task(self.token, self.witness, blocks[index], payload, self.maps)
                for index, payload in zip(waiting, payloads, strict=True)
            ]
            missed = []
            for index, result in zip(waiting, self._map(tasks), strict=True):
                if hasattr(result, "result"):  # a Dask client maps to futures
                    result = result.result()
                if result is False:
                    missed.append(index)
                else:
                    yield index, result
            waiting, loaded = missed, loaded + 1

    def _map(self, tasks: list[Any]) -> Any:
        if not isinstance(self.pool, multiprocessing.pool.Pool):
            return self.pool.map(_work, tasks)
        # Its own map would wait for ever on a worker that has died.
        processes = list(getattr(self.pool, "_pool", []))
        pending = self.pool.map_async(_work, tasks, chunksize=1)
        while not pending.ready():
            pending.wait(0.2)
            if any(process.exitcode for process in processes):
                raise BrokenExecutor("a process of the pool has ended")
        return pending.get()


def check_pool(pool: Any) -> None:
    """Raise ValueError unless this is a pool that a run can use.

    Parameters
    ----------
    pool
        The user's argument of that name.
    """
    counted = isinstance(pool, numbers.Integral) and not isinstance(pool, bool) and int(pool) >= 1
    if not (
        pool is None or counted or hasattr(pool, "map") or (isinstance(pool, str) and pool == "mpi")
    ):
        raise ValueError(
            f"pool must be a number of processes, 'mpi' or an object with map, not {pool!r}"
        )


@contextlib.contextmanager
def open_workers(pool: Any, model: Model) -> Iterator[Workers]:
    if hasattr(pool, "map"):
        users = UsersPool(model, pool)
        _MODELS[users.token] = _Installed(model, math.inf)  # threads need nothing sent
        try:
            yield users
        finally:
            _MODELS.pop(users.token, None)
    elif isinstance(pool, numbers.Integral) and int(pool) > 1:
        own = OwnPool(model, int(pool))
        try:
            yield own
        finally:
            own.executor.shutdown(kill_workers=True)
            _MODELS.pop(own.token, None)
    else:
        yield Serial(model)
