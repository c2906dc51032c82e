"""Where samples lie in the unit cube. A run does not keep that, so the transform is inverted."""

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.inverse import inverted


def in_cube(prior: Prior | None, samples: Array, name: str) -> Array:
    """(n, ndim) for the samples (n, columns); or else a KeyError for the field of this name."""
    z, reached = inverted(prior, samples) if prior else (None, None)
    if z is None or reached is None or not reached.all():
        raise KeyError(f"{name} needs the prior transform, and one that can be inverted")
    return cube.unfold(cube.from_normal(z))
