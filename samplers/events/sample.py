"""The pilots' failures, each weighed against all the pilots together (Cornuet et al. 2012)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum, normalise
from unbiasedns.samplers.events.proposal import Proposal

# Beyond about so many failures, light ones are left out at random.
MOST_KEPT = 6000


@dataclass(frozen=True)
class Sample:
    thresholds: Array
    z: Array  # (n, d) failures at the lowest of them
    value: Array  # (n,)
    log_drawn: Array  # (n,) ln of the sum over the pilots of draws × gain
    log_copies: Array  # (n,) ln of the failures that each stands for
    pilots: tuple[tuple[Proposal, int], ...] = ()  # each with its number of draws

    @staticmethod
    def empty(thresholds: Array, ndim: int) -> "Sample":
        """Return the sample before any pilot."""
        return Sample(thresholds, np.zeros((0, ndim)), np.zeros(0), np.zeros(0), np.zeros(0))

    @property
    def log_mass(self) -> Array:
        """Of the prior, that each failure (n,) stands for."""
        return self.log_copies - self.log_drawn

    @cached_property
    def above(self) -> Array:
        """Which failures (thresholds, n) pass each threshold."""
        return self.value > self.thresholds[:, None]

    @cached_property
    def log_ps(self) -> Array:
        """The estimate at each threshold."""
        return np.array([log_sum(self.log_mass[rows]) for rows in self.above])

    @property
    def size(self) -> float:
        """How many independent points it is worth, at the worst threshold that has any."""
        sizes = [effective_size(self.log_mass[rows]) for rows in self.above if rows.any()]
        return min(sizes, default=0.0)

    def log_terms(self, power: int) -> Array:
        """Return ln of each failure's mass, times the sum of 1/p^power over the events it is in."""
        each = np.where(self.above, -power * self.log_ps[:, None], -np.inf)
        return np.logaddexp.reduce(each, axis=0) + self.log_mass

    def variance(self, log_gain: Array) -> float:
        """Forecast that of a draw over p², at the worst threshold, from a proposal's gains (n,)."""
        log_moments = [
            log_sum((self.log_mass - log_gain)[rows]) - 2 * log_p
            for rows, log_p in zip(self.above, self.log_ps, strict=True)
            if rows.any()
        ]
        return max(float(np.expm1(min(max(log_moments, default=700), 700))), 0)

    def with_pilot(
        self, proposal: Proposal, n: int, z: Array, value: Array, rng: np.random.Generator
    ) -> "Sample":
        """Add the failures (k, d), with their scores (k,), of n draws of this proposal."""
        z, own = np.vstack([self.z, z]), slice(len(self.z), None)
        before = np.append(self.log_drawn, np.full(len(value), -np.inf))
        for earlier, count in self.pilots:
            before[own] = np.logaddexp(before[own], np.log(count) + earlier.log_gain(z[own]))
        whole = Sample(
            self.thresholds,
            z,
            np.append(self.value, value),
            np.logaddexp(before, np.log(n) + proposal.log_gain(z)),
            np.append(self.log_copies, np.zeros(len(value))),
            (*self.pilots, (proposal, n)),
        )
        return whole if len(z) <= MOST_KEPT else whole._thinned(rng)

    def _thinned(self, rng: np.random.Generator) -> "Sample":
        log_chances = np.minimum(normalise(self.log_terms(1)) + np.log(MOST_KEPT), 0)
        rows = np.log(1 - rng.random(len(self.z))) <= log_chances
        return replace(
            self,
            z=self.z[rows],
            value=self.value[rows],
            log_drawn=self.log_drawn[rows],
            log_copies=(self.log_copies - log_chances)[rows],
        )
