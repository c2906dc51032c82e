"""The emulator of a run: what it is taught, how it is tested, and how it screens draws."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array, normalise, weighted_quantiles
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.emulator import Emulator
from unbiasedns.samplers.fit.symmetry import Symmetry
from unbiasedns.samplers.fit.weighted import Weighted, clipped

# It is used while its median error on fresh true calls is below so many nats.
GOOD = 0.6
# With a larger error than this it is trained in one round of RETRY only, as it is seldom mended.
HOPELESS, RETRY = 2.0, 3
# It is trained for so many steps in a round, on at most so many of the latest calls.
TRAINING, MOST_LESSONS = 1500, 40_000
# One in so many of a pilot's points is kept from it, to test it.
HELD_OUT = 4
# This share of the screened calls ignore it. One that is quite wrong then multiplies the variance
# by 1/FLOOR at most.
FLOOR = 0.25
# At most so many draws are emulated for one true call, as they cost our own time.
MOST_SCREENED = 16


def share_called(variance: float) -> float:
    """Of the draws of a proposal whose weights have this variance. With 1/(1 + variance) of them,
    the screen doubles the variance of a draw, and a call is worth about half a sample."""
    return 1 / float(np.clip(1 + variance, 1, MOST_SCREENED))


def added_variance(weights: Array, log_w: Array, guessed: Array, share: float) -> float:
    """What the screen adds to the variance of one draw. The points (n,) are from the posterior,
    with these weights, true ln w and guessed ln w."""
    chance = np.minimum(share * (FLOOR + (1 - FLOOR) * np.exp(np.minimum(guessed, 50))), 1)
    return float(weights @ (np.exp(log_w) * (1 / chance - 1)))


@dataclass
class Emulation:
    states: list[Array] = field(default_factory=list)  # of true calls, the latest last
    heights: list[Array] = field(default_factory=list)
    emulator: Emulator | None = None
    error: float = float("inf")  # its median, in nats, over the posterior
    rounds: int = 0

    @property
    def trusted(self) -> Emulator | None:
        """The emulator, if its last test showed that it is good."""
        return self.emulator if self.error < GOOD else None

    def note(self, state: Array, height: Array) -> None:
        """Keep true calls at states (n, d), with their ln L (n,), for the next training."""
        self.states.append(state)
        self.heights.append(height)
        if sum(map(len, self.heights)) > 1.5 * MOST_LESSONS:
            self.states, self.heights = ([each] for each in self._lessons())

    def _lessons(self) -> tuple[Array, Array]:
        latest = slice(-MOST_LESSONS, None)
        return np.concatenate(self.states)[latest], np.concatenate(self.heights)[latest]

    def forget(self) -> None:
        """Begin a new network, as the posterior has changed."""
        self.emulator, self.error = None, np.inf

    def learn(
        self,
        context: Context,
        sample: Weighted,
        symmetry: Symmetry,
        pilot: Points,
        log_weights: Array,
    ) -> None:
        """Train it on the calls so far and most of a pilot, and test it on the rest of that, whose
        points have these weights (n,) in the posterior."""
        prior, height = context.prior, context.target.height(pilot)
        held, self.rounds = np.arange(len(pilot)) % HELD_OUT == 0, self.rounds + 1
        self.note(pilot.state[~held], height[~held])
        state, known = self._lessons()
        self.states, self.heights = [state, pilot.state[held]], [known, height[held]]
        if (HOPELESS < self.error < np.inf and self.rounds % RETRY != 1) or held.sum() < HELD_OUT:
            self.error = max(self.error, GOOD)
            return
        first = self.emulator
        try:
            if first is None or known.max() > first.top + 1:
                first = Emulator.untrained(sample, symmetry, prior, context.rng)
        except np.linalg.LinAlgError:
            self.forget()
            return
        self.emulator = first.trained(state, known, prior, TRAINING, context.rng)
        errors = np.abs(self.emulator.guess(pilot.state[held], prior) - height[held])
        weights = np.exp(normalise(clipped(log_weights[held])))
        self.error = float(weighted_quantiles(errors, weights, np.array([0.5]))[0])
