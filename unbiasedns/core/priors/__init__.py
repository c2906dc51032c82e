"""The kinds of prior: distributions, a transform of the cube, and the user's own states."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from unbiasedns.core.priors import bilby, openturns, openturns_joint
from unbiasedns.core.priors.base import Prior, check_names
from unbiasedns.core.priors.correlated import Correlated, Nataf
from unbiasedns.core.priors.distributions import Distributions
from unbiasedns.core.priors.entries import is_kernel_density, refuse_density
from unbiasedns.core.priors.states import OwnStates, StateSpace
from unbiasedns.core.priors.transform import Transform

__all__ = ["Correlated", "OwnStates", "Prior", "StateSpace", "as_prior"]


def as_prior(
    prior: Any,
    ndim: Any,
    vectorized: bool,
    names: Any,
    periodic: Any,
    as_array: bool = False,
    batch_size: int | None = None,
) -> Prior:
    """Check the user's `prior`, together with the arguments that describe it.

    Parameters
    ----------
    prior, ndim, vectorized, names, periodic, batch_size
        As the user gave them.
    as_array
        True if the user has said that the function takes no dict.
    """
    if ndim is not None and (not isinstance(ndim, numbers.Integral) or ndim < 1):
        raise ValueError(f"ndim must be a positive integer, not {ndim!r}")
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, Correlated):
        independent = _distributions(prior.marginals, ndim, names, periodic)
        return Nataf(independent, prior.factor_for(None if names is None else independent.names))
    if openturns.is_openturns(prior):
        if not openturns_joint.is_independent(prior):
            return openturns_joint.Joint(prior, names, periodic)
        names = openturns_joint.names_of(prior) if names is None else names
        prior = [prior.getMarginal(i) for i in range(prior.getDimension())]
    if hasattr(prior, "draw"):
        if periodic is not None and np.size(periodic):
            raise ValueError("periodic has no meaning for your own states; wrap them in prior.move")
        return OwnStates(prior, names)
    if hasattr(prior, "unit_to_dictionary"):  # nautilus' Prior
        ndim = prior.dimensionality()
        prior = prior.unit_to_physical if as_array else prior.unit_to_dictionary
    elif hasattr(prior, "ppf") or hasattr(prior, "icdf") or bilby.is_bilby(prior):
        prior = [prior]
    elif is_kernel_density(prior):
        prior = {check_names(names, prior.d): prior}
    if isinstance(prior, Mapping | list | tuple):
        return _distributions(prior, ndim, names, periodic)
    refuse_density(prior, "prior")
    if not callable(prior):
        raise TypeError(
            "prior must be a dict or list of frozen SciPy distributions, a transform of the unit "
            f"cube, or an object with a draw method, not {type(prior).__name__}"
        )
    if ndim is None:
        raise ValueError("prior is a transform, so ndim is needed: pass the number of parameters")
    return Transform(prior, int(ndim), vectorized, names, periodic, batch_size)


def _distributions(prior: Any, ndim: Any, names: Any, periodic: Any) -> Distributions:
    keys: list[Any] = list(range(len(prior)))
    entries = list(prior)
    if isinstance(prior, Mapping):
        keys, entries = list(prior), list(prior.values())
        if names is None:
            names = [name for key in keys for name in (key if isinstance(key, tuple) else [key])]
    space = Distributions(keys, entries, names, periodic) if entries else None
    if space is None or ndim not in (None, space.ndim, len(space.names)):
        raise ValueError(
            f"prior has {len(prior)} distributions and ndim={ndim}; give one distribution for each "
            "parameter, and leave ndim out"
        )
    return space
