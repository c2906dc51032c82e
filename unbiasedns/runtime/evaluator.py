"""Batches of calls: counted, capped, shared out, and remembered until their stage has ended.

The journal has the values that the stage in hand has been given. On resuming, that stage is run
again with the same random numbers, and is served from the journal.
"""

import hashlib
import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.model import Block, Model, Residuals, Slopes
from unbiasedns.core.pausing import Paused
from unbiasedns.core.points import Points, join, widen
from unbiasedns.core.returned import FORBIDDEN, Layout, common_layout, width
from unbiasedns.runtime.blocks import Pace, between_groups, edges_of_blocks, group_edges, slow_order

# A journal leaves out the parameters if there are more than so many; a replay makes them again.
JOURNALLED_COLUMNS = 30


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


Journal = dict[str, list[Entry]]  # by their digests


def journal_of(entries: Iterable[Entry]) -> Journal:
    """Group the entries of a journal by their batches.

    Parameters
    ----------
    entries
        One for each block of calls that has returned.
    """
    journal: Journal = {}
    for entry in entries:
        journal.setdefault(entry.digest, []).append(entry)
    return journal


@dataclass
class Evaluator:
    model: Model
    workers: Workers
    cap: float = np.inf
    ncall: int = 0
    layout: Layout = ()
    singly: bool = False  # each call is costly enough to be a task of its own
    durable: bool = False  # each call is written to a file as it returns
    journal: Journal | None = None  # None when the run cannot be cut off
    after_block: Callable[[Entry], None] = lambda entry: None
    counting: Callable[[int], None] = lambda ncall: None  # told of the calls as they come in
    after_batch: Callable[[Points], None] = lambda points: None
    seconds_per_call: float = 0.0  # of one worker, in the last batch
    allowed: float = np.inf  # calls that may still be made before a pause
    nfailed: int = 0  # the calls that `on_error` has dealt with
    nslow: int = 0  # of the stage in hand, the calls that changed a slow parameter; all, with none
    last_slow: tuple[float, ...] = ()  # the slow parameters of that stage's last call
    made: int = 0  # the calls so far, with those in the journal that have not been asked for again
    budget: float = np.inf  # a cap on those; `cap` is one on `ncall`, and is often lower
    purpose: str = ""  # what the calls are counted as
    spent: Counter[str] = field(default_factory=Counter)

    def __call__(self, state: Array) -> Points:
        return self._where_allowed(state, np.asarray)[0]

    def with_residuals(self, state: Array) -> tuple[Points, Array]:
        """Return the points, and their residuals (n, k), which are 0 where ln L is forbidden."""
        points, residuals = self._where_allowed(state, Residuals)
        assert self.model.data is not None
        residuals = widen(residuals, self.model.data.width)
        return points, np.where(points.value[:, None] > FORBIDDEN, residuals, 0)

    def chi2(self, state: Array) -> Array | None:
        """Return χ² with its expected mean and variance (n, 3); None, at no call, with no data."""
        return self(state).extra[:, -3:] if self.model.data else None

    def _where_allowed(self, state: Array, task: Callable[[Array], Any]) -> tuple[Points, Array]:
        """The function is never called where the prior's factor forbids."""
        prior = self.model.prior
        allowed = prior.allows(state) if prior.factored and len(state) else None
        if allowed is None or allowed.all():
            return self._values(state, task)
        rest, n = state[~allowed], int(np.count_nonzero(~allowed))
        unused = Points(
            rest, np.zeros((n, len(prior.names))), np.full(n, -np.inf), rest[:, :0], np.zeros(n)
        )
        order = np.argsort(np.argsort(~allowed, kind="stable"))
        called, residuals = self._values(state[allowed], task)
        points = join([called, unused])[order]
        if self.model.surrogate:
            points.extra[~allowed, 0] = -np.inf
        return points, np.pad(residuals, [(0, n), (0, 0)])[order]

    @property
    def has_fixed_errors(self) -> bool:
        return self.model.data is not None and not self.model.data.likelihood.fits_errors

    @property
    def has_residuals(self) -> bool:
        model = self.model
        return model.data is not None and model.gradient is None and model.surrogate is None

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
            blocks = self._share_out(state, x, Slopes)
            self._count_slow(x)
            with np.errstate(invalid="ignore", over="ignore"):
                gradient = np.concatenate([block.extra for block in blocks])
                slopes[allowed] = prior.pullback(state, x, gradient)
        return slopes

    def _values(self, state: Array, task: Callable[[Array], Any]) -> tuple[Points, Array]:
        n, prior = len(state), self.model.prior
        if not n:
            x = np.zeros((0, len(prior.names))) if prior.in_cube else state
            none = Points(state, x, np.zeros(0), np.zeros((0, self._width())), np.zeros(0))
            return none, np.zeros((0, 0))
        given = prior.transform(state) if prior.in_bulk else state
        if not self.model.slow:
            return self._in_order(state, given, task)
        order = slow_order(self._slow_of(state, given))
        points, residuals = self._in_order(state[order], given[order], task)
        return points[np.argsort(order)], residuals[np.argsort(order)]

    def _slow_of(self, state: Array, given: Array) -> Array:
        """Return the slow parameters (n, s), or their coordinates if workers transform those."""
        prior, slow = self.model.prior, list(self.model.slow)
        if prior.in_bulk:
            return given[:, slow]
        return state[:, np.isin(prior.columns_of_coordinates, slow)]

    def _count_slow(self, x: Array) -> None:
        """Count the changes as one worker would see them, so that any number give one count."""
        if not self.model.slow:
            self.nslow += len(x)
            return
        slow = x[:, list(self.model.slow)]
        self.nslow += len(group_edges(slow)) - 1 - (tuple(slow[0]) == self.last_slow)
        self.last_slow = tuple(slow[-1])

    def _in_order(
        self, state: Array, given: Array, task: Callable[[Array], Any]
    ) -> tuple[Points, Array]:
        n, prior = len(state), self.model.prior
        blocks = self._share_out(state, given, task)
        self.layout = common_layout([self.layout, *(block.layout for block in blocks)])
        columns, extra = self._width(), np.zeros((n, 0))
        value = np.concatenate([block.value for block in blocks])
        if columns:
            extra = np.concatenate([widen(block.extra, columns) for block in blocks])
        x = given if prior.in_bulk else np.concatenate([block.x for block in blocks])
        if prior.angles and (value > FORBIDDEN).any():
            self.model.require_angles(self.layout)
        points = Points(state, x, value, extra, np.zeros(n))
        self._count_slow(x)
        self.after_batch(points)
        return points, _residuals_of(blocks)

    def _share_out(self, state: Array, given: Array, task: Callable[[Array], Any]) -> list[Block]:
        """Return the results for a batch, in the order of its rows."""
        if self.ncall + len(state) > self.cap:
            raise OutOfBudget
        if self.journal is None:
            cuts = self._cuts(state, given)
            results = dict(self._timed([task(given[a:b]) for a, b in cuts], len(state)))
            blocks = [results[i] for i in range(len(cuts))]
            self.made += len(state)
        else:
            blocks = [self._journalled(state, given, task, self.journal)]
        self.ncall += len(state)
        self.spent[self.purpose] += len(state)
        self.nfailed += sum(block.failed for block in blocks)
        return blocks

    def _width(self) -> int:
        return width(self.layout) + bool(self.model.surrogate)

    def _journalled(
        self, state: Array, given: Array, task: Callable[[Array], Any], journal: Journal
    ) -> Block:
        """Evaluate the rows of a batch that the journal lacks, and add each block to it."""
        digest = f"{hashlib.blake2b(state.tobytes(), digest_size=8).hexdigest()}@{self.ncall}"
        missing = np.ones(len(state), bool)
        for entry in journal.get(digest, []):
            missing[entry.rows] = False
        if self.made + missing.sum() > self.budget:
            raise OutOfBudget
        paused = missing.sum() > self.allowed
        missing &= missing.cumsum() <= self.allowed
        self.allowed -= int(missing.sum())
        edges = np.append(0, missing.cumsum()).tolist()
        rows = np.flatnonzero(missing)
        todo = [
            rows[edges[a] : edges[b]] for a, b in self._cuts(state, given) if edges[a] < edges[b]
        ]
        prior = self.model.prior
        wide = prior.in_bulk and (given[0].size > JOURNALLED_COLUMNS or not prior.in_cube)
        for index, block in self._timed([task(given[own]) for own in todo], len(rows)):
            block = replace(block, x=np.zeros((len(block.x), 0))) if wide else block
            journal.setdefault(digest, []).append(entry := Entry(digest, todo[index], block))
            self.made += len(entry.rows)
            self.after_block(entry)
        if paused:
            raise Paused
        journal[digest] = [_merged(journal[digest])]
        return journal[digest][0].block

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

    def _cuts(self, state: Array, given: Array) -> list[tuple[int, int]]:
        """Return where a batch is cut into the blocks that workers take."""
        if self.singly:
            edges = list(range(len(state) + 1))
        else:
            journalled = self.journal is not None
            pace = Pace(self.workers.size, self.seconds_per_call, journalled, self.durable)
            edges = edges_of_blocks(len(state), self.model, pace)
        if self.model.slow and (self.workers.size > 1 or self.model.vectorized):
            edges = between_groups(edges, group_edges(self._slow_of(state, given)))
        return list(itertools.pairwise(edges))


def _merged(entries: list[Entry]) -> Entry:
    """Join the entries of a whole batch into one, with its rows in order."""
    if len(entries) == 1:
        return entries[0]
    order = np.argsort(np.concatenate([entry.rows for entry in entries]))
    blocks = [entry.block for entry in entries]
    columns = max(block.extra.shape[1] for block in blocks)
    block = Block(
        np.concatenate([block.x for block in blocks])[order],
        np.concatenate([block.value for block in blocks])[order],
        np.concatenate([widen(block.extra, columns) for block in blocks])[order],
        common_layout([block.layout for block in blocks]),
        sum(block.failed for block in blocks),
        _residuals_of(blocks)[order],
    )
    return Entry(entries[0].digest, np.arange(len(order)), block)


def _residuals_of(blocks: list[Block]) -> Array:
    """Return those (n, k) of some blocks, with NaN for a block that has none."""
    k = max(block.residuals.shape[1] for block in blocks)
    if not k:
        return np.zeros((sum(len(block.value) for block in blocks), 0))
    return np.vstack([widen(b.residuals.reshape(len(b.value), -1), k) for b in blocks])
