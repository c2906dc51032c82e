"""The choice of points that lie far from each other, as the ends of a thin arm do."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm


def farthest_first(
    points: Array, gaps: Array, n: int, worth: Array | float = 0.0, least: float = 0.0
) -> Array:
    """Return at most n rows, each of which is the farthest from all that came before it.

    Parameters
    ----------
    points
        (m, d) in units in which a distance means the same in every direction.
    gaps
        (m,) their squared distances from any points that were there before.
    worth
        (m,) what each adds to half of its squared distance, when the next is chosen.
    least
        The choice ends at a point whose squared distance is no more than this.
    """
    rows: list[int] = []
    while len(rows) < n and len(points):
        best = int(np.argmax(worth + gaps / 2))
        if gaps[best] <= least:
            break
        rows.append(best)
        gaps = np.minimum(gaps, squared_norm(points - points[best]))
    return np.array(rows, int)
