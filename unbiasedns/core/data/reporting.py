"""What a run learns from each call of a likelihood of data, in a size that the data do not set.

Every call reports its χ². An optimiser also asks for the residuals. Where those are many, they are
added up in a few hundred bins with random signs, which keeps their inner products to within some
per cent however ill-conditioned the fit is (Clarkson and Woodruff 2013). They serve only for the
curvature: slopes, like every weight, come from ln L itself.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.data.likelihoods import DataLikelihood
from unbiasedns.core.returned import CHI2

# The name of the last derived quantity of a call that was asked for its residuals.
RESIDUALS = "unbiasedns residuals"
# There are so many bins, or so many for each parameter if that is more.
BINS, BINS_EACH = 256, 8


@dataclass(frozen=True)
class Reporting:
    """A likelihood of data as a run calls it, with its reports as derived quantities."""

    likelihood: DataLikelihood
    ndim: int
    vectorized: bool
    strict: bool  # whether a prediction that is not allowed is an error
    with_residuals: bool = False

    def __call__(self, x: Any) -> tuple[Any, dict[str, Any]]:
        predicted = self.likelihood.predict(x, several=self.vectorized)
        logl, residuals = self.likelihood.compare(predicted, strict=self.strict)
        reports = {CHI2: np.empty((len(logl), 3))}
        with np.errstate(all="ignore"):
            reports[CHI2][:, 0] = np.square(residuals).sum(axis=1)
            reports[CHI2][:, 1], reports[CHI2][:, 2] = self.likelihood.expected_chi2(predicted)
            if self.with_residuals:
                reports[RESIDUALS] = self._binned(residuals, predicted.widths)
        if self.vectorized:
            return logl, {**predicted.derived, **reports}
        return logl[0], {**predicted.derived, **{name: each[0] for name, each in reports.items()}}

    @property
    def width(self) -> int:
        """The number of residuals that a call reports."""
        terms = len(self.likelihood.observed.values) * (2 if self.likelihood.fits_errors else 1)
        return min(terms, max(BINS, BINS_EACH * self.ndim))

    def _binned(self, residuals: Array, widths: Array | None) -> Array:
        """Errors that vary add their logarithms, which makes up the rest of Fisher's matrix."""
        if widths is not None:
            residuals = np.hstack([residuals, np.broadcast_to(np.log(widths), residuals.shape)])
        if residuals.shape[1] == self.width:
            return residuals
        return np.asarray(_count_sketch(self.width, residuals.shape[1]) @ residuals.T).T


@lru_cache(maxsize=1)
def _count_sketch(bins: int, m: int) -> Any:
    """Return a sparse matrix (bins, m) with one ±1 in each column. Every worker makes the same."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    signs, rows = rng.choice([-1.0, 1.0], m), rng.permutation(m) % bins
    return sparse.csc_array((signs, rows, np.arange(m + 1)), shape=(bins, m))
