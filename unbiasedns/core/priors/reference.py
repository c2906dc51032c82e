"""A law with a density and draws, but no quantile function, as a prior on the cube.

In its unconstrained space, a heavy-tailed law that is fitted to its draws maps the cube. The ratio
of the two densities is then a factor on the prior, whose integral is known to be 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, effective_size

# So many draws test a way, and fit a heavy-tailed law.
DRAWS = 2000
# Two samples of one law differ in their distributions by more than this times √(1/n + 1/m) about
# once in a million coordinates (Kolmogorov and Smirnov).
DISTANCE = 2.7
# At least this `growth` gives tails heavier than any exponential, at little cost to a normal.
GROWTHS = np.linspace(0.4, 4, 37)


@dataclass(frozen=True)
class HeavyTailed:
    """y = centre + scale · sinh(growth · z) / growth for standard normals z (Johnson's S_U).

    Its methods take `xp`, the array library of their argument, so that they can be differentiated.
    """

    centre: Array
    scale: Array
    growth: Array

    @staticmethod
    def fitted(draws: Array) -> "HeavyTailed":
        """To draws (n, ...), by their quantiles at 1 and at 2.5 standard deviations."""
        finite = np.where(np.isfinite(draws), draws, np.nan)
        far, near, centre, high, top = np.nanpercentile(finite, [0.6, 16, 50, 84, 99.4], axis=0)
        inner, outer = (high - near) / 2, np.maximum(top - centre, centre - far)
        ratios = np.sinh(2.5 * GROWTHS) / np.sinh(GROWTHS)
        growth = np.interp(outer / np.where(inner > 0, inner, 1), ratios, GROWTHS)
        scale = 1.2 * inner * growth / np.sinh(growth)
        usable = scale > 0  # or no draw was finite, or nearly all were the same
        return HeavyTailed(
            np.nan_to_num(centre), np.where(usable, scale, 1), np.where(usable, growth, 1)
        )

    def value(self, z: Any, xp: Any = np) -> Any:
        return self.centre + self.scale * xp.sinh(self.growth * z) / self.growth

    def normal(self, y: Any, xp: Any = np) -> Any:
        return xp.arcsinh((y - self.centre) / self.scale * self.growth) / self.growth

    def log_density(self, z: Any, xp: Any = np) -> Any:
        """Of each coordinate of y, at the value of z."""
        log_slope = xp.logaddexp(self.growth * z, -self.growth * z) + np.log(self.scale / 2)
        return -0.5 * (z**2 + np.log(2 * np.pi)) - log_slope


def log_integral(at_reference: Array, at_prior: Array) -> float:
    """Return ln of the integral of the factor between a reference distribution and the prior.

    This is bridge sampling (Meng and Wong 1996), which holds where the plain mean would not.

    Parameters
    ----------
    at_reference, at_prior
        (n,) ln of the factor, at as many draws of either.
    """
    from scipy.special import expit

    low, high = -1e4, 1e4
    for _ in range(50):
        middle = (low + high) / 2
        too_low = expit(at_reference - middle).mean() > expit(middle - at_prior).mean()
        low, high = (middle, high) if too_low else (low, middle)
    return middle


def same_law(ours: Array, log_weights: Array, theirs: Array) -> bool:
    """Say whether a weighted sample agrees with plain draws in every column.

    Parameters
    ----------
    ours
        (n, d).
    log_weights
        (n,) of ours.
    theirs
        (m, d).
    """
    kept, size = log_weights > -np.inf, effective_size(log_weights)
    weights = np.exp(log_weights[kept] - log_weights.max())
    worst = max(distance(a, weights, b) for a, b in zip(ours[kept].T, theirs.T, strict=True))
    return bool(worst < DISTANCE * np.sqrt(1 / size + 1 / len(theirs)))


def same_joint_law(ours: Array, theirs: Array) -> bool:
    """Say whether two samples (n, d) agree in each column, and in the ties between columns.

    The ties are seen in sums and differences of neighbours' ranks among all the values.
    """
    from scipy.stats import rankdata

    # Rounding must not part the values of an atom.
    ranks = rankdata(np.vstack([ours, theirs]).astype(np.float32), axis=0)
    shifted = np.roll(ranks, 1, axis=1)
    views = np.hstack([ranks, ranks + shifted, ranks - shifted, np.abs(ranks - shifted)])
    return same_law(views[: len(ours)], np.zeros(len(ours)), views[len(ours) :])


def distance(ours: Array, weights: Array, theirs: Array) -> float:
    """The largest gap between two distributions, beyond what rounding explains."""
    order, theirs = np.argsort(ours), np.sort(theirs)
    below, blur = (
        np.append(0, np.cumsum(weights[order])) / weights.sum(),
        1e-12 * np.abs(theirs) + 1e-300,
    )
    ranks = (np.arange(len(theirs)) + 0.5) / len(theirs)
    least = below[np.searchsorted(ours[order], theirs - blur)]
    most = below[np.searchsorted(ours[order], theirs + blur, "right")]
    return float(np.maximum(least - ranks, ranks - most).max())
