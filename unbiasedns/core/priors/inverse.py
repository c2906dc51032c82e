"""Parameters back to the unit cube, for any prior whose coordinates each raise or lower one."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior

# The search covers so many standard deviations of the latent space, which is as far as a transform
# resolves.
REACH = 8.0
# It halves that range so many times.
HALVINGS = 44
# Parameters that depend on each other are put right in turn at most so many times.
SWEEPS = 3
# A point has been reached if it is missed by less than this share of each parameter's spread.
MISS = 1e-3


def states_of(prior: Prior, x: Array) -> Array:
    """The states (m, ndim) of those points x (n, columns) that the prior can give."""
    state, reached = inverted(prior, x)
    return state[reached]


def inverted(prior: Prior, x: Array) -> tuple[Array, Array]:
    """A state (n, ndim) for each of the points x (n, columns), and whether it gives that point."""
    columns = np.array(prior.columns_of_coordinates)
    wanted, z = x[:, columns], np.zeros((len(x), prior.ndim))

    def values(z: Array) -> Array:
        return prior.transform(cube.dithered(cube.from_normal(z)))[:, columns]

    def solve(z: Array, moving: Array) -> Array:
        """Bisection, along all the `moving` coordinates at once."""
        rising = values(np.where(moving, 1.0, z)) >= values(np.where(moving, -1.0, z))
        z = np.where(moving, 0.0, z)
        for step in REACH / 2.0 ** np.arange(1, HALVINGS):
            z = z + moving * step * np.sign(wanted - values(z)) * np.where(rising, 1, -1)
        return z

    def reached(z: Array) -> Array:
        allowed = MISS * np.where(wanted.std(axis=0) > 0, wanted.std(axis=0), MISS * np.abs(wanted))
        return (np.abs(values(z) - wanted) <= allowed + cube.TINY).all(axis=1)

    z = solve(z, np.ones(prior.ndim, bool))
    # Where a parameter depends on earlier ones, they must be put right one at a time.
    for _ in range(0 if prior.marginals else SWEEPS):
        if reached(z).mean() > 0.5:
            break
        for moving in np.eye(prior.ndim, dtype=bool):
            z = solve(z, moving)
    return cube.from_normal(z), reached(z)
