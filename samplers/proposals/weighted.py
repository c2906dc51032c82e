"""Weighted states, which are what a proposal is fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import (
    Array,
    effective_size,
    log_of,
    log_sum,
    normalise,
    resample,
    weighted_quantiles,
)

# A point whose share of a sample is below e to this power is left out.
NO_WEIGHT = -100.0


@dataclass(frozen=True)
class Weighted:
    state: Array  # (n, d)
    height: Array  # (n,) ln L
    weights: Array  # (n,) which sum to 1
    size: float  # how many independent points they are worth
    log_mass: float = 0.0  # the integral that they stand for

    @staticmethod
    def of(state: Array, log_weights: Array, height: Array) -> "Weighted":
        """Those of the states (n, d) that have any weight (n,), with their heights (n,)."""
        log_mass, log_weights = log_sum(log_weights), normalise(log_weights)
        rows = np.flatnonzero(log_weights > NO_WEIGHT)
        weights, size = np.exp(log_weights[rows]), effective_size(log_weights)
        return Weighted(state[rows], height[rows], weights, size, log_mass)

    def part(self, rows: Array) -> "Weighted":
        """Return those that the mask (n,) picks, as a whole of their own."""
        share = max(self.weights[rows].sum(), np.finfo(float).tiny)
        weights, log_mass = self.weights[rows] / share, self.log_mass + np.log(share)
        return Weighted(self.state[rows], self.height[rows], weights, self.size * share, log_mass)

    def at_most(self, n: int, rng: np.random.Generator) -> "Weighted":
        """Thin it to n rows. Light ones keep more than their share, as they show the tails."""
        if len(self.state) <= n:
            return self
        picks = resample(log_of(self.weights) / 2, n, rng)
        rows, copies = np.unique(picks, return_counts=True)
        weights = copies * np.sqrt(self.weights[rows])
        weights /= weights.sum()
        size = min(self.size, 1 / (weights @ weights))
        return Weighted(self.state[rows], self.height[rows], weights, size, self.log_mass)

    def evened(self) -> "Weighted":
        """Make the √n largest weights equal, so that no few points stand for all (Ionides 2008)."""
        positive = np.sort(self.weights[self.weights > 0])
        most = positive[-min(int(np.sqrt(len(self.weights))), len(positive))]
        weights = np.minimum(self.weights, most)
        return replace(self, weights=weights / weights.sum())

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Return n states (n, d), drawn by weight with replacement."""
        return self.state[resample(log_of(self.weights), n, rng)]

    def quantile(self, values: Array, share: float) -> float:
        """Return that of the values (n,) below which this share of the weight lies."""
        return float(weighted_quantiles(values, self.weights, np.array(share)))

    def merge(self, other: "Weighted", share: float) -> "Weighted":
        """Return both as one, in which the other has this share of the weight."""
        if not len(self.state):
            return replace(other, log_mass=self.log_mass)
        weights = np.append((1 - share) * self.weights, share * other.weights)
        size = 1 / ((1 - share) ** 2 / self.size + share**2 / other.size)
        state, height = np.vstack([self.state, other.state]), np.append(self.height, other.height)
        return Weighted(state, height, weights, size, self.log_mass)

    def joined(self, other: "Weighted | None") -> "Weighted":
        """Return both as one, each with its own mass."""
        if other is None:
            return self
        log_mass = float(np.logaddexp(self.log_mass, other.log_mass))
        return replace(self.merge(other, np.exp(other.log_mass - log_mass)), log_mass=log_mass)
