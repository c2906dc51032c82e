"""The Gaussian of the members with the scales held fixed, by Newton's method.

It is kept as a chain of regressions: member i, given those before it, is normal about
mean_i + Σ_j slope_ij (x_j - mean_j), with the deviation width_i. The logarithms of those widths,
and the slopes, change smoothly with the scales and go on steadily into a funnel's neck. Where
members meet only through a few shared parameters, most slopes are zero and cost no call.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.hierarchy.scales import MOST_NUMBERS
from unbiasedns.samplers.optimise.asking import Procedure, heights_at, slopes_at

# Differences are taken over this share of a width, which single precision can still resolve.
STEP = 0.05
# A difference is rounding if it is below this share of the terms that made it.
ROUNDING = 1e-13
# These multiples of Newton's step are tried.
LENGTHS = 2.0 ** np.arange(1, -9, -1)
# Newton's method has arrived when it promises fewer nats than this; or when its step gains what
# it promised, to within this share, so that the density is plainly Gaussian.
ARRIVED, PLAIN = 0.3, 0.002
# A curvature that is not positive is damped by the first of these that makes it so.
DAMPINGS = 0, *np.geomspace(1e-4, 1e4, 9)
# The Gaussian is then matched to the density so many deviations out: the points of Gauss and
# Hermite. No width is changed by more than the factor MOST_CHANGE, and no mean by more than one.
WIDE, MOST_CHANGE = 3**0.5, 2.0


@dataclass(frozen=True)
class Pattern:
    """The members in their order, those that meet most others first; and which pairs meet."""

    members: Array  # (m,) coordinates
    meet: Array  # (m, m) bool, below the diagonal

    @staticmethod
    def of(meet: Array, scales: Array) -> "Pattern":
        """That of all but the scales, from the pairs (d, d) of all the coordinates."""
        others = np.setdiff1d(np.arange(len(meet)), scales)
        members = others[np.argsort(-meet[others].sum(axis=1), kind="stable")]
        return Pattern(members, np.tril(meet[np.ix_(members, members)], -1))

    def slopes(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rows and columns of the slopes that may differ from zero, the diagonal among them."""
        m = len(self.members)
        generic = self.meet * rng.uniform(0.5, 1, (m, m)) / m
        rows, columns = np.nonzero(_regressions(np.eye(m) * 2 + generic + generic.T))
        return rows, columns


@dataclass(frozen=True)
class Node:
    y: Array  # (d,) the scales, and the members' mean
    widths: Array  # (m,)
    slopes: Array  # (m, m) below the diagonal
    steps: Array  # (m,) each member's deviation with all the others fixed
    log_mass: float  # by Laplace's approximation, per unit volume of the scales

    @property
    def axes(self) -> Array:
        """(m, m) whose rows are one standard deviation."""
        from scipy.linalg import solve_triangular

        return solve_triangular(
            -self.slopes, np.diag(self.widths), lower=True, unit_diagonal=True
        ).T


@dataclass(frozen=True)
class Newton:
    pattern: Pattern
    has_gradient: bool
    limits: Array  # (m,) no member is wider than this, with the others fixed

    def node(self, y: Array, steps: Array, iterations: int) -> Procedure[Node | None]:
        """From the position (d,), with a guess at `Node.steps` (m,); None if there is no top."""
        members, height = self.pattern.members, float((yield from heights_at(y[None]))[0])
        for _ in range(iterations if height > -np.inf else 0):
            slope, curvature = yield from self.differences(y, height, steps)
            if not (np.isfinite(curvature).all() and np.isfinite(slope).all()):
                steps = steps / 10  # it has met a wall
                continue
            unit = np.sqrt(np.maximum(np.abs(curvature.diagonal()), (steps / self.limits) ** 2))
            factor, damped = _damped(curvature / np.outer(unit, unit))
            white, steps = np.linalg.solve(factor.T, slope / unit), steps / unit
            tried = np.tile(y, (len(LENGTHS), 1))
            tried[:, members] += LENGTHS[:, None] * steps * np.linalg.solve(factor, white)
            gains, promised = (yield from heights_at(tried)) - height, float(white @ white) / 2
            if gains.max() > 0:
                y, height = tried[gains.argmax()], height + gains.max()
            plain = abs(gains[1] - promised) < PLAIN * min(promised, len(y)) and unit.max() < 10
            if not damped and (promised < ARRIVED or plain or gains.max() < ARRIVED / 10):
                return (yield from self._matched(y, height, factor / steps, steps))
        return None

    def differences(self, y: Array, height: float, steps: Array) -> Procedure[tuple[Array, Array]]:
        """The slope (m,) and the curvature (m, m), in units of the steps (m,)."""
        members, meet, m = self.pattern.members, self.pattern.meet, len(steps)
        shifts = np.zeros((m + 1, len(y)))
        shifts[np.arange(m), members] = STEP * steps
        if self.has_gradient:
            slopes = (yield from slopes_at(y + shifts))[:, members] * steps
            falls = (slopes[-1] - slopes[:-1]) / STEP
            return slopes[-1], (falls + falls.T) / 2 * (meet | meet.T | np.eye(m, dtype=bool))
        up, down = (yield from heights_at(y + np.array([shifts[:-1], -shifts[:-1]]))) - height
        pairs = np.argwhere(meet)
        with np.errstate(invalid="ignore"):
            curvature = np.diag(-up - down)
        for part in np.array_split(pairs, 1 + len(pairs) * len(y) // MOST_NUMBERS):
            i, j = part.T
            both = (yield from heights_at(y + shifts[i] + shifts[j])) - height
            with np.errstate(invalid="ignore"):
                curvature[i, j] = curvature[j, i] = up[i] + up[j] - both
        with np.errstate(invalid="ignore"):
            return (up - down) / (2 * STEP), curvature / STEP**2

    def _matched(self, y: Array, height: float, factor: Array, steps: Array) -> Procedure[Node]:
        """With the mean and the widths of a skewed density, and not those of its top."""
        widths, m = 1 / factor.diagonal(), len(steps)
        slopes = np.eye(m) - factor * widths[:, None]
        axes = np.zeros((m, len(y)))
        axes[:, self.pattern.members] = Node(y, widths, slopes, steps, 0).axes
        depths = height - (yield from heights_at(y + WIDE * np.array([axes, -axes])))
        depths = np.minimum(depths, (MOST_CHANGE * WIDE) ** 2 / 2)
        curvature = (depths.sum(axis=0) / WIDE**2).clip(MOST_CHANGE**-2, MOST_CHANGE**2)
        shift = ((depths[1] - depths[0]) / (2 * WIDE) / curvature).clip(-1, 1)
        widths = widths / np.sqrt(curvature)
        return Node(y + shift @ axes, widths, slopes, steps, height + np.log(widths).sum())


def pairs_at(
    y: Array, steps: Array, has_gradient: bool, rng: np.random.Generator
) -> Procedure[Array]:
    """(d, d) which coordinates meet in some term of the density, near the position (d,) where they
    have these widths (d,). It is jogged first, as a term may vanish where parameters are equal.
    """
    d = len(y)
    y = y + steps * rng.uniform(-0.5, 0.5, d)
    height = float((yield from heights_at(y[None]))[0])
    dense = Newton(Pattern(np.arange(d), np.tri(d, k=-1, dtype=bool)), has_gradient, steps)
    slope, curvature = yield from dense.differences(y, height, steps)
    rounding = ROUNDING * (abs(height) + d + np.abs(slope).max()) / STEP**2
    return ~(np.abs(curvature) < rounding)


def _regressions(precision: Array) -> Array:
    """The lower triangular R with RᵀR = precision. Its row i is member i's regression."""
    return np.linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1].T


def _damped(precision: Array) -> tuple[Array, bool]:
    """`_regressions` of a curvature with a unit diagonal, and whether that had to be damped."""
    for damping in DAMPINGS:
        try:
            return _regressions(precision + damping * np.eye(len(precision))), damping > 0
        except np.linalg.LinAlgError:
            continue
    return np.eye(len(precision)), True
