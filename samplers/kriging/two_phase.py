"""Screened draws (`screening`) for a budget in which every call is planned.

Of M draws from a frozen proposal q, exactly n are chosen, with chances in proportion to scores s.
Then (Σs / M) × the mean of Lπ/(q s) over the chosen is unbiased for Z, whatever the scores are.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, log_sum, resample
from unbiasedns.core.draws import Draws
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.kriging.likelihood import LikelihoodEmulator
from unbiasedns.samplers.screening import Screen

# No score is more than so many times a typical weight, so that a wild guess takes few calls.
LARGEST_SCORE = 30.0
# A place whose error is less than so many nats may well hold mass.
WILD = 3.0
# The typical weight is this quantile of the draws, many of which lie in the tails.
TYPICAL = 0.8
# One of these shares of the calls ignores the emulator.
FLOORS = np.array([0.07, 0.15, 0.3, 0.6, 0.9])


@dataclass(frozen=True)
class Candidates:
    state: Array  # (m, d) the draws that fell inside the prior
    log_ratio: Array  # ln(prior / proposal)
    mean: Array  # of ln L, by the emulator
    deviation: Array
    guess: Array  # of ln L, on which calls are staked
    total: int

    @staticmethod
    def drawn(
        context: Context, proposal: Proposal, emulator: LikelihoodEmulator, total: int
    ) -> "Candidates":
        """So many draws of the proposal, with the emulator's guess at each and no true call."""
        state = context.rng.permutation(proposal.draw(total, context.prior, context.rng))
        log_ratio = proposal.log_ratio(state, context.prior)
        state, log_ratio = state[log_ratio > -np.inf], log_ratio[log_ratio > -np.inf]
        mean, deviation = emulator.predict(state)
        return Candidates(
            state, log_ratio, mean, deviation, emulator.cautious(mean, deviation, WILD), total
        )

    def log_chances(self, floor: float) -> Array:
        """(m,) which sum to 1."""
        weights = self.guess + self.log_ratio
        largest = np.quantile(weights, TYPICAL) + np.log(LARGEST_SCORE)
        return Screen(weights, largest).log_shares(floor)

    def unseen_variance(self, draws: Draws, floor: float) -> float:
        """Relative, of one true call: what the floor must cause, if these few do not show it.

        The floor sends a few calls to places of no weight. A sample that happens to hold none of
        them is too high, and looks precise.
        """
        expected = float(np.exp(2 * self.log_chances(0.0) - self.log_chances(floor)).sum() - 1)
        seen = draws.integrate(draws.value).relative_error ** 2 * draws.total
        return expected - seen if seen < expected / 2 else 0.0

    def evaluated(self, context: Context, n: int, floor: float) -> tuple[Draws, Points, Array]:
        """The unbiased sample of n true calls, their points, and their rows."""
        log_chances = self.log_chances(floor)
        rows = resample(log_chances, n, context.rng)
        distinct, copies = np.unique(rows, return_inverse=True)
        points = context.evaluate(self.state[distinct])[copies]
        log_ratio = self.log_ratio[rows] - log_chances[rows] - np.log(self.total)
        kept = points.value > -np.inf
        draws = Draws(points.value[kept], points.x[kept], points.extra[kept], log_ratio[kept], n)
        return draws, points, rows

    def first_phase_variance(self, floor: float) -> float:
        """Relative, of Σs / M. The scatter of one batch's true calls does not show it."""
        return float(max(np.exp(2 * self.log_chances(floor)).sum() - 1 / self.total, 0))

    def best_floor(self, rows: Array, value: Array, floor: float) -> float:
        """The floor under which these true calls would have had the least variance."""
        squares = 2 * (value + self.log_ratio[rows]) - self.log_chances(floor)[rows]
        return float(min(FLOORS, key=lambda f: log_sum(squares - self.log_chances(f)[rows])))
