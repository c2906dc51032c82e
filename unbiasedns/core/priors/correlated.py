"""Inputs that have their own marginals and are tied by a Gaussian copula: Nataf's model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior
from unbiasedns.core.priors.distributions import Distributions
from unbiasedns.core.priors.entries import law_of
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.core.priors.nataf_integral import image_correlations
from unbiasedns.core.returned import numbers

# A matrix is symmetric, and its diagonal is 1, if that holds to within this.
ROUNDING = 1e-8
NOT_MARGINALS = (
    "each of the marginals of Correlated must be a one-dimensional distribution; give a fixed or a "
    "derived value inside the function"
)


class Correlated:
    """A whole prior, from marginals and a Gaussian copula.

    Parameters
    ----------
    marginals
        A dict or a list of frozen one-dimensional distributions.
    correlation
        Their correlation matrix, in the same order. It must be positive definite. A table's labels
        must be the inputs' names, in any order.
    of
        What is so correlated: "normals", the inputs' standard normal images; or "inputs", the
        inputs themselves, in which case Nataf's integral gives the matrix of the images.
    """

    def __init__(
        self, marginals: Mapping[str, Any] | Sequence[Any], correlation: Any, *, of: str = "normals"
    ) -> None:
        if of not in ("normals", "inputs"):
            raise ValueError(f"of must be 'normals' or 'inputs', not {of!r}")
        if not isinstance(marginals, Mapping | list | tuple):
            raise TypeError(
                f"marginals must be a dict or a list of distributions, not {marginals!r:.80}"
            )
        if not len(marginals):
            raise ValueError("marginals is empty; give Correlated a distribution for each input")
        self.marginals, self.of = marginals, of
        self._labels, matrix = _labelled(correlation)
        _require_valid(matrix, len(marginals))
        self.correlation = matrix
        if isinstance(marginals, Mapping):
            self.correlation = self._in_order(list(marginals))
            self._labels = None
        # Otherwise it takes the names that a run is given to match the labels with the marginals.
        self._images = self._of_images(self.correlation) if self._labels is None else None

    def _of_images(self, correlation: Array) -> Array:
        """Return the matrix of the normal images, from one in the order of the marginals."""
        if self.of == "normals":
            return correlation
        named = self.marginals
        pairs = list(named.items() if isinstance(named, Mapping) else enumerate(named))
        distinct = {id(entry): (str(name), entry) for name, entry in reversed(pairs)}
        laws = {key: law_of((name,), entry) for key, (name, entry) in distinct.items()}
        marginals = [law for _, entry in pairs if isinstance(law := laws[id(entry)], Marginal)]
        if len(marginals) < len(pairs):
            raise TypeError(NOT_MARGINALS)
        images = image_correlations([str(name) for name, _ in pairs], marginals, correlation)
        if np.linalg.eigvalsh(images)[0] < ROUNDING**1.5:
            raise ValueError(
                "no Gaussian copula gives these marginals all these correlations at once: the "
                "matrix that their normal images would need is not positive definite. Weaken the "
                "strongest, or give an OpenTURNS distribution with another copula"
            )
        return images

    def _in_order(self, names: Sequence[Any]) -> Array:
        """Return the matrix with its rows and columns in the order of these names."""
        if self._labels is None:
            return self.correlation
        if set(self._labels) != set(names):
            unknown = [label for label in self._labels if label not in names]
            lacking = [name for name in names if name not in self._labels]
            raise ValueError(
                f"correlation has the labels {unknown}, which are no inputs, and lacks {lacking}; "
                "spell them alike, or pass its to_numpy() to match the inputs by position"
            )
        order = [self._labels.index(name) for name in names]
        return self.correlation[np.ix_(order, order)]

    def factor_for(self, names: Sequence[str] | None) -> Array:
        """Return Cholesky's factor, for the inputs in the order of the `names` given to a run."""
        if self._images is not None:
            return np.linalg.cholesky(self._images)
        ordered = self.correlation if names is None else self._in_order(names)
        return np.linalg.cholesky(self._of_images(ordered))


def _labelled(correlation: Any) -> tuple[list[Any] | None, Array]:
    """Return a table's labels, if it has any, and its matrix with rows in the order of columns."""
    if hasattr(correlation, "dims") and hasattr(correlation, "to_pandas"):  # xarray
        correlation = correlation.to_pandas()
    if not hasattr(correlation, "iloc") or correlation.ndim != 2:
        return None, numbers(correlation, "correlation has")
    rows, columns = list(correlation.index), list(correlation.columns)
    matrix, places = numbers(correlation, "correlation has"), list(range(len(columns)))
    if len(rows) != len(columns) or rows == columns == places:
        return None, matrix
    if places in (rows, columns):  # only the other side has labels
        rows = columns = rows if columns == places else columns
    if set(rows) != set(columns) or len(set(columns)) < len(columns):
        raise ValueError(
            f"correlation has the rows {rows} and the columns {columns}; each input must be "
            "named once in both"
        )
    matrix = matrix[[rows.index(label) for label in columns]]
    if set(columns) == set(places):  # which are positions, in another order
        order = np.argsort(columns)
        return None, matrix[np.ix_(order, order)]
    return columns, matrix


def _require_valid(matrix: Array, d: int) -> None:
    if matrix.shape != (d, d):
        raise ValueError(f"correlation has shape {matrix.shape}; for {d} marginals it needs {d, d}")
    if not np.isfinite(matrix).all():
        raise ValueError("correlation has an entry that is not a finite number")
    if (off := np.abs(matrix - matrix.T)).max() > ROUNDING:
        i, j = map(int, np.unravel_index(off.argmax(), off.shape))
        raise ValueError(
            f"correlation is not symmetric: it has {matrix[i, j]:g} at {i, j} and "
            f"{matrix[j, i]:g} at {j, i}"
        )
    if np.abs(matrix.diagonal() - 1).max() > ROUNDING:
        raise ValueError(
            f"correlation must have 1 on its diagonal, not {matrix.diagonal().tolist()}; divide a "
            "covariance by the standard deviations"
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < ROUNDING**1.5:
        raise ValueError(
            f"correlation is not positive definite: its least eigenvalue is {least:.3g}, so no "
            "inputs can have these correlations, or one is a function of the others. Check the "
            "entries, or leave that input out"
        )


class Nataf(Prior):
    """Coordinate i of the latent space is what input i adds to those before it."""

    both_tails = True

    def __init__(self, independent: Distributions, factor: Array) -> None:
        if len(independent.marginals) != len(independent.names):
            raise TypeError(NOT_MARGINALS)
        wrapped = [independent.names[i] for i in independent.periodic]
        super().__init__(independent.ndim, independent.names, [*wrapped, *independent.angles])
        self.independent, self.factor = independent, factor
        self.differentiable = independent.differentiable
        mark = np.sin(np.arange(1, self.ndim + 1))  # so that any change to the matrix shows
        self.description = f"{independent.description}; copula " + " ".join(
            f"{value:.10g}" for value in factor @ mark
        )
        # A coordinate that is mixed with others has no seam of its own.
        self.periodic = [i for i in self.periodic if np.count_nonzero(factor @ factor[i]) == 1]
        self._periodic_columns = self.periodic

    def _images(self, state: Array) -> Array:
        return cube.correlated(state, self.factor)

    def cut(self, state: Array) -> Array:
        return self.independent.cut(self._images(state))

    def transform(self, state: Array) -> Array:
        return self.independent.transform(self._images(state))

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self.independent.pullback(self._images(state), x, gradient) @ self.factor

    def bounds(self) -> Array:
        return self.independent.bounds()
