"""Weighted states, which are what a proposal is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_of, log_sum, normalise, resample

# A sample keeps at most so many rows, which bounds the cost of a fit.
MOST_POINTS = 12_000
# A resampling to this many draws for each effective point loses little.
DRAWS_PER_EFFECTIVE = 3


@dataclass(frozen=True)
class Weighted:
    state: Array  # (n, d)
    weights: Array  # (n,) which sum to 1
    size: float  # how many independent points they are worth
    log_mass: float = 0.0  # the integral that they stand for
    height: Array | None = None  # (n,) as `Target.height` gives it, if it is known

    @staticmethod
    def even(
        state: Array, size: float, log_mass: float = 0.0, height: Array | None = None
    ) -> "Weighted":
        """States (n, d) of equal weight, which are worth `size` independent ones."""
        return Weighted(state, np.ones(len(state)) / max(len(state), 1), size, log_mass, height)

    @staticmethod
    def thinned(
        state: Array, log_weights: Array, rng: np.random.Generator, height: Array | None = None
    ) -> "Weighted":
        """States (n, d) with these weights (n,), thinned to as many as a fit can use."""
        weights, size = np.exp(normalise(log_weights)), effective_size(log_weights)
        whole = Weighted(state, weights, size, log_sum(log_weights), height)
        return whole.trimmed(np.zeros(len(state), int), rng)

    def trimmed(self, labels: Array, rng: np.random.Generator, least: float = 0) -> "Weighted":
        """With only the rows that its size calls for. Light rows and groups (n,) keep more than
        their share, as they show the tails."""
        n = DRAWS_PER_EFFECTIVE * self.size + 50 * (labels.max(initial=0) + 1)
        n = int(max(min(n, MOST_POINTS), least))
        picks, weights = evened(self.weights, labels, n, rng, -log_of(self.weights) / 2)
        rows, copy_of = np.unique(picks, return_inverse=True)
        height = None if self.height is None else self.height[rows]
        size, weights = min(self.size, len(rows)), np.bincount(copy_of, weights)
        return Weighted(self.state[rows], weights, size, self.log_mass, height)

    def part(self, rows: Array) -> "Weighted":
        """Those that the mask (n,) picks, as a whole of their own."""
        weights = self.weights[rows] / max(self.weights[rows].sum(), np.finfo(float).tiny)
        return Weighted(self.state[rows], weights, self.size * rows.mean())

    def at_most(self, n: int, rng: np.random.Generator) -> "Weighted":
        """With at most n rows. Light ones keep more than their share, as they show the tails."""
        if len(self.state) <= n:
            return self
        picks = resample(log_of(self.weights) / 2, n, rng)
        rows, copies = np.unique(picks, return_counts=True)
        weights = copies * np.sqrt(self.weights[rows])
        weights /= weights.sum()
        return Weighted(self.state[rows], weights, min(self.size, 1 / (weights @ weights)))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) states, drawn by weight with replacement."""
        return self.state[resample(log_of(self.weights), n, rng)]

    def beside(self, other: "Weighted", odds: float) -> "Weighted":
        """Both as one, in which the other has `odds` times this one's weight."""
        shares = np.array([1, odds]) / (1 + odds)
        weights = np.append(shares[0] * self.weights, shares[1] * other.weights)
        size = float(1 / (shares**2 @ [1 / self.size, 1 / other.size]))
        height = None
        if self.height is not None and other.height is not None:
            height = np.append(self.height, other.height)
        return Weighted(np.vstack([self.state, other.state]), weights, size, self.log_mass, height)


def evened(
    weights: Array, labels: Array, n: int, rng: np.random.Generator, log_favour: Array
) -> tuple[Array, Array]:
    """n rows, and their weights. Each group of labels gets rows by the square root of its mass, and
    a row is favoured by a further factor."""
    log_favour = np.where(weights > 0, log_favour, 0)
    log_favour = (
        log_favour - log_of(np.bincount(labels, weights) + np.finfo(float).tiny)[labels] / 2
    )
    rows = resample(log_of(weights) + log_favour, n, rng)
    return rows, np.exp(normalise(-log_favour[rows]))


def clipped(log_weights: Array) -> Array:
    """With the √n largest made equal, so that no few points stand for all (Ionides 2008)."""
    return np.minimum(log_weights, np.sort(log_weights)[-int(np.sqrt(len(log_weights)))])


def combined(parts: Sequence[Weighted], log_masses: Array, rng: np.random.Generator) -> Weighted:
    """The parts as one, each with the mass that is given for it."""
    whole, masses = parts[0], np.exp(normalise(log_masses))
    for i, part in enumerate(parts[1:], 1):
        whole = whole.beside(part, masses[i] / masses[:i].sum())
    whole = replace(whole, log_mass=log_sum(log_masses))
    return whole.trimmed(np.zeros(len(whole.state), int), rng)
