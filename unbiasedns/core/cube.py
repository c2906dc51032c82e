"""Folded coordinates of the unit cube, which resolve both of its ends.

A float near 1 cannot come closer to it than 1e-16, which is 8.2 standard deviations of a normal.
So a coordinate u above ½ is held as u - 1, minus its distance from the upper end, and both tails
reach 1e-300.
"""

import numpy as np

from unbiasedns.core.arrays import Array

# This is the nearest to an end that is resolved. It also keeps divisions off zero.
TINY = 1e-300
BELOW_ONE = 1 - 2.0**-53
# The tail beyond so many standard deviations is near the smallest normal float.
NORMAL_LIMIT = 37.0


def fold(u: Array) -> Array:
    """Move coordinates above ½ down by 1, where floats near the upper face keep their precision.

    Parameters
    ----------
    u
        Points of the unit cube, of any shape.
    """
    return u - np.rint(u)


def unfold(folded: Array) -> Array:
    """Return points of the plain unit cube, each coordinate below 1.

    Parameters
    ----------
    folded
        Points of the folded cube, of any shape.
    """
    u = np.floor(folded)
    np.subtract(folded, u, out=u)
    return u if u.max(initial=0) < 1 else np.minimum(u, BELOW_ONE)


def draw(shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Draw uniform points of the folded cube.

    Parameters
    ----------
    shape
        (n, d).
    rng
        The source of randomness.
    """
    return fold(np.maximum(rng.random(shape), 2.0**-54))


def dithered(folded: Array) -> Array:
    """Set the last six bits of each coordinate to an odd pattern, so that none is a round number.

    A user's function may be 0/0 at one point, such as the centre of a ball. No draw would hit that,
    but an optimiser can.

    Parameters
    ----------
    folded
        (n, d) points of the folded cube.
    """
    pattern = (10 * np.arange(folded.shape[1]) + 21) % 64
    bits = np.minimum(np.abs(folded), 0.5 - 2.0**-54).view(np.int64) & ~63 | pattern
    return np.copysign(bits.view(float), folded)


def to_normal(folded: Array) -> Array:
    """Return the standard normal quantiles of points, exactly in both tails.

    Parameters
    ----------
    folded
        Points of the folded cube, of any shape.
    """
    from scipy.special import ndtri

    return np.copysign(ndtri(np.abs(folded)), -folded)


def from_normal(z: Array) -> Array:
    """Return the points of the folded cube that have these standard normal quantiles.

    Parameters
    ----------
    z
        Of any shape.
    """
    from scipy.special import ndtr

    return np.copysign(ndtr(-np.abs(z)), -z)


def correlated(folded: Array, factor: Array) -> Array:
    """Tie independent coordinates (n, d) by the normal copula that has this Cholesky factor."""
    z = to_normal(folded) @ factor.T
    return from_normal(z.clip(-NORMAL_LIMIT, NORMAL_LIMIT))


def seam(u: Array) -> float:
    """Return the middle of the widest gap between points on a circle of length 1.

    Parameters
    ----------
    u
        (n,) from 0 to 1.
    """
    ordered = np.sort(u)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    widest = gaps.argmax()
    return float((ordered[widest] + gaps[widest] / 2) % 1)
