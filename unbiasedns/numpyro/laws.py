"""How each latent site is drawn from the cube. The way is chosen by testing it on NumPyro's draws."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from unbiasedns.core.arrays import Array, effective_size
from unbiasedns.core.priors.reference import HeavyTailed, log_integral
from unbiasedns.numpyro.quantiles import value_at

# So many draws test a way, and fit a heavy-tailed law.
DRAWS = 2000
# Two samples of one law differ in their distributions by more than this times √(1/n + 1/m) about
# once in a million coordinates (Kolmogorov and Smirnov).
DISTANCE = 2.7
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
    kept = log_factor > -np.inf
    weights = np.exp(log_factor[kept] - log_factor.max())
    columns = zip(x[kept].reshape(kept.sum(), -1).T, draws.reshape(DRAWS, -1).T, strict=True)
    worst = max(distance(ours, weights, theirs) for ours, theirs in columns)
    return bool(worst < DISTANCE * np.sqrt(1 / size + 1 / DRAWS))


def distance(ours: Array, weights: Array, theirs: Array) -> float:
    """The largest gap between two distributions, beyond what rounding explains."""
    order, theirs = np.argsort(ours), np.sort(theirs)
    below, blur = (
        np.append(0, np.cumsum(weights[order])) / weights.sum(),
        1e-12 * np.abs(theirs) + 1e-300,
    )
    ranks = (np.arange(len(theirs)) + 0.5) / len(theirs)
    least = below[np.searchsorted(ours[order], theirs - blur)]
    most = below[np.searchsorted(ours[order], theirs + blur, "right")]
    return float(np.maximum(least - ranks, ranks - most).max())
