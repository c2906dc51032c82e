"""The integrand times the prior's density, in coordinates that suit an optimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import axis_factor, shrunk_factor, squared_norm
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, Parametrisation

# Models often fail in absurd corners of the prior. So a step goes beyond REACH of its standard
# deviations only from near there, and then by STRIDE at most.
REACH, STRIDE = 8.0, 2.0
# Slopes are cut off here, so that their squares still fit in a float.
STEEPEST = 1e50
# A flat direction ends with the prior, so no axis is longer than this many of its deviations.
WIDEST = 1.5


@dataclass(frozen=True)
class Surface:
    """A position y holds three kinds of coordinate.

    Under a box-like prior it is the cube's own, in which a thin straight ridge stays straight. For
    a periodic parameter it is a number of turns. Otherwise, and always with the user's gradient, it
    is the standard normal of the same quantile.
    """

    context: Context
    log_f: Callable[[Points], Array]
    prior_weight: float = 1.0

    @property
    def periodic(self) -> list[int]:
        """The coordinates that wrap round."""
        return self.context.prior.periodic

    @cached_property
    def walled(self) -> Array:
        """(d,) which coordinates lie between 0 and 1."""
        prior = self.context.prior
        if self.context.calls.has_gradient:
            return np.zeros(prior.ndim, bool)
        return prior.box_like & ~np.isin(np.arange(prior.ndim), self.periodic)

    @cached_property
    def normal(self) -> Array:
        """(d,) which coordinates are standard normals under the prior."""
        return ~self.walled & ~np.isin(np.arange(len(self.walled)), self.periodic)

    @property
    def prior_widths(self) -> Array:
        """(d,) the prior's standard deviation along each coordinate."""
        return np.where(self.normal, 1, 12**-0.5)

    def enter(self, state: Array) -> Array:
        """(n, d) the positions on the surface of the states (n, d)."""
        y = cube.unfold(state)
        y[:, self.normal] = cube.to_normal(state[:, self.normal])
        return y

    def leave(self, y: Array) -> Array:
        """(n, d) the states at the positions (n, d)."""
        u = y.copy()
        u[:, self.periodic] %= 1
        state = cube.fold(u.clip(cube.TINY, cube.BELOW_ONE))
        z = y[:, self.normal].clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT)
        state[:, self.normal] = cube.from_normal(z)
        return cube.dithered(state)

    def offsets(self, y: Array, origin: Array) -> Array:
        """y - origin, the short way round any circle."""
        offsets = y - origin
        offsets[..., self.periodic] = cube.fold(offsets[..., self.periodic])
        return offsets

    def reflected(self, y: Array) -> Array:
        """Return the positions (..., d), with any that lie beyond a wall mirrored in it."""
        return np.where(self.walled, 2 * np.abs(cube.fold(y / 2)), y)

    def height_of(self, points: Points) -> Array:
        """Return the heights (n,) of points that have been evaluated."""
        return self.log_f(points) + self.log_prior(self.enter(points.state))

    def coordinates_at(self, y: Array) -> tuple[Parametrisation, Array]:
        """A parametrisation with its seams opposite the position (d,), and that position in it."""
        inside = y.copy()
        inside[self.periodic] = 0.5
        seams = (y[self.periodic] - 0.5) % 1
        return Parametrisation(np.where(self.normal, LATENT, CUBE), seams), inside

    def log_prior(self, y: Array) -> Array:
        """(n,) without the normals' constant, which `log_mass` allows for."""
        prior, log_density = self.context.prior, -0.5 * squared_norm(y[:, self.normal])
        return log_density + prior.log_factor(self.leave(y)) if prior.factored else log_density

    def log_mass(self, height: Array | float, axes: Array) -> Array:
        """Laplace's approximation to the integral over a mode with these axes (..., d, d)."""
        return height + np.linalg.slogdet(axes)[1] + np.sum(~self.normal) * np.log(2 * np.pi) / 2

    def stepped(self, y: Array, step: Array) -> Array:
        """(n, d) the positions after the steps, which may go only so far into the prior's tails."""
        return np.clip(y + step, np.minimum(-REACH, y - STRIDE), np.maximum(REACH, y + STRIDE))

    def within_reach(self, y: Array, centre: Array) -> Array:
        """(n, d) the positions, held back from far deeper in the prior's tails than `centre`
        (d,)."""
        limit = np.minimum(np.abs(centre) + REACH + STRIDE, cube.NORMAL_LIMIT)
        return y.clip(-limit, limit)

    def gradient(self, y: Array) -> Array:
        """(n, d) from the user's. Where that has none, 0 does no harm: moves are still tested."""
        state, prior = self.leave(y), -self.prior_weight * y
        slopes = self.context.calls.gradient(state)
        slopes += self.prior_weight * self.context.prior.factor_gradient(state)
        slopes[:, self.periodic] *= np.exp(cube.to_normal(state[:, self.periodic]) ** 2 / 2)
        slopes[:, self.periodic] *= np.sqrt(2 * np.pi)
        prior[:, self.periodic] = 0
        return np.nan_to_num(slopes, posinf=0, neginf=0).clip(-STEEPEST, STEEPEST) + prior

    def __call__(self, y: Array) -> Array:
        """The heights at positions (..., d); -inf, at no call, outside the walls."""
        flat = y.reshape(-1, y.shape[-1])
        heights, walled = np.full(len(flat), -np.inf), flat[:, self.walled]
        inside = ((walled > 0) & (walled < 1)).all(axis=1)
        flat = flat[inside]
        heights[inside] = self._heights(flat, self.context.evaluate(self.leave(flat)))
        return heights.reshape(y.shape[:-1])

    def residuals(self, y: Array) -> Array:
        """Return the height and the residuals (n, 1 + k) at positions (n, d) within the walls."""
        points, residuals = self.context.with_residuals(self.leave(y))
        return np.column_stack([self._heights(y, points), residuals])

    def _heights(self, y: Array, points: Points) -> Array:
        log_f = self.log_f(points)
        return np.where(log_f < -STEEPEST, -np.inf, log_f) + self.prior_weight * self.log_prior(y)

    def clearance(self, y: Array) -> Array:
        """(...) ln of the product of the distances from the walls."""
        u = y[..., self.walled]
        return np.log(np.maximum(u * (1 - u), 1 / STEEPEST)).sum(axis=-1)

    def room(self, y: Array, direction: Array) -> Array:
        """(...) how many times each direction (..., d) fits before a wall."""
        u, along = y[..., self.walled], direction[..., self.walled]
        pace = np.abs(along) / np.maximum(np.where(along > 0, 1 - u, u), 1 / STEEPEST)
        return 1 / pace.max(axis=-1, initial=1 / STEEPEST)

    def axes_of(self, state: Array) -> Array:
        """(d, d) whose rows are one standard deviation of these points."""
        y = self.enter(state)
        offsets = self.offsets(y, y[0])
        offsets -= offsets.mean(axis=0)
        # A resampled set has copies, and fewer points than dimensions must not pass for a plane.
        size = len(np.unique(y[:, 0] + y[:, -1] / np.pi)) / 2
        return shrunk_factor(offsets / np.sqrt(len(y)), size, axis_factor(offsets))[0]
