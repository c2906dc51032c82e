"""Which parameter each coordinate of the cube drives, for a transform that does not say.

It need not be the one in the same place: a transform may return a dict in any order, may give one
parameter from another, and may fall as its coordinate rises.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array

# Each coordinate is moved through these places, which reach the rare values of a discrete input.
PLACES = np.array([1e-7, 0.013, 0.29, -0.31, -0.017, -1e-7])
# That is done from so many places of the others.
BASES = 2


class Drivers(NamedTuple):
    columns: list[int]  # the parameter of each coordinate; a guess where its sign is 0
    signs: Array  # (ndim,) 1 if that rises with the coordinate, -1 if it falls, 0 if neither


def find_drivers(transform: Callable[[Array], Array], ndim: int) -> Drivers:
    """Match coordinates to parameters, by moving one coordinate at a time.

    A parameter belongs to a coordinate if it rises or falls with it throughout, and otherwise
    depends only on coordinates that are matched already.
    """
    bases = cube.draw((BASES, ndim), np.random.default_rng(0))
    rises, falls = [], []
    for i in range(ndim):
        state = bases.repeat(len(PLACES), axis=0)
        state[:, i] = np.tile(PLACES, BASES)
        steps = np.diff(transform(state).reshape(BASES, len(PLACES), -1), axis=1)
        rises.append((steps > 0).any(axis=(0, 1)))
        falls.append((steps < 0).any(axis=(0, 1)))
    direction = np.array(rises, int) - np.array(falls, int)  # (ndim, columns)
    moves = np.array(rises) | np.array(falls)
    columns, signs = np.full(ndim, -1), np.zeros(ndim)
    while len(ready := np.flatnonzero((moves.sum(axis=0) == 1) & (moves * direction).any(axis=0))):
        drivers = moves[:, ready].argmax(axis=0)
        # Of several that follow one coordinate, that in its own place is likeliest to be the input.
        for j in np.argsort(ready != drivers, kind="stable"):
            if not signs[drivers[j]]:
                columns[drivers[j]], signs[drivers[j]] = ready[j], direction[drivers[j], ready[j]]
        moves[drivers] = False
    spare = np.setdiff1d(np.arange(moves.shape[1]), columns)
    columns[signs == 0] = spare[: np.count_nonzero(signs == 0)]
    return Drivers(columns.tolist(), signs)
