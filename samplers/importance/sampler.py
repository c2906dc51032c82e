"""One batch of draws from a proposal, which an emulator may screen."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.importance.screening import Screen
from unbiasedns.samplers.proposals.proposal import Proposal


class Emulator(Protocol):
    """A guess at ln L that holds in one part of the prior."""

    def guess(self, state: Array, prior: Prior) -> Array:
        """Return ln L (n,) at the states (n, d); NaN where it has no idea."""


@dataclass(frozen=True)
class Batch:
    """The draws that got a true call."""

    points: Points
    log_ratio: Array  # (n,) ln(prior / proposal)
    chances: Array  # (n,) that each had of its call
    total: int  # the draws that were made

    def draws(self, context: Context) -> Draws:
        """Return those that have any weight, as a result holds them."""
        rows = context.estimand.log_f(self.points) > -np.inf
        points, log_ratio = self.points[rows], (self.log_ratio - np.log(self.chances))[rows]
        return Draws(points.value, points.x, points.extra, log_ratio, self.total)


@dataclass(frozen=True)
class Sampler:
    """All that is frozen before the draws that count."""

    proposal: Proposal
    emulator: Emulator | None
    screen: Screen
    # Heavy tails reach absurd corners of the prior, where a user's model may well fail. A draw with
    # a lower ln(prior / proposal) than this could have no weight, and counts as zero with no call.
    least_log_ratio: float

    @property
    def cost(self) -> float:
        """The calls that one draw takes, at most."""
        return self.screen.rate

    def guess(self, state: Array, prior: Prior) -> Array:
        """Return the emulator's ln L (n,) at the states (n, d); NaN where there is none."""
        return self.emulator.guess(state, prior) if self.emulator else np.full(len(state), np.nan)

    def draw(self, context: Context, n: int) -> Batch:
        """Make n draws. They are screened independently, so the usual variance of a mean holds."""
        prior, rng = context.prior, context.rng
        state = self.proposal.draw(n, prior, rng)
        log_ratio = self.proposal.log_ratio(state, prior)
        rows = np.flatnonzero(log_ratio > self.least_log_ratio)
        chances = np.ones(len(rows))
        if self.screen.rate < 1:
            log_guesses = self.guess(state[rows], prior) + log_ratio[rows]
            chances = self.screen.chances(log_guesses, np.ones(len(rows)), n)
            called = rng.random(len(rows)) < chances
            rows, chances = rows[called], chances[called]
        return Batch(context.evaluate(state[rows]), log_ratio[rows], chances, n)
