"""Optimisations that are begun again where they stall, as BFGS does across a kink."""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import Procedure
from unbiasedns.samplers.optimise.bfgs import Futile, Optima, maximise
from unbiasedns.samplers.optimise.laplace import rescaled
from unbiasedns.samplers.optimise.surface import REACH, STRIDE, Surface

# An optimisation ends when its steps gain fewer nats than this.
TOLERANCE = 0.05
# One that has stalled at a kink is begun again with fresh axes, at most so many times.
RESTARTS = 6
# A fresh axis is at least so many roundings of the position long, or its slope would be noise.
RESOLVED = 1e4
# Two that end within so many nats of each other have probably found the same optimum.
ALIKE = 0.1
# Only so many are begun again, the highest, and a share of the rest: each costs as much as before.
RESTARTED, RESTARTED_SHARE = 3, 0.15


def persistently(
    surface: Surface,
    y: Array,
    axes: Array,
    futile: Futile,
    known: Sequence[float] = (),
) -> Procedure[Optima]:
    """Go uphill from y (n, d) with first axes (n, d, d), and begin again while that gains a nat,
    unless about the height of the `known` modes has been reached. `futile` is as for `maximise`.

    Models often fail in absurd corners of the prior, so only the highest may go far into one.
    """
    best, d = max(known, default=-np.inf), y.shape[1]
    far = np.abs(y).max()  # a start that an earlier step has left at the limit may not pass it
    reach = REACH if far < REACH or np.isclose(far, REACH) else far + STRIDE
    tops = yield from maximise(surface, y, axes, TOLERANCE, futile, reach=reach)
    rows = np.flatnonzero(tops.height > -np.inf)
    for _ in range(RESTARTS):
        rows = rows[np.abs(tops.height[rows] - best) > 2 + d / 10]
        rows = rows[np.argsort(-tops.height[rows])]
        # No two would stall at one height, so those that share theirs are at a true top.
        rows = rows[(np.abs(tops.height[rows, None] - tops.height) < ALIKE).sum(axis=1) == 1]
        rows = rows[: RESTARTED + int(RESTARTED_SHARE * len(y))]
        if len(rows):
            rows = rows[~futile(tops.y[rows], tops.height[rows], np.full(len(rows), np.inf))]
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
        again = yield from maximise(surface, nudged, fresh, TOLERANCE, futile, reach=reach)
        better = again.height > tops.height[rows] + 1
        rows = rows[better]
        tops.y[rows], tops.height[rows] = again.y[better], again.height[better]
        tops.axes[rows] = again.axes[better]
    return tops
