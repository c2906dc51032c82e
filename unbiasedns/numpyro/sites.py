"""A NumPyro model as a prior, a likelihood and a gradient, all in double precision."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist
from numpyro import handlers

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, padded
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.reference import DRAWS, HeavyTailed
from unbiasedns.core.returned import Layout, column_names, leading_columns, width
from unbiasedns.numpyro.laws import Way, unconstrained, way_for

# The model is first traced at this place in the latent space; any other would do.
TRIAL = 0.1

Site = dict[str, Any]


def double_precision() -> Any:
    """For our calls only; the user's own setting is left as it is."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


def _is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


class Sites(Prior):
    description = "a NumPyro model"
    named = False

    def __init__(self, model: Callable[[], Any], batch_size: int, periodic: Any) -> None:
        self.model, self.batch_size, self.ways = model, batch_size, dict[str, Way]()
        with double_precision():
            trace = self._trace(self._first_value)
        for name, site in trace.items():
            if site["type"] == "plate" and len(site["value"]) != site["args"][0]:
                raise ModelError(f"the plate {name!r} subsamples, so the likelihood is not fixed")
        latent = {name: site for name, site in trace.items() if _is_latent(site)}
        if not latent:
            raise ValueError("the model has no latent site; was an observation given for each?")
        self.layout: Layout = tuple((name, _shape(site)) for name, site in latent.items())
        self.normals: Layout = tuple((name, way.shape) for name, way in self.ways.items())
        self.discrete = {name for name, site in latent.items() if site["fn"].support.is_discrete}
        self.factored = any(way.reference for way in self.ways.values())
        require_within_limit(width(self.normals))
        super().__init__(
            width(self.normals), column_names(self.layout), periodic, width(self.layout)
        )
        if self.factored:
            self._fit_references()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _trace(self, value_of: Callable[[Site], Any]) -> dict[str, Site]:
        model = handlers.substitute(
            self.model, substitute_fn=lambda site: value_of(site) if _is_latent(site) else None
        )
        with dist.distribution.validation_enabled(False):  # its checks cannot be compiled
            return dict(handlers.trace(handlers.seed(model, 0)).get_trace())

    def _first_value(self, site: Site) -> Any:
        way = way_for(site["fn"], _shape(site)) if site["scale"] is None else None
        if way is None:
            law = site["fn"]
            while isinstance(law, dist.Independent | dist.ExpandedDistribution):
                law = law.base_dist
            raise ModelError(
                f"the site {site['name']!r} ({type(law).__name__}) cannot be drawn from the unit "
                "cube in a way that agrees with its own draws. It must be proper and unscaled, "
                "with draws and a density; or build it from such sites with numpyro.deterministic"
            )
        self.ways[site["name"]] = way
        value = way.value(site["fn"], jnp.full(way.shape, TRIAL))[0]
        return value.astype(int) if site["fn"].support.is_discrete else value

    def _fit_references(self) -> None:
        """To the whole model's draws, since a site's law may depend on earlier ones."""
        rng = np.random.default_rng(0)
        drawn = self._call(
            "draw", rng.normal(size=(DRAWS, self.ndim)), rng.integers(2**31, size=DRAWS)
        )
        for name, y in drawn.items():
            self.ways[name] = replace(self.ways[name], reference=HeavyTailed.fitted(y))
        del self._compiled

    def _mapped(self, z: Any) -> tuple[Any, Any]:
        """The parameters, and ln of the factor on the prior."""
        normals, factors = _split(z, self.normals), []

        def value_of(site: Site) -> Any:
            value, log_factor = self.ways[site["name"]].value(site["fn"], normals[site["name"]])
            factors.append(log_factor)
            values.append(1.0 * jnp.ravel(value))
            return value.astype(int) if site["name"] in self.discrete else value

        values: list[Any] = []
        self._trace(value_of)
        return jnp.concatenate(values), sum(factors)

    def _drawn(self, z: Any, seed: Any) -> dict[str, Any]:
        """Unconstrained draws of the sites that have a reference, given the others' normals."""
        normals, drawn = _split(z, self.normals), dict[str, Any]()

        def value_of(site: Site) -> Any:
            name, law = site["name"], site["fn"]
            if self.ways[name].reference is None:
                value = self.ways[name].value(law, normals[name])[0]
                return value.astype(int) if name in self.discrete else value
            key = jax.random.fold_in(jax.random.PRNGKey(seed), len(drawn))
            value = law.sample(key, site["kwargs"].get("sample_shape", ()))
            drawn[name] = unconstrained(law, value)
            return value

        self._trace(value_of)
        return drawn

    def _log_likelihood(self, x: Any) -> tuple[Any, dict[str, Any]]:
        values = _split(x, self.layout)
        values |= {name: values[name].astype(int) for name in self.discrete}
        trace, total = self._trace(lambda site: values[site["name"]]), jnp.zeros(())
        for site in trace.values():
            if site["type"] == "sample" and site["is_observed"]:
                scale = 1 if site["scale"] is None else site["scale"]
                total += jnp.sum(scale * _log_density(site["fn"], jnp.asarray(site["value"])))
        return total, {n: s["value"] for n, s in trace.items() if s["type"] == "deterministic"}

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        functions: dict[str, Callable[..., Any]] = {
            "parameters": lambda z: self._mapped(z)[0],
            "factor": lambda z: self._mapped(z)[1],
            "factor's gradient": jax.grad(lambda z: self._mapped(z)[1]),
            "draw": self._drawn,
            "likelihood": self._log_likelihood,
            "gradient": jax.grad(lambda x: self._log_likelihood(x)[0]),
            "pullback": lambda z, slopes: jax.vjp(lambda z: self._mapped(z)[0], z)[1](slopes)[0],
        }
        return {name: jax.jit(jax.vmap(function)) for name, function in functions.items()}

    def _call(self, name: str, *arrays: Array) -> Any:
        """In blocks of one size, so that it is compiled once."""
        n, size = len(arrays[0]), self.batch_size
        with double_precision():
            parts = [
                self._compiled[name](*(padded(a[i : i + size], size) for a in arrays))
                for i in range(0, n, size)
            ]
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:n], *parts)

    def transform(self, state: Array) -> Array:
        if not len(state):
            return np.zeros((0, len(self.names)))
        x = self._call("parameters", cube.to_normal(state))
        if np.isnan(x).any():
            raise ModelError(
                f"no quantile of the prior of {self.names[np.isnan(x).any(axis=0).argmax()]!r} was "
                "found where the run has gone; bound that prior, or put it on the logarithm"
            )
        return x

    def log_factor(self, state: Array) -> Array:
        if not (self.factored and len(state)):
            return np.zeros(len(state))
        return self._call("factor", cube.to_normal(state))

    def factor_gradient(self, state: Array) -> Array:
        if not (self.factored and self.differentiable and len(state)):
            return np.zeros(state.shape)
        return self._call("factor's gradient", cube.to_normal(state))

    def allows(self, state: Array) -> Array:
        return self.log_factor(state) > -np.inf

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        state = super().draw(n, rng)
        if not (self.factored and n):
            return state
        z, start = cube.to_normal(state), 0
        drawn = self._call("draw", z, rng.integers(2**31, size=n))
        for name, way in self.ways.items():
            stop = start + int(np.prod(way.shape))
            if way.reference is not None:
                z[:, start:stop] = way.reference.normal(drawn[name]).reshape(n, -1)
            start = stop
        return cube.from_normal(
            np.nan_to_num(z).clip(-cube.NORMAL_LIMIT / 2, cube.NORMAL_LIMIT / 2)
        )

    @property
    def columns_of_coordinates(self) -> list[int]:
        return leading_columns(self.layout, self.normals)

    def coordinate_of(self, column: int) -> int:
        return self.columns_of_coordinates.index(column)

    def log_likelihood(self, x: Array) -> tuple[Array, dict[str, Array]]:
        value, derived = self._call("likelihood", x)
        return value, derived

    def gradient(self, x: Array) -> Array:
        return self._call("gradient", x)

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self._call("pullback", cube.to_normal(state), gradient)

    def bounds(self) -> Array:
        return self.settled_ends()


def _log_density(law: Any, value: Any) -> Any:
    """-inf outside a support that the parameters move, which `log_prob` alone does not give."""
    log_density = law.log_prob(value)
    if isinstance(law, dist.MaskedDistribution | dist.Unit) or law.support.is_discrete:
        return log_density
    return jnp.where(law.support(value), log_density, -jnp.inf)


def _split(flat: Any, layout: Layout) -> dict[str, Any]:
    edges = np.cumsum([int(np.prod(shape)) for _, shape in layout])
    parts = zip(layout, jnp.split(flat, edges[:-1]), strict=True)
    return {name: part.reshape(shape) for (name, shape), part in parts}


def _shape(site: Site) -> tuple[int, ...]:
    return tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))
