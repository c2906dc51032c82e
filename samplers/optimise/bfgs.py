"""Many quasi-Newton optimisations at once, so that each iteration is two batches of calls.

SciPy's optimisers ask for one point at a time, which would leave a pool idle. This is BFGS in
product form: each keeps axes S, with SᵀS its estimate of the inverse Hessian, and takes its slopes
along them, so that finite differences always have the right scale.

A logarithmic barrier keeps it off the walls of the prior, as in an interior-point method. The
barrier's weight follows the gain of the last step down to 1, which leaves a mode that lies against
a wall about one standard deviation inside it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.optimise.asking import Procedure, heights_at, slopes_at
from unbiasedns.samplers.optimise.surface import REACH, STEEPEST, Surface

# These multiples of the last length that served are tried along each direction.
LENGTHS = 4.0 ** np.arange(-1, 2)
# The first step is at most this many axes long, so that it keeps to its own basin.
FIRST_STEP = 4.0
# An optimisation ends after so many iterations in a row that gain less than the tolerance.
PATIENCE = 3
# It ends in any case after this many iterations for each of d + 3 dimensions.
ITERATIONS = 10
# An update that would stretch an axis by more than this has met a kink, and is skipped.
MOST_STRETCH = 100.0
# In one iteration all the axes grow by at most this factor.
MOST_GROWTH = 3.0
# A step goes at most this share of the way to a wall.
TO_THE_WALL = 0.9
# Slopes are taken over this share of an axis; smaller steps drown in single-precision noise.
DIFFERENCE = 1e-3
# An optimisation is taken to promise PROMISE times what it gained in its last WINDOW + d/2
# iterations. On real fits, about one in forty of those that end highest gains more than that.
PROMISE, WINDOW = 6, 3

# From positions (n, d), their heights (n,) and the heights that they promise: which may stop.
Futile = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Optima:
    y: Array  # (n, d)
    height: Array  # (n,)
    axes: Array  # (n, d, d) about one standard deviation each


def maximise(
    surface: Surface,
    y: Array,
    axes: Array,
    tolerance: float,
    futile: Futile | None = None,
    iterations: int | None = None,
    reach: float = REACH,
) -> Procedure[Optima]:
    """Go uphill from y (n, d), with first axes (n, d, d). The arguments are those of `Ascent`."""
    return Ascent(surface, y, axes, tolerance, futile, iterations, reach).run()


class Ascent:
    """Optimisations from y (n, d) with first axes (n, d, d), which can be watched as they `run`.

    `futile` is asked before each step. No normal coordinate goes farther out than `reach`, or than
    it began.
    """

    def __init__(
        self,
        surface: Surface,
        y: Array,
        axes: Array,
        tolerance: float,
        futile: Futile | None = None,
        iterations: int | None = None,
        reach: float = REACH,
    ) -> None:
        n, d = y.shape
        self.surface, self.tolerance, self.futile, self.reach = surface, tolerance, futile, reach
        self.y, self.axes, self.height = y.copy(), axes.copy(), np.full(n, -np.inf)
        self.going = np.ones(n, bool)  # which have not ended
        self._left = np.full(n, iterations or ITERATIONS * (d + 3))
        self._idle = np.zeros(n, int)  # iterations in a row that gained less than the tolerance
        self._past = np.full((n, WINDOW + d // 2), -np.inf)  # heights, the oldest first
        self._slopes = np.zeros((n, d))  # along the axes
        self._scale, self._barrier = np.ones((2, n))  # the expected length; the walls' weight

    def run(self) -> Procedure[Optima]:
        """Ask for one batch after another, until every optimisation has ended."""
        self.height, self._slopes = yield from _with_slopes(self.surface, self.y, self.axes)
        self._scale = FIRST_STEP / np.maximum(np.linalg.norm(self._slopes, axis=1), FIRST_STEP)
        self.going = self.height > -np.inf
        while self._drop_futile():
            yield from self._advance()
        return Optima(self.y, self.height, self.axes)

    def _drop_futile(self) -> bool:
        """End those that can lead to nothing new, and say whether any are left."""
        rows = np.flatnonzero(self.going)
        if self.futile and len(rows):
            height = self.height[rows]
            promised = height + PROMISE * (height - self._past[rows, 0])
            self.going[rows] = ~self.futile(self.y[rows], height, promised)
        return bool(self.going.any())

    def _advance(self) -> Procedure[None]:
        """Make one iteration: a line search, and the slopes where it ends."""
        surface, rows = self.surface, np.flatnonzero(self.going)
        y, axes, height = self.y[rows], self.axes[rows], self.height[rows]
        scale, weight = self._scale[rows], self._barrier[rows] * surface.prior_weight
        self._past[rows] = np.column_stack([self._past[rows, 1:], height])

        step = _newton_step(surface, y, axes, self._slopes[rows], weight, scale)
        direction = np.einsum("ni,nij->nj", step, axes)
        length = yield from _line_search(surface, y, height, direction, scale, weight, self.reach)
        ends = _along(y, length[:, None] * direction, self.reach)
        top, slopes = yield from _with_slopes(surface, ends, axes)
        gain = top - height + weight * (surface.clearance(ends) - surface.clearance(y))

        up = gain > 0
        moved, taken = rows[up], (length[:, None] * step)[up]
        self.y[moved], self.height[moved] = ends[up], top[up]
        self.axes[moved], self._slopes[moved] = _updated(
            axes[up], taken, self._slopes[moved] - slopes[up], slopes[up]
        )
        regained = np.maximum(length, np.minimum(length * LENGTHS[-1], 1))
        self._scale[rows] = np.where(up, regained, np.minimum(length, scale) * LENGTHS[0] ** 2)

        busy = (gain > self.tolerance) | (self._barrier[rows] > 1)
        self._idle[rows] = np.where(busy, 0, self._idle[rows] + 1)
        self._barrier[rows] = np.maximum(gain / y.shape[1], 1)
        self._left[rows] -= 1
        self.going[rows] = (self._idle[rows] < PATIENCE) & (self._left[rows] > 0)


def _with_slopes(surface: Surface, y: Array, axes: Array) -> Procedure[tuple[Array, Array]]:
    """The heights (n,) at positions (n, d), and the slopes (n, d) along the axes (n, d, d)."""
    if surface.context.calls.has_gradient:
        height = yield from heights_at(y)
        return height, np.einsum("nij,nj->ni", axes, (yield from slopes_at(y)))
    step = np.minimum(DIFFERENCE, surface.room(y[:, None], axes) / 2)
    places = np.concatenate([y[:, None], y[:, None] + step[..., None] * axes], axis=1)
    heights = yield from heights_at(places)
    rise = heights[:, 1:] - np.maximum(heights[:, :1], 2 * FORBIDDEN)
    return heights[:, 0], np.where(np.abs(rise) < -FORBIDDEN / 10, rise, 0.0) / step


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
    return np.linalg.solve(matrix, (slopes + push)[..., None])[..., 0]


def _along(y: Array, step: Array, reach: float) -> Array:
    limit = np.maximum(np.abs(y), reach)
    return np.minimum(np.maximum(y + step, -limit), limit)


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
    trials = _along(y[:, None], lengths[..., None] * direction[:, None], reach)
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
    along = np.einsum("ni,nij->nj", step, axes)
    return axes + v[..., None] * along[:, None], slopes + v * (step * slopes).sum(1, keepdims=True)
