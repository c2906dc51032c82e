"""A NumPyro model as a prior, a likelihood and a gradient, all in double precision."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, padded
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.returned import Layout, column_names, width
from unbiasedns.numpyro.quantiles import value_at

TRIAL = 0.1  # any place in the latent space


def double_precision() -> Any:
    """For our calls only; the user's own setting is left as it is."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


class Sites(Prior):
    description = "a NumPyro model"
    named = False

    def __init__(self, model: Callable[[], Any], batch_size: int, periodic: Any) -> None:
        self.model, self.batch_size = model, batch_size
        with double_precision():
            trace = self._trace(lambda site: self._value(site, jnp.full(_shape(site), TRIAL)))
        for name, site in trace.items():
            if site["type"] == "plate" and len(site["value"]) != site["args"][0]:
                raise ModelError(f"the plate {name!r} subsamples, so the likelihood is not fixed")
        latent = {name: site for name, site in trace.items() if _is_latent(site)}
        if not latent:
            raise ValueError("the model has no latent site; was an observation given for each?")
        self.layout: Layout = tuple((name, _shape(site)) for name, site in latent.items())
        self.discrete = {name for name, site in latent.items() if site["fn"].support.is_discrete}
        require_within_limit(width(self.layout))
        super().__init__(width(self.layout), column_names(self.layout), periodic)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _trace(self, value_of: Callable[[dict[str, Any]], Any]) -> dict[str, Any]:
        model = handlers.substitute(
            self.model, substitute_fn=lambda site: value_of(site) if _is_latent(site) else None
        )
        return dict(handlers.trace(handlers.seed(model, 0)).get_trace())

    @staticmethod
    def _value(site: dict[str, Any], z: Any) -> Any:
        try:
            value = value_at(site["fn"], z)
        except (NotImplementedError, TypeError, ValueError):
            value = None
        if value is None or jnp.shape(value) != z.shape or site["scale"] is not None:
            raise ModelError(
                f"the site {site['name']!r} ({type(site['fn']).__name__}) cannot be drawn from the "
                "unit cube. It must be proper and unscaled, with a cumulative distribution; or "
                "build it from such sites with numpyro.deterministic"
            )
        return value

    def _split(self, flat: Any) -> dict[str, Any]:
        edges = np.cumsum([int(np.prod(shape)) for _, shape in self.layout])
        parts = zip(self.layout, jnp.split(flat, edges[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def _parameters(self, z: Any) -> Any:
        normals = self._split(z)
        trace = self._trace(lambda site: self._value(site, normals[site["name"]]))
        return jnp.concatenate([1.0 * jnp.ravel(trace[name]["value"]) for name in normals])

    def _log_likelihood(self, x: Any) -> tuple[Any, dict[str, Any]]:
        values = self._split(x)
        values |= {name: values[name].astype(int) for name in self.discrete}
        trace, total = self._trace(lambda site: values[site["name"]]), jnp.zeros(())
        for site in trace.values():
            if site["type"] == "sample" and site["is_observed"]:
                scale = 1 if site["scale"] is None else site["scale"]
                total += jnp.sum(scale * site["fn"].log_prob(site["value"]))
        return total, {n: s["value"] for n, s in trace.items() if s["type"] == "deterministic"}

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        functions: dict[str, Callable[..., Any]] = {
            "parameters": self._parameters,
            "likelihood": self._log_likelihood,
            "gradient": jax.grad(lambda x: self._log_likelihood(x)[0]),
            "pullback": lambda z, gradient: jax.vjp(self._parameters, z)[1](gradient)[0],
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
        return self._call("parameters", cube.to_normal(state)) if len(state) else state

    def log_likelihood(self, x: Array) -> tuple[Array, dict[str, Array]]:
        value, derived = self._call("likelihood", x)
        return value, derived

    def gradient(self, x: Array) -> Array:
        return self._call("gradient", x)

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self._call("pullback", cube.to_normal(state), gradient)

    def has_derivatives(self) -> bool:
        if self.discrete:
            return False
        state = np.full((1, self.ndim), TRIAL)
        x = self.transform(state)
        try:
            self.pullback(state, x, self.gradient(x))
        except (NotImplementedError, TypeError, ValueError):  # JAX lacks a few, such as betainc's
            return False
        return True

    def bounds(self) -> Array:
        return self.settled_ends()


def _shape(site: dict[str, Any]) -> tuple[int, ...]:
    return tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))
