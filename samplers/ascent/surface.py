"""The integrand as a function on an unbounded space, for an optimiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import axis_factor, shrunk_factor, squared_norm
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.charts import CUBE, LATENT, Chart

DIFFERENCE = 1e-3  # of a standard deviation; smaller steps drown in single-precision noise
REACH = 8.0  # of the prior's standard deviations; a step goes beyond only from near there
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
        return -0.5 * squared_norm(np.delete(y, self.periodic, axis=-1))

    def stepped(self, y: Array, step: Array) -> Array:
        limit = np.maximum(REACH, np.abs(y) + STRIDE)
        return np.clip(y + step, -limit, limit)

    def __call__(self, y: Array) -> Array:
        """ln of the integrand times the prior's density, at positions (..., d)."""
        flat = y.reshape(-1, y.shape[-1])
        log_f = self.log_f(self.context.evaluate(self.leave(flat)))
        return (log_f + self.prior_weight * self.log_prior(flat)).reshape(y.shape[:-1])

    def slopes(self, y: Array, height: Array, axes: Array) -> Array:
        """(n, d) along the rows of axes (n, d, d), at positions (n, d) of known height."""
        rise = self(y[:, None] + DIFFERENCE * axes) - height[:, None]
        return np.where(np.abs(rise) < 1 / DIFFERENCE**2, rise, 0.0) / DIFFERENCE

    def axes_of(self, state: Array) -> Array:
        """(d, d) whose rows are one standard deviation of these points."""
        y = self.enter(state)
        offsets = self.offsets(y, y[0])
        offsets -= offsets.mean(axis=0)
        return shrunk_factor(offsets / np.sqrt(len(y)), len(y) / 2, axis_factor(offsets))[0]
