"""Whether two runs that share no point have evaluated one function where their mass is."""

import numpy as np

from unbiasedns.core.arrays import Array, resample
from unbiasedns.core.mixture import squared_norm

# So many points of each posterior are compared.
POINTS = 1000
# They differ if the test is failed by so many standard errors, and by more than a tenth of a nat.
SIGMAS = 6


def offset(one: tuple[Array, Array, Array], other: tuple[Array, Array, Array]) -> float:
    """Return the nats by which one run's ln L stands above another's, or 0 if it does not.

    Posterior points of both are matched to their nearest neighbours among further points of the
    first, where there are any near. The steps in ln L to those have one law if the function is one,
    and a mode that one run has lost does not change that.

    Parameters
    ----------
    one, other
        Each has x (n, d), ln L (n,) and ln weights (n,). The offset is the other's less the
        first's.
    """
    rng = np.random.default_rng(0)
    half = rng.random(len(one[1])) < 0.5
    parts = [tuple(a[half] for a in one), tuple(a[~half] for a in one), other]
    picked = []
    for x, logl, log_weights in parts:
        rows, counts = np.unique(resample(log_weights, POINTS, rng), return_counts=True)
        if len(rows) < POINTS / 10:
            return 0.0
        picked.append((x[rows].reshape(len(rows), -1).astype(float), logl[rows], counts))
    (base, heights, _), steps, reach = picked[0], [], np.inf
    unit = np.where(base.std(axis=0) > 0, base.std(axis=0), np.inf)
    _, widths, axes = np.linalg.svd((base - base.mean(axis=0)) / unit, full_matrices=False)
    whitener = (axes / np.maximum(widths, 1e-6 * widths[0] + 1e-300)[:, None] / unit).T
    for x, logl, counts in picked[1:]:
        ours, theirs = ((points - base[0]) @ whitener for points in (base, x))
        squared = squared_norm(theirs)[:, None] + squared_norm(ours) - 2 * theirs @ ours.T
        distance = squared.min(axis=1)
        reach = np.quantile(distance, 0.9) if reach == np.inf else reach
        near = distance <= reach
        if near.sum() < POINTS / 20:
            return 0.0
        step, weights = (
            (logl - heights[squared.argmin(axis=1)])[near],
            counts[near] / counts[near].sum(),
        )
        mean = weights @ step
        steps.append((mean, weights**2 @ (step - mean) ** 2))
    gap, variance = steps[1][0] - steps[0][0], steps[0][1] + steps[1][1]
    return float(gap) if abs(gap) > 0.1 + SIGMAS * np.sqrt(variance) else 0.0
