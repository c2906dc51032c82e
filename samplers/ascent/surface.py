"""The integrand as a function on an unbounded space, for an optimiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import axis_factor, shrunk_factor, squared_norm
from unbiasedns.core.points import Points
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.charts import CUBE, LATENT, Chart

DIFFERENCE = 1e-3  # of a standard deviation; smaller steps drown in single-precision noise
REACH = 8.0  # of the prior's standard deviations; a step goes beyond only from near there
STEEPEST = 1e50  # its square still fits in a float
STRIDE = 2.0  # and then by this much at most, since models often fail in absurd corners


@dataclass(frozen=True)
class Surface:
    """Positions y are in the prior's normal latent space; a periodic one is a number of turns."""

    context: Context
    log_f: Callable[[Points], Array]
    prior_weight: float = 1.0

    @property
    def periodic(self) -> list[int]:
        return self.context.prior.periodic

    def enter(self, state: Array) -> Array:
        y = cube.to_normal(state)
        y[:, self.periodic] = cube.unfold(state[:, self.periodic])
        return y

    def leave(self, y: Array) -> Array:
        state = cube.from_normal(y.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT))
        turns = y[:, self.periodic] % 1
        state[:, self.periodic] = cube.fold(turns.clip(cube.TINY, cube.BELOW_ONE))
        return state

    def offsets(self, y: Array, origin: Array) -> Array:
        """y - origin, the short way round any circle."""
        offsets = y - origin
        offsets[..., self.periodic] = cube.fold(offsets[..., self.periodic])
        return offsets

    def chart_at(self, y: Array) -> tuple[Chart, Array]:
        """A chart with its seams opposite the position (d,), and that position in it."""
        kinds, inside = np.full(len(y), LATENT), y.copy()
        kinds[self.periodic], inside[self.periodic] = CUBE, 0.5
        return Chart(kinds, (y[self.periodic] - 0.5) % 1), inside

    def log_prior(self, y: Array) -> Array:
        prior, log_density = (
            self.context.prior,
            -0.5 * squared_norm(np.delete(y, self.periodic, -1)),
        )
        return log_density + prior.log_factor(self.leave(y)) if prior.factored else log_density

    def stepped(self, y: Array, step: Array) -> Array:
        return np.clip(y + step, np.minimum(-REACH, y - STRIDE), np.maximum(REACH, y + STRIDE))

    def within_reach(self, y: Array, centre: Array) -> Array:
        limit = np.minimum(np.abs(centre) + REACH + STRIDE, cube.NORMAL_LIMIT)
        return y.clip(-limit, limit)

    def gradient(self, y: Array) -> Array:
        """(n, d) from the user's. Where that has none, 0 does no harm: moves are still tested."""
        state, prior = self.leave(y), -self.prior_weight * y
        slopes = self.context.calls.gradient(state)
        slopes[:, self.periodic] *= np.exp(cube.to_normal(state[:, self.periodic]) ** 2 / 2)
        slopes[:, self.periodic] *= np.sqrt(2 * np.pi)
        prior[:, self.periodic] = 0
        return np.nan_to_num(slopes, posinf=0, neginf=0).clip(-STEEPEST, STEEPEST) + prior

    def __call__(self, y: Array) -> Array:
        """ln of the integrand times the prior's density, at positions (..., d)."""
        flat = y.reshape(-1, y.shape[-1])
        log_f = self.log_f(self.context.evaluate(self.leave(flat)))
        return (log_f + self.prior_weight * self.log_prior(flat)).reshape(y.shape[:-1])

    def slopes(self, y: Array, height: Array, axes: Array) -> Array:
        """(n, d) along the rows of axes (n, d, d), at positions (n, d) of known height."""
        if self.context.calls.has_gradient:
            return np.einsum("nij,nj->ni", axes, self.gradient(y))
        rise = self(y[:, None] + DIFFERENCE * axes) - height[:, None]
        return np.where(np.abs(rise) < -FORBIDDEN / 10, rise, 0.0) / DIFFERENCE

    def axes_of(self, state: Array) -> Array:
        """(d, d) whose rows are one standard deviation of these points."""
        y = self.enter(state)
        offsets = self.offsets(y, y[0])
        offsets -= offsets.mean(axis=0)
        # A resampled set has copies, and fewer points than dimensions must not pass for a plane.
        size = len(np.unique(y, axis=0)) / 2
        return shrunk_factor(offsets / np.sqrt(len(y)), size, axis_factor(offsets))[0]
