"""Whether a fit is as good as its errors allow.

Over data sets that the model makes, χ² at a draw from the posterior has the mean and the variance
that it has at the true parameters (Johnson 2007). Some of that variance lies within each posterior,
and the rest between the data sets. A plain posterior predictive p ignores that, and so crowds
toward ½. Here the part within the posterior is taken out. For a linear model under wide priors,
that gives the classic test of the least χ² with m - d degrees of freedom.
"""

from dataclasses import dataclass

from unbiasedns.core.arrays import Array

# A fit is poor if p is below this.
POOR = 1e-4
# The parameters are taken to absorb at most this share of the degrees of freedom. A free jitter
# absorbs them all, and the little that is left could not be told from the noise of the samples.
MOST_ABSORBED = 0.75


@dataclass(frozen=True)
class GoodnessOfFit:
    """What `EvidenceResult.goodness_of_fit` returns.

    Attributes
    ----------
    chi2 : float
        At the sample of highest likelihood. For counts it is the deviance.
    dof : int
        The number of data less that of the free parameters.
    p : float
        The chance that data which the fitted model made would be fitted worse. It is uniform if the
        model and the errors are right. Where the errors are fitted too, it stays near ½ unless
        their prior cannot hold the scatter.
    """

    chi2: float
    dof: int
    p: float

    def __str__(self) -> str:
        p = "p < 1e-300" if self.p < 1e-300 else f"p = {self.p:.2g}"
        return f"χ² = {self.chi2:,.1f} for {self.dof:,} degrees of freedom, {p}"


def p_of_posterior(reports: Array, weights: Array) -> float:
    """Return p, from χ² with its expected mean and variance (n, 3) at weighted (n,) samples."""
    excess, freedom = _as_chi2(reports)
    mean = float(weights @ excess)
    # Each absorbed degree of freedom adds 1 to the mean and 2 to the variance.
    absorbed = float(weights @ (excess - mean) ** 2 / 2)
    return _tail(mean, float(weights @ freedom), absorbed, at_optimum=False)


def p_of_optimum(report: Array, ndim: int) -> float:
    """Return the chance of so high a χ² at the optimum of a model that is right.

    Parameters
    ----------
    report
        (3,) χ², with its expected mean and variance.
    ndim
        The number of fitted parameters.
    """
    (excess,), (freedom,) = _as_chi2(report[None])
    return _tail(excess, freedom, ndim, at_optimum=True)


def _as_chi2(reports: Array) -> tuple[Array, Array]:
    """Return the excess (n,) over the mean, and the degrees of freedom (n,) of the χ² that has the
    same variance. For Gaussian data those are their number."""
    return reports[:, 0] - reports[:, 1], reports[:, 2] / 2


def _tail(excess: float, freedom: float, absorbed: float, *, at_optimum: bool) -> float:
    from scipy.special import chdtrc

    absorbed = min(absorbed, MOST_ABSORBED * freedom)
    least = freedom + excess if at_optimum else freedom + excess - absorbed
    return float(chdtrc(freedom - absorbed, max(least, 0)))
