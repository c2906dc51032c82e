"""A whole record for a run that made only an exploration, for anesthetic and `integrate`.

The exploration's volumes are biased, as its moves were fitted to the points that they moved, and it
may have ended far below the posterior. The importance sample gives the true volume above any level
at which it has enough points. So it gives the upper part of the record, and where the two overlap
the exploration's ln X is rescaled to meet it.
"""

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.points import widen
from unbiasedns.core.record import Record

# The record is laid out as that of a run with so many live points.
N_LIVE = 100
# The two parts meet where this share of the posterior lies below, and it ends where as much is
# left.
OUTSKIRTS = 0.003


def volumes(draws: Draws, log_f: Array) -> tuple[Array, Array, Array]:
    """Measure the prior's volume above each draw, but for those in the posterior's low outskirts.

    Returns their rows (m,) by rising value, ln X (m,) at each, and the share (m,) of the posterior
    up to it.

    Parameters
    ----------
    draws
        An importance sample.
    log_f
        (n,) ln L at them.
    """
    order = np.argsort(draws.value, kind="stable")
    below = np.cumsum(np.exp(normalise(log_f + draws.log_mass))[order])
    lowest = draws.value[order[np.searchsorted(below[:-1], OUTSKIRTS)]]
    first = int(np.searchsorted(draws.value[order], lowest))
    rows = order[first:]
    log_volume = np.logaddexp.accumulate(draws.log_mass[rows][::-1])[::-1]
    return rows, np.minimum(log_volume, 0), below[first:]


def spliced(explored: Record, draws: Draws, log_f: Array) -> Record:
    """Lay out both as one nested run. `log_f` (n,) is ln L at the draws."""
    rows, upper, below = volumes(draws, log_f)
    low = int(np.searchsorted(explored.value, draws.value[rows[0]]))
    lower = explored.log_volume[: low + 1].clip(-np.finfo(np.float32).max)
    stretch = upper[0] / min(lower[min(low, len(explored) - 1)], -1 / N_LIVE)
    lower = lower[:-1] * (stretch if low < len(explored) else min(stretch, 1))
    log_volume = np.minimum.accumulate(np.append(np.maximum(lower, upper[0]), upper))

    deaths = int(upper[np.searchsorted(below[:-1], 1 - OUTSKIRTS)] / np.log1p(-1 / N_LIVE))
    n_live = np.append(np.full(deaths, float(N_LIVE)), np.arange(N_LIVE, 0.0, -1))
    middles = np.append(0, np.cumsum(np.log1p(-1 / n_live[:-1]))) + np.log1p(-0.5 / n_live)
    picks = np.maximum(np.searchsorted(-log_volume, -middles) - 1, 0)
    width = max(explored.extra.shape[1], draws.extra.shape[1])
    value, x, extra = (
        np.concatenate([old[:low], new[rows]])[picks]
        for old, new in (
            (explored.value, draws.value),
            (explored.x, draws.x),
            (widen(explored.extra, width), widen(draws.extra, width)),
        )
    )
    birth = np.append(np.full(N_LIVE, -np.inf), value[:deaths])
    return Record(value, x, extra, birth, n_live, np.ones(len(value)))
