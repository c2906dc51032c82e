"""A prior's independent SciPy distributions, as maps between folded coordinates and values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors import tails
from unbiasedns.core.priors.circle import VonMises

# Nearer than this to the upper end, a quantile is taken from that end.
FAR = 1e-3


class Marginal:
    """One frozen distribution, or one of SciPy's newer random variables."""

    def __init__(self, distribution: Any, name: str) -> None:
        from scipy import stats

        if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
            # A histogram or a table of values is complete as it stands.
            if not (isinstance(distribution, stats.rv_histogram) or hasattr(distribution, "xk")):
                raise TypeError(
                    f"prior[{name!r}] is the unfrozen distribution {distribution.name}; freeze it "
                    f"by calling it with its parameters, as in stats.{distribution.name}(...)"
                )
            distribution = distribution()
        methods = next(
            (m for m in (("ppf", "isf"), ("icdf", "iccdf")) if hasattr(distribution, m[0])), None
        )
        if methods is None or isinstance(distribution, type):
            raise TypeError(
                f"prior[{name!r}] is {distribution!r}, not a frozen one-dimensional SciPy "
                "distribution; use one such as stats.uniform(loc, scale), or give a transform of "
                "the unit cube with ndim"
            )
        self.distribution, self.name = distribution, name
        self._tails: dict[float, tails.Tail | None] = {}  # by sign, made when first needed
        self._lower, self._upper = (getattr(distribution, method) for method in methods)
        quartiles = np.array([self._lower(q) for q in (0.25, 0.5, 0.75)], float)
        if quartiles.ndim > 1:
            raise ValueError(
                f"prior[{name!r}] has arrays as its parameters, so it stands for "
                f"{quartiles[0].size} distributions; give each parameter of the model an entry of "
                "its own, with one valid value for loc, scale and each shape"
            )
        if not np.isfinite(quartiles).all():
            raise ValueError(
                f"prior[{name!r}] has the quartiles {quartiles.tolist()}; give it one valid value "
                "for each of its parameters (a scale must be positive)"
            )
        generic = getattr(distribution, "dist", None)
        self.family = getattr(generic, "name", None) or "distribution"
        self.description = f"{self.family} with quartiles " + " ".join(
            f"{q:.10g}" for q in quartiles
        )
        if self.family == "vonmises":
            self.distribution = distribution = VonMises(*_parameters(distribution))
            self._lower, self._upper, generic = distribution.ppf, distribution.isf, None
        self.smooth = isinstance(generic, stats.rv_continuous)  # it has a density
        self.discrete = tails.is_discrete(distribution)
        self._inside: tuple[float, ...] = ()
        ends = (
            distribution.support()
            if hasattr(distribution, "support")
            else getattr(distribution, "ends", (-np.inf, np.inf))
        )
        self._low, self._high = self.support = tuple(map(float, ends))
        if self.smooth:
            *self._shapes, self._loc, self.scale = _parameters(distribution)
            ends = np.array([self._low, self._high])
            if np.isfinite(ends).any():
                step = np.spacing(
                    np.maximum(np.abs(np.nan_to_num(ends, posinf=0, neginf=0)), abs(self._loc))
                )
                self._inside = tuple(ends + step * [1, -1])
            self._lower, self._upper = (self._unchecked(method) for method in methods)

    def _unchecked(self, method: str) -> Callable[[Array], Array]:
        """A quantile function that skips SciPy's checks, which take longer than a whole step.

        It calls the hook that every subclass of rv_continuous has, if that agrees with the method.
        """
        public, hook = (
            getattr(self.distribution, method),
            getattr(self.distribution.dist, f"_{method}"),
        )

        def quick(q: Array) -> Array:
            shapes = (np.broadcast_to(shape, q.size) for shape in self._shapes)
            return np.reshape(self._loc + self.scale * hook(q.ravel(), *shapes), q.shape)

        trial = np.array([1e-6, 0.3, 0.9])
        try:
            return quick if np.allclose(quick(trial), public(trial), rtol=1e-12, atol=0) else public
        except (TypeError, ValueError, IndexError):
            return public

    def value(self, folded: Array) -> Array:
        x = self._quantile(folded)
        # Rounding would put a far tail on the bound itself, where many functions are singular.
        return np.minimum(np.maximum(x, self._inside[0]), self._inside[1]) if self._inside else x

    def _quantile(self, folded: Array) -> Array:
        if self.family == "uniform":
            return np.where(folded < 0, self._high, self._low) + self.scale * folded
        if self.family == "norm":
            return self._loc + self.scale * cube.to_normal(folded)
        x, left = np.empty(folded.shape), np.ones(folded.shape, bool)
        for sign in (-1.0, 1.0) if np.abs(folded).min(initial=1) < tails.START else ():
            beyond = (sign * folded < 0) & (np.abs(folded) < tails.START)
            if beyond.any() and (tail := self._tail(sign)):
                x[beyond], left[beyond] = tail.value(np.abs(folded[beyond])), False
        far = (folded < 0) & (folded > -FAR)
        if (rows := left & ~far).any():
            x[rows] = self._lower(cube.unfold(folded[rows]))
        if (rows := left & far).any():
            x[rows] = self._upper(-folded[rows])
        if not np.isfinite(x).all():
            raise ModelError(
                f"prior[{self.name!r}] ({self.family}) has no finite value as far out as a tail "
                f"probability of {np.abs(folded[~np.isfinite(x)]).max():.2g}, where the run has "
                "gone; bound that prior, or put it on the parameter's logarithm"
            )
        return x

    def _tail(self, sign: float) -> tails.Tail | None:
        if sign not in self._tails and hasattr(self.distribution, "support"):
            quantile, bound = (self._upper, self._high) if sign > 0 else (self._lower, self._low)
            self._tails[sign] = tails.mended_tail(self.distribution, quantile, sign, bound)
        return self._tails.get(sign)

    def folded(self, x: Array) -> Array:
        """The inverse of `value`, for a distribution with a density."""
        folded = self.distribution.cdf(x)
        far = folded > 1 - FAR
        folded = cube.fold(folded)
        if far.any():
            folded[far] = -self.distribution.sf(x[far])
        for sign, side in ((-1.0, ~far), (1.0, far)):
            beyond = side & (np.abs(folded) < tails.START)
            if beyond.any() and (tail := self._tail(sign)):
                folded[beyond] = -sign * tail.beyond(x[beyond])
        return np.copysign(np.maximum(np.abs(folded), 1e-300), folded)


def _parameters(frozen: Any) -> list[Any]:
    """The shapes, loc and scale, however they were passed."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [np.asarray(given[name]) for name in names]
