"""NumPyro's distributions as differentiable maps from standard normals."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammainc, gammaln, log_ndtr, ndtr
from numpyro import distributions as dist

# A share is kept this far below 1, so that (1 + share) / 2 of a half-normal is still below it.
EDGE = 2.0**-52
# A law's own quantile function resolves a share of this size, however it rounds smaller ones.
RESOLVED = 1e-12
# A count is found by bisection, up to twice this.
MAX_COUNT = 2**30
# A quantile is found if the cumulative distribution is within this of it, or steps across it.
MISS = 1e-6
# Below e to this power, a gamma variable's distribution is its series' first term.
LOG_SMALL = -30.0


def value_at(law: Any, z: Any, own: bool = True) -> Any:
    """The value of the same quantile as z, which has its shape; NaN if that was not found.

    With `own`, the law's own quantile function is used if it has one. NotImplementedError if it
    has no cumulative distribution either.
    """
    if isinstance(law, dist.Independent | dist.ExpandedDistribution):
        return value_at(law.base_dist, z, own)
    if isinstance(law, dist.TransformedDistribution):
        value = value_at(law.base_dist, z, own)
        for transform in law.transforms:
            value = transform(value)
        return value
    if isinstance(law, dist.Normal):
        return law.loc + law.scale * z
    if isinstance(law, dist.MultivariateNormal):
        return law.loc + jnp.einsum("...ij,...j->...i", law.scale_tril, z)
    if isinstance(law, dist.Dirichlet):
        shares = jax.nn.softmax(_log_gamma(law.concentration, z))
        return jnp.clip(shares, jnp.finfo(z.dtype).tiny, 1 - EDGE)
    if isinstance(law, dist.StudentT):  # its square would overflow at an extreme scale
        lower = _solved(dist.StudentT(law.df), _share(-jnp.abs(z)))
        return law.loc + law.scale * jnp.where(z < 0, lower, -lower)
    if law.event_shape or isinstance(law, dist.MaskedDistribution | dist.ImproperUniform):
        raise NotImplementedError
    if law.support.is_discrete:
        return _counted(law, _share(z))
    if own:
        with contextlib.suppress(NotImplementedError, ImportError):
            return _above_bound(law, _share(z))
    return _solved(law, _share(z))


def _share(z: Any) -> Any:
    return jnp.clip(ndtr(z), jnp.finfo(z.dtype).tiny, 1 - EDGE)


def _above_bound(law: Any, u: Any) -> Any:
    """The law's own quantile; or, if that rounds to its lower bound, u over the density there.

    A half-normal's rounds to 0 below u = 1e-16, and a model with no noise at all is NaN.
    """
    x, low = law.icdf(u), getattr(law.support, "lower_bound", None)
    if low is None:
        return x
    linear = low + u / _density(law, jnp.zeros_like(x) + low)
    highest = jax.lax.stop_gradient(law).icdf(jnp.full_like(u, RESOLVED))  # if the density is 0
    return jnp.where(x <= low, jnp.minimum(linear, highest), x)


def _density(law: Any, x: Any) -> Any:
    """Finite and above zero, so that it can divide, and with no derivative."""
    log_density = jax.lax.stop_gradient(law).log_prob(jax.lax.stop_gradient(x))
    return jnp.exp(jnp.clip(jnp.nan_to_num(log_density), -600, 600))


def _log_gamma(shape: Any, z: Any) -> Any:
    """ln of a gamma variable, which for a small shape lies far below the smallest float."""
    series = (log_ndtr(z) + gammaln(shape + 1)) / shape
    least = gammainc(shape, jnp.exp(LOG_SMALL))
    solved = _solved(dist.Gamma(shape), jnp.maximum(_share(z), least))
    return jnp.where(series < LOG_SMALL, series, jnp.log(solved))


def _counted(law: Any, u: Any) -> Any:
    if law.has_enumerate_support:
        values = law.enumerate_support(expand=False).ravel()
        below = jnp.cumsum(jnp.exp(law.log_prob(values.reshape(-1, *[1] * u.ndim))), axis=0)
        return values[(below[:-1] < u).sum(axis=0)]

    def halve(i: Any, count: Any) -> Any:
        trial = count + (MAX_COUNT >> i)
        return jnp.where(law.cdf(trial.astype(u.dtype)) < u, trial, count)

    count = jax.lax.fori_loop(0, MAX_COUNT.bit_length(), halve, jnp.full(u.shape, -1)) + 1
    return jnp.where(count < 2 * MAX_COUNT - 1, count, jnp.nan)


def _solved(law: Any, u: Any) -> Any:
    """By bisection among all the floats of the support, in their order, so at any scale.

    A last step of Newton's method, of length zero, carries the derivatives.
    """
    frozen, wanted = jax.lax.stop_gradient((law, u))
    largest = jnp.finfo(u.dtype).max
    ends = (
        getattr(frozen.support, name, s * largest)
        for name, s in (("lower_bound", -1), ("upper_bound", 1))
    )
    low, high = (_rank(jnp.clip(jnp.zeros_like(wanted) + end, -largest, largest)) for end in ends)

    def halve(_: Any, bracket: tuple[Any, Any]) -> tuple[Any, Any]:
        low, high = bracket
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        below = frozen.cdf(_ranked(middle))
        short = jnp.where(jnp.isnan(below), middle < 0, below < wanted)  # NaN is from overflow
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    before, after = jax.lax.fori_loop(0, 64, halve, (low, high))
    x = _ranked(jnp.where(after == high, before, after))
    under = jnp.where(before == low, 0, frozen.cdf(_ranked(before)))
    over = jnp.where(after == high, 1, frozen.cdf(_ranked(after)))
    found = (under < wanted + MISS) & (over > wanted - MISS) & (jnp.abs(x) < largest / 2)
    miss = law.cdf(x) - u
    return jnp.where(found, x - (miss - jax.lax.stop_gradient(miss)) / _density(law, x), jnp.nan)


def _rank(x: Any) -> Any:
    """An integer that rises with the float."""
    bits = jax.lax.bitcast_convert_type(jnp.abs(x), jnp.int64)
    return jnp.where(x < 0, -bits, bits)


def _ranked(rank: Any) -> Any:
    size = jax.lax.bitcast_convert_type(jnp.abs(rank), jnp.float64)
    return jnp.sign(rank) * jnp.maximum(size, jnp.finfo(jnp.float64).tiny)
