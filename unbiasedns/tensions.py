"""Whether two data sets agree, after Handley and Lemos (2019, Phys. Rev. D 100, 043504).

With ⟨·⟩ the mean over a run's posterior, and Δ the joint run's figure less those of the other two,

    ln R = Δ ln Z,    ln S = Δ ⟨ln L⟩,    d = -Δ 2 Var(ln L).

R grows with the prior's volume and S does not. For Gaussian posteriors d - 2 ln S follows χ² with d
degrees of freedom, which gives the probability p of so great a disagreement by chance.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.additivity import Quadratic, doubts_of_sum, require_one_prior
from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.diagnostics.numerals import with_error
from unbiasedns.results import EvidenceResult, load

# The errors of p and σ come from so many draws of ln S and d.
DRAWS = 4000
# A posterior is far from Gaussian if a quadratic leaves this share of the variance of ln L.
UNEXPLAINED = 0.05

NOT_GAUSSIAN = Caution(
    "not-gaussian", "p and sigma assume Gaussian posteriors, and that of {} {}; read them as rough."
)


@dataclass(frozen=True)
class Tension:
    """What `tension` returns. Each figure has its standard error in a field that ends in `_err`.

    Attributes
    ----------
    log_r : float
        ln of the Bayes factor for one set of parameters against one for each data set. It rests on
        the width of the prior.
    suspiciousness : float
        ln S, which is ln R without the prior's part. Far below zero, the data disagree.
    dimensionality : float
        The number of parameters that both data sets constrain.
    p : float
        The chance of so great a disagreement, were the posteriors Gaussian; NaN if d is not
        positive.
    sigma : float
        The two-sided Gaussian deviation that has that chance.
    warnings : list of str
        Those of the three runs, and reasons why p and sigma do not apply.
    """

    log_r: float
    log_r_err: float
    suspiciousness: float
    suspiciousness_err: float
    dimensionality: float
    dimensionality_err: float
    p: float
    p_err: float
    sigma: float
    sigma_err: float
    warnings: list[str]

    def summary(self) -> str:
        """What `print` shows."""
        names = {
            "ln R": "log_r",
            "ln S": "suspiciousness",
            "d": "dimensionality",
            "p": "p",
            "σ": "sigma",
        }
        lines = [
            f"{label:>4} = {with_error(getattr(self, name), getattr(self, f'{name}_err'))}"
            for label, name in names.items()
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])

    __str__ = summary


def tension(a: Any, b: Any, joint: Any) -> Tension:
    """How far two data sets disagree under one model.

    Parameters
    ----------
    a, b
        The results of `evidence` for each data set alone, or the paths of their files.
    joint
        That for the sum of their log-likelihoods, under the same prior.

    Returns
    -------
    Tension
        The Bayes factor, the suspiciousness, the shared dimensionality, p and σ, with errors.

    Raises
    ------
    ValueError
        If the priors differ, or the third log-likelihood is not the sum of the other two.
    """
    given = {"a": a, "b": b, "joint": joint}
    runs = {k: load(r) if isinstance(r, str | os.PathLike) else r for k, r in given.items()}
    for name, result in runs.items():
        if not isinstance(result, EvidenceResult) or not np.isfinite(result.logz):
            raise ValueError(f"{name} must be a result of evidence() with an estimate, or its path")
    require_one_prior({name: result._run for name, result in runs.items()})
    texts = doubts_of_sum(*(result._posterior for result in runs.values()))
    signs = np.array([-1, -1, 1])
    logz, logz_err = np.array([(result.logz, result.logz_err) for result in runs.values()]).T
    means, covariances = zip(*map(_moments, runs.values()), strict=True)
    flip = np.array([1, -1])
    centre, covariance = flip * (signs @ np.array(means)), np.outer(flip, flip) * sum(covariances)
    # Noise can put d - 2 ln S below zero, where p is 1 for most draws and would seem exact.
    possible = min(centre[0], centre[1] / 2), centre[1]
    drawn = np.random.default_rng(0).multivariate_normal(possible, covariance, DRAWS)
    errors, (p, sigma) = np.sqrt(covariance.diagonal()), _chance(*centre)
    spreads = [
        np.std(each[drawn[:, 1] > 0]) if centre[1] > 0 else np.nan for each in _chance(*drawn.T)
    ]
    texts += [Caution(w.code, f"{name}: {w}") for name, run in runs.items() for w in run.warnings]
    texts += [NOT_GAUSSIAN.format(k, how) for k, r in runs.items() if (how := _not_gaussian(r))]
    if centre[1] < max(2 * errors[1], 0.5):
        texts.append(
            Caution(
                "nothing-shared",
                "The data sets share hardly any constrained parameter, so p and sigma mean little.",
            )
        )
    figures = signs @ logz, np.linalg.norm(logz_err), centre[0], errors[0], centre[1], errors[1]
    return Tension(*map(float, (*figures, p, spreads[0], sigma, spreads[1])), texts)  # type: ignore[call-arg,arg-type]


def _moments(result: EvidenceResult) -> tuple[Array, Array]:
    """⟨ln L⟩ and 2 Var(ln L), and their covariance (2, 2) by the delta method."""
    weights = np.exp(result.log_weights)
    logl, weights = result.logl[weights > 1e-100], weights[weights > 1e-100]
    offsets = logl - weights @ logl
    variance = weights @ offsets**2
    influence = np.array([offsets, 2 * (offsets**2 - variance)]) * weights
    correlation = result._posterior.correlation
    return np.array([weights @ logl, 2 * variance]), correlation * influence @ influence.T


def _chance(log_s: Any, d: Any) -> tuple[Array, Array]:
    """p and σ. Where p underflows, σ comes from the leading terms of both tails."""
    from scipy import special

    d = np.where(d > 0, d, np.nan)
    squared = np.maximum(d - 2 * log_s, 0)
    p = special.chdtrc(d, squared)
    far = np.sqrt(np.maximum(squared - (d - 1) * np.log(np.maximum(squared / d, 1)), 0))
    return p, np.where(p == 0, far, -special.ndtri(np.maximum(p, 1e-320) / 2))


def _not_gaussian(result: EvidenceResult) -> str:
    if sum(mode.weight > UNEXPLAINED for mode in result.modes()) > 1:
        return "has several modes"
    if one_sided := result.limits():
        return f"is cut off by the prior in {next(iter(one_sided))}"
    fit = Quadratic.of(result._posterior)
    return "is curved or skewed" * (fit is not None and fit.unexplained > UNEXPLAINED)
