"""Many quasi-Newton optimisations at once, so that each iteration is two batches of calls.

SciPy's optimisers ask for one point at a time, which would leave a pool idle. This is BFGS in
product form: each keeps axes S, with SᵀS its estimate of the inverse Hessian, and takes its slopes
along them, so that finite differences always have the right scale.

A logarithmic barrier keeps it off the walls of the prior, as in an interior-point method. The
barrier's weight follows the gain of the last step down to 1, which leaves a mode that lies against
a wall about one standard deviation inside it.
"""

from typing import NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array, combined, solved, times
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.optimise.ascent import TO_THE_WALL, Ascent, along
from unbiasedns.samplers.optimise.asking import Procedure, heights_at, slopes_at
from unbiasedns.samplers.optimise.surface import STEEPEST, Surface

# These multiples of the last length that served are tried along each direction.
LENGTHS = 4.0 ** np.arange(-1, 2)
# The first step is at most this many axes long, so that it keeps to its own basin.
FIRST_STEP = 4.0
# An update that would stretch an axis by more than this has met a kink, and is skipped.
MOST_STRETCH = 100.0
# In one iteration all the axes grow by at most this factor.
MOST_GROWTH = 3.0
# Slopes are taken over this share of an axis; smaller steps drown in single-precision noise.
DIFFERENCE = 1e-3
# What an optimisation promises is judged by its last WINDOW + d/2 iterations.
WINDOW = 3


class Differences(NamedTuple):
    height: Array  # (n,)
    slopes: Array  # (n, d) along the axes
    change: Array | None = None  # (n, d, d) which makes better axes of them, if that is known


class Bfgs(Ascent):
    """Its arguments are those of `Ascent`."""

    def _memory(self, ndim: int) -> int:
        return WINDOW + ndim // 2

    def _begin(self) -> Procedure[None]:
        self.height, self._slopes, _ = yield from self._differences(self.y, self.axes)
        # The expected length of a step, and the weight of the walls.
        self._scale = FIRST_STEP / np.maximum(np.linalg.norm(self._slopes, axis=1), FIRST_STEP)
        self._barrier = np.ones(len(self.y))

    def _advance(self, rows: Array) -> Procedure[Array]:
        """Make a line search, and take the slopes where it ends."""
        surface = self.surface
        y, axes, height = self.y[rows], self.axes[rows], self.height[rows]
        scale, weight = self._scale[rows], self._barrier[rows] * surface.prior_weight
        self._remember(rows)

        step = _newton_step(surface, y, axes, self._slopes[rows], weight, scale)
        direction = combined(step, axes)
        length = yield from _line_search(surface, y, height, direction, scale, weight, self.reach)
        ends = along(y, length[:, None] * direction, self.reach)
        top, slopes, change = yield from self._differences(ends, axes)
        gain = top - height + weight * (surface.clearance(ends) - surface.clearance(y))

        up = gain > 0
        moved, taken = rows[up], (length[:, None] * step)[up]
        self.y[moved], self.height[moved] = ends[up], top[up]
        axes, slopes, fall = axes[up], slopes[up], self._slopes[moved] - slopes[up]
        if change is not None:
            axes, slopes, fall = (
                change[up] @ axes,
                times(change[up], slopes),
                times(change[up], fall),
            )
            taken = solved(change[up].swapaxes(1, 2), taken)
        self.axes[moved], self._slopes[moved] = _updated(axes, taken, fall, slopes)
        regained = np.maximum(length, np.minimum(length * LENGTHS[-1], 1))
        self._scale[rows] = np.where(up, regained, np.minimum(length, scale) * LENGTHS[0] ** 2)

        busy = (gain > self.tolerance) | (self._barrier[rows] > 1)
        self._barrier[rows] = np.maximum(gain / y.shape[1], 1)
        return busy

    def _differences(self, y: Array, axes: Array) -> Procedure[Differences]:
        """Find the heights at positions (n, d), and the slopes along the axes (n, d, d)."""
        if self.surface.context.calls.has_gradient:
            height = yield from heights_at(y)
            return Differences(height, times(axes, (yield from slopes_at(y))))
        step = np.minimum(DIFFERENCE, self.surface.room(y[:, None], axes) / 2)
        places = np.concatenate([y[:, None], y[:, None] + step[..., None] * axes], axis=1)
        heights = yield from heights_at(places)
        rise = heights[:, 1:] - np.maximum(heights[:, :1], 2 * FORBIDDEN)
        return Differences(
            heights[:, 0], np.where(np.abs(rise) < -FORBIDDEN / 10, rise, 0.0) / step
        )


def _newton_step(
    surface: Surface, y: Array, axes: Array, slopes: Array, barrier: Array, scale: Array
) -> Array:
    """(n, d) along the axes. A short last step shows the curvature to be 1/scale, and not 1."""
    if not surface.walled.any():
        return slopes
    u, walled = y[:, surface.walled].clip(1 / STEEPEST), axes[:, :, surface.walled]
    push = barrier[:, None] * np.einsum("nij,nj->ni", walled, 1 / u - 1 / (1 - u))
    stiff = walled * np.sqrt((barrier * scale)[:, None] * (1 / u**2 + 1 / (1 - u) ** 2))[:, None]
    matrix = stiff @ stiff.transpose(0, 2, 1)
    matrix += np.eye(y.shape[1]) * (1 + 1e-12 * matrix)
    return solved(matrix, slopes + push)


def _line_search(
    surface: Surface,
    y: Array,
    height: Array,
    direction: Array,
    scale: Array,
    barrier: Array,
    reach: float,
) -> Procedure[Array]:
    """Return the length (n,) to go along each direction."""
    each, longest = np.arange(len(y))[:, None], TO_THE_WALL * surface.room(y, direction)
    lengths, gains = np.zeros((2, len(y), len(LENGTHS) + 1))
    lengths[:, 1:] = np.minimum(scale, longest / LENGTHS[-1])[:, None] * LENGTHS
    trials = along(y[:, None], lengths[..., None] * direction[:, None], reach)
    clearance = barrier[:, None] * surface.clearance(trials)
    gains[:, 1:] = np.maximum((yield from heights_at(trials[:, 1:])) - height[:, None], -STEEPEST)
    gains += clearance - clearance[:, :1]
    # The first maximum along the line, not the highest, which may lie on another mode.
    falls = np.column_stack([gains[:, 2:] <= gains[:, 1:-1], np.ones(len(y), bool)])
    best = falls.argmax(axis=1)[:, None]
    # The top of the parabola through it and its neighbours makes the search exact on a Gaussian.
    three = each, np.minimum(best, len(LENGTHS) - 2) + np.arange(3)
    (t0, t1, t2), (g0, g1, g2) = lengths[three].T, gains[three].T
    rise = (g1 - g0) / (t1 - t0)
    bend = np.maximum(rise - (g2 - g1) / (t2 - t1), 1 / STEEPEST) / (t2 - t0)
    return ((t0 + t1 + rise / bend) / 2).clip(np.maximum(t0, t1 * LENGTHS[0] ** 2), t2)


def _updated(axes: Array, step: Array, change: Array, slopes: Array) -> tuple[Array, Array]:
    """Return Mᵀ axes and Mᵀ slopes, for M = I + s (√ρ s/|s| - ρ y)ᵀ with ρ = 1/(sᵀy).

    BFGS is slow to lengthen axes that it has shortened far below the top. So all of them first grow
    by as much as that along the step was too short (Al-Baali 1998).
    """
    curvature = (step * change).sum(axis=1)
    shortness = (step * step).sum(axis=1) / np.where(curvature > 0, curvature, np.inf)
    growth = np.sqrt(shortness).clip(1, MOST_GROWTH)[:, None]
    axes, step = axes * growth[..., None], step / growth
    change, slopes, size = change * growth, slopes * growth, np.linalg.norm(step, axis=1)
    usable = curvature * MOST_STRETCH > size * np.maximum(
        np.linalg.norm(change, axis=1), size / MOST_STRETCH
    )
    rho = np.where(usable, 1 / np.where(usable, curvature, 1), 0)[:, None]
    v = np.sqrt(rho) * step / np.where(usable, size, 1)[:, None] - rho * change
    shift = combined(step, axes)
    return axes + v[..., None] * shift[:, None], slopes + v * (step * slopes).sum(1, keepdims=True)
