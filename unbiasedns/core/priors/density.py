"""A prior's density in the parameters themselves, by which one prior is exchanged for another."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior
from unbiasedns.core.priors.inverse import inverted

# The Jacobian is taken over this step in the latent space, which is coarse enough for a Julian
# date.
DIFFERENCE = 1e-3


def log_density(prior: Prior, x: Array) -> Array | None:
    """(n,) at the points x (n, columns), and -inf outside the prior; None if it has no density."""
    columns = prior.columns_of_coordinates
    if not len(x):
        return np.zeros(0)
    if prior.marginals and not prior.factored:
        total = np.zeros(len(x))
        for marginal, column in zip(prior.marginals, columns, strict=True):
            name = "logpmf" if marginal.discrete else "logpdf"
            if not hasattr(marginal.distribution, name):
                return None
            with np.errstate(all="ignore"):
                total += getattr(marginal.distribution, name)(x[:, column])
        return total
    state, reached = inverted(prior, x)
    z, jacobian = cube.to_normal(state[reached]), []
    for step in DIFFERENCE * np.eye(prior.ndim):
        up, down = (prior.transform(cube.from_normal(z + s))[:, columns] for s in (step, -step))
        jacobian.append((up - down) / (2 * DIFFERENCE))
    log_volume = np.linalg.slogdet(np.stack(jacobian, axis=1))[1]
    if not np.isfinite(log_volume).all():
        return None
    total = np.full(len(x), -np.inf)
    total[reached] = -0.5 * (z**2 + np.log(2 * np.pi)).sum(axis=1) - log_volume
    total[reached] += prior.log_factor(state[reached])
    return total
