"""Batches of calls: counted, capped, shared out, and remembered until the next snapshot.

A checkpoint holds the sampler as it was before its current step, and a journal of the values that
the step has been given since. On resuming, the step is run again with the same random numbers and
is served from the journal. That is how a run is saved in the middle of a round.
"""

import hashlib
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.model import Block, Model, Slopes
from unbiasedns.core.points import Points, join, widen
from unbiasedns.core.returned import FORBIDDEN, Layout, common_layout, width

# One call of a vectorised function gets at most so many points. A smaller batch is not cut, as such
# a function often has a fixed cost.
BLOCK = 256
# More workers than this would stand idle unless a vectorised batch were cut for them.
FEW_WORKERS = 4
# A kill loses at most so many calls of one process, or so many seconds of its work.
JOURNAL_BLOCK, BLOCK_SECONDS = 64, 0.5
# A journal leaves out the parameters if there are more than so many; a replay makes them again.
JOURNALLED_COLUMNS = 30
# A worker gets at most about TASKS_PER_WORKER tasks in one batch. It gets fewer if they would be
# shorter than TASK_SECONDS, as sending one costs about a millisecond.
TASKS_PER_WORKER, TASK_SECONDS = 16, 0.05


class Paused(BaseException):
    """This leg of the run has had its time, or its calls. No handler of errors may take it."""


class Workers(Protocol):
    size: int

    def evaluate(self, blocks: list[Any]) -> Iterator[tuple[int, Block]]:
        """Each block's index and result, as they come in."""

    def agree(self, witness: Any) -> None:
        """Raise Disagreement unless every worker reproduces the `probes.Witness`."""


@dataclass
class Serial:
    model: Model
    size: int = 1

    def evaluate(self, blocks: list[Any]) -> Iterator[tuple[int, Block]]:
        return enumerate(map(self.model, blocks))

    def agree(self, witness: Any) -> None:
        pass


@dataclass(frozen=True)
class Entry:
    """Some rows of one batch, which is known by a digest of its points."""

    digest: str
    rows: Array
    block: Block


@dataclass
class Evaluator:
    model: Model
    workers: Workers
    cap: float = np.inf
    ncall: int = 0
    layout: Layout = ()
    singly: bool = False  # each call is dear enough to be saved as it returns
    journal: list[Entry] | None = None  # None when there is no checkpoint
    busy: Callable[[bool], None] = lambda busy: None  # told when a batch begins, and when it ends
    after_block: Callable[[], None] = lambda: None
    counting: Callable[[int], None] = lambda ncall: None  # told of the calls as they come in
    after_batch: Callable[[Points], None] = lambda points: None
    seconds_per_call: float = 0.0  # of one worker, in the last batch
    allowed: float = np.inf  # calls that may still be made before a pause
    nfailed: int = 0  # the calls that `on_error` has dealt with
    _pending: dict[str, list[Entry]] = field(default_factory=dict)

    def replay(self, journal: list[Entry]) -> None:
        self.journal = journal
        for entry in journal:
            self._pending.setdefault(entry.digest, []).append(entry)

    def __call__(self, state: Array) -> Points:
        prior = self.model.prior
        allowed = prior.allows(state) if prior.factored and len(state) else None
        if allowed is None or allowed.all():
            return self._values(state)
        # The function is never called where the prior's factor forbids.
        rest, n = state[~allowed], np.count_nonzero(~allowed)
        unused = Points(
            rest, np.zeros((n, len(prior.names))), np.full(n, -np.inf), rest[:, :0], np.zeros(n)
        )
        order = np.argsort(np.argsort(~allowed, kind="stable"))
        points = join([self._values(state[allowed]), unused])[order]
        if self.model.surrogate:
            points.extra[~allowed, 0] = -np.inf
        return points

    @property
    def has_gradient(self) -> bool:
        return self.model.gradient is not None

    @property
    def margins(self) -> int:
        return width(self.layout[:1]) if self.model.system else 0

    def gradient(self, state: Array) -> Array:
        """(n, d) of ln L in the prior's latent space; zero where the prior forbids."""
        prior, slopes = self.model.prior, np.zeros(state.shape)
        if len(state) and (allowed := prior.allows(state)).any():
            state = state[allowed]
            x = prior.transform(state)
            blocks, order = self._share_out(state, x, Slopes)
            with np.errstate(invalid="ignore", over="ignore"):
                gradient = np.concatenate([block.extra for block in blocks])[order]
                slopes[allowed] = prior.pullback(state, x, gradient)
        return slopes

    def _values(self, state: Array) -> Points:
        n, prior = len(state), self.model.prior
        if not n:
            x = np.zeros((0, len(prior.names))) if prior.in_cube else state
            return Points(state, x, np.zeros(0), np.zeros((0, self._width())), np.zeros(0))
        given = prior.transform(state) if prior.in_bulk else state
        blocks, order = self._share_out(state, given, np.asarray)
        self.layout = common_layout([self.layout, *(block.layout for block in blocks)])
        columns, extra = self._width(), np.zeros((n, 0))
        value = np.concatenate([block.value for block in blocks])[order]
        if columns:
            extra = np.concatenate([widen(block.extra, columns) for block in blocks])[order]
        x = given if prior.in_bulk else np.concatenate([block.x for block in blocks])[order]
        if prior.angles and (value > FORBIDDEN).any():
            self.model.require_angles(self.layout)
        points = Points(state, x, value, extra, np.zeros(n))
        self.after_batch(points)
        return points

    def _share_out(
        self, state: Array, given: Array, task: Callable[[Array], Any]
    ) -> tuple[list[Block], Array | slice]:
        """The results for a batch, and the order that puts their rows back."""
        if self.ncall + len(state) > self.cap:
            raise OutOfBudget
        order: Array | slice = slice(None)
        if self.journal is None:
            cuts = self._cuts(len(state))
            results = dict(self._timed([task(given[a:b]) for a, b in cuts], len(state)))
            blocks = [results[i] for i in range(len(cuts))]
        else:
            self.busy(True)
            blocks, order = self._journalled(state, given, task, self.journal)
            self.busy(False)
        self.ncall += len(state)
        self.nfailed += sum(block.failed for block in blocks)
        return blocks, order

    def _width(self) -> int:
        return width(self.layout) + bool(self.model.surrogate)

    def _journalled(
        self, state: Array, given: Array, task: Callable[[Array], Any], journal: list[Entry]
    ) -> tuple[list[Block], Array]:
        digest = hashlib.sha1(state.tobytes(), usedforsecurity=False).hexdigest() + f"@{self.ncall}"
        entries, missing = self._pending.pop(digest, []), np.ones(len(state), bool)
        for entry in entries:
            missing[entry.rows] = False
        paused = missing.sum() > self.allowed
        missing &= missing.cumsum() <= self.allowed
        self.allowed -= int(missing.sum())
        todo = [np.flatnonzero(missing[a:b]) + a for a, b in self._cuts(len(state))]
        todo = [rows for rows in todo if len(rows)]
        for index, block in self._timed([task(given[rows]) for rows in todo], int(missing.sum())):
            if self.model.prior.in_bulk and block.x[:1].size > JOURNALLED_COLUMNS:
                block = replace(block, x=np.zeros((len(block.x), 0)))
            entries.append(Entry(digest, todo[index], block))
            journal.append(entries[-1])
            self.after_block()
        if paused:
            raise Paused
        order = np.argsort(np.concatenate([entry.rows for entry in entries]))
        return [entry.block for entry in entries], order

    def _timed(self, tasks: list[Any], calls: int) -> Iterator[tuple[int, Block]]:
        """The time spent on a result, as for a checkpoint, is left out. If it counted, a slow disk
        would make blocks ever smaller, and checkpoints ever more frequent."""
        seconds, start, ncall = 0.0, time.monotonic(), self.ncall
        for result in self.workers.evaluate(tasks):
            seconds += time.monotonic() - start
            self.counting(ncall := ncall + len(result[1].value))
            yield result
            start = time.monotonic()
        if tasks:
            self.seconds_per_call = min(self.workers.size, len(tasks)) * seconds / calls

    def _cuts(self, n: int) -> list[tuple[int, int]]:
        """Where a batch is cut into the blocks that workers take."""
        workers, size, seconds = self.workers.size, self.model.batch_size, self.seconds_per_call
        if self.singly:
            edges = list(range(n + 1))
        elif size:  # a task holds whole blocks, so the function sees the same ones for any workers
            cuts = shrinking_cuts(-(-n // size), workers, seconds * size)
            edges = [min(i * size, n) for i in cuts]
        elif self.model.vectorized:
            # The last bits of a matrix product depend on its shape. So that they do not depend on
            # the number of workers, neither do these cuts, unless most would have nothing to do.
            blocks = -(-n // BLOCK)
            blocks = min(max(blocks, workers) if workers > FEW_WORKERS else blocks, n)
            edges = [n * i // blocks for i in range(blocks + 1)]
        elif workers == 1:
            largest = min(n if self.journal is None else JOURNAL_BLOCK, _most_calls(n, seconds))
            edges = [*range(0, n, largest), n]
        else:
            edges = shrinking_cuts(n, workers, seconds)
        return list(itertools.pairwise(edges))


def _most_calls(n: int, seconds: float) -> int:
    return int(max(BLOCK_SECONDS / seconds, 1)) if seconds else n


def shrinking_cuts(n: int, workers: int, seconds: float = 0.0) -> list[int]:
    """The edges of blocks that shrink toward the end of a batch, to even out uneven call times.

    A call takes so many `seconds`, if that is known.
    """
    tasks = int(n * seconds / workers / TASK_SECONDS) if seconds else TASKS_PER_WORKER
    if tasks <= 1:
        return [n * i // min(n, workers) for i in range(min(n, workers) + 1)]
    smallest = -(-n // (min(tasks, TASKS_PER_WORKER) * workers))
    edges, largest = [0], _most_calls(n, seconds)
    while (left := n - edges[-1]) > 0:
        edges.append(edges[-1] + min(max(left // (2 * workers), smallest), left, largest))
    return edges
