"""The evidence of a NumPyro model. It needs the extra `numpyro`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from unbiasedns import api
from unbiasedns.numpyro.sites import Sites
from unbiasedns.results import EvidenceResult

__all__ = ["evidence"]

BATCH_SIZE = 64
FROM_THE_MODEL = "names", "vectorized", "pass_dict", "ndim", "gradient"


def evidence(
    model: Callable[..., Any],
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> EvidenceResult:
    """The evidence and the posterior of `model(*args, **kwargs)`.

    Parameters
    ----------
    model
        Its latent sites are the parameters, named as in `theta[0]`, and its deterministic sites
        the derived quantities. It is evaluated in double precision, with its gradient if it has
        no discrete site.
    args, kwargs
        What the model is called with. Give data as NumPy arrays, since JAX rounds its own to
        single precision.
    **keywords
        Those of `unbiasedns.evidence`, but for the ones that the model settles.
    """
    if given := [name for name in FROM_THE_MODEL if name in keywords]:
        raise TypeError(f"{given[0]} comes from the model; leave it out")
    size = keywords.pop("batch_size", None) or BATCH_SIZE
    sites = Sites(partial(model, *args, **(kwargs or {})), size, keywords.pop("periodic", ()))
    sites.differentiable = sites.has_derivatives() and keywords.get("surrogate") is None
    gradient = sites.gradient if sites.differentiable else None
    return api.evidence(
        sites.log_likelihood, sites, vectorized=True, batch_size=size, gradient=gradient, **keywords
    )
