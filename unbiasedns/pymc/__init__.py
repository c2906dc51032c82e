"""The evidence of a PyMC model. It needs the extra `pymc`."""

from typing import Any

import pymc

from unbiasedns import api
from unbiasedns.core.model import Model
from unbiasedns.core.priors.factored import Factored
from unbiasedns.pymc.variables import Variables
from unbiasedns.results import EvidenceResult
from unbiasedns.runtime.gradient_check import has_usable_gradient
from unbiasedns.samplers.normalising import normalise

__all__ = ["evidence"]

FROM_THE_MODEL = "names", "vectorized", "pass_dict", "ndim", "gradient"


def evidence(model: Any = None, **keywords: Any) -> EvidenceResult:
    """The evidence and the posterior of a PyMC model.

    Parameters
    ----------
    model
        By default that of the enclosing `with` block. Its free variables are the parameters, named
        as in `theta[0]`, and its deterministics the derived quantities. Potentials count as part of
        the likelihood. Its gradient is used if it has one; `gradient=None` leaves that out.
    **keywords
        Those of `unbiasedns.evidence`, but for the ones that the model settles.

    Returns
    -------
    EvidenceResult
        Its `to_arviz` has the model's variables, dimensions and coordinates.

    Raises
    ------
    ModelError
        If a prior is improper, or cannot be drawn from. The message names it.
    """
    if given := [name for name in FROM_THE_MODEL if keywords.get(name) is not None]:
        raise TypeError(f"{given[0]} comes from the model; leave it out")
    wanted = keywords.get("surrogate") is None and "gradient" not in keywords
    keywords = {name: value for name, value in keywords.items() if name not in FROM_THE_MODEL}
    prior = Variables(pymc.modelcontext(model), keywords.pop("periodic", ()))
    prior.differentiable = wanted and prior.has_slopes()
    # Some of PyMC's densities lack their constants, so the factor's integral is measured.
    space = prior if prior.exact_ways else Factored(prior, prior.log_ratio, normalise)
    if prior.differentiable:
        full = Model(prior.log_likelihood, space, True, gradient=prior.gradient)
        space.differentiable = prior.differentiable = has_usable_gradient(full)
    gradient = prior.gradient if prior.differentiable else None
    return api.evidence(prior.log_likelihood, space, vectorized=True, gradient=gradient, **keywords)
