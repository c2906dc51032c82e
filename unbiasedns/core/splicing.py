"""A record for a run that made no nested run on frozen levels, for plots and for anesthetic.

The exploration's volumes are biased, as its moves were fitted to the points that they moved. The
importance sample gives the true volume above any level at which it has enough points. So it gives
the upper part of the record, and the exploration's ln X is rescaled to meet it.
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


def spliced(explored: Record, draws: Draws, log_f: Array) -> Record:
    """`log_f` (n,) is ln L at the draws."""
    order = np.argsort(draws.value, kind="stable")
    below = np.cumsum(np.exp(normalise(log_f + draws.log_mass))[order])
    first, last = np.searchsorted(below[:-1], [OUTSKIRTS, 1 - OUTSKIRTS])
    first = int(np.searchsorted(draws.value[order], draws.value[order[first]]))
    rows = order[first:]
    upper = np.minimum(np.logaddexp.accumulate(draws.log_mass[rows][::-1])[::-1], 0)
    low = int(np.searchsorted(explored.value, draws.value[rows[0]]))
    lower = explored.log_volume[: low + 1].clip(-np.finfo(np.float32).max)
    lower = lower[:-1] * upper[0] / min(lower[min(low, len(explored) - 1)], -1 / N_LIVE)
    log_volume = np.minimum.accumulate(np.append(np.maximum(lower, upper[0]), upper))

    deaths = int(upper[last - first] / np.log1p(-1 / N_LIVE))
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
