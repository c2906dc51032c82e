"""The entries of a prior's dict that are more than one independent distribution.

Each maps `ndim` folded coordinates of the cube to the values of its names.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.priors.marginals import FAR, Marginal
from unbiasedns.core.priors.sides import Side, method_of, quietly
from unbiasedns.core.priors.tails import FarTail

Parameters = Mapping[str, Array]

# A quantile that is computed from 1 - q is good to a thousandth down to this probability.
COARSE = 1e-13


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

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names, self.key = names, names[0] if len(names) == 1 else names
        self.support = np.tile([-np.inf, np.inf], (len(names), 1))

    def values(self, folded: Array, known: Parameters) -> Array:
        """(n, len(names)) from (n, ndim), given the parameters that come before."""
        raise NotImplementedError

    def cut(self, folded: Array, known: Parameters) -> Array:
        """Say which of the coordinates (n, ndim) lie past the last quantile that is known."""
        return np.zeros(folded.shape, bool)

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
        self.description = described("fixed at", self.value)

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
        self.description = described(f"t({dof:g}) or normal", mean) + described("; with", shape)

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
            described("Dirichlet", alpha),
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
        return self.marginal.value(self._ordered(folded))

    def cut(self, folded: Array, known: Parameters) -> Array:
        return self.marginal.cut(self._ordered(folded))

    def _ordered(self, folded: Array) -> Array:
        """The lowest of k uniforms leaves (1 - u)^(1/k) of the range above it, and so on."""
        log_left = np.where(folded < 0, np.log(np.abs(folded)), np.log1p(-np.abs(folded)))
        log_left = np.cumsum(log_left / np.arange(self.ndim, 0, -1), axis=1)
        return np.where(log_left < np.log(0.5), -np.exp(log_left), -np.expm1(log_left))


class Dependent(Law):
    """A function of the earlier parameters that returns a frozen distribution.

    Each point has a law of its own, so a quantile that gives out gets a table of its own.
    """

    def __init__(self, names: tuple[str, ...], function: Callable[[Parameters], Any]) -> None:
        super().__init__(names)
        self._require_size(1)
        self.function = function

    def values(self, folded: Array, known: Parameters) -> Array:
        u = folded[:, 0]
        x = self._own_quantiles(u, known)
        for row, tail in self._far_tails(u, known):
            x[row] = tail.value(np.abs(u[row : row + 1]))[0]
        if not np.isfinite(x).all():
            self._refuse(int(np.isfinite(x).argmin()), u, known)
        return x[:, None]

    def cut(self, folded: Array, known: Parameters) -> Array:
        u, cut = folded[:, 0], np.zeros(folded.shape, bool)
        for row, tail in self._far_tails(u, known):
            cut[row] = tail.cut(np.abs(u[row : row + 1]))
        return cut

    def _law(self, known: Parameters) -> Any:
        source = f"prior[{self.key!r}]"
        try:
            law = self.function(known)
        except Missing:
            raise
        except Exception as error:
            message = f"{source} raised {error!r}; it is given arrays, one value for each point"
            raise raised_by_user(message, error) from error
        if method_of(law, "ppf", "icdf") is None:
            raise ModelError(f"{source} returned {law!r:.80}; it must return a frozen distribution")
        return law

    def _own_quantiles(self, u: Array, known: Parameters) -> Array:
        """Return the quantiles (n,) that the library gives, which may be infinite or NaN."""
        law, source = self._law(known), f"prior[{self.key!r}]"
        try:
            with quietly():
                x = np.array(Side.of(law, -1).quantile(cube.unfold(u)), float)
                if (far := (u < 0) & (u > -FAR)).any():
                    x = np.where(far, Side.of(law, 1).quantile(np.abs(u)), x)
        except Exception as error:
            message = f"{source} raised {error!r}; it is given arrays, one value for each point"
            raise raised_by_user(message, error) from error
        if x.shape != u.shape:
            raise ModelError(f"{source} returned {law!r:.80}; it must return a frozen distribution")
        return x

    def _far_tails(self, u: Array, known: Parameters) -> Iterator[tuple[int, FarTail]]:
        """Yield the rows whose far quantiles do not hold, each with the tail of its own law."""
        for sign in -1.0, 1.0:
            rows = np.flatnonzero((sign * u < 0) & (np.abs(u) < COARSE))
            if len(rows):
                side = Side.of(self._law(_Rows(known, rows)), sign)
                rows = rows[~side.reaches(np.abs(u[rows]))]
            for row in rows.tolist():
                yield row, FarTail(Side.of(self._law(_Rows(known, np.array([row]))), sign))

    def _refuse(self, row: int, u: Array, known: Parameters) -> NoReturn:
        one = _Rows(known, np.array([row]))
        at = {name: float(values[0]) for name, values in one.items()}
        cause = "is not a valid distribution (a scale must be positive)"
        if np.isfinite(self._own_quantiles(np.array([0.5]), one)).all():
            cause = f"has no finite value as far out as a tail probability of {abs(u[row]):.2g}"
        raise ModelError(f"prior[{self.key!r}] {cause} at {at!r:.300}")


class Missing(KeyError):
    """A dependent distribution has asked for a parameter that is not known yet."""


class _Rows(Mapping[str, Array]):
    """The known parameters at some of the points. Only those that are asked for are read."""

    def __init__(self, known: Parameters, rows: Array) -> None:
        self.known, self.rows = known, rows

    def __getitem__(self, name: str) -> Array:
        return self.known[name][self.rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)


def described(kind: str, values: Array) -> str:
    return " ".join([kind, *(f"{value:.10g}" for value in np.ravel(values))])
