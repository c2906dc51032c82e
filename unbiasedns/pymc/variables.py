"""A PyMC model as a prior, a likelihood and a gradient."""

import json
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rvs_in_graph
from pytensor.graph import graph_replace

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.reference import DRAWS, HeavyTailed, same_law
from unbiasedns.core.returned import Layout, column_names, leading_columns, width
from unbiasedns.pymc import graphs
from unbiasedns.pymc.laws import Way, by_quantiles, is_gaussian

FAILURES = NotImplementedError, TypeError, ValueError, AssertionError, RuntimeError


class Variables(Prior):
    """Its density on the cube is 1. `log_ratio` is the factor that makes it the model's prior."""

    description = "a PyMC model"

    def __init__(self, model: Any, periodic: Any) -> None:
        if not model.free_RVs:
            raise ValueError("the model has no free variable; was an observation given for each?")
        self.model, self.ways, draws = model, list[Way](), _draws(model)
        names = [rv.name for rv in model.free_RVs]
        self.layout: Layout = tuple((n, d.shape[1:]) for n, d in zip(names, draws, strict=True))
        require_within_limit(width(self.layout))
        flat = np.hstack([d.reshape(DRAWS, -1) for d in draws]).astype(float)
        for rv, own in zip(model.free_RVs, draws, strict=True):
            self.ways.append(self._way(rv, own, flat))
        self.normals: Layout = tuple((n, w.shape) for n, w in zip(names, self.ways, strict=True))
        super().__init__(width(self.normals), column_names(self.layout), periodic, flat.shape[1])
        dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
        coords = {d: np.asarray(c).tolist() for d, c in model.coords.items() if c is not None}
        self.arrays = json.dumps(
            {"layout": self.layout, "dims": dims, "coords": coords}, default=str
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _at(self, outputs: list[Any], values: list[Any], likelihood: bool = False) -> list[Any]:
        """The graphs with these values in the place of the first free variables, and the data in
        that of the observed ones. With `likelihood`, the sum of the data's terms is added to the
        first."""
        model = self.model
        holes = {rv: rv.type() for rv in model.free_RVs}
        known = holes | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        opened = replace_rvs_by_values(outputs, rvs_to_values=known)
        if likelihood and model.observed_RVs:
            terms = transformed_conditional_logp(
                model.observed_RVs, rvs_to_values=known, rvs_to_transforms=dict.fromkeys(known)
            )
            opened[0] += sum(term.sum() for term in terms)
        filled = {
            hole: hole.type.filter_variable(pt.cast(value, hole.dtype))
            for hole, value in zip(holes.values(), values, strict=False)
        }
        found = graphs.stable(graph_replace(opened, filled, strict=False))
        if rvs_in_graph(found):
            raise ModelError("the model depends on a random variable that is not registered in it")
        return found

    def _way(self, rv: Any, draws: Array, flat: Array) -> Way:
        """The first that reproduces the variable's own draws, given those of its parents."""
        transform, discrete = self.model.rvs_to_transforms[rv], "int" in rv.dtype
        usual = transform is None or type(transform) is type(_default_transform(rv.owner.op, rv))
        if usual and is_gaussian(rv):
            return Way(draws.shape[1:])
        x, z = graphs.vector(flat.shape[1]), graphs.vector(draws[0].size)
        values, own = graphs.split(x, self.layout), draws.reshape(DRAWS, -1)
        for way in by_quantiles(draws, discrete) * usual:
            try:
                value = way.value(rv, None, graphs.split(z, (("z", way.shape),))[0])[0]
                normals = np.random.default_rng(0).normal(size=own.shape)
                (ours,) = graphs.batched([x, z], self._at([value], values))(flat, normals)
            except FAILURES:
                continue
            if ours.size == own.size and same_law(ours.reshape(own.shape), np.zeros(DRAWS), own):
                return way
        if discrete:
            raise ModelError(
                f"the discrete variable {rv.name!r} cannot be drawn from the unit cube; sum it out "
                "of the model, as with pm.Mixture"
            )
        free = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        (y,) = graphs.batched([x], self._at([free], values))(flat)
        return Way(y.shape[1:], reference=HeavyTailed.fitted(y))

    def _mapped(self, z: Any) -> tuple[Any, Any]:
        """The parameters, and ln of the factor on the prior."""
        values, factors = list[Any](), []
        normals = graphs.split(z, self.normals)
        for rv, way, own in zip(self.model.free_RVs, self.ways, normals, strict=True):
            value, factor = self._at(
                list(way.value(rv, self.model.rvs_to_transforms[rv], own)), values
            )
            values.append(value)
            factors.append(factor)
        return pt.concatenate([pt.cast(v, "float64").ravel() for v in values]), pt.add(
            0.0, *factors
        )

    def _log_likelihood(self, x: Any) -> list[Any]:
        """And then the deterministics."""
        potentials = sum((term.sum() for term in self.model.potentials), pt.zeros((), "float64"))
        outputs = [potentials, *self.model.deterministics]
        return self._at(outputs, graphs.split(x, self.layout), likelihood=True)

    def _function(self, name: str) -> Callable[..., list[Array]]:
        z, x = graphs.vector(self.ndim), graphs.vector(len(self.names))
        slopes = partial(pt.grad, disconnected_inputs="ignore")
        match name:
            case "parameters":
                return graphs.batched([z], self._mapped(z)[:1])
            case "factor":
                return graphs.batched([z], self._mapped(z)[1:])
            case "factor's gradient":
                return graphs.batched([z], [slopes(self._mapped(z)[1], z)])
            case "pullback":
                return graphs.batched([z, x], [slopes((self._mapped(z)[0] * x).sum(), z)])
            case "gradient":
                return graphs.batched([x], [slopes(self._log_likelihood(x)[0], x)])
        return graphs.batched([x], self._log_likelihood(x))

    def _call(self, name: str, *arrays: Array) -> list[Array]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return list(vars(self).setdefault("_compiled", cache(self._function))(name)(*arrays))

    def has_slopes(self) -> bool:
        if any("int" in rv.dtype for rv in self.model.free_RVs):
            return False
        state = self.fixed_trial[None]
        try:
            x = self.transform(state)
            self.pullback(state, x, self.gradient(x))
            self._call("factor's gradient", cube.to_normal(state))
        except FAILURES:
            return False
        return True

    def transform(self, state: Array) -> Array:
        if not len(state):
            return np.zeros((0, len(self.names)))
        return self._call("parameters", cube.to_normal(state))[0]

    def log_ratio(self, state: Array) -> Array:
        """Far out a map rounds onto the edge of its support, where there is no mass."""
        if not len(state):
            return np.zeros(0)
        (found,) = self._call("factor", cube.to_normal(state))
        return np.where(np.isfinite(found), found, -np.inf)

    def factor_gradient(self, state: Array) -> Array:
        if not (len(state) and self.differentiable and any(way.reference for way in self.ways)):
            return np.zeros(state.shape)
        return self._call("factor's gradient", cube.to_normal(state))[0]

    def log_likelihood(self, x: Array) -> tuple[Array, dict[str, Array]]:
        value, *derived = self._call("likelihood", x)
        names = [variable.name for variable in self.model.deterministics]
        return value, dict(zip(names, derived, strict=True))

    def gradient(self, x: Array) -> Array:
        return self._call("gradient", x)[0]

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self._call("pullback", cube.to_normal(state), gradient)[0]

    @property
    def columns_of_coordinates(self) -> list[int]:
        return leading_columns(self.layout, self.normals)

    def coordinate_of(self, column: int) -> int:
        return self.columns_of_coordinates.index(column)

    def bounds(self) -> Array:
        return self.settled_ends()


def _draws(model: Any) -> list[Array]:
    """Of each free variable, from the prior."""
    draw = partial(pm.draw, random_seed=0, mode=graphs.MODE)
    try:
        return list(draw(model.free_RVs, DRAWS))
    except FAILURES:
        for rv in model.free_RVs:
            try:
                draw(rv)
            except FAILURES as error:
                raise ModelError(
                    f"the prior of {rv.name!r} is improper, or cannot be drawn from, so there is "
                    "no evidence. Give it a proper one, such as a wide Normal"
                ) from error
        raise
