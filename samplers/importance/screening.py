"""Screened importance sampling: many draws are emulated, and only some are truly evaluated.

A draw gets a true call with a chance that follows its emulated weight, and its true weight is
divided by that chance (Horvitz and Thompson 1952). So the estimate is unbiased whatever the
emulator says. Some of the calls ignore it, which bounds what a wrong one can cost.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, weighted_quantiles

# This share of the calls go to the heaviest guesses, which all count as equal. So a few wild ones
# cannot take the calls from the rest.
HEAVIEST = 0.04
# Of the calls that doubt the emulator, EVEN ignore it, and the others follow its weight to this
# power.
EVEN, HALF_HEEDED = 0.3, 0.4


@dataclass(frozen=True)
class Screen:
    rate: float = 1.0  # the share of the draws that get a call
    doubt: float = 0.3  # the share of the calls that do not simply follow the emulated weights

    def chances(self, log_guesses: Array, counts: Array, total: int) -> Array:
        """Return the chance (n,) that each draw has of a call.

        Parameters
        ----------
        log_guesses
            (n,) ln of the emulated weights. A draw with NaN has none, and gets the mean chance.
        counts
            (n,) how many draws each stands for.
        total
            How many draws were made, with those that fell outside the prior.
        """
        rate = min(self.rate * total / max(counts.sum(), 1), 1)
        chances, known = np.full(len(counts), rate), ~np.isnan(log_guesses)
        if rate == 1 or not counts[known].any():
            return chances
        shares, log_guesses = counts[known] / counts[known].sum(), log_guesses[known]
        largest = weighted_quantiles(log_guesses, shares, np.array(1 - HEAVIEST * rate))
        guesses = np.exp(np.minimum(log_guesses - largest, 0))
        softened = guesses**HALF_HEEDED
        doubting = EVEN + (1 - EVEN) * softened / (shares @ softened)
        chances[known] *= (1 - self.doubt) * guesses / (shares @ guesses) + self.doubt * doubting
        return np.minimum(chances, 1)
