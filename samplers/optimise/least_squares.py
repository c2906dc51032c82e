"""Many Levenberg-Marquardt optimisations at once, for a likelihood that has residuals.

The differences that give the slopes of the height also give the Jacobian J of the residuals, and
JᵀJ is the curvature. So each iteration knows what BFGS takes d of them to learn. The axes are kept
such that the curvature along them is 1, with that of the prior and of a barrier at its walls. A
step stays within a radius, which grows while the quadratic model holds. Where it does not, the
residuals at the step's end show how the valley has bent, and a second call corrects for that
(Transtrum and Sethna 2012).

As in BFGS, the barrier's weight follows the last gain down to 1.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, combined, solved, times
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.optimise.ascent import TO_THE_WALL, Ascent, along
from unbiasedns.samplers.optimise.asking import Procedure, residuals_at
from unbiasedns.samplers.optimise.surface import STEEPEST, WIDEST
from unbiasedns.samplers.slow import slow_first

# Differences are taken over this share of an axis, and over at most this share of the prior's
# width: an axis that the data leave long may still cross a ripple.
DIFFERENCE, LONGEST_DIFFERENCE = 0.01, 3e-5
# The first radius, in widths of the prior. A longer step leaps out of its basin.
FIRST_RADIUS = 0.3
# The quadratic model holds if a step gains the first of these shares of what it foretold, and has
# failed below the second. The radius then changes by the factor RESIZE.
HOLDS, FAILS, RESIZE = 0.7, 0.25, 2.5
# The barrier's weight is at most HEAVIEST. A heavier one would draw every start to the middle of
# the prior, and so into one basin. Under a pull it is FAINT.
HEAVIEST, FAINT = 10.0, 0.1
# So many times, the coordinates that would pass a wall are held back and the others found again. A
# spring holds them, which is so many times as stiff as all else that acts on them.
HOLDINGS, SPRING = 3, 1e4
# So many of Newton's iterations find the damping that gives a step its radius.
DAMPINGS = 6
# What an optimisation promises is judged by its last so many steps.
MEMORY = 4


@dataclass
class Trials:
    """Where some steps have ended."""

    y: Array  # (n, d)
    height: Array  # (n,)
    residuals: Array  # (n, k)
    gain: Array  # (n,) with the barrier's


class LeastSquares(Ascent):
    """Its arguments are those of `Ascent`."""

    _pulls: Array | None = None

    def pulled(self, slopes: Array) -> "LeastSquares":
        """Add a constant slope (n, d) to what each one climbs, though not to its `height`. The
        barrier is then kept faint, so that they can be pulled right up to a wall."""
        self._pulls = slopes
        return self

    def _memory(self, ndim: int) -> int:
        return MEMORY

    def _begin(self) -> Procedure[None]:
        (n, d), widths = self.y.shape, self.surface.prior_widths
        self.height, self._residuals = yield from residuals_at(self.y)
        self._slopes = np.zeros((n, d))  # along the axes
        self._jacobian = np.zeros((n, d, self._residuals.shape[1]))  # likewise
        self._radius = np.full(n, FIRST_RADIUS)
        self._barrier = np.full(n, 1.0 if self._pulls is None else FAINT)
        _, lengths, directions = np.linalg.svd(self.axes / widths)
        self.axes = lengths.clip(1 / STEEPEST)[..., None] * directions * widths
        yield from self._linearise(np.flatnonzero(self.height > -np.inf))

    def _advance(self, rows: Array) -> Procedure[Array]:
        """Make a step, correct it if it has fallen short, and take differences where it ends."""
        axes = self.axes[rows]
        slopes = self._slopes[rows] + times(axes, self._walls(rows, self.y[rows])[1])
        step, stiffness = self._step(rows, slopes)
        foretold = (slopes * step).sum(axis=1) - squared_norm(step) / 2
        ends = yield from self._tried(rows, combined(step, axes))
        yield from self._correct(rows, ends, step, stiffness, ends.gain < HOLDS * foretold)

        length = np.maximum(self._length(combined(step, axes)), 1 / STEEPEST)
        kept = np.minimum(self._radius[rows], RESIZE * length)
        kept = np.where(ends.gain > HOLDS * foretold, RESIZE * length, kept)
        self._radius[rows] = np.where(ends.gain > FAILS * foretold, kept, length / RESIZE)

        up = ends.gain > 0
        self._remember(moved := rows[up])
        self.y[moved], self.height[moved] = ends.y[up], ends.height[up]
        self._residuals[moved] = ends.residuals[up]

        # At the top of the quadratic model, all that is left is to ease the barrier.
        at_top, eased = squared_norm(slopes) / 2 < self.tolerance, self._barrier[rows] <= 1
        self.going[rows[at_top & eased]] = False
        gain = np.where(up, ends.gain, foretold)
        renewed = (up | (gain < self.tolerance)) & ~eased | (up & ~at_top)
        if self._pulls is None:
            self._barrier[rows[renewed]] = (gain[renewed] / len(axes[0])).clip(1, HEAVIEST)
        yield from self._linearise(rows[renewed])
        return (gain > self.tolerance) | ~eased

    def _tried(self, rows: Array, shifts: Array) -> Procedure[Trials]:
        """Ask for the ends of these shifts (n, d), as far as the walls allow."""
        y = self.y[rows]
        ends = y + shifts.clip(*self._limits(y))
        height, residuals = yield from residuals_at(ends)
        walls = self._walls(rows, ends)[0] - self._walls(rows, y)[0]
        return Trials(ends, height, residuals, height - self.height[rows] + walls)

    def _correct(
        self, rows: Array, ends: Trials, step: Array, stiffness: Array, short: Array
    ) -> Procedure[None]:
        """Move the `short` (n,) ends to where the residuals are as was foretold, if that gains."""
        foretold = self._residuals[rows] + combined(step, self._jacobian[rows])
        pull = times(self._jacobian[rows], foretold - ends.residuals)
        shift, made = combined(solved(stiffness, pull), self.axes[rows]), ends.y - self.y[rows]
        slight = self._length(shift) < self._length(made)
        if not len(again := np.flatnonzero(short & slight & (ends.height > FORBIDDEN))):
            return
        others = yield from self._tried(rows[again], (made + shift)[again])
        better = others.gain > ends.gain[again]
        for name, column in vars(ends).items():
            column[again[better]] = getattr(others, name)[better]

    def _linearise(self, rows: Array) -> Procedure[None]:
        """Take the differences at these rows, and make their axes one standard deviation long."""
        if not len(rows):
            return
        surface, y, axes = self.surface, self.y[rows], self.axes[rows]
        if slow := surface.context.slow:
            axes = slow_first(axes, slow)[1]
        sizes = np.minimum(DIFFERENCE, LONGEST_DIFFERENCE / self._length(axes))
        sizes = np.minimum(sizes, surface.room(y[:, None], axes) / 2)
        heights, residuals = yield from residuals_at(y[:, None] + sizes[..., None] * axes)
        known = (heights > FORBIDDEN) & (self.height[rows, None] > FORBIDDEN)
        changes = np.where(known[..., None], residuals - self._residuals[rows, None], 0)
        # A forward difference falls by half its curvature, which the residuals give.
        rises = np.where(known, heights - self.height[rows, None], 0) + squared_norm(changes) / 2
        jacobian, slopes = changes / sizes[..., None], rises / sizes

        # The curvature is root rootᵀ, which would lose half the digits if it were formed.
        prior = np.where(surface.normal, 1, (WIDEST * surface.prior_widths) ** -2)
        stiffness = np.maximum(self._walls(rows, y)[2], surface.prior_weight * prior)
        root = np.concatenate([jacobian, axes * np.sqrt(stiffness)[:, None]], axis=2)
        _, roots, turned = np.linalg.svd(np.linalg.qr(root.swapaxes(1, 2), "r"))
        whitening = turned / roots[..., None]
        # Any rotation of that would do. This one makes the axes orthogonal under the prior too.
        turned = np.linalg.svd(whitening @ axes / surface.prior_widths)[0]
        whitening = turned.swapaxes(1, 2) @ whitening
        self.axes[rows], self._jacobian[rows] = whitening @ axes, whitening @ jacobian
        self._slopes[rows] = times(whitening, slopes)

    def _walls(self, rows: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the barrier (n,) of these rows at positions (n, d), with its slopes and its
        curvatures (n, d). Any pull is a part of it."""
        walled = self.surface.walled
        weight = self.surface.prior_weight * self._barrier[rows, None] * walled
        u, v = (np.where(walled, side, 1).clip(1 / STEEPEST) for side in (y, 1 - y))
        pulls = 0.0 if self._pulls is None else self._pulls[rows]
        barrier = (weight * np.log(u * v) + pulls * y).sum(axis=1)
        return barrier, weight * (1 / u - 1 / v) + pulls, weight * (1 / u**2 + 1 / v**2)

    def _step(self, rows: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the steps (n, d) along the axes, and the damped curvature (n, d, d) of each."""
        y, axes = self.y[rows], self.axes[rows]
        squares = self._length(axes) ** 2
        damped = 1 + _damping(slopes, squares, self._radius[rows])[:, None] * squares
        stiffness = free = damped[..., None] * np.eye(y.shape[1])
        step, (low, high) = slopes / damped, self._limits(y)
        springs = SPRING / (axes**2 / damped[..., None]).sum(axis=1)
        held, target = np.zeros(y.shape, bool), np.zeros(y.shape)
        for _ in range(HOLDINGS):
            shift = combined(step, axes)
            if not (passing := ((shift < low) | (shift > high)) & ~held).any():
                break
            held |= passing
            target = np.where(passing, shift.clip(low, high), target)
            stiffness = free + (axes * (held * springs)[:, None]) @ axes.swapaxes(1, 2)
            step = solved(stiffness, slopes + times(axes, held * springs * target))
        return step, stiffness

    def _limits(self, y: Array) -> tuple[Array, Array]:
        """Return how far (n, d) each coordinate may move down and up in one step."""
        walled, far = self.surface.walled, np.full(y.shape, np.inf)
        low = np.where(walled, -TO_THE_WALL * y, along(y, -far, self.reach) - y)
        high = np.where(walled, TO_THE_WALL * (1 - y), along(y, far, self.reach) - y)
        return low, high

    def _length(self, shifts: Array) -> Array:
        """Return that (...) of the shifts (..., d), in widths of the prior."""
        return np.asarray(np.linalg.norm(shifts / self.surface.prior_widths, axis=-1))


def _damping(slopes: Array, squares: Array, radius: Array) -> Array:
    """Return λ (n,) at which the step slopes / (1 + λ squares) has this radius, or 0 if it fits.

    The inverse of its length is nearly linear in λ, so Newton's method is quick (Hebden 1973).
    """
    damping = np.zeros(len(slopes))
    for _ in range(DAMPINGS):
        damped = 1 + damping[:, None] * squares
        terms = squares * (slopes / damped) ** 2 + 1 / STEEPEST**2
        excess = np.maximum(np.sqrt(terms.sum(axis=1)) / radius - 1, 0)
        damping += excess * terms.sum(axis=1) / (terms * squares / damped).sum(axis=1)
    return damping
