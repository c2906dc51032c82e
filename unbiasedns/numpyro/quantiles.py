"""NumPyro's distributions as differentiable maps from standard normals."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from numpyro import distributions as dist

EDGE = 1e-16  # a cumulative distribution resolves no more than this near 1
REACH, HALVINGS = 64.0, 60  # of a search in the unconstrained space
MAX_COUNT = 2**30


def value_at(law: Any, z: Any) -> Any:
    """The value of the same quantile as z, which has its shape. NotImplementedError if none."""
    if isinstance(law, dist.Independent | dist.ExpandedDistribution):
        return value_at(law.base_dist, z)
    if isinstance(law, dist.TransformedDistribution):
        value = value_at(law.base_dist, z)
        for transform in law.transforms:
            value = transform(value)
        return value
    if isinstance(law, dist.Normal):
        return law.loc + law.scale * z
    if isinstance(law, dist.MultivariateNormal):
        return law.loc + jnp.einsum("...ij,...j->...i", law.scale_tril, z)
    if isinstance(law, dist.Dirichlet):
        gammas = value_at(dist.Gamma(law.concentration), z)
        return gammas / gammas.sum(axis=-1, keepdims=True)
    if law.event_shape or isinstance(law, dist.MaskedDistribution | dist.ImproperUniform):
        raise NotImplementedError
    u = jnp.clip(ndtr(z), jnp.finfo(z.dtype).tiny, 1 - EDGE)
    if law.support.is_discrete:
        return _counted(law, u)
    with contextlib.suppress(NotImplementedError, ImportError):
        return law.icdf(u)
    return _solved(law, u)


def _counted(law: Any, u: Any) -> Any:
    if law.has_enumerate_support:
        values = law.enumerate_support(expand=False).ravel()
        below = jnp.cumsum(jnp.exp(law.log_prob(values.reshape(-1, *[1] * u.ndim))), axis=0)
        return values[(below[:-1] < u).sum(axis=0)]

    def halve(i: Any, count: Any) -> Any:
        trial = count + (MAX_COUNT >> i)
        return jnp.where(law.cdf(trial.astype(u.dtype)) < u, trial, count)

    return jax.lax.fori_loop(0, MAX_COUNT.bit_length(), halve, jnp.full(u.shape, -1)) + 1


def _solved(law: Any, u: Any) -> Any:
    """By bisection. A last step of Newton's method, of length zero, carries the derivatives."""
    frozen, onto = jax.lax.stop_gradient(law), dist.biject_to(law.support)
    wanted = jax.lax.stop_gradient(u)

    def halve(i: Any, y: Any) -> Any:
        return y + REACH / 2.0**i * jnp.sign(wanted - frozen.cdf(onto(y)))

    x = jax.lax.stop_gradient(onto(jax.lax.fori_loop(1, HALVINGS, halve, jnp.zeros(u.shape))))
    miss = law.cdf(x) - u
    density = jnp.maximum(jnp.exp(frozen.log_prob(x)), EDGE**2)
    return x - (miss - jax.lax.stop_gradient(miss)) / density
