"""The emulator of an event's score: a Gaussian process for a squashing of each of its margins.

Only the sign of margin - threshold matters, so any rising function of it may be emulated. A score
that spans orders of magnitude has cliffs that no process follows, and its squashing has none.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, just_above
from unbiasedns.samplers.emulators.gaussian_process import Emulator

# A squashing is asinh, taken so many times, of the excess in units of this quantile of its size.
SQUASHINGS = (1, 0.5), (1, 0.15), (2, 0.15)
# It must predict the signs of the calls, each left out in turn, by so many nats better than none.
HANDICAP = 1.0
# A wrong sign costs at most about so many nats, so that one call does not decide.
WORST = 7.0
# Calls that are so many times larger than all the rest, and of one sign, are of another margin.
JUMP = 1e3
# While that has few calls its process has this variance and length, and so is nearly a plane.
FLAT = 2e3, 800.0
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

    def log_slope(self, excess: Array) -> float:
        """ln of the Jacobian of `forward`, over all the calls (n,)."""
        total, squashed = -len(excess) * np.log(self.unit), excess / self.unit
        for _ in range(self.depth):
            total, squashed = total - np.log(np.hypot(1, squashed)).sum(), np.arcsinh(squashed)
        return float(total)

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


def outsized(excess: Array, *, known: bool = False) -> Array:
    """Say which calls (n,) are failures that stand a jump above all the rest, if any do.

    Once such a margin is `known`, calls near its own boundary may fill the gap, and belong to it.
    """
    usual = max(-excess.min(), 0)
    large = excess > JUMP * usual
    if known and large.any():
        large = excess > usual
    return large & (large.sum() < len(excess) - 2) & (excess[~large] <= usual).all()


def unmixed(z: Array, excess: Array, *, known: bool) -> list[tuple[Array, Array]] | None:
    """The calls and the excesses of two margins, if a score (n,) is plainly their largest and they
    have different units. No squashing removes the jump between them, but each is smooth.

    Of the larger margin, the other calls show only that it is negative there. They are given the
    mean that its own calls imply, under that condition.
    """
    from scipy.special import log_ndtr

    if not (large := outsized(excess, known=known)).any():
        return None
    flat, few = np.log([FLAT[0], *[FLAT[1]] * z.shape[1]]), bool(large.sum() < 5 * z.shape[1])
    mean, deviation = Emulator(z[large], excess[large], 0.0, flat, not few).predict(z)
    u = -mean / deviation
    implied = mean - deviation * np.exp(-(u**2) / 2 - log_ndtr(u)) / np.sqrt(2 * np.pi)
    return [(z[~large], excess[~large]), (z, np.where(large, excess, implied))]


def fitted(
    z: Array, excess: Array, last: Squashing, optimise: bool, choose: bool
) -> tuple[Emulator, Squashing]:
    """For one margin's excess (n,) at the calls (n, d). If it may `choose`, a squashing is taken
    that makes the calls likelier than none does, and best predicts their signs."""

    def fit(squashing: Squashing) -> tuple[Emulator, Squashing]:
        emulator = Emulator(z, squashing.forward(excess), 0.0, squashing.theta, optimise)
        return emulator, replace(squashing, theta=emulator.theta)

    def loss(candidate: tuple[Emulator, Squashing]) -> float:
        right = candidate[0].chances_of_signs()
        return float(-np.log(right + np.exp(-WORST)).sum() + HANDICAP * bool(candidate[1].depth))

    def evidence(candidate: tuple[Emulator, Squashing]) -> float:
        return candidate[0].log_likelihood + candidate[1].log_slope(excess)

    kept, sizes = fit(last), np.abs(excess[excess != 0])
    if not (choose and sizes.size) or (not last.depth and loss(kept) < HANDICAP):
        return kept
    plain = fit(Squashing()) if last.depth else kept
    others = [kept, *(fit(Squashing(k, float(np.quantile(sizes, q)))) for k, q in SQUASHINGS)]
    return min([plain, *(each for each in others if evidence(each) > evidence(plain))], key=loss)


@dataclass(frozen=True)
class System:
    """An emulator whose level of interest is 0: the worst of the margins, each in units of its own
    spread (Fauriat and Gayton 2014). A *sample* (d + 1,) is a position, and the number of the
    margin that was worst there."""

    emulators: list[Emulator]
    squashings: list[Squashing]
    sign: float  # 1 if any margin must pass the threshold, and -1 if all must

    def _each(self, z: Array) -> tuple[Array, Array]:
        """The margins' means and deviations (m, n)."""
        both = np.array([np.divide(e.predict(z), e.unit) for e in self.emulators])
        return both[:, 0], both[:, 1]

    def worst(self, z: Array, noise: Array) -> Array:
        """(n,) at the positions (n, d), with each process so many deviations (n,) off."""
        means, deviations = self._each(z)
        return self.sign * (self.sign * (means + deviations * noise)).max(axis=0)

    def samples(self, z: Array, worst: Array) -> Array:
        """(n, d + 1) from positions (n, d) and the values (n,) that `worst` gave there."""
        means, deviations = self._each(z)
        return np.column_stack([z, (self.sign * (worst - means) / deviations).argmin(axis=0)])

    def predict(self, samples: Array) -> tuple[Array, Array]:
        """Mean and standard deviation (n,) of each sample's own margin."""
        means, deviations = self._each(samples[:, :-1])
        own = samples[:, -1].astype(int), np.arange(len(samples))
        return means[own], deviations[own]

    def covariance(self, samples: Array) -> Array:
        """(n, n), which is 0 between the samples of different margins."""
        covariance = np.zeros((len(samples), len(samples)))
        for k, emulator in enumerate(self.emulators):
            if len(rows := np.flatnonzero(samples[:, -1] == k)):
                own = emulator.covariance(samples[rows, :-1])
                covariance[np.ix_(rows, rows)] = own / emulator.unit**2
        return covariance

    def overconfidence(self) -> float:
        """The largest among the margins."""
        return max(emulator.overconfidence() for emulator in self.emulators)

    def excess(self, z: Array, noise: Array) -> Array:
        """(n,) the score less the threshold, with each process so many deviations (n,) off."""
        means, deviations = self._each(z)
        parts = zip(means + deviations * noise, self.emulators, self.squashings, strict=True)
        each = np.array([squashing.backward(y * emulator.unit) for y, emulator, squashing in parts])
        return self.sign * (self.sign * each).max(axis=0)
