"""Optimisations that are begun again where they stall, as BFGS does across a kink."""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.ascent import PROMISE, Ascent, Futile, Optima
from unbiasedns.samplers.optimise.asking import Optimiser, Procedure, one_batch
from unbiasedns.samplers.optimise.laplace import rescaled
from unbiasedns.samplers.optimise.maximising import maximise, optimiser_for
from unbiasedns.samplers.optimise.surface import REACH, STRIDE, Surface

# An optimisation ends when its steps gain fewer nats than this.
TOLERANCE = 0.1
# One that has stalled at a kink is begun again with fresh axes, at most so many times.
RESTARTS = 6
# A fresh axis is at least so many roundings of the position long, or its slope would be noise.
RESOLVED = 1e4
# Two that end within so many nats of each other have probably found the same optimum.
ALIKE = 0.1
# Only so many are begun again, the highest, and a share of the rest: each costs as much as before.
RESTARTED, RESTARTED_SHARE = 3, 0.15
# The restarts begin when all but this share of the optimisations have ended.
STRAGGLING = 0.25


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
    far = np.abs(y).max()  # a start that an earlier step has left at the limit may not pass it
    reach = REACH if far < REACH or np.isclose(far, REACH) else far + STRIDE
    first = optimiser_for(surface)(surface, y, axes, TOLERANCE, futile, reach=reach)
    restarts = Restarts(first, futile, max(known, default=-np.inf))
    running = [Optimiser(first.run())]
    while (yield from one_batch(running)):
        # Restarts wait until it is plain which ends are the highest, but not for the last few.
        if first.going.mean() <= STRAGGLING and len(rows := restarts.due()):
            running.append(Optimiser(restarts.again(rows)))
    return Optima(first.y, first.height, first.axes)


class Restarts:
    """Which ends of an ascent are begun again. What a restart gains is written into the ascent."""

    def __init__(self, ascent: Ascent, futile: Futile, best: float) -> None:
        n = len(ascent.y)
        self.ascent, self.futile, self.best = ascent, futile, best  # the height of a known mode
        self._tries = np.zeros(n, int)
        self._judged = np.zeros(n, bool)  # since each last came to a new end
        self._stalled = np.zeros(n, bool)  # as it was then judged

    def due(self) -> Array:
        """The rows that have newly stalled, and are among the highest that have."""
        y, height = self.ascent.y, self.ascent.height
        rows = np.flatnonzero(~(self._judged | self.ascent.going) & (height > -np.inf))
        if not len(rows):
            return rows
        # No two would stall at one height, so those that share theirs are at a true top.
        alone = (np.abs(height[rows, None] - height) < ALIKE).sum(axis=1) == 1
        unknown = np.abs(height[rows] - self.best) > 2 + y.shape[1] / 10
        self._judged[rows], self._stalled[rows] = True, alone & unknown
        order = np.argsort(-np.where(self._stalled, height, -np.inf))
        leading = order[: RESTARTED + int(RESTARTED_SHARE * len(y))]
        if not len(rows := np.intersect1d(rows[alone & unknown], leading)):
            return rows
        return rows[~self.futile(y[rows], height[rows], np.full(len(rows), np.inf))]

    def again(self, rows: Array) -> Procedure[Optima]:
        """Begin these rows again. Those that gain a nat and promise enough are judged again."""
        ends, surface, reach = self.ascent, self.ascent.surface, self.ascent.reach
        if ends.height.max() > self.best:
            reach = max(reach, 1.5 * np.abs(ends.y[ends.height.argmax()]).max())
        nudged, fresh = yield from _afresh(
            surface, ends.y[rows], ends.height[rows], ends.axes[rows]
        )
        tops = yield from maximise(surface, nudged, fresh, TOLERANCE, self.futile, reach=reach)
        gain = tops.height - ends.height[rows]
        better = gain > 1
        rows = rows[better]
        ends.y[rows], ends.height[rows] = tops.y[better], tops.height[better]
        ends.axes[rows], self._tries[rows] = tops.axes[better], self._tries[rows] + 1
        if len(rows):
            promised = ends.height[rows] + PROMISE * gain[better]
            hopeless = self.futile(ends.y[rows], ends.height[rows], promised)
            self._judged[rows] = hopeless | (self._tries[rows] >= RESTARTS)
        return tops


def _afresh(
    surface: Surface, y: Array, height: Array, axes: Array
) -> Procedure[tuple[Array, Array]]:
    """Starts (m, d) a little way from these ends, and new axes (m, d, d) for them."""
    _, widths, directions = np.linalg.svd(axes)
    size = np.maximum(widths[:, :1], RESOLVED * np.abs(y).max(axis=1, keepdims=True))
    fresh = widths.clip(size * np.finfo(float).eps)[..., None] * directions
    if not surface.context.calls.has_gradient:
        fresh, _ = yield from rescaled(surface, y, height, fresh)
    nudge = np.einsum("ni,nij->nj", surface.context.rng.standard_normal(widths.shape), fresh)
    nudge *= np.minimum(surface.room(y, nudge) / 2, 1)[:, None]
    return surface.stepped(y, nudge), fresh
