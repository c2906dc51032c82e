"""A one-dimensional law, as a map between folded coordinates and values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.circle import VonMises
from unbiasedns.core.priors.reference import DISTANCE, DRAWS
from unbiasedns.core.priors.sides import FAILURES, Side, evaluated, is_discrete, method_of, quietly
from unbiasedns.core.priors.tails import START, FarTail

# Nearer than this to the upper end, a quantile is taken from that end.
FAR = 1e-3
# The quantiles short of the far tail are tested at these probabilities. They are not round, as the
# steps of a discrete law often are.
TESTED = np.concatenate([np.geomspace(START, 0.011, 7), np.linspace(0.031, 0.989, 23)])
# A quantile this near an atom, as a share of the law's width, is the atom.
NEAR_ATOM = 1e-9


class Marginal:
    """One frozen distribution, one of SciPy's newer random variables, or an adaptor like them.

    An adaptor may also have `atoms`, the values that have a probability beside its density, and
    `draws(n)`, against which it is then always held.
    """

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
        self._tails: dict[float, FarTail] = {}  # by sign, made when first needed
        quantile = getattr(distribution, methods[0])
        quartiles = np.array([quantile(q) for q in (0.25, 0.5, 0.75)], float)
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
            generic = None
        self.smooth = isinstance(generic, stats.rv_continuous)  # it has a density
        self.discrete = is_discrete(distribution)
        self._atoms = np.sort(getattr(distribution, "atoms", []))
        self._width = np.ptp(quartiles) or 1.0
        self._inside: tuple[float, ...] = ()
        self._sides = {sign: self._side(sign) for sign in (-1.0, 1.0)}
        self._low, self._high = self.support = self._sides[-1].bound, self._sides[1].bound
        if self.smooth:
            *self._shapes, self._loc, self.scale = _parameters(distribution)
            ends = np.array([self._low, self._high])
            if np.isfinite(ends).any():
                step = np.spacing(
                    np.maximum(np.abs(np.nan_to_num(ends, posinf=0, neginf=0)), abs(self._loc))
                )
                self._inside = tuple(ends + step * [1, -1])
            for (sign, side), method in zip(self._sides.items(), methods, strict=True):
                self._sides[sign] = replace(side, quantile=self._unchecked(method))
        if self.family not in ("uniform", "norm"):  # whose quantiles are our own
            self._check_quantiles()

    def _side(self, sign: float) -> Side:
        side = Side.of(self.distribution, sign)
        if side.log_density is not None:
            side = replace(side, log_density=self.log_density)
        return side

    def _check_quantiles(self) -> None:
        """Replace quantiles that fail their own distribution function, or refuse the law."""
        replaced = False
        for sign, side in self._sides.items():
            q = TESTED if sign < 0 else TESTED[TESTED < FAR]
            if side.holds(q, self._snapped(evaluated(side.quantile, q))).all():
                continue
            if side.beyond is not None:
                inverse = partial(side.inverse, lowest=self._low, highest=self._high)
                self._sides[sign], replaced = replace(side, quantile=inverse), True
        draw = method_of(self.distribution, "draws")
        if draw is None and replaced and hasattr(self.distribution, "rvs"):
            draw = partial(self.distribution.rvs, random_state=0)
        if draw is None:
            return
        x, draws = self.value(cube.fold(TESTED)), np.sort(draw(DRAWS))
        blur = NEAR_ATOM * self._width
        least = np.searchsorted(draws, x - blur) / DRAWS
        most = np.searchsorted(draws, x + blur, "right") / DRAWS
        gaps = np.maximum(least - TESTED, TESTED - most)
        if gaps.max() > DISTANCE / np.sqrt(DRAWS):
            worst = gaps.argmax()
            raise ValueError(
                f"prior[{self.name!r}], {self.distribution!s:.80}, does not agree with itself: "
                f"its distribution function is {TESTED[worst]:.3f} at {x[worst]:.6g}, and "
                f"{most[worst]:.3f} of its draws lie up to there; give this law as SciPy's"
            )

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
        """Return the quantiles at folded coordinates of any shape."""
        x = self._snapped(self._quantile(folded))
        # Rounding would put a far tail on the bound itself, where many functions are singular.
        return np.minimum(np.maximum(x, self._inside[0]), self._inside[1]) if self._inside else x

    def _quantile(self, folded: Array) -> Array:
        if self.family == "uniform":
            return np.where(folded < 0, self._high, self._low) + self.scale * folded
        if self.family == "norm":
            return self._loc + self.scale * cube.to_normal(folded)
        x, left = np.empty(folded.shape), np.ones(folded.shape, bool)
        for tail, rows in self._far_tails(folded):
            x[rows], left[rows] = tail.value(np.maximum(np.abs(folded[rows]), cube.TINY)), False
        far = (folded < 0) & (folded > -FAR)
        if (rows := left & ~far).any():
            x[rows] = self._sides[-1].quantile(cube.unfold(folded[rows]))
        if (rows := left & far).any():
            x[rows] = self._sides[1].quantile(-folded[rows])
        if not np.isfinite(x).all():
            raise ModelError(
                f"prior[{self.name!r}] ({self.family}) has no finite value as far out as a tail "
                f"probability of {np.abs(folded[~np.isfinite(x)]).max():.2g}, where the run has "
                "gone; bound that prior, or put it on the parameter's logarithm"
            )
        return x

    def _snapped(self, x: Array) -> Array:
        """Put on its atom a value that a root finder has left beside it."""
        for atom in self._atoms:
            x = np.where(np.abs(x - atom) <= NEAR_ATOM * self._width, atom, x)
        return x

    def _far_tails(self, folded: Array) -> list[tuple[FarTail, Array]]:
        """List each far tail that some of these coordinates lie in, with the mask of those."""
        far = np.abs(folded) < START
        if not far.any():
            return []
        masks = {-1.0: far & ~np.signbit(folded), 1.0: far & np.signbit(folded)}
        return [(self._tail(sign), rows) for sign, rows in masks.items() if rows.any()]

    def _tail(self, sign: float) -> FarTail:
        if sign not in self._tails:
            self._tails[sign] = FarTail(self._sides[sign])
        return self._tails[sign]

    def cut(self, folded: Array) -> Array:
        """Say which coordinates lie past the last quantile that is known."""
        cut = np.zeros(folded.shape, bool)
        if self.family not in ("uniform", "norm"):
            for tail, rows in self._far_tails(folded):
                cut[rows] = tail.cut(np.maximum(np.abs(folded[rows]), cube.TINY))
        return cut

    def log_density(self, x: Array) -> Array:
        """Return ln of the density, or of a discrete law's probability, at values (n,).

        A user's own law may take one number at a time.
        """
        method = getattr(self.distribution, "logpmf" if self.discrete else "logpdf")
        with quietly():
            try:
                return np.asarray(method(x), float)
            except FAILURES:
                return np.array([method(value) for value in x], float)

    def folded(self, x: Array) -> Array:
        """Invert `value`, for a distribution with a density."""
        folded = self.distribution.cdf(x)
        far = folded > 1 - FAR
        folded = cube.fold(folded)
        if far.any():
            folded[far] = -np.abs(self.distribution.sf(x[far]))
        if self.family not in ("uniform", "norm"):
            for tail, rows in self._far_tails(folded):
                rows[rows] = tail.tabulated(np.abs(folded[rows]))
                if rows.any() and tail.table:
                    folded[rows] = -tail.side.sign * tail.table.beyond(x[rows])
        return np.copysign(np.maximum(np.abs(folded), cube.TINY), folded)


def _parameters(frozen: Any) -> list[Any]:
    """The shapes, loc and scale, however they were passed."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [np.asarray(given[name]) for name in names]
