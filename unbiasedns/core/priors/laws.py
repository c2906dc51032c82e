"""The entries of a prior's dict that are more than one independent distribution.

Each maps `ndim` folded coordinates of the cube to the values of its names.
"""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.priors.marginals import FAR, Marginal
from unbiasedns.core.priors.openturns import Quantiles, is_openturns

Parameters = Mapping[str, Array]

# bilby's quantiles give out at a tenth of this, and a conditional prior has no one table to go on.
RESCALED_END = 1e-15


@dataclass(frozen=True)
class Ordered:
    """Independent draws from one distribution, sorted: `{("P1", "P2"): Ordered(stats.uniform())}`.

    The prior is normalised over the sorted values. So for a likelihood that is the same in any
    order, the evidence is that of the unsorted prior.

    Parameters
    ----------
    distribution
        The continuous law of each value before sorting.
    """

    distribution: Any


class Law:
    ndim = 1
    description = "a distribution that depends on other parameters"
    smooth = True
    tail_end = 0.0  # the probability at which its tails are cut

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names, self.key = names, names[0] if len(names) == 1 else names
        self.support = np.tile([-np.inf, np.inf], (len(names), 1))

    def values(self, folded: Array, known: Parameters) -> Array:
        """(n, len(names)) from (n, ndim), given the parameters that come before."""
        raise NotImplementedError

    def _require_size(self, size: int) -> None:
        if size != len(self.names):
            raise ValueError(
                f"prior[{self.key!r}] has {len(self.names)} name(s) for a distribution in {size} "
                "dimensions; use a tuple with a name for each, or a one-dimensional distribution"
            )


class Fixed(Law):
    ndim = 0

    def __init__(self, names: tuple[str, ...], value: Any) -> None:
        super().__init__(names)
        self.value = np.ravel(value).astype(float)
        self._require_size(len(self.value))
        if not np.isfinite(self.value).all():
            raise ValueError(f"prior[{self.key!r}] is fixed at {value!r}; it must be finite")
        self.description = _described("fixed at", self.value)

    def values(self, folded: Array, known: Parameters) -> Array:
        return np.tile(self.value, (len(folded), 1))


class Elliptical(Law):
    """A multivariate normal or t, one conditional distribution after another."""

    def __init__(self, names: tuple[str, ...], mean: Array, shape: Array, dof: float) -> None:
        from scipy import stats

        super().__init__(names)
        self._require_size(len(mean))
        self.ndim, self.mean, self.dof = len(mean), mean, dof
        try:
            self.factor = np.linalg.cholesky(shape)
        except np.linalg.LinAlgError:
            raise ValueError(f"prior[{self.key!r}] has a singular covariance") from None
        laws = (stats.t(dof + j) for j in range(self.ndim * bool(dof < np.inf)))
        self.conditionals = [Marginal(law, name) for law, name in zip(laws, names, strict=False)]
        self.description = _described(f"t({dof:g}) or normal", mean) + _described("; with", shape)

    def values(self, folded: Array, known: Parameters) -> Array:
        z, squares = cube.to_normal(folded), np.full(len(folded), self.dof)
        for j, conditional in enumerate(self.conditionals):
            z[:, j] = conditional.value(folded[:, j]) * np.sqrt(squares / (self.dof + j))
            squares = squares + z[:, j] ** 2
        return self.mean + np.einsum("nj,ij->ni", z, self.factor)


class Dirichlet(Law):
    """By breaking a stick, so k shares take k - 1 coordinates."""

    def __init__(self, names: tuple[str, ...], alpha: Array) -> None:
        from scipy import stats

        super().__init__(names)
        self._require_size(len(alpha))
        self.ndim, self.description, self.support[:] = (
            len(alpha) - 1,
            _described("Dirichlet", alpha),
            (0, 1),
        )
        pairs = zip(alpha, alpha.sum() - np.cumsum(alpha)[:-1], names, strict=False)
        # What is left has its own distribution, since 1 - share would lose it when it is small.
        self.breaks = [
            [Marginal(stats.beta(*ab), n) for ab in ((a, b), (b, a))] for a, b, n in pairs
        ]

    def values(self, folded: Array, known: Parameters) -> Array:
        shares = [np.ones(len(folded))]
        for (taken, left), column in zip(self.breaks, folded.T, strict=True):
            shares[-1:] = shares[-1] * taken.value(column), shares[-1] * left.value(-column)
        return np.column_stack(shares)


class Sorted(Law):
    def __init__(self, names: tuple[str, ...], distribution: Any) -> None:
        super().__init__(names)
        if len(names) < 2:
            raise ValueError(f"prior[{self.key!r}] is Ordered, so it needs a tuple of names")
        self.ndim, self.marginal = len(names), Marginal(distribution, names[0])
        self.description = f"{self.ndim} ordered, each {self.marginal.description}"
        self.support[:], self.smooth = self.marginal.support, not self.marginal.discrete

    def values(self, folded: Array, known: Parameters) -> Array:
        """The lowest of k uniforms leaves (1 - u)^(1/k) of the range above it, and so on."""
        log_left = np.where(folded < 0, np.log(np.abs(folded)), np.log1p(-np.abs(folded)))
        log_left = np.cumsum(log_left / np.arange(self.ndim, 0, -1), axis=1)
        ordered = np.where(log_left < np.log(0.5), -np.exp(log_left), -np.expm1(log_left))
        return self.marginal.value(ordered)


class Dependent(Law):
    """A function of the earlier parameters that returns a frozen distribution."""

    def __init__(self, names: tuple[str, ...], function: Callable[[Parameters], Any]) -> None:
        super().__init__(names)
        self._require_size(1)
        self.function = function

    def values(self, folded: Array, known: Parameters) -> Array:
        u, source = folded[:, 0], f"prior[{self.key!r}]"
        try:
            law = self.function(known)
            methods = ("ppf", "isf") if hasattr(law, "ppf") else ("icdf", "iccdf")
            lower, upper = (getattr(law, name, None) for name in methods)
            x: Any = None if lower is None else np.asarray(lower(cube.unfold(u)), float)
            if upper is not None and (far := (u < 0) & (u > -FAR)).any():
                x = np.where(far, upper(np.abs(u)), x)
        except Missing:
            raise
        except Exception as error:
            message = f"{source} raised {error!r}; it is given arrays, one value for each point"
            raise raised_by_user(message, error) from error
        if x is None or x.shape != u.shape:
            raise ModelError(f"{source} returned {law!r:.80}; it must return a frozen distribution")
        if not np.isfinite(x).all():
            at = {name: float(values[np.isfinite(x).argmin()]) for name, values in known.items()}
            raise ModelError(
                f"{source} is not a valid distribution (a scale must be positive) at {at!r:.300}"
            )
        return x[:, None]


class Missing(KeyError):
    """A dependent distribution has asked for a parameter that is not known yet."""


class _Rescaled:
    """One of bilby's priors, with the methods of SciPy's."""

    def __init__(self, prior: Any, given: Parameters) -> None:
        self.prior, self.given = prior, given

    def support(self) -> tuple[float, float]:
        return self.prior.minimum, self.prior.maximum

    def logpdf(self, x: Array) -> Array:
        return np.broadcast_to(self.prior.ln_prob(x, **self.given), x.shape)

    def ppf(self, q: Any) -> Any:
        """bilby's normal is -inf below 1e-16, so that tail is cut there, as the upper one is."""
        flat = np.ravel(q)
        x = self.prior.rescale(flat, **self.given)
        if np.isneginf(x).any():
            floored = np.where(np.isneginf(x), np.maximum(flat, 1 - cube.BELOW_ONE), flat)
            x = self.prior.rescale(floored, **self.given)
        return np.reshape(x, np.shape(q))

    def isf(self, q: Any) -> Any:
        return self.ppf(np.minimum(1 - np.asarray(q), cube.BELOW_ONE))


def law_of(names: tuple[str, ...], entry: Any) -> Law | Marginal:
    kind = type(entry).__name__
    if isinstance(entry, Ordered):
        inner = entry.distribution
        return Sorted(names, _Rescaled(inner, {}) if hasattr(inner, "rescale") else inner)
    if kind == "multivariate_normal_frozen":
        return Elliptical(names, entry.mean, entry.cov, np.inf)
    if kind == "multivariate_t_frozen":
        return Elliptical(names, entry.loc, entry.shape, float(entry.df))
    if kind == "dirichlet_frozen":
        return Dirichlet(names, np.asarray(entry.alpha, float))
    if isinstance(entry, numbers.Real):
        return Fixed(names, entry)
    if len(names) > 1:
        raise TypeError(
            f"prior[{names!r}] is {entry!r:.80}; several names take a multivariate normal or t, a "
            "Dirichlet, or Ordered(distribution)"
        )
    if is_openturns(entry):
        return Marginal(Quantiles(entry, names[0]), names[0])
    if hasattr(entry, "rescale"):
        return _from_bilby(names, entry)
    if callable(entry) and not hasattr(entry, "ppf") and not isinstance(entry, type):
        return Dependent(names, entry)
    return Marginal(entry, names[0])


def _from_bilby(names: tuple[str, ...], prior: Any) -> Law | Marginal:
    if {"Constraint", "JointPrior"} & {cls.__name__ for cls in type(prior).__mro__}:
        raise TypeError(
            f"prior[{names[0]!r}] is bilby's {type(prior).__name__}; give a constraint as "
            "prior_factor and a joint prior as SciPy's, or run through bilby.run_sampler"
        )
    if needed := getattr(prior, "required_variables", None):
        law = Dependent(names, lambda p: _Rescaled(prior, {name: p[name] for name in needed}))
        law.tail_end = 0.0 if np.isfinite([prior.minimum, prior.maximum]).all() else RESCALED_END
        return law
    return Fixed(names, prior.peak) if prior.is_fixed else Marginal(_Rescaled(prior, {}), names[0])


def _described(kind: str, values: Array) -> str:
    return " ".join([kind, *(f"{value:.10g}" for value in np.ravel(values))])
