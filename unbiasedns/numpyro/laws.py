"""How each latent site is drawn from the cube. Each way is tested against NumPyro's draws."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from unbiasedns.core.arrays import Array, effective_size
from unbiasedns.core.priors.reference import DRAWS, HeavyTailed, log_integral, same_law
from unbiasedns.numpyro.quantiles import value_at

# These need no test, and are the laws of most large sites.
EXACT = dist.Normal, dist.MultivariateNormal, dist.Uniform, dist.LogNormal, dist.HalfNormal
FAILURES = NotImplementedError, TypeError, ValueError, ImportError, AssertionError, AttributeError


@dataclass(frozen=True)
class Way:
    """By quantiles, which keep a hierarchical prior non-centred; or else by a heavy-tailed law."""

    shape: tuple[int, ...]  # of its standard normals
    own: bool = True  # whether the law's own quantile function serves
    reference: HeavyTailed | None = None

    def value(self, law: Any, z: Any) -> tuple[Any, Any]:
        """The site's value, and ln of the factor on the prior."""
        if self.reference is None:
            return value_at(law, z, self.own), jnp.zeros(())
        onto, y = dist.biject_to(law.support), self.reference.value(z, jnp)
        x = onto(y)
        log_density = jnp.sum(law.log_prob(x)) + jnp.sum(onto.log_abs_det_jacobian(y, x))
        log_factor = log_density - jnp.sum(self.reference.log_density(z, jnp))
        # Far out the map rounds onto the edge of the support, where there is no mass.
        return x, jnp.where(jnp.isfinite(log_factor), log_factor, -jnp.inf)


def unconstrained(law: Any, x: Any) -> Any:
    return dist.biject_to(law.support).inv(x)


def way_for(law: Any, shape: tuple[int, ...]) -> Way | None:
    """The first that reproduces the law's own draws, of that shape; None if none does."""
    inner = law
    while isinstance(inner, dist.Independent | dist.ExpandedDistribution):
        inner = inner.base_dist
    if type(inner) in EXACT:
        return Way(shape)
    if isinstance(inner, dist.MaskedDistribution | dist.ImproperUniform | dist.Delta):
        return None
    extra = shape[: len(shape) - len(law.shape())]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            draws = jax.jit(lambda: law.sample(jax.random.PRNGKey(0), (DRAWS, *extra)))()
        except FAILURES:
            return None
        for make in (
            lambda: Way(shape),
            lambda: Way(shape, False),
            lambda: _by_density(law, draws),
        ):
            try:
                if _reproduces(way := make(), law, np.asarray(draws, float)):
                    return way
            except FAILURES:
                continue
    return None


def _by_density(law: Any, draws: Any) -> Way:
    y = np.asarray(unconstrained(law, draws))
    return Way(y.shape[1:], reference=HeavyTailed.fitted(y))


def _reproduces(way: Way, law: Any, draws: Array) -> bool:
    mapped = jax.jit(jax.vmap(lambda z: way.value(law, z)))
    x, log_factor = map(
        np.asarray, mapped(np.random.default_rng(0).normal(size=(DRAWS, *way.shape)))
    )
    if x.shape != draws.shape or np.isnan(x[log_factor > -np.inf]).any():
        return False
    size = effective_size(log_factor)
    if way.reference is not None:
        own = mapped(way.reference.normal(np.asarray(unconstrained(law, draws))))[1]
        # The error of bridge sampling is about 1/√size at most.
        if not size or abs(log_integral(log_factor, np.asarray(own))) > 5 / np.sqrt(size + 100):
            return False
    return same_law(x.reshape(DRAWS, -1), log_factor, draws.reshape(DRAWS, -1))
