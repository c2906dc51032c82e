"""A PyMC model as a prior, a likelihood and a gradient."""

import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph import graph_replace

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.reference import DRAWS
from unbiasedns.core.returned import Layout, column_names, leading_columns, width
from unbiasedns.pymc import graphs
from unbiasedns.pymc.choosing import FAILURES, Chooser
from unbiasedns.pymc.laws import Imputed, Way
from unbiasedns.pymc.parts import Parts

try:
    from pymc.pytensorf import rvs_in_graph
except ImportError:  # before PyMC 5.25
    from pymc.logprob.utils import rvs_in_graph


class Variables(Prior):
    """The ways of the free variables, one after another.

    Where all are `exact`, their factor is this prior's own density on the cube. Otherwise that is
    1, and `log_ratio` has still to be normalised.
    """

    description, both_tails = "a PyMC model", True

    def __init__(self, model: Any, periodic: Any) -> None:
        if not model.free_RVs:
            raise ValueError("the model has no free variable; was an observation given for each?")
        self.parts, self.ways = Parts.of(model), list[Way]()
        free, draws = self.parts.free, _draws(self.parts.free)
        self.layout: Layout = tuple((n, d.shape[1:]) for n, d in zip(free, draws, strict=True))
        require_within_limit(width(self.layout))
        trial = partial(self._trial, np.hstack([d.reshape(DRAWS, -1) for d in draws]).astype(float))
        with graphs.quietly():
            for (name, rv), own in zip(free.items(), draws, strict=True):
                chooser = Chooser(name, trial, {*free.values(), *self.parts.data})
                self.ways.append(chooser.way(rv, self.parts.transforms[name], own))
        self.normals: Layout = tuple((n, w.shape) for n, w in zip(free, self.ways, strict=True))
        sizes = [width((entry,)) for entry in self.normals]
        self._plain_within = np.repeat([way.plain_within for way in self.ways], sizes)
        self.exact_ways = all(way.exact for way in self.ways)
        self.factored = self.exact_ways and bool((self._plain_within < np.inf).any())
        self._angles = np.flatnonzero(np.repeat([way.periodic for way in self.ways], sizes))
        given = [periodic] if isinstance(periodic, str | int) else list(periodic or ())
        given += np.array(self.columns_of_coordinates)[self._angles].tolist()
        super().__init__(sum(sizes), column_names(self.layout), given, width(self.layout))
        coords = {d: np.asarray(c).tolist() for d, c in model.coords.items() if c is not None}
        self.arrays = json.dumps(
            {"layout": self.layout, "dims": self.parts.dims, "coords": coords}, default=str
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _at(self, outputs: list[Any], values: list[Any], likelihood: bool = False) -> list[Any]:
        """The graphs with these values in the place of the first free variables, and the data in
        that of the observed ones. With `likelihood`, the sum of the data's terms is added to the
        first."""
        holes = {rv: rv.type() for rv in self.parts.free.values()}
        known = holes | self.parts.data
        opened = replace_rvs_by_values(outputs, rvs_to_values=known)
        if likelihood and self.parts.data:
            imputed = [way for way in self.ways if isinstance(way, Imputed)]
            terms = transformed_conditional_logp(
                [*self.parts.data, *(way.rv for way in imputed)],
                rvs_to_values=known,
                rvs_to_transforms=dict.fromkeys(known),
            )
            opened[0] += sum(term.sum() for term in terms)
            opened[0] -= sum(way.log_prior(holes[way.rv]) for way in imputed)
        filled = {
            hole: hole.type.filter_variable(pt.cast(value, hole.dtype))
            for hole, value in zip(holes.values(), values, strict=False)
        }
        found = graphs.stable(graph_replace(opened, filled, strict=False))
        if rvs_in_graph(found):
            raise ModelError("the model depends on a random variable that is not registered in it")
        return found

    def _trial(
        self, draws: Array, outputs: Callable[[Any], list[Any]], shape: tuple[int, ...]
    ) -> Callable[[Array], list[Array]]:
        """Graphs of one variable's normals, with its parents at their `draws` (DRAWS, columns)."""
        x, z = graphs.vector(draws.shape[1]), graphs.vector(int(np.prod(shape)))
        found = outputs(graphs.split(z, (("z", shape),))[0])
        return partial(graphs.batched([x, z], self._at(found, graphs.split(x, self.layout))), draws)

    def _mapped(self, z: Any) -> tuple[Any, Any]:
        """The parameters, and ln of the factor on the prior."""
        values, factors = list[Any](), []
        for way, own in zip(self.ways, graphs.split(z, self.normals), strict=True):
            value, factor = self._at(list(way.value(own)), values)
            values.append(value)
            factors.append(factor.sum())
        flat = pt.concatenate([pt.cast(value, "float64").ravel() for value in values])
        return flat, pt.add(0.0, *factors)

    def _log_likelihood(self, x: Any) -> list[Any]:
        """And then the deterministics."""
        potentials = sum((term.sum() for term in self.parts.potentials), pt.zeros((), "float64"))
        outputs = [potentials, *self.parts.deterministics.values()]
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
        with graphs.quietly():
            return list(vars(self).setdefault("_compiled", cache(self._function))(name)(*arrays))

    def has_slopes(self) -> bool:
        if any("int" in rv.dtype for rv in self.parts.free.values()):
            return False
        state = self.fixed_trial[None]
        try:
            x = self.transform(state)
            self.pullback(state, x, self.gradient(x))
            if self._plain_within.min() < np.inf:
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
        found = np.zeros(len(state))
        if (rows := self._with_factor(state)).any():
            found[rows] = self._call("factor", cube.to_normal(state[rows]))[0]
        return np.where(np.isfinite(found), found, -np.inf)

    def _with_factor(self, state: Array) -> Array:
        """(n,) where the factor may differ from 1."""
        return np.asarray((np.abs(cube.to_normal(state)) >= self._plain_within).any(axis=1))

    def log_factor(self, state: Array) -> Array:
        return self.log_ratio(state) if self.factored else np.zeros(len(state))

    def allows(self, state: Array) -> Array:
        return self.log_factor(state) > -np.inf

    def factor_gradient(self, state: Array) -> Array:
        slopes = np.zeros(state.shape)
        if self.differentiable and (rows := self._with_factor(state)).any():
            slopes[rows] = self._call("factor's gradient", cube.to_normal(state[rows]))[0]
        return slopes

    def log_likelihood(self, x: Array) -> tuple[Array, dict[str, Array]]:
        value, *derived = self._call("likelihood", x)
        return value, dict(zip(self.parts.deterministics, derived, strict=True))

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
        ends = self.settled_ends()
        ends[[self.columns_of_coordinates[i] for i in self._angles]] = -np.pi, np.pi
        return ends


def _draws(free: dict[str, Any]) -> list[Array]:
    """Of each free variable, from the prior."""
    try:
        return graphs.draws(list(free.values()))
    except FAILURES:
        for name, rv in free.items():
            try:
                graphs.draws([rv], 2)
            except FAILURES as error:
                raise ModelError(
                    f"the prior of {name!r} is improper, or cannot be drawn from, so there is "
                    "no evidence. Give it a proper one, such as a wide Normal"
                ) from error
        raise
