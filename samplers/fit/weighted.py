"""Weighted states, which are what a proposal is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum, normalise, resample

MOST_POINTS = 12_000
DRAWS_PER_EFFECTIVE, LEAST_DRAWS = 3, 50  # a resampling of this size loses little


@dataclass(frozen=True)
class Weighted:
    state: Array  # (n, d)
    weights: Array  # (n,) which sum to 1
    size: float  # how many independent points they are worth
    log_mass: float = 0.0  # the integral that they stand for

    @staticmethod
    def even(state: Array, size: float, log_mass: float = 0.0) -> "Weighted":
        return Weighted(state, np.full(len(state), 1 / len(state)), size, log_mass)

    @staticmethod
    def thinned(
        state: Array, log_weights: Array, rng: np.random.Generator, most: int = MOST_POINTS
    ) -> "Weighted":
        return Weighted._resampled(state, log_weights, effective_size(log_weights), rng, most)

    @staticmethod
    def _resampled(
        state: Array, log_weights: Array, size: float, rng: np.random.Generator, most: int
    ) -> "Weighted":
        n = int(min(DRAWS_PER_EFFECTIVE * size + LEAST_DRAWS, most))
        rows, counts = np.unique(resample(log_weights, n, rng), return_counts=True)
        weights = counts / counts.sum()
        return Weighted(state[rows], weights, min(size, len(rows)), log_sum(log_weights))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.state[resample(np.log(self.weights), n, rng)]


def combined(parts: Sequence[Weighted], log_masses: Array, rng: np.random.Generator) -> Weighted:
    """The parts as one, each with the mass that is given for it."""
    pairs = zip(parts, log_masses, strict=True)
    log_weights = np.concatenate([np.log(part.weights) + mass for part, mass in pairs])
    size = 1 / (np.exp(2 * normalise(log_masses)) @ [1 / part.size for part in parts])
    state = np.concatenate([part.state for part in parts])
    return Weighted._resampled(state, log_weights, float(size), rng, MOST_POINTS)
