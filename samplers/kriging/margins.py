"""The emulator of an event's score: a Gaussian process for a squashing of each of its margins.

Only the sign of margin - threshold matters, so any rising function of it may be emulated. A score
that spans orders of magnitude has cliffs that no process follows, and its squashing has none.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, just_above
from unbiasedns.samplers.kriging.emulator import Emulator

# A squashing is asinh, taken so many times, of the excess in units of this quantile of its size.
SQUASHINGS = (1, 0.5), (1, 0.15), (2, 0.15)
# It must predict the signs of the calls, each left out in turn, by so many nats better than none.
HANDICAP = 1.0
# A wrong sign costs at most about so many nats, so that one call does not decide.
WORST = 7.0
# Calls that are so many times larger than all the rest, and of one sign, are of another margin.
JUMP = 1e3
# Of several margins, a point follows the one that could be worst, by so many deviations.
DOUBT = 2.0
# asinh of the largest float is below this.
LARGEST = 700.0


@dataclass(frozen=True)
class Squashing:
    """With its process's hyperparameters, as they were last fitted."""

    depth: int = 0
    unit: float = 1.0
    theta: Array | None = None

    def forward(self, excess: Array) -> Array:
        """(n,) from margin - threshold (n,)."""
        squashed = excess / self.unit
        for _ in range(self.depth):
            squashed = np.arcsinh(squashed)
        return squashed

    def backward(self, squashed: Array) -> Array:
        """The inverse of `forward`."""
        for _ in range(self.depth):
            squashed = np.sinh(squashed.clip(-LARGEST / 4, LARGEST / 4))
        return squashed * self.unit


def excesses(margins: Array, threshold: float) -> Array:
    """(n, m) over the threshold. A call that failed, or was forbidden, has only a sign, and is
    given the usual size."""
    excess = margins - threshold
    known = np.isfinite(excess) & (margins != just_above(threshold))
    usual = [
        np.median(np.abs(e[k])) if k.any() else 1.0 for e, k in zip(excess.T, known.T, strict=True)
    ]
    return np.where(known, excess, np.where(excess > 0, 1, -1) * np.array(usual))


def unmixed(z: Array, excess: Array) -> list[tuple[Array, Array]] | None:
    """The calls and the excesses of two margins, if a score (n,) is plainly their largest and they
    have different units. No squashing removes the jump between them, but each is smooth.

    Of the larger margin, the other calls show only that it is negative there. They are given the
    mean that its own calls imply, under that condition.
    """
    from scipy.special import log_ndtr

    large = excess > JUMP * max(-excess.min(), 0)
    if not 0 < large.sum() < len(z) - 2 or (excess[~large] > -excess.min()).any():
        return None
    mean, deviation = Emulator(z[large], excess[large], 0.0, None, True).predict(z)
    u = -mean / deviation
    implied = mean - deviation * np.exp(-(u**2) / 2 - log_ndtr(u)) / np.sqrt(2 * np.pi)
    return [(z[~large], excess[~large]), (z, np.where(large, excess, implied))]


def fitted(
    z: Array, excess: Array, last: Squashing, optimise: bool, choose: bool
) -> tuple[Emulator, Squashing]:
    """For one margin's excess (n,) at the calls (n, d). If it may `choose`, every squashing is
    tried; unless the last one gets nearly every sign right."""

    def fit(squashing: Squashing) -> tuple[Emulator, Squashing]:
        emulator = Emulator(z, squashing.forward(excess), 0.0, squashing.theta, optimise)
        return emulator, replace(squashing, theta=emulator.theta)

    def loss(candidate: tuple[Emulator, Squashing]) -> float:
        right = candidate[0].chances_of_signs()
        return float(-np.log(right + np.exp(-WORST)).sum() + HANDICAP * bool(candidate[1].depth))

    tried = [fit(last)]
    if choose and loss(tried[0]) > HANDICAP and (sizes := np.abs(excess[excess != 0])).size:
        others = [Squashing(k, float(np.quantile(sizes, q))) for k, q in SQUASHINGS]
        tried += map(fit, others + [Squashing()] * bool(last.depth))
    return min(tried, key=loss)


@dataclass(frozen=True)
class System:
    """An emulator whose level of interest is 0. At each point it is that of one of the margins, in
    units of that margin's own spread (Fauriat and Gayton 2014)."""

    emulators: list[Emulator]
    squashings: list[Squashing]
    sign: float  # 1 if any margin must pass the threshold, and -1 if all must

    def _each(self, z: Array) -> tuple[Array, Array, Array]:
        """The means and deviations (m, n), and which margin (n,) each point follows."""
        both = np.array([np.divide(e.predict(z), e.unit) for e in self.emulators])
        means, deviations = both[:, 0], both[:, 1]
        return means, deviations, (self.sign * means + DOUBT * deviations).argmax(axis=0)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Mean and standard deviation (n,) at the positions (n, d)."""
        means, deviations, k = self._each(z)
        return means[k, np.arange(len(z))], deviations[k, np.arange(len(z))]

    def covariance(self, z: Array) -> Array:
        """(n, n), which is 0 between points that follow different margins."""
        k, covariance = self._each(z)[2], np.zeros((len(z), len(z)))
        for i in np.unique(k):
            rows, emulator = np.flatnonzero(k == i), self.emulators[i]
            covariance[np.ix_(rows, rows)] = emulator.covariance(z[rows]) / emulator.unit**2
        return covariance

    def overconfidence(self) -> float:
        """The largest among the margins."""
        return max(emulator.overconfidence() for emulator in self.emulators)

    def excess(self, z: Array, noise: Array) -> Array:
        """(n,) the score less the threshold, with each process so many deviations (n,) off."""
        means, deviations, _ = self._each(z)
        parts = zip(means + deviations * noise, self.emulators, self.squashings, strict=True)
        each = np.array([squashing.backward(y * emulator.unit) for y, emulator, squashing in parts])
        return self.sign * (self.sign * each).max(axis=0)
