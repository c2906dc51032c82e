"""The true calls of a costly score, and the emulator that is fitted to them."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, widen
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.gaussian_process import Emulator
from unbiasedns.samplers.kriging import margins
from unbiasedns.samplers.kriging.margins import Squashing, System

# The first design fills a ball of so many standard deviations.
RADIUS = 6.5
# It has so many points for each dimension, and SMALLEST_DESIGN at least.
DESIGN_PER_DIMENSION, SMALLEST_DESIGN = 5, 8
# The kernel is fitted again when the calls have grown by this factor.
REFIT = 1.1
# The squashings are chosen again when they have grown by this one.
RECHOOSE = 1.3


@dataclass(frozen=True)
class Training:
    z: Array  # (n, d) the true calls, in the latent space
    y: Array  # (n,) their scores
    margins: Array  # (n, m)
    level: float  # the threshold, or the quantile as it now stands
    squashings: tuple[Squashing, ...] = ()  # one for each margin, with its kernel
    optimised: int = 0  # how many calls the kernels were last fitted to
    chosen: int = 0  # how many the squashings were last chosen on
    refuted: int = 0  # how many had been made when the emulator last failed a test

    @property
    def excess(self) -> Array:
        """(n, m) of each margin over the level."""
        return margins.excesses(self.margins, self.level)

    def with_calls(self, context: Context, z: Array, points: Points) -> "Training":
        """Add the true calls at the positions (n, d). One that failed has no margins."""
        m, y = max(context.calls.margins, 1), np.append(self.y, points.value)
        new = widen(points.extra[:, :m], m) if context.system else points.value[:, None]
        every = np.vstack([widen(self.margins, m), new])
        every = np.where(np.isnan(every).any(axis=1, keepdims=True), y[:, None], every)
        return replace(self, z=np.vstack([self.z, z]), y=y, margins=every)

    def fit(self, context: Context, *, last: bool = False) -> tuple[Emulator | System, "Training"]:
        """Fit the emulator, and return it with the kernels that the next fit starts from."""
        n = len(self.y)
        choose = last or n >= RECHOOSE * self.chosen or n == self.refuted
        optimise = choose or n >= REFIT * self.optimised
        fitted = replace(
            self, optimised=n if optimise else self.optimised, chosen=n if choose else self.chosen
        )
        if context.estimand.ceiling == np.inf:  # a quantile has no threshold to squash around
            floor = self.y[np.isfinite(self.y)].min(initial=self.level)
            theta = self.squashings[0].theta if self.squashings else None
            emulator = Emulator(self.z, np.maximum(self.y, floor), self.level, theta, optimise)
            return emulator, replace(fitted, squashings=(Squashing(theta=emulator.theta),))
        calls = [(self.z, excess) for excess in self.excess.T]
        if not context.system:
            calls = margins.unmixed(*calls[0], known=len(self.squashings) > 1) or calls
        squashings = self.squashings
        if len(calls) != len(squashings):
            squashings, optimise = (Squashing(),) * len(calls), True
        pairs = zip(calls, squashings, strict=True)
        fits = [margins.fitted(*own, old, optimise, choose) for own, old in pairs]
        emulators, squashings = zip(*fits, strict=True)
        sign = -1.0 if context.system == "parallel" else 1.0
        return System(list(emulators), list(squashings), sign), replace(
            fitted, squashings=squashings
        )


def first_design(context: Context) -> Training:
    """Call the score all over a ball, unless another release has left its calls."""
    rng, points, d = context.rng, context.known, context.prior.ndim
    if points is not None and len(points) > 2:
        z = cube.to_normal(points.state)
    else:
        n = int(min(max(DESIGN_PER_DIMENSION * d, SMALLEST_DESIGN), context.calls_left / 2))
        z = rng.standard_normal((n, d))
        z *= RADIUS * rng.random((n, 1)) ** (1 / d) / np.linalg.norm(z, axis=1, keepdims=True)
        points = context.evaluate(cube.from_normal(z))
    ceiling = context.estimand.ceiling
    level = ceiling if ceiling < np.inf else float(points.value.max())
    return Training(z[:0], np.zeros(0), np.zeros((0, 0)), level).with_calls(context, z, points)
