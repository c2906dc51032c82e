"""The Poisson deviance, which is to counts what χ² is to Gaussian data."""

from functools import cache

import numpy as np

from unbiasedns.core.arrays import Array

# Its moments are tabulated for expected counts between these, in steps of this size in the
# logarithm. Above the last they are those of χ², to a few parts in ten thousand.
FEWEST, MOST, STEP = 1e-12, 1e3, 0.01
# A sum over the counts ends so many standard deviations above the mean, and so many counts later.
SUMMED = 10


def deviance_residuals(counts: Array, expected: Array) -> Array:
    """Return the signed roots of each bin's deviance. They are NaN if `expected` is negative."""
    from scipy.special import kl_div

    deviance = 2 * kl_div(counts, np.minimum(expected, np.finfo(float).max / 4))
    residuals = np.copysign(np.sqrt(np.abs(deviance)), counts - expected)
    return np.where(expected < 0, np.nan, residuals)


def deviance_moments(expected: Array) -> tuple[Array, Array]:
    """Return the mean and the variance (n,) of the deviance of bins (n, m) with these means.

    Below a few counts in a bin they are far from the 1 and 2 of χ² (Kaastra 2017).
    """
    means, variances = _tables()
    bounded = np.fmin(np.fmax(expected, FEWEST), MOST)
    rows = (np.log(bounded / FEWEST) / STEP + 0.5).astype(int)
    return means[rows].sum(axis=1), variances[rows].sum(axis=1)


@cache
def _tables() -> tuple[Array, Array]:
    from scipy.special import gammaln

    moments = []
    for expected in FEWEST * np.exp(np.arange(0, np.log(MOST / FEWEST) + 2 * STEP, STEP)):
        counts = np.arange(expected + SUMMED * (np.sqrt(expected) + 1))
        chances = np.exp(counts * np.log(expected) - expected - gammaln(counts + 1))
        deviance = deviance_residuals(counts, expected) ** 2
        mean = chances @ deviance
        moments.append((mean, chances @ (deviance - mean) ** 2))
    means, variances = np.transpose(moments)
    return means, variances
