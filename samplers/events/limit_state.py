"""The user's score as a function of z, with each margin of a series system by itself."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, just_above
from unbiasedns.core.points import Points, join, widen
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.optimise.asking import Procedure, Question

# At most so many numbers are evaluated in one batch.
MOST_NUMBERS = 500_000
# A design point has most inputs just at their medians, where a model may be singular. So they are
# moved off by about this much.
OFF_CENTRE = 1e-7


def evaluate(context: Context, z: Array) -> Points:
    """Call the user's function at the positions (n, d)."""
    state = cube.dithered(cube.from_normal(z.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT)))
    batches = np.array_split(state, 1 + z.size // MOST_NUMBERS)
    return join([context.evaluate(batch) for batch in batches])


def crashed(context: Context, value: Array) -> Array:
    """Say which scores (n,) are the one that `on_error="event"` gives to a crash."""
    return (value == just_above(context.estimand.ceiling)) & context.crashes_fail


@dataclass(frozen=True)
class LimitState:
    """It answers the questions of procedures, as a `Landscape`."""

    context: Context
    threshold: float

    def __call__(self, z: Array) -> Array:
        beside = OFF_CENTRE * np.sqrt(np.arange(2, z.shape[1] + 2) % 97 + np.pi)
        return self.excess(evaluate(self.context, np.where(np.abs(z) < OFF_CENTRE, beside, z)))

    def excess(self, points: Points) -> Array:
        """Return each margin's excess (n, m) over the threshold. A crash's is infinite."""
        score = np.where(crashed(self.context, points.value), np.inf, points.value)[:, None]
        if self.context.system != "series":
            return score - self.threshold
        m = max(self.context.calls.margins, 1)
        margins = widen(points.extra[:, :m], m)
        return np.where(np.isnan(margins), score, margins) - self.threshold

    def gradient(self, z: Array) -> Array:
        """There is none."""
        raise NotImplementedError


@dataclass(frozen=True)
class Margin:
    """A region of z: where one margin fails. With no index, it is where all of them are safe."""

    index: int | None

    def depth(self, z: Array) -> Procedure[Array]:
        """Ask for a value (n,) that is positive inside the region, at the positions (n, d)."""
        excess = yield Question(z)
        if self.index is not None:
            return excess[:, self.index]
        worst = excess.max(axis=1)
        return np.where(worst == 0, cube.TINY, -worst)

    def holds(self, z: Array) -> Procedure[Array]:
        """Ask which of the positions (n, d) lie inside the region."""
        return (yield from self.depth(z)) > 0
