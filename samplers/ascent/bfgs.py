"""Many quasi-Newton climbs at once, so that each iteration is one batch of calls.

SciPy's optimisers ask for one point at a time, which would leave a pool idle. This is BFGS in
product form: each climber keeps axes S, with SᵀS its estimate of the inverse Hessian, and takes
its slopes along them, so that finite differences always have the right scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.ascent.surface import Surface

LENGTHS = 4.0 ** np.arange(-2, 2)  # tried along each direction, times the last that served
FIRST_STEP = 4.0  # standard deviations at most, so that a climber keeps to its own basin
PATIENCE = 3  # iterations in a row that gain less than the tolerance
ITERATIONS, ITERATIONS_PER_DIMENSION = 30, 3
USUAL_ITERATIONS = 25
MOST_STRETCH = 100.0  # of an axis in one update; more is a kink, not a curvature


@dataclass(frozen=True)
class Summits:
    y: Array  # (n, d)
    height: Array  # (n,)
    axes: Array  # (n, d, d) about one standard deviation each

    def take(self, other: "Summits", rows: Array) -> None:
        self.y[rows], self.height[rows], self.axes[rows] = (
            other.y[rows],
            other.height[rows],
            other.axes[rows],
        )


def climb_cost(ndim: int) -> int:
    """About the calls of one climb with no gradient."""
    return USUAL_ITERATIONS * (ndim + len(LENGTHS))


def ascend(
    surface: Surface,
    y: Array,
    axes: Array,
    tolerance: float,
    arrived: Callable[[Summits, Array], Array] | None = None,
) -> Summits:
    """Climb from y (n, d), with first axes (n, d, d).

    `arrived` sees the climbers before each step, and says which of the given rows may stop.
    """
    y, axes, height = y.copy(), axes.copy(), surface(y)
    rows, idle = np.flatnonzero(height > -np.inf), np.zeros(len(y), int)
    slopes = np.zeros(y.shape)
    slopes[rows] = surface.slopes(y[rows], height[rows], axes[rows])
    scale = FIRST_STEP / np.maximum(np.linalg.norm(slopes, axis=1), FIRST_STEP)
    for _ in range(ITERATIONS + ITERATIONS_PER_DIMENSION * y.shape[1]):
        if arrived and len(rows):
            rows = rows[~arrived(Summits(y, height, axes), rows)]
        if not len(rows):
            break
        lengths, each = scale[rows, None] * LENGTHS, np.arange(len(rows))
        direction = np.einsum("ni,nij->nj", slopes[rows], axes[rows])
        trials = surface.stepped(y[rows, None], lengths[..., None] * direction[:, None])
        heights = surface(trials)
        # The first maximum along the line, not the highest, which may lie on another peak.
        falls = np.column_stack([heights[:, 1:] <= heights[:, :-1], np.ones(len(rows), bool)])
        best = falls.argmax(axis=1)
        gain, length = heights[each, best] - height[rows], lengths[each, best]
        idle[rows] = np.where(gain > tolerance, 0, idle[rows] + 1)
        regained = np.maximum(length, np.minimum(length * LENGTHS[-1], 1))
        scale[rows] = np.where(gain > 0, regained, lengths[:, 0] * LENGTHS[0])
        moved = rows[gain > 0]
        y[moved], height[moved] = trials[each, best][gain > 0], heights[each, best][gain > 0]
        step = length[gain > 0, None] * slopes[moved]
        new = surface.slopes(y[moved], height[moved], axes[moved])
        axes[moved], slopes[moved] = _updated(axes[moved], step, slopes[moved] - new, new)
        rows = rows[idle[rows] < PATIENCE]
    return Summits(y, height, axes)


def _updated(axes: Array, step: Array, change: Array, slopes: Array) -> tuple[Array, Array]:
    """Mᵀ axes and Mᵀ slopes, for M = I + s (√ρ s/|s| - ρ y)ᵀ with ρ = 1/(sᵀy)."""
    size, curvature = np.linalg.norm(step, axis=1), (step * change).sum(axis=1)
    usable = curvature * MOST_STRETCH > size * np.maximum(
        np.linalg.norm(change, axis=1), size / MOST_STRETCH
    )
    rho = np.where(usable, 1 / np.where(usable, curvature, 1), 0)[:, None]
    v = np.sqrt(rho) * step / np.where(usable, size, 1)[:, None] - rho * change
    along = np.einsum("ni,nij->nj", step, axes)
    return axes + v[..., None] * along[:, None], slopes + v * (step * slopes).sum(1, keepdims=True)
