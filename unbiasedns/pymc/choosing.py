"""Which way each free variable gets: the first that agrees with PyMC's own draws and density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import _default_transform

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.reference import DRAWS, HeavyTailed, same_law
from unbiasedns.pymc import graphs, laws

FAILURES = NotImplementedError, TypeError, ValueError, AssertionError, RuntimeError, IndexError

# A table has ten times the largest draw, since a parent may be far in its tail; and at most this.
LARGEST_TABLE = 5000
# Quantiles are held against the density at these z, over this step, and may be off by so many nats.
TESTED, STEP, TOLERANCE = np.array([-4.99, -3, -1, 1, 3, 4.99]), 1e-3, 0.01
# Beyond this in the unconstrained space, a value has been rounded to the edge of its support.
ROUNDED = 25.0
# A continuous law that gives one value so often in its draws has a point mass.
REPEATS = 3

# Evaluates graphs of a variable's normals, which have this shape, at rows of them (DRAWS, size).
# Each row has its own draw of the parents.
Trial = Callable[[Callable[[Any], list[Any]], tuple[int, ...]], Callable[[Array], list[Array]]]


def _kind(variable: Any) -> str:
    """The name of its operation's class; PyMC moves these from one module to another."""
    return type(variable.owner.op).__name__ if variable.owner else ""


def _is_hurdle(rv: Any) -> bool:
    parts = rv.owner.inputs[2:]
    mixed = "Mixture" in _kind(rv) or "Hurdle" in _kind(rv)
    return mixed and len(parts) == 2 and _kind(parts[0]) == "DiracDeltaRV"


@dataclass(frozen=True)
class Chooser:
    name: str
    trial: Trial
    parents: set[Any]  # the model's variables, which are no part of this one's law

    def way(self, rv: Any, transform: Any, draws: Array) -> laws.Way:
        """`transform` is the one that the model gives it, and `draws` (DRAWS, ...) are its own."""
        shape, kind = draws.shape[1:], _kind(rv)
        if kind == "PartialObservedRV":
            return self._imputed(rv, draws)
        if kind == "DiracDeltaRV":
            return laws.Constant(rv, shape)
        if "int" in rv.dtype:
            return self._discrete(rv, draws)
        usual = _default_transform(rv.owner.op, rv)
        if getattr(transform or usual, "name", "") == "circular":
            return laws.Circle(rv, shape)
        if self._restricts(rv, transform, usual, shape):
            return self._stretched(rv, transform, draws)
        if isinstance(rv.owner.op, pm.Normal | pm.MvNormal):
            return laws.Gaussian(rv, shape)
        if kind == "CensoredRV":
            return laws.Clipped(rv, shape, self._inner(rv.owner.inputs[0], shape))
        if _is_hurdle(rv):
            return laws.Hurdle(rv, shape, self._inner(rv.owner.inputs[3], shape))
        quantiles = laws.Quantiles(rv, shape, usual)
        return quantiles if self._agrees(quantiles, draws) else self._stretched(rv, usual, draws)

    def _refusal(self, cause: str) -> ModelError:
        return ModelError(f"the prior of {self.name!r} {cause}")

    def _inner(self, rv: Any, shape: tuple[int, ...]) -> laws.Way:
        (draws,) = graphs.draws([rv])
        way = self.way(rv, None, draws)
        if way.shape != shape:
            raise self._refusal("is made of a law of another shape; give both the same one")
        return way

    def _restricts(self, rv: Any, transform: Any, usual: Any, shape: tuple[int, ...]) -> bool:
        """Whether the user's transform may reach other values than PyMC's own, as `ordered`
        does."""
        if transform is None or transform is usual:
            return False
        if type(transform) is not type(usual):
            return True
        if getattr(usual, "name", "") != "interval":
            return False
        both = self.trial(
            lambda y: [t.backward(y, *rv.owner.inputs) for t in (transform, usual)], shape
        )
        ours, theirs = both(_normals(shape))
        return not np.allclose(ours, theirs, 1e-9, 0, equal_nan=True)

    def _agrees(self, way: laws.Way, draws: Array) -> bool:
        """Whether it reproduces the draws with no factor; and, for quantiles, the density too."""

        def outputs(z: Any) -> list[Any]:
            x, log_factor = way.value(z)
            if not isinstance(way, laws.Quantiles):
                return [x, log_factor]
            free = way.transform.forward(x, *way.rv.owner.inputs) if way.transform else 0 * x
            return [x, log_factor, laws.log_density(way.rv, x), free]

        try:
            at = self.trial(outputs, way.shape)
            ours, log_factor, *_ = at(_normals(way.shape).clip(-laws.BODY, laws.BODY))
        except FAILURES:
            return False
        if ours.size != draws.size or log_factor.any():
            return False
        if not same_law(ours.reshape(DRAWS, -1), np.zeros(DRAWS), draws.reshape(DRAWS, -1)):
            return False
        if not isinstance(way, laws.Quantiles):
            return True
        z = np.resize(TESTED, (DRAWS, 1)) * np.ones(draws[0].size)
        (low, *_), (high, *_), (x, _, log_density, free) = (at(z + s) for s in (-STEP, STEP, 0))
        with np.errstate(all="ignore"):
            ratio = (np.exp(log_density) * (high - low) / (2 * STEP)).reshape(DRAWS, -1)
            wrong = ~(np.abs(np.log(ratio) + (z**2 + np.log(2 * np.pi)) / 2) < TOLERANCE)
        at_edge = (np.abs(free) > ROUNDED).reshape(DRAWS, -1) & ~np.isnan(x).reshape(DRAWS, -1)
        return bool((wrong & ~at_edge).mean(axis=0).max() < 0.1 / len(TESTED))

    def _discrete(self, rv: Any, draws: Array) -> laws.Way:
        shape = draws.shape[1:]
        if getattr(rv.owner.op, "ndim_supp", 0):
            raise self._refusal(
                "is of several counts at once, which cannot be drawn from the unit cube; write it "
                "as a chain of Binomials, or sum it out of the model"
            )
        if isinstance(rv.owner.op, pm.DiscreteUniform):
            return laws.EvenIntegers(rv, shape)
        size, whole = int(min(10 * draws.max() + 20, LARGEST_TABLE)), False
        if isinstance(rv.owner.op, pm.Bernoulli):
            size, whole = 3, True
        negative = self._attempt(lambda z: [laws.log_density(rv, (0 * z - 1).astype(int))], shape)
        if (
            draws.min() >= 0
            and draws.max() < size
            and (negative(_normals(shape))[0] == -np.inf).all()
        ):
            table = laws.Table(rv, shape, size, whole)
            if self._agrees(table, draws):
                return table
        fitted = HeavyTailed.fitted(draws)
        scale = np.maximum(fitted.scale, 1)
        return self._possible(
            laws.Rounded(rv, shape, HeavyTailed(fitted.centre, scale, fitted.growth))
        )

    def _stretched(self, rv: Any, transform: Any, draws: Array) -> laws.Way:
        (y,) = graphs.draws([transform.forward(rv, *rv.owner.inputs)]) if transform else [draws]
        ordered = np.sort(np.where(np.abs(y) < ROUNDED if transform else True, y, np.nan), axis=0)
        if self._holds_a_point_mass(rv) or (ordered[REPEATS - 1 :] == ordered[: 1 - REPEATS]).any():
            raise self._refusal(
                "has a point mass beside its density, in a form that cannot be drawn from the unit "
                "cube; write it as a Deterministic of a Bernoulli and a continuous variable"
            )
        return self._possible(laws.Stretched(rv, y.shape[1:], HeavyTailed.fitted(y), transform))

    def _holds_a_point_mass(self, rv: Any) -> bool:
        """One that is too light to show in the draws, that is."""
        if _kind(rv) in ("DiracDeltaRV", "CensoredRV"):
            return True
        parts = (p for p in rv.owner.inputs if _kind(p).endswith("RV") and p not in self.parents)
        return any(map(self._holds_a_point_mass, parts))

    def _imputed(self, rv: Any, draws: Array) -> laws.Way:
        whole = rv.owner.inputs[0]
        if "int" in rv.dtype or _default_transform(whole.owner.op, whole) is not None:
            raise self._refusal("is the missing part of a constrained datum; drop that datum")
        return laws.Imputed(rv, draws.shape[1:], HeavyTailed.fitted(draws))

    def _possible(self, way: laws.Way) -> laws.Way:
        """The way, unless its factor vanishes everywhere, or is random."""
        at = self._attempt(lambda z: [way.value(z)[1].sum()], way.shape)
        z = _normals(way.shape) * np.geomspace(0.01, 1, DRAWS)[:, None]
        if not np.isfinite(at(z)[0]).any():
            raise self._refusal(
                "has a density on too thin a set to be drawn from the unit cube; use a law that "
                "PyMC has a transform for, such as LKJCholeskyCov for a covariance"
            )
        return way

    def _attempt(
        self, outputs: Callable[[Any], list[Any]], shape: tuple[int, ...]
    ) -> Callable[[Array], list[Array]]:
        try:
            at = self.trial(outputs, shape)
            at(_normals(shape))
        except FAILURES as error:
            raise self._refusal(f"has no density that can be evaluated: {error!s:.200}") from error
        return at


def _normals(shape: tuple[int, ...]) -> Array:
    return np.random.default_rng(0).normal(size=(DRAWS, int(np.prod(shape))))
