"""Where samples lie in the unit cube. A run does not keep that, so the transform is inverted."""

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.inverse import inverted


def in_cube(prior: Prior | None, samples: Array, name: str) -> Array:
    """Return the points (n, ndim) of the unit cube that give some samples, or raise KeyError.

    Parameters
    ----------
    prior
        None if it is not at hand.
    samples
        (n, columns).
    name
        Of the field that was asked for, for the message.
    """
    z, reached = inverted(prior, samples) if prior else (None, None)
    if z is None or reached is None or not reached.all():
        raise KeyError(f"{name} needs the prior transform, and one that can be inverted")
    return cube.unfold(cube.from_normal(z))
