"""Gaussian errors: independent, correlated, and either of those with a size that is fitted.

Each kind turns the data's residuals into independent ones, and says how large those are.
"""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.data.observations import Observations
from unbiasedns.core.errors import ModelError


class Independent:
    """Errors that are given, one for each datum."""

    def __init__(self, data: Observations, sigma: Any) -> None:
        self._sigma = data.errors(sigma)
        self._log_size = np.log(self._sigma).sum()

    def widths(self, sigma: Array | None) -> Array | None:
        """Return those (n, m) of the independent residuals if they vary, given what the user's
        `sigma` (n, m) or (n, 1) has returned."""
        return None

    def scatter(self, sigma: Array | None) -> Array:
        """Return the standard deviation of each datum, in a shape that broadcasts to (n, m)."""
        return self._sigma

    def whitened(self, residuals: Array, widths: Array | None) -> tuple[Array, Any]:
        """Return standard normal residuals (n, m), and ln of the root of the determinant."""
        return residuals / self._sigma, self._log_size


class Correlated(Independent):
    """A covariance that is given."""

    def __init__(self, data: Observations, cov: Any) -> None:
        self._factor = data.cholesky(cov)
        self._sigma = np.linalg.norm(self._factor, axis=1)
        self._log_size = np.log(self._factor.diagonal()).sum()

    def whitened(self, residuals: Array, widths: Array | None) -> tuple[Array, Any]:
        from scipy.linalg import solve_triangular

        white = solve_triangular(self._factor, residuals.T, lower=True, check_finite=False)
        return white.T, self._log_size


class Fitted(Independent):
    """Independent errors that depend on the parameters."""

    def __init__(self) -> None:
        pass

    def widths(self, sigma: Array | None) -> Array | None:
        return sigma

    def scatter(self, sigma: Array | None) -> Array:
        assert sigma is not None
        return sigma

    def whitened(self, residuals: Array, widths: Array | None) -> tuple[Array, Any]:
        assert widths is not None
        return residuals / widths, residuals.shape[1] * np.log(widths).mean(axis=1)


class Jittered(Fitted):
    """A covariance, with a fitted jitter added to its diagonal.

    Within each group of data that are correlated, the jitter adds a multiple of the identity. So
    one eigendecomposition serves every value of it.
    """

    def __init__(self, data: Observations, cov: Any) -> None:
        from scipy.sparse.csgraph import connected_components

        factor, self._data = data.cholesky(cov), data
        matrix = factor @ factor.T
        groups = connected_components(matrix != 0, directed=False)[1]
        self._first = np.unique(groups, return_index=True)[1][groups]  # of each datum's group
        self._diagonal, self._variances = matrix.diagonal().copy(), np.zeros(len(matrix))
        self._vectors = np.zeros(matrix.shape)
        for group in np.unique(groups):
            block = np.ix_(rows := np.flatnonzero(groups == group), rows)
            self._variances[rows], self._vectors[block] = np.linalg.eigh(matrix[block])

    def widths(self, sigma: Array | None) -> Array | None:
        assert sigma is not None
        if sigma.shape[1] > 1:
            same = (sigma == sigma[:, self._first]) | np.isnan(sigma)
            remedy = "beside cov, it must be the same for all the data that cov correlates"
            self._data.require(same, sigma, "sigma", remedy, ModelError)
        return np.sqrt(self._variances + sigma**2)

    def scatter(self, sigma: Array | None) -> Array:
        return np.sqrt(self._diagonal + super().scatter(sigma) ** 2)

    def whitened(self, residuals: Array, widths: Array | None) -> tuple[Array, Any]:
        return super().whitened(residuals @ self._vectors, widths)


def noise_of(data: Observations, sigma: Any, cov: Any) -> Independent:
    """Return the kind of errors that these arguments of a Gaussian likelihood describe."""
    if callable(cov):
        raise TypeError("cov must be a fixed matrix; only sigma may depend on the parameters")
    if callable(sigma):
        return Fitted() if cov is None else Jittered(data, cov)
    if (sigma is None) == (cov is None):
        raise ValueError(
            "give the errors as one of sigma and cov. To have both, add the squares of sigma to "
            "the diagonal of cov"
        )
    return Independent(data, sigma) if cov is None else Correlated(data, cov)
