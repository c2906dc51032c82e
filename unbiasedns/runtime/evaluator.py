"""Batches of calls: counted, capped, shared out, and remembered until the next snapshot.

A checkpoint holds the sampler as it was before its current step, and a journal of the values that
the step has been given since. On resuming, the step is run again with the same random numbers and
is served from the journal. That is how a run is saved in the middle of a round.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.model import Block, Model
from unbiasedns.core.points import Points, widen
from unbiasedns.core.returned import Layout, common_layout, width

BLOCK = 512  # the most points in one call of a vectorised function


class Workers(Protocol):
    size: int

    def evaluate(self, blocks: list[Array]) -> Iterator[tuple[int, Block]]:
        """Each block's index and result, as they come in."""

    def agree(self, witness: Any) -> None:
        """Raise Disagreement unless every worker reproduces the `probes.Witness`."""


@dataclass
class Serial:
    model: Model
    size: int = 1

    def evaluate(self, blocks: list[Array]) -> Iterator[tuple[int, Block]]:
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
    after_block: Callable[[], None] = lambda: None
    after_batch: Callable[[Points], None] = lambda points: None
    _pending: dict[str, list[Entry]] = field(default_factory=dict)

    def replay(self, journal: list[Entry]) -> None:
        self.journal = journal
        for entry in journal:
            self._pending.setdefault(entry.digest, []).append(entry)

    def __call__(self, state: Array) -> Points:
        n, prior = len(state), self.model.prior
        if self.ncall + n > self.cap:
            raise OutOfBudget
        if not n:
            return Points(state, state, np.zeros(0), np.zeros((0, self._width())), np.zeros(0))
        given = prior.transform(state) if prior.in_bulk else state
        if self.journal is None:
            cuts = self._cuts(n)
            results = dict(self.workers.evaluate([given[a:b] for a, b in cuts]))
            blocks, order = [results[i] for i in range(len(cuts))], None
        else:
            blocks, order = self._journalled(state, given, self.journal)
        self.ncall += n
        self.layout = common_layout([self.layout, *(block.layout for block in blocks)])
        columns = self._width()
        value = np.concatenate([block.value for block in blocks])
        extra = np.zeros((n, 0))
        if columns:
            extra = np.concatenate([widen(block.extra, columns) for block in blocks])
        x = given if prior.in_bulk else np.concatenate([block.x for block in blocks])
        if order is not None:
            value, extra, x = value[order], extra[order], x if prior.in_bulk else x[order]
        points = Points(state, x, value, extra, np.zeros(n))
        self.after_batch(points)
        return points

    def _width(self) -> int:
        return width(self.layout) + bool(self.model.surrogate)

    def _journalled(
        self, state: Array, given: Array, journal: list[Entry]
    ) -> tuple[list[Block], Array]:
        digest = hashlib.sha1(state.tobytes(), usedforsecurity=False).hexdigest() + f"@{self.ncall}"
        entries, missing = self._pending.pop(digest, []), np.ones(len(state), bool)
        for entry in entries:
            missing[entry.rows] = False
        todo = [np.flatnonzero(missing[a:b]) + a for a, b in self._cuts(len(state))]
        todo = [rows for rows in todo if len(rows)]
        for index, block in self.workers.evaluate([given[rows] for rows in todo]):
            entries.append(Entry(digest, todo[index], block))
            journal.append(entries[-1])
            self.after_block()
        order = np.argsort(np.concatenate([entry.rows for entry in entries]))
        return [entry.block for entry in entries], order

    def _cuts(self, n: int) -> list[tuple[int, int]]:
        """Where a batch is cut into the blocks that workers take."""
        workers = self.workers.size
        if self.singly:
            edges = list(range(n + 1))
        elif self.model.vectorized:
            # The last bits of a matrix product depend on its shape. So that they do not depend on
            # the number of workers, neither do these cuts.
            blocks = min(2 * -(-n // (2 * BLOCK)), n)
            edges = [n * i // blocks for i in range(blocks + 1)]
        elif workers == 1:
            edges = [*range(0, n, n if self.journal is None else 64), n]
        else:
            edges = shrinking_cuts(n, workers)
        return list(zip(edges, edges[1:], strict=False))


def shrinking_cuts(n: int, workers: int) -> list[int]:
    """The edges of blocks that shrink toward the end of a batch, to even out uneven call times."""
    edges, smallest = [0], -(-n // (16 * workers))
    while (left := n - edges[-1]) > 0:
        edges.append(edges[-1] + min(max(left // (2 * workers), smallest), left))
    return edges
