"""The Gaussian of the members with the scales held fixed, by Newton's method.

It is kept as a chain of regressions: member i, given those before it, is normal about
mean_i + Σ_j slope_ij (x_j - mean_j), with the deviation width_i. The logarithms of those widths,
and the slopes, change smoothly with the scales and go on steadily into a funnel's neck. Where
members meet only through a few shared parameters, most slopes are zero and cost no call.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.hierarchy.scales import MOST_NUMBERS, hubs_among
from unbiasedns.samplers.optimise.asking import Procedure, heights_at, slopes_at

# Differences are taken over this share of a width, which single precision can still resolve; or
# over as much more, up to a whole width, as keeps noise in ln L from adding NOISY to a curvature.
STEP, NOISY = 0.05, 5e-4
# A difference is rounding if it is below this share of the terms that made it, or below so many
# times the noise.
ROUNDING, NOISE = 1e-13, 10
# Noise is measured at so many points along a line, of this length in widths.
NOISE_POINTS, NOISE_LINE = 16, 1e-3
# These multiples of Newton's step are tried.
LENGTHS = 2.0 ** np.arange(1, -9, -1)
# Newton's method has arrived when it promises fewer nats than this; or when its step gains what
# it promised, to within this share, so that the density is plainly Gaussian.
ARRIVED, PLAIN = 0.3, 0.002
# Its steps have followed a neck if no direction among them is this much softer than the rest.
ALIGNED = 0.1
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
    hubs: int = 0  # so many of the first meet most of the others, and are taken to meet them all

    @staticmethod
    def of(meet: Array, scales: Array) -> "Pattern":
        """That of all but the scales, from the pairs (d, d) of all the coordinates."""
        others = np.setdiff1d(np.arange(len(meet)), scales)
        members = others[np.argsort(-meet[others].sum(axis=1), kind="stable")]
        among, hubs = meet[np.ix_(members, members)], int(hubs_among(meet)[members].sum())
        among[:, :hubs] = True
        return Pattern(members, np.tril(among, -1), hubs)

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
    steps: Array  # (m, m) whose rows Newton's method takes its differences along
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
    """A member steps by its deviation with all the others fixed. A hub, such as a population's
    mean, takes the others along: deep in a neck it could hardly move alone, and its own width would
    be lost in rounding."""

    pattern: Pattern
    has_gradient: bool
    limits: Array  # (m,) no member is wider than this, with the others fixed
    step: float = STEP  # the share of a width that differences are taken over

    def node(self, y: Array, steps: Array, iterations: int) -> Procedure[Node | None]:
        """From the position (d,), with a guess at `Node.steps` (m, m); None if there is no top."""
        from scipy.linalg import solve_triangular

        members, height = self.pattern.members, float((yield from heights_at(y[None]))[0])
        for _ in range(iterations if height > -np.inf else 0):
            slope, curvature = yield from self.differences(y, height, steps)
            if not (np.isfinite(curvature).all() and np.isfinite(slope).all()):
                steps = steps / 10  # it has met a wall
                continue
            least = steps.diagonal() / self.limits
            unit = np.sqrt(np.maximum(np.abs(curvature.diagonal()), least**2))
            factor, damped = _damped(curvature / np.outer(unit, unit))
            white = solve_triangular(factor, slope / unit, lower=True, trans="T")
            used = steps / unit[:, None]
            tried = np.tile(y, (len(LENGTHS), 1))
            tried[:, members] += LENGTHS[:, None] * (np.linalg.solve(factor, white) @ used)
            steps, hubs = self._next_steps(used, factor), self.pattern.hubs
            gains, promised = (yield from heights_at(tried)) - height, float(white @ white) / 2
            if gains.max() > 0:
                y, height = tried[gains.argmax()], height + gains.max()
            plain = abs(gains[1] - promised) < PLAIN * min(promised, len(y)) and unit.max() < 10
            sound = not damped and factor.diagonal()[:hubs].min(initial=1) > ALIGNED
            if sound and (promised < ARRIVED or plain or gains.max() < ARRIVED / 10):
                regressions = solve_triangular(used, factor.T).T
                return (yield from self._matched(y, height, regressions, steps))
        return None

    def _next_steps(self, used: Array, factor: Array) -> Array:
        """Return the steps with each hub's along its axis, by the regressions found along these."""
        from scipy.linalg import solve_triangular

        hubs = self.pattern.hubs
        axes = solve_triangular(factor, np.eye(len(factor), hubs), lower=True).T @ used
        excess = np.maximum(axes.diagonal() / self.limits[:hubs], 1)
        return np.vstack([axes / excess[:, None], used[hubs:]])

    def differences(self, y: Array, height: float, steps: Array) -> Procedure[tuple[Array, Array]]:
        """The slope (m,) and the curvature (m, m), along the steps (m, m)."""
        members, meet, m = self.pattern.members, self.pattern.meet, len(steps)
        shifts = np.zeros((m + 1, len(y)))
        shifts[:-1, members] = self.step * steps
        if self.has_gradient:
            slopes = (yield from slopes_at(y + shifts))[:, members] @ steps.T
            falls = (slopes[-1] - slopes[:-1]) / self.step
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
            return (up - down) / (2 * self.step), curvature / self.step**2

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


def noise_at(y: Array, widths: Array) -> Procedure[float]:
    """Return the scatter of the density about a parabola, along a short line from a position (d,).

    A solver with a tolerance leaves such noise (Moré and Wild 2011).
    """
    along = np.sqrt(np.arange(NOISE_POINTS) / NOISE_POINTS)
    heights = yield from heights_at(y + NOISE_LINE * np.outer(along, widths) / np.sqrt(len(y)))
    if not np.isfinite(heights).all():
        return 0.0
    heights = heights - heights[0]
    return float(np.std(heights - np.polyval(np.polyfit(along, heights, 2), along), ddof=3))


def step_for(noise: float) -> float:
    """Return the share of a width over which to take differences, given the density's noise."""
    return float(np.clip(np.sqrt(2 * noise / NOISY), STEP, 1))


def pairs_at(
    y: Array, widths: Array, has_gradient: bool, noise: float, rng: np.random.Generator
) -> Procedure[Array]:
    """(d, d) which coordinates meet in some term of the density, near the position (d,) where they
    have these widths (d,). It is jogged first, as a term may vanish where parameters are equal.
    """
    d, step = len(y), step_for(noise)
    y = y + widths * rng.uniform(-0.5, 0.5, d)
    height = float((yield from heights_at(y[None]))[0])
    dense = Newton(Pattern(np.arange(d), np.tri(d, k=-1, dtype=bool)), has_gradient, widths, step)
    slope, curvature = yield from dense.differences(y, height, np.diag(widths))
    rounding = max(ROUNDING * (abs(height) + d + np.abs(slope).max()), NOISE * noise)
    return ~(np.abs(curvature) < rounding / step**2)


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
