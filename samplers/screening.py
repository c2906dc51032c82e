"""Screened importance sampling: many draws are emulated, and only some are truly evaluated.

A draw gets a true call with a chance that follows its emulated weight, and its true weight is
divided by that chance (Horvitz and Thompson 1952). So the estimate is unbiased whatever the
emulator says. Some of the calls ignore it, which bounds what a wrong one can cost.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, normalise


@dataclass(frozen=True)
class Screen:
    """The calls go to m draws by these emulated weights."""

    log_weights: Array  # (m,)
    largest: float  # no ln weight counts as more, so that a wild guess takes few calls

    def log_shares(self, floor: float) -> Array:
        """(m,) of the calls, of which the share `floor` are spread evenly."""
        guided = normalise(np.minimum(self.log_weights, self.largest)) + np.log1p(-floor)
        with np.errstate(divide="ignore"):
            return np.logaddexp(guided, np.log(floor / len(guided)))

    def chosen(self, calls: float, floor: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rows that get a call, about so many, and ln of the chance that each had.

        They are chosen independently, so the usual variance of a mean of draws holds.
        """
        log_chances = np.minimum(self.log_shares(floor) + np.log(calls), 0)
        rows = np.flatnonzero(rng.random(len(log_chances)) < np.exp(log_chances))
        return rows, log_chances[rows]
