"""The log of a run's calls, which is only ever appended to.

It has every value. It has the points too, until those of one purpose, such as the search, come to
some megabytes; from there on it keeps an ever smaller share of them, half of it the highest and
half evenly spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, join, widen

# So many numbers are kept before any point is left out, and as many again for each e-fold of calls.
MOST_NUMBERS = 500_000


@dataclass(frozen=True)
class Calls:
    """A stretch of the log."""

    first: int  # the calls that the run had made before it
    value: Array  # (n,)
    rows: Array  # (k,) the calls whose points are kept
    state: Array  # (k, ...)
    extra: Array  # (k, b)

    @staticmethod
    def of(points: Points, first: int, alike: int) -> "Calls":
        """Log one batch, after `first` calls of which `alike` had its purpose."""
        numbers = alike * (points.state[0].size + points.extra.shape[1])
        if numbers <= MOST_NUMBERS:
            return Calls(first, points.value, np.arange(len(points)), points.state, points.extra)
        stride = -(-2 * numbers // MOST_NUMBERS)
        kept = np.arange(first, first + len(points)) % stride == 0
        kept[np.argsort(-points.value)[: len(points) // stride]] = True
        rows = np.flatnonzero(kept)
        return Calls(first, points.value, rows, points.state[rows], points.extra[rows])

    @property
    def points(self) -> Points:
        """Those that are kept, with their states in the place of their parameters."""
        value = self.value[self.rows]
        return Points(self.state, self.state, value, self.extra, np.zeros(len(value)))


def joined(parts: Sequence[Calls]) -> Calls:
    """Join stretches of the log of calls.

    Parameters
    ----------
    parts
        At least one. Each must follow the last.
    """
    starts = np.cumsum([0, *(len(part.value) for part in parts[:-1])])
    columns = max(part.extra.shape[1] for part in parts)
    return Calls(
        parts[0].first,
        np.concatenate([part.value for part in parts]),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=True)]),
        np.concatenate([part.state for part in parts]),
        np.concatenate([widen(part.extra, columns) for part in parts]),
    )


def points_of(log: Sequence[Calls]) -> tuple[Points, Array]:
    """Return the points that a log has kept, and the number (n,) of each one's call.

    Parameters
    ----------
    log
        Its stretches, in order.
    """
    numbers = np.concatenate([calls.first + calls.rows for calls in log])
    return join([calls.points for calls in log]), numbers
