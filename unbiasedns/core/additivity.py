"""Whether three runs are of ln L = a, b and a + b under one prior, as a tension assumes."""

import itertools
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, resample
from unbiasedns.core.cautions import Caution
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.run import Run
from unbiasedns.core.sameness import same_points, same_values

# A quadratic is fitted to so many samples, and only if they are five times its coefficients.
FITTED = 3000
# It is as good as exact if it leaves this share of the variance of ln L.
EXACT = 1e-8
# Otherwise the sum may be off by so many nats, and by so many times the error that is expected.
SLACK, SIGMAS = 0.05, 4
# The quantiles of priors that are known only by their draws may differ by this share of the mass.
ROUGH_QUANTILES = 0.12

ORDER = "give the runs of a, of b and then of a + b, under one prior"
UNCHECKED = Caution(
    "unconfirmed",
    "It could not be confirmed that joint has the sum of the log-likelihoods of a and b{}. The "
    "figures hold only if it has.",
)


@dataclass(frozen=True)
class Quadratic:
    """ln L as a quadratic in the parameters, fitted over a posterior."""

    columns: Array  # (k,) the parameters that vary
    mean: Array  # (k,)
    whitener: Array  # (k, r) for the r directions in which they vary separately
    coefficients: Array
    residual: float  # RMS, in nats
    unexplained: float  # the share of the variance of ln L

    @staticmethod
    def of(posterior: Posterior) -> "Quadratic | None":
        """None if the samples are too few."""
        rows = np.unique(resample(posterior.log_weights, FITTED, np.random.default_rng(0)))
        d = len(posterior.run.names)
        x = np.column_stack([posterior.unwrapped(i)[rows] for i in range(d)])
        columns = np.flatnonzero(np.ptp(x, axis=0) > 0)
        if not len(columns) or 5 * (len(columns) + 2) ** 2 / 2 > len(rows):
            return None
        mean, unit, logl = x[:, columns].mean(0), x[:, columns].std(0), posterior.logl[rows]
        _, widths, axes = np.linalg.svd((x[:, columns] - mean) / unit, full_matrices=False)
        kept = widths > 1e-10 * widths[0]
        whitener = (axes[kept] / unit).T / widths[kept] * np.sqrt(len(x))
        design = _terms((x[:, columns] - mean) @ whitener)
        coefficients = np.linalg.lstsq(design, logl - logl.mean(), rcond=None)[0]
        left = np.var(logl - logl.mean() - design @ coefficients)
        coefficients[0] += logl.mean()
        share = left / (logl.var() + 1e-10)
        return Quadratic(columns, mean, whitener, coefficients, float(np.sqrt(left)), float(share))

    def at(self, x: Array) -> tuple[Array, Array]:
        """Its values at points (n, d), and their errors, which grow as the next term would."""
        white = (x[:, self.columns] - self.mean) @ self.whitener
        distance = np.sqrt((white**2).mean(axis=1))
        return _terms(white) @ self.coefficients, self.residual * (1 + distance**3)


def _terms(white: Array) -> Array:
    factors = [np.ones(len(white)), *white.T]
    return np.array([u * v for u, v in itertools.combinations_with_replacement(factors, 2)]).T


def require_one_prior(runs: dict[str, Run]) -> None:
    """Raise ValueError unless each parameter has the same prior in all the runs.

    Parameters
    ----------
    runs
        By name. That of both data sets is "joint".
    """
    joint = runs["joint"]
    for label, run in runs.items():
        if not set(run.names) <= set(joint.names):
            raise ValueError(f"{label} has parameters that joint lacks; {ORDER}")
        if run.prior_quantiles is None or joint.prior_quantiles is None:
            continue
        independent = run.log_prior is not None and joint.log_prior is not None
        for name, ours in zip(run.names, run.prior_quantiles.T, strict=True):
            theirs = joint.prior_quantiles[:, joint.names.index(name)]
            gap = np.abs(theirs.searchsorted(ours, "right") - ours.searchsorted(ours, "right"))
            close = not independent and gap.max() <= ROUGH_QUANTILES * len(ours)
            if not (close or same_points(ours, theirs)):
                raise ValueError(f"{label} and joint have different priors on {name}; {ORDER}")
    if unused := set(joint.names) - {*runs["a"].names, *runs["b"].names}:
        raise ValueError(f"joint has the parameter {min(unused)}, which a and b lack; {ORDER}")


def doubts_of_sum(a: Posterior, b: Posterior, joint: Posterior) -> list[str]:
    """Return warnings if ln L of a joint run may not be the sum of two others.

    Raise ValueError if it plainly is not. Runs under one prior have been evaluated at the same few
    points. Others are compared where the joint posterior lies, by the quadratics that fit them.

    Parameters
    ----------
    a, b
        The posteriors of each data set alone.
    joint
        That of both.
    """
    runs = a.run, b.run, joint.run
    if all(_same_probes(run, joint.run) for run in runs):
        n = min(len(run.fingerprint) for run in runs)
        first, second, both = (run.fingerprint[:n].clip(-1e300) for run in runs)
        allowed = (first > -1e20) & (second > -1e20)
        gaps = np.where(allowed, both - first - second, (both > -1e20) * 1e20)
        size = np.abs(first) + np.abs(second)
        if not (same_values(size + gaps, size, size, True) | (gaps == 0)).all():
            raise _not_the_sum(gaps[np.abs(gaps).argmax()])
        if allowed.any():
            return []
    rows = resample(joint.log_weights, FITTED // 10, np.random.default_rng(0))
    gaps, errors, exact = joint.logl[rows], np.full(len(rows), SLACK / SIGMAS), True
    for part in a, b:
        if (quadratic := Quadratic.of(part)) is None:
            return [UNCHECKED.format("")]
        columns = [joint.unwrapped(joint.run.names.index(name))[rows] for name in part.run.names]
        values, error = quadratic.at(np.column_stack(columns))
        gaps, errors = gaps - values, errors + error
        exact &= quadratic.unexplained < EXACT and not len(part.run.periods)
    if np.median(np.abs(gaps) / errors) < SIGMAS:
        return []
    if exact:
        raise _not_the_sum(np.median(np.abs(gaps)))
    return [UNCHECKED.format(f": it seems to differ by {np.median(np.abs(gaps)):.2g}")]


def _same_probes(run: Run, other: Run) -> bool:
    if run.probed is None or other.probed is None or run.surrogate or run.names != other.names:
        return False
    n = min(len(run.probed), len(other.probed))
    return same_points(run.probed[:n], other.probed[:n])


def _not_the_sum(gap: float) -> ValueError:
    return ValueError(
        f"the log-likelihood of joint is not the sum of those of a and b: it differs by "
        f"{abs(gap):.3g}; {ORDER}"
    )
