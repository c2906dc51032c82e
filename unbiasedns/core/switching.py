"""Label switching: planets, lines or components that swap labels, and so make k! equal modes."""

import math
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array


@dataclass(frozen=True)
class LabelSwitching:
    groups: tuple[Array, ...] = ()  # each (k, m): k blocks of m coordinates, sorted by the first

    @property
    def log_count(self) -> float:
        return sum(math.lgamma(len(group) + 1) for group in self.groups)

    def of_columns(self, columns: list[int]) -> "LabelSwitching":
        """For results: with each coordinate's parameter in its place."""
        return LabelSwitching(tuple(np.array(columns)[group] for group in self.groups))

    def random_orders(self, n: int, ndim: int, rng: np.random.Generator) -> Array:
        """(n, d) columns that put the blocks in a random order; (n, 0) if there are none."""
        columns = np.tile(np.arange(ndim * bool(self.groups)), (n, 1))
        for group in self.groups:
            columns = arranged(columns, group, rng.random((n, len(group))).argsort(axis=1))
        return columns


def arranged(state: Array, group: Array, order: Array) -> Array:
    """Return points with their blocks of parameters in another order.

    Parameters
    ----------
    state
        (n, d).
    group
        (k, b) the columns of each block.
    order
        (n, k) for each point, the block that goes to each place.
    """
    new = state.copy()
    new[:, group.ravel()] = np.take_along_axis(state, group[order].reshape(-1, group.size), axis=1)
    return new
