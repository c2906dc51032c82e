"""The parameters that the data bound on one side only.

A side is unbounded if the posterior over the prior, which is the marginal likelihood, is still high
where the prior ends. That ratio is the posterior's density in the prior's own quantiles.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.posterior import Posterior

Limit = tuple[float | None, float | None]

# The range from a prior's end to the far side of the posterior is cut into so many bins.
BINS, FAR_SIDE = 10, 0.99
# The end is open if its bin has this share of the fullest, as a Gaussian has two deviations out.
OPEN = 0.2
# A prior with no bound is known only down to about this share from its end.
KNOWN = 0.2
# Such an end is open only if the ratio keeps half its height over this last share of the prior.
TAIL = 0.02
# A parameter with fewer values than this is discrete.
FEWEST_VALUES = 30


def limits(posterior: Posterior, level: float) -> dict[str, Limit]:
    run, found = posterior.run, dict[str, Limit]()
    for i, name in enumerate(run.names if len(posterior.logl) else ()):
        values, bounds = posterior.columns[1][:, i], posterior.bounds[i]
        table = np.zeros(0) if run.prior_quantiles is None else run.prior_quantiles[:, i]
        known = len(table) > 0 or np.isfinite(bounds).all()
        smooth = np.isfinite(values).all() and len(np.unique(values[:1000])) >= FEWEST_VALUES
        if i in run.periods[:, 0] or not (known and smooth):
            continue
        knots = np.concatenate([bounds[:1], table, bounds[1:]])
        shares = np.concatenate([[0], (np.arange(len(table)) + 0.5) / len(table), [1]])
        u = np.interp(values, knots[np.isfinite(knots)], shares[np.isfinite(knots)])
        below, above = (_open(posterior, v, end) for v, end in zip((u, 1 - u), bounds, strict=True))
        if below != above:
            limit = float(posterior.quantiles(values, np.array([level if below else 1 - level]))[0])
            found[name] = (None, limit) if below else (limit, None)
    return found


def _open(posterior: Posterior, u: Array, bound: float) -> bool:
    """`u` (n,) is the share of the prior between that end and each sample."""
    reach = float(posterior.quantiles(u, np.array([FAR_SIDE]))[0])
    if reach <= (0 if np.isfinite(bound) else KNOWN):
        return False
    weights = np.exp(posterior.log_weights)
    counts = np.histogram(u, BINS, (0, reach), weights=weights)[0]
    if not np.isfinite(bound) and weights @ (u < TAIL) / TAIL < counts.max() * BINS / reach / 2:
        return False
    # A deep gap between two high parts shows a mode that merely lies near the end.
    sides = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    gap = (counts < OPEN * sides) & (sides > OPEN * counts.max())
    return bool(counts[0] > OPEN * counts.max() and not gap.any())
