"""`pypolychord.priors`: maps from the unit interval, or from several of its points."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array


class UniformPrior:
    """Uniform from a to b."""

    def __init__(self, a: Any, b: Any) -> None:
        self.a, self.b = a, b

    def __call__(self, x: Any) -> Any:
        return self.a + (self.b - self.a) * x


class LogUniformPrior(UniformPrior):
    """Uniform in the logarithm, from a to b."""

    def __call__(self, x: Any) -> Any:
        return self.a * (self.b / self.a) ** x


class GaussianPrior:
    """Normal, with this mean and standard deviation."""

    def __init__(self, mu: Any, sigma: Any) -> None:
        self.mu, self.sigma = mu, sigma

    def __call__(self, x: Any) -> Any:
        from scipy.special import ndtri

        return self.mu + self.sigma * ndtri(x)


def forced_indentifiability_transform(x: Any) -> Array:
    """Turn n uniform numbers into the order statistics of n others. The spelling is PolyChord's.

    Each is the largest of the k that are left, on the interval below the one after it.
    """
    shrinkages = np.asarray(x, float) ** (1 / np.arange(1, len(x) + 1))
    return np.cumprod(shrinkages[::-1])[::-1]


class SortedUniformPrior(UniformPrior):
    """Several parameters that are uniform from a to b, and in rising order."""

    def __call__(self, x: Any) -> Any:
        return super().__call__(forced_indentifiability_transform(x))


class LogSortedUniformPrior(LogUniformPrior):
    """Several parameters that are uniform in the logarithm, and in rising order."""

    def __call__(self, x: Any) -> Any:
        return super().__call__(forced_indentifiability_transform(x))
