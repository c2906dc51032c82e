"""How a batch of calls is cut into the blocks that workers take."""

from typing import NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.model import Model

# One call of a vectorised function gets at most so many points. A smaller batch is not cut, as such
# a function often has a fixed cost.
BLOCK = 256
# More workers than this would stand idle unless a vectorised batch were cut for them.
FEW_WORKERS = 4
# A block has at most so many calls if the run can be paused, and so many seconds of work.
JOURNAL_BLOCK, BLOCK_SECONDS = 64, 0.5
# A worker gets at most about TASKS_PER_WORKER tasks in one batch. It gets fewer if they would be
# shorter than TASK_SECONDS, as sending one costs about a millisecond.
TASKS_PER_WORKER, TASK_SECONDS = 16, 0.05


class Pace(NamedTuple):
    workers: int
    seconds: float  # of one call; 0 if that is not known
    journalled: bool  # whether the run can be paused
    durable: bool  # whether each call is written to a file as it returns


def edges_of_blocks(n: int, model: Model, pace: Pace) -> list[int]:
    """Return the rows at which the blocks of n calls begin, followed by n."""
    workers, size, seconds = pace.workers, model.batch_size, pace.seconds
    if size:  # a task holds whole blocks, so the function sees the same ones for any workers
        return [min(i * size, n) for i in shrinking_cuts(-(-n // size), workers, seconds * size)]
    if model.vectorized:
        # The last bits of a matrix product depend on its shape. So that they do not depend on the
        # number of workers, neither do these cuts, unless most would have nothing to do.
        blocks = -(-n // BLOCK)
        blocks = min(max(blocks, workers) if workers > FEW_WORKERS else blocks, n)
        return [n * i // blocks for i in range(blocks + 1)]
    if workers > 1:
        return shrinking_cuts(n, workers, seconds)
    if pace.durable:  # so that a call that never returns loses no other
        return list(range(n + 1))
    return [*range(0, n, min(JOURNAL_BLOCK if pace.journalled else n, _most_calls(n, seconds))), n]


def slow_order(slow: Array) -> Array:
    """Return the order (n,) that brings together the rows with the same slow values (n, s)."""
    _, first, groups = np.unique(slow, axis=0, return_index=True, return_inverse=True)
    return np.argsort(first[groups.ravel()], kind="stable")


def group_edges(slow: Array) -> Array:
    """Return the rows at which the slow values (n, s) change, with 0 before them and n after."""
    changes = np.flatnonzero((slow[1:] != slow[:-1]).any(axis=1)) + 1
    return np.concatenate([[0], changes, [len(slow)]])


def between_groups(edges: list[int], groups: Array) -> list[int]:
    """Move each edge of the blocks up to the next of the `groups`, so that none of those is cut."""
    return list(np.unique(groups[np.searchsorted(groups, edges)]).tolist())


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
