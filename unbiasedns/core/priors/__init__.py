"""The kinds of prior: distributions, a transform of the cube, and the user's own states."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from unbiasedns.core.priors.base import Prior
from unbiasedns.core.priors.distributions import Distributions
from unbiasedns.core.priors.states import OwnStates, StateSpace
from unbiasedns.core.priors.transform import Transform

__all__ = ["OwnStates", "Prior", "StateSpace", "as_prior"]


def as_prior(
    prior: Any, ndim: Any, vectorized: bool, names: Any, periodic: Any, as_array: bool = False
) -> Prior:
    """The user's `prior` argument, checked together with the arguments that describe it.

    `as_array` is true if the user has said that the function takes no dict.
    """
    if ndim is not None and (not isinstance(ndim, numbers.Integral) or ndim < 1):
        raise ValueError(f"ndim must be a positive integer, not {ndim!r}")
    if hasattr(prior, "draw"):
        if periodic is not None and np.size(periodic):
            raise ValueError("periodic has no meaning for your own states; wrap them in prior.move")
        return OwnStates(prior, names)
    if hasattr(prior, "unit_to_dictionary"):  # nautilus' Prior
        ndim = prior.dimensionality()
        prior = prior.unit_to_physical if as_array else prior.unit_to_dictionary
    elif isinstance(prior, Mapping):
        names, prior = list(prior) if names is None else names, list(prior.values())
    elif hasattr(prior, "ppf") or hasattr(prior, "icdf"):
        prior = [prior]
    if isinstance(prior, list | tuple):
        if not prior or ndim not in (None, len(prior)):
            raise ValueError(
                f"prior has {len(prior)} distributions and ndim={ndim}; give one distribution "
                "for each parameter, and leave ndim out"
            )
        return Distributions(prior, names, periodic)
    if not callable(prior):
        raise TypeError(
            "prior must be a dict or list of frozen SciPy distributions, a transform of the unit "
            f"cube, or an object with a draw method, not {type(prior).__name__}"
        )
    if ndim is None:
        raise ValueError("prior is a transform, so ndim is needed: pass the number of parameters")
    return Transform(prior, int(ndim), vectorized, names, periodic)
