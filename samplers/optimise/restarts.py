"""Optimisations that are begun again where they stall, as BFGS does across a kink."""

from collections.abc import Callable, Sequence

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import Procedure
from unbiasedns.samplers.optimise.bfgs import Optima, maximise
from unbiasedns.samplers.optimise.laplace import rescaled
from unbiasedns.samplers.optimise.surface import REACH, STRIDE, Surface

# An optimisation ends when its steps gain fewer nats than this.
TOLERANCE = 0.05
# One that has stalled at a kink is begun again with fresh axes, at most so many times.
RESTARTS = 6
# A fresh axis is at least so many roundings of the position long, or its slope would be noise.
RESOLVED = 1e4


def persistently(
    surface: Surface,
    y: Array,
    axes: Array,
    arrived: Callable[[Array], Array] | None,
    known: Sequence[float] = (),
) -> Procedure[Optima]:
    """Go uphill from y (n, d) with first axes (n, d, d), and begin again while that gains a nat,
    unless about the height of the `known` modes has been reached. `arrived` is as for `maximise`.

    Models often fail in absurd corners of the prior, so only the highest may go far into one.
    """
    best, d = max(known, default=-np.inf), y.shape[1]
    far = np.abs(y).max()  # a start that an earlier step has left at the limit may not pass it
    reach = REACH if far < REACH or np.isclose(far, REACH) else far + STRIDE
    tops = yield from maximise(surface, y, axes, TOLERANCE, arrived, reach=reach)
    rows = np.flatnonzero(tops.height > -np.inf)
    for _ in range(RESTARTS):
        rows = rows[np.abs(tops.height[rows] - best) > 2 + d / 10]
        rows = rows[~arrived(tops.y[rows])] if arrived and len(rows) else rows
        if not len(rows):
            break
        if tops.height.max() > best:
            reach = max(reach, 1.5 * np.abs(tops.y[tops.height.argmax()]).max())
        _, widths, directions = np.linalg.svd(tops.axes[rows])
        size = np.maximum(widths[:, :1], RESOLVED * np.abs(tops.y[rows]).max(axis=1, keepdims=True))
        fresh = widths.clip(size * np.finfo(float).eps)[..., None] * directions
        if not surface.context.calls.has_gradient:
            fresh, _ = yield from rescaled(surface, tops.y[rows], tops.height[rows], fresh)
        noise = surface.context.rng.standard_normal(widths.shape)
        nudge = np.einsum("ni,nij->nj", noise, fresh)
        nudge *= np.minimum(surface.room(tops.y[rows], nudge) / 2, 1)[:, None]
        nudged = surface.stepped(tops.y[rows], nudge)
        again = yield from maximise(surface, nudged, fresh, TOLERANCE, arrived, reach=reach)
        better = again.height > tops.height[rows] + 1
        rows = rows[better]
        tops.y[rows], tops.height[rows] = again.y[better], again.height[better]
        tops.axes[rows] = again.axes[better]
    return tops
