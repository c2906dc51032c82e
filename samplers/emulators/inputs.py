"""What a network is told of a position.

An angle becomes its sine and its cosine. Where a prior is far from uniform, as a log-uniform or a
discrete one is, the parameter's own value is added. Models are often linear in that, and it can
cut the emulator's error on a long thin ridge a hundredfold.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior

# A parameter's values are tabulated at so many places.
GRID = 1024
# They are an input if the best straight line leaves this share of their variance.
BENT = 0.005


@dataclass(frozen=True)
class Inputs:
    periodic: Array  # (p,) the coordinates that are angles, in turns
    tabulated: Array  # (q,) those whose parameters' values are added
    tables: Array  # (q, GRID) of the values, at the middles of equal parts of the cube

    @staticmethod
    def of(prior: Prior, periodic: Array, walled: Array) -> "Inputs":
        """Choose them, given the coordinates that wrap round, and those that run from 0 to 1."""
        places, state = (np.arange(GRID) + 0.5) / GRID, np.tile(prior.fixed_trial, (GRID, 1))
        state[:, walled] = cube.fold(places)[:, None]  # all at once, as a transform may be slow
        tables = prior.transform(state).T[np.take(prior.columns_of_coordinates, walled)]
        tables = tables - tables.min(axis=1, keepdims=True)
        tables /= np.maximum(tables.max(axis=1, keepdims=True), cube.TINY)
        linear = np.mean(tables * (places - 0.5), axis=1) ** 2 / places.var()
        bent = linear < (1 - BENT) * tables.var(axis=1)
        return Inputs(periodic, walled[bent], tables[bent])

    def __call__(self, y: Array) -> Array:
        """Return the inputs (n, d + p + q) for the positions (n, d)."""
        angles = 2 * np.pi * y[:, self.periodic]
        inputs = np.hstack([y, np.cos(angles), self._values(y)[0]])
        inputs[:, self.periodic] = np.sin(angles)
        return inputs

    def gradient(self, y: Array, slopes: Array) -> Array:
        """Turn a gradient (n, d + p + q) in the inputs into one (n, d) in the positions (n, d)."""
        d, angles = y.shape[1], 2 * np.pi * y[:, self.periodic]
        gradient, by_cosines, by_values = np.split(slopes, [d, d + len(self.periodic)], axis=1)
        along = gradient[:, self.periodic] * np.cos(angles) - by_cosines * np.sin(angles)
        gradient[:, self.periodic] = 2 * np.pi * along
        gradient[:, self.tabulated] += by_values * self._values(y)[1]
        return gradient

    def _values(self, y: Array) -> tuple[Array, Array]:
        """Return them (n, q) by linear interpolation, and their slopes (n, q)."""
        places = np.fmin(np.fmax(y[:, self.tabulated], 0), 1) * GRID - 0.5
        below, rows = places.astype(int).clip(0, GRID - 2), np.arange(len(self.tabulated))
        low = self.tables[rows, below]
        rise = self.tables[rows, below + 1] - low
        return low + rise * (places - below), rise * GRID
