"""Label switching: planets, lines or components that swap labels, and so make k! equal modes."""

import math
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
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

    def sorted(self, state: Array) -> Array:
        for group in self.groups:
            state = arranged(state, group, cube.to_normal(state[:, group[:, 0]]).argsort(axis=1))
        return state

    def orders(self, state: Array) -> Array:
        """(n, d) the columns that give the sorted states (n, d) back; (n, 0) if no labels swap."""
        columns = np.tile(np.arange(state.shape[1] * bool(self.groups)), (len(state), 1))
        for group in self.groups:
            ranks = cube.to_normal(state[:, group[:, 0]]).argsort(axis=1).argsort(axis=1)
            columns = arranged(columns, group, ranks)
        return columns

    def in_order(self, state: Array) -> Array:
        """(n,) whether each of the states (n, d) is sorted."""
        if not self.groups:
            return np.ones(len(state), bool)
        return (self.sorted(state) == state).all(axis=1)

    def random_orders(self, n: int, ndim: int, rng: np.random.Generator) -> Array:
        """(n, d) columns that put the blocks in a random order; (n, 0) if there are none."""
        columns = np.tile(np.arange(ndim * bool(self.groups)), (n, 1))
        for group in self.groups:
            columns = arranged(columns, group, rng.random((n, len(group))).argsort(axis=1))
        return columns

    def shuffled(self, state: Array, rng: np.random.Generator) -> Array:
        """The states that are in order, each with its blocks in a random one."""
        if not self.groups:
            return state
        state = state[self.in_order(state)]
        return np.take_along_axis(
            state, self.random_orders(len(state), state.shape[1], rng), axis=1
        )


def arranged(state: Array, group: Array, order: Array) -> Array:
    new = state.copy()
    new[:, group.ravel()] = np.take_along_axis(state, group[order].reshape(-1, group.size), axis=1)
    return new
