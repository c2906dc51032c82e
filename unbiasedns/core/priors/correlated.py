"""Inputs that have their own marginals and are tied by a Gaussian copula: Nataf's model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior
from unbiasedns.core.priors.distributions import Distributions
from unbiasedns.core.returned import numbers

# A matrix is symmetric, and its diagonal is 1, if that holds to within this.
ROUNDING = 1e-8


class Correlated:
    """A whole prior, from marginals and a Gaussian copula.

    Parameters
    ----------
    marginals
        A dict or a list of frozen one-dimensional distributions.
    correlation
        The correlation matrix of their standard normal images, in the same order. It must be
        positive definite. A table with the same names as labels may have them in any order.
    """

    def __init__(self, marginals: Mapping[str, Any] | Sequence[Any], correlation: Any) -> None:
        if not isinstance(marginals, Mapping | list | tuple):
            raise TypeError(
                f"marginals must be a dict or a list of distributions, not {marginals!r:.80}"
            )
        if isinstance(marginals, Mapping) and set(getattr(correlation, "columns", ())) == set(
            marginals
        ):
            labels = list(marginals)
            rows = labels if set(correlation.index) == set(labels) else None
            table = correlation if rows else correlation.set_axis(correlation.columns)
            correlation = table.loc[labels, labels]
        self.marginals, self.correlation = marginals, numbers(correlation, "correlation has")
        self.factor = _cholesky(self.correlation, len(marginals))


def _cholesky(matrix: Array, d: int) -> Array:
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
    return np.linalg.cholesky(matrix)


class Nataf(Prior):
    """Coordinate i of the latent space is what input i adds to those before it."""

    both_tails = True

    def __init__(self, independent: Distributions, factor: Array) -> None:
        if len(independent.marginals) != len(independent.names):
            raise TypeError(
                "each of the marginals of Correlated must be a one-dimensional distribution; give "
                "a fixed or a derived value inside the function"
            )
        wrapped = [independent.names[i] for i in independent.periodic]
        super().__init__(independent.ndim, independent.names, wrapped)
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
        z = cube.to_normal(state) @ self.factor.T
        return cube.from_normal(z.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT))

    def transform(self, state: Array) -> Array:
        return self.independent.transform(self._images(state))

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self.independent.pullback(self._images(state), x, gradient) @ self.factor

    def bounds(self) -> Array:
        return self.independent.bounds()
