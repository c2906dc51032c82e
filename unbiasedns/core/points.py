"""Evaluated points, and the levels that they are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array


@dataclass(frozen=True)
class Contour:
    """A point is above a level if its value is greater, or equal with a greater label."""

    value: float = -np.inf
    label: float = np.inf


@dataclass(frozen=True)
class Points:
    state: Array  # (n, ...) what moves act on: folded cube coordinates, or the user's own states
    x: Array  # (n, ...) what the user's function was given
    value: Array  # (n,) what orders the points: ln L, the score or the surrogate
    extra: Array  # (n, b) derived quantities, after ln L itself if a surrogate gives the order
    label: Array  # (n,) exponential tie-breakers under the Poisson rule, and otherwise zeros

    def __len__(self) -> int:
        return len(self.value)

    def columns(self) -> tuple[Array, ...]:
        return self.state, self.x, self.value, self.extra, self.label

    def __getitem__(self, rows: Array | slice) -> "Points":
        if isinstance(rows, slice):
            return Points(*(column[rows] for column in self.columns()))
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return Points(*[column.take(rows, axis=0) for column in self.columns()])

    def above(self, contour: Contour) -> Array:
        if contour.label == np.inf:
            return self.value > contour.value
        tied = self.value == contour.value
        return (self.value > contour.value) | (tied & (self.label > contour.label))

    def order(self) -> Array:
        """Indices from the lowest point to the highest."""
        if self.label.any():
            return np.lexsort((self.label, self.value))
        return self.value.argsort()


def widen(extra: Array, width: int) -> Array:
    """Add columns of NaN for points that returned no derived quantities, as forbidden ones may.

    Parameters
    ----------
    extra
        (n, b).
    width
        The columns that are wanted, b at least.
    """
    if extra.shape[1] == width:
        return extra
    return np.hstack([extra, np.full((len(extra), width - extra.shape[1]), np.nan)])


def join(parts: Sequence[Points]) -> Points:
    """Join batches of points into one.

    Parameters
    ----------
    parts
        At least one.
    """
    if len(parts) == 1:
        return parts[0]
    width = max(part.extra.shape[1] for part in parts)
    rows = [(p.state, p.x, p.value, widen(p.extra, width), p.label) for p in parts]
    return Points(*(np.concatenate(column) for column in zip(*rows, strict=True)))


def as_points(state: Array, height: Array) -> Points:
    """Wrap positions of known value as points with no parameters, which an estimand can read.

    Parameters
    ----------
    state
        (n, d) in the folded cube.
    height
        (n,) ln L or the score.
    """
    return Points(state, state, height, height[:, None], np.zeros(len(height)))
