"""What an emulator does not know: where to call next, and its error in a probability.

Equation numbers are those of chapter 5 of Walter's thesis. A sample is a pair (z, y) from the
prior and the emulator together, given y > level.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cube import TINY
from unbiasedns.samplers.emulators.gaussian_process import Emulator
from unbiasedns.samplers.kriging.margins import System

# The next call is chosen among about so many samples.
SAMPLES = 600
# The error is taken from so many paths of the process.
PATHS = 2000
# A sample's chance is taken as it is only if so many of those would lie above the level.
FEWEST_PATHS = 10
# Every sample is in doubt by at least SLIGHT, and calls leave at least the share LEFT of a
# variance.
SLIGHT, LEFT = 1e-9, 1e-6
# It is no fault if this share of the samples, and not all, fail by the emulator's mean.
SUPPORTED = 0.8
# A test is chosen among so many draws, from between these distances beyond the event's own.
CANDIDATES, SHELL = 2000, (-0.5, 1.0)


def choose_calls(
    emulator: Emulator | System,
    z: Array,
    y: Array,
    level: Array,
    weight: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """The n of the samples z (m, d) at which true calls would leave the least misclassified.

    This is stepwise uncertainty reduction with the criterion of eq. 5.18, summed over the
    samples' levels with their weights as in eq. 5.24. A batch is chosen one call at a time.
    """
    from scipy.special import ndtr

    mean, deviation = emulator.predict(z)
    doubt = ndtr((level - mean) / deviation) + SLIGHT
    # Samples that are in no doubt cannot gain, so they are seldom among those looked at.
    chance = np.minimum(SAMPLES * weight * doubt / (weight @ doubt), 1)
    rows = np.flatnonzero(rng.random(len(z)) < chance)
    rows = np.union1d(rows, np.argsort(chance)[-2 * n :])
    weight, mean, surprise, level = (
        (weight / chance)[rows],
        mean[rows],
        (y - mean)[rows],
        level[rows],
    )
    covariance = emulator.covariance(z[rows])
    variance = np.maximum(covariance.diagonal(), TINY)

    chosen: list[int] = []
    learnt = np.zeros(len(rows))  # the share of each sample's variance that the batch removes
    for _ in range(n):
        remaining = np.maximum(covariance.diagonal(), LEFT * variance)
        share = np.minimum(learnt + covariance**2 / remaining[:, None] / variance, 1 - SLIGHT)
        # A second draw of the score, sharing those calls with the first, falls below the level.
        missed = (
            ndtr((level - mean - share * surprise) / np.sqrt(variance * (1 - share**2))) @ weight
        )
        missed[chosen] = np.inf
        chosen.append(best := int(missed.argmin()))
        learnt = share[best]
        covariance = covariance - np.outer(covariance[best], covariance[best]) / remaining[best]
    return z[rows[chosen]]


def choose_test(
    emulator: System, called: Array, distance: float, rng: np.random.Generator
) -> Array:
    """(1, d) where the emulator is sure of no event, and is farthest from the calls (n, d).

    An unknown way to fail that matters reaches in to about the distance of the known ones. The
    emulator would never look there, so some calls test it (Dubourg et al. 2013).
    """
    z = rng.standard_normal((CANDIDATES, called.shape[1]))
    z *= (np.maximum(distance + rng.uniform(*SHELL, CANDIDATES), 1) / np.linalg.norm(z, axis=1))[
        :, None
    ]
    gaps = np.square(z[:, None] - called).sum(axis=2).min(axis=1)
    return z[[(gaps * (emulator.worst(z, np.zeros(len(z))) < 0)).argmax()]]


def model_error(
    emulator: Emulator | System, z: Array, level: float, rng: np.random.Generator
) -> float:
    """The standard deviation of ln p over the scores that the emulator allows (eq. 5.16).

    z (m, d) are samples above the level. Whole paths of the process are drawn on them.
    """
    from scipy.special import ndtr

    z = np.unique(z, axis=0)
    z = z[rng.permutation(len(z))[: SAMPLES // 2]]
    mean, deviation = emulator.predict(z)
    values, axes = np.linalg.eigh(emulator.covariance(z))
    paths = mean + rng.standard_normal((PATHS, len(z))) @ (axes * np.sqrt(np.maximum(values, 0))).T
    # Each sample stands for prior mass in inverse proportion to its chance of being above.
    terms = (paths > level) / np.maximum(ndtr((mean - level) / deviation), FEWEST_PATHS / PATHS)
    terms -= terms.mean(axis=0)
    pairs = (terms.sum(axis=1) ** 2).mean() / len(z) ** 2
    scatter = float(np.sqrt(np.log1p(pairs)) * max(emulator.overconfidence(), 1))
    # A rough process fails here and there on every path, so its paths agree on a p that is no
    # more than its own doubt. Only the samples that fail by its mean rest on the true calls.
    supported = max(float(np.mean(mean > level)), 1 / len(z))
    return max(scatter, float(np.log(SUPPORTED / supported)))
