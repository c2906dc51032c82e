"""The evidence of a NumPyro model. It needs the extra `numpyro`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from unbiasedns import api
from unbiasedns.core.errors import ModelError
from unbiasedns.core.model import Model
from unbiasedns.numpyro.sites import Sites, double_precision
from unbiasedns.results import EvidenceResult
from unbiasedns.runtime.gradient_check import has_usable_gradient

__all__ = ["evidence"]

# The model is compiled for so many points. With thousands, JAX's linear algebra can hang on few
# cores.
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
        the derived quantities. It is evaluated in double precision, with its gradient if that is
        finite and it has no discrete site. `gradient=None` leaves the gradient out.
    args, kwargs
        What the model is called with. Give data as NumPy arrays, since JAX rounds its own to
        single precision.
    **keywords
        Those of `unbiasedns.evidence`, but for the ones that the model settles.
    """
    if given := [name for name in FROM_THE_MODEL if keywords.get(name) is not None]:
        raise TypeError(f"{given[0]} comes from the model; leave it out")
    size = keywords.pop("batch_size", None) or BATCH_SIZE
    wanted = keywords.get("surrogate") is None and keywords.pop("gradient", True) is not None
    keywords = {name: value for name, value in keywords.items() if name not in FROM_THE_MODEL}
    sites = _compiled(model, args, kwargs or {}, size, keywords.pop("periodic", ()))
    sites.differentiable = wanted and not sites.discrete
    if sites.differentiable:
        full = Model(sites.log_likelihood, sites, True, gradient=sites.gradient, batch_size=size)
        sites.differentiable = has_usable_gradient(full)
    gradient = sites.gradient if sites.differentiable else None
    return api.evidence(
        sites.log_likelihood, sites, vectorized=True, batch_size=size, gradient=gradient, **keywords
    )


def _compiled(
    model: Callable[..., Any], args: Any, kwargs: Mapping[str, Any], size: int, periodic: Any
) -> Sites:
    """With the arguments as they are; or, if a site is used to index one, as JAX's arrays."""
    for convert in (False, True):
        if convert:
            with double_precision():
                args, kwargs = jax.tree.map(_on_device, (args, kwargs))
        try:
            sites = Sites(partial(model, *args, **kwargs), size, periodic)
            sites.log_likelihood(sites.transform(sites.draw(1, np.random.default_rng(0))))
            return sites
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            cause = error
    raise ModelError(
        f"JAX cannot compile the model ({type(cause).__name__}), since a latent site reaches NumPy "
        "or a Python condition. Use jax.numpy there, as in jnp.asarray(table)[k] and jnp.where"
    ) from cause


def _on_device(item: Any) -> Any:
    numeric = isinstance(item, np.ndarray) and item.dtype.kind in "biuf"
    return jax.numpy.asarray(item) if numeric else item
