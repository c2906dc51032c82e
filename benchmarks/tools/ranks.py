"""How much sooner a run would end on a cluster, simulated from its batches and our own CPU."""

import heapq
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

from unbiasedns.runtime.blocks import shrinking_cuts
from unbiasedns.runtime.evaluator import Evaluator

RANKS = 1, 16, 64, 256, 1024
CALL, SCATTER = 0.1, 0.3  # the seconds of a call, and their relative scatter
LATENCY = 20e-6  # seconds of the first rank's time for each block that it hands out


@contextmanager
def watched() -> Iterator[list[int]]:
    """A list that gains the size of each batch that the workers share."""
    sizes, share_out = list[int](), Evaluator._share_out

    def noted(evaluator: Evaluator, state: np.ndarray, *others: Any) -> Any:
        results = share_out(evaluator, state, *others)
        sizes.append(len(state))
        return results

    with mock.patch.object(Evaluator, "_share_out", noted):
        yield sizes


def seconds(batches: list[int], own: float, ranks: int) -> float:
    """Of wall-clock time, with the blocks that we would really cut."""
    rng, wall = np.random.default_rng(0), own
    for n in batches:
        times, free = CALL * rng.lognormal(0, SCATTER, n), [0.0] * ranks
        for i, cost in enumerate(np.add.reduceat(times, shrinking_cuts(n, ranks, CALL)[:-1])):
            heapq.heapreplace(free, max(free[0], i * LATENCY) + cost)
        wall += max(free)
    return wall


def times(batches: list[int], own: float) -> dict[str, float]:
    """Columns of a row: the seconds on each number of ranks."""
    return {str(ranks): seconds(batches, own, ranks) for ranks in RANKS}
