"""The parameters that the data bound on one side only.

A limit claims that the likelihood is flat all the way to one end of the prior, and has died out
before the other. Both must be plain in the samples; in any doubt a parameter keeps its interval.
The marginal likelihood is the posterior's density in the prior's own quantiles.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.posterior import Posterior

Limit = tuple[float | None, float | None]

# The posterior is cut into slices of equal mass, each of about so many effective samples, and into
# no fewer or more than these.
SAMPLES_PER_SLICE, FEWEST_SLICES, MOST_SLICES = 80, 6, 40
# A bounded end is open if the likelihood there has this share of its highest value, as a Gaussian
# has 1.2 deviations out.
OPEN = 0.5
# An unbounded end is known only as far as the prior goes, so it must keep this share.
OPEN_UNBOUNDED = 0.75
# The samples must then fill this share of the prior, since its table ends short of the tail.
KNOWN = 0.2
# The samples reach a bound if the gap is under this share of the way to their far side.
REACHED = 0.1
# The far side lies at this share of the posterior.
FAR_SIDE = 0.99
# The other end is closed if the likelihood beyond the far side has under this share of its top.
CLOSED = 0.1
# A likelihood that falls and then rises by this factor has a second peak.
SECOND_PEAK = 3.0
# The mean of ln L may fall by so many nats toward an open end, beside twice its standard error.
SAGGING = 1.0
# A parameter with fewer values than this is discrete.
FEWEST_VALUES = 30


@dataclass(frozen=True)
class _Side:
    """One parameter's samples, in the order of their distance from one end of its prior."""

    distance: Array  # (n,) from that end; infinite if it is unbounded
    prior_share: Array  # (n,) between that end and each sample
    below: Array  # (n,) the same share of the posterior
    weights: Array  # (n,)
    logl: Array  # (n,)
    ess: float

    def is_limited(self) -> bool:
        """Whether this end is open, the other closed, and no second peak lies between them."""
        slices = int(np.clip(self.ess / SAMPLES_PER_SLICE, FEWEST_SLICES, MOST_SLICES))
        heights, coarse = self._likelihood(slices), self._likelihood(FEWEST_SLICES)
        far = int(self.below.searchsorted(FAR_SIDE))
        closed = CLOSED * coarse.max() * (1 - self.prior_share[far]) > 1 - FAR_SIDE
        one_peak = (heights < SECOND_PEAK * np.minimum.accumulate(heights)).all()
        if np.isfinite(self.distance[0]):
            nearest = self.below.searchsorted(1 / self.ess)
            reached = self.distance[nearest] < REACHED * self.distance[far]
            flat = reached and min(heights[0], coarse[0]) > OPEN * coarse.max()
        else:
            near = coarse[: FEWEST_SLICES // 2]
            flat = self.prior_share[far] > KNOWN and near.min() > OPEN_UNBOUNDED * coarse.max()
        return bool(closed and one_peak and flat and not self._sags(slices))

    def _likelihood(self, slices: int) -> Array:
        """(slices,) the marginal likelihood over Z, from this end to the far side."""
        rows = self.below.searchsorted(FAR_SIDE * np.arange(1, slices + 1) / slices)
        widths = np.diff(self.prior_share[rows], prepend=0)
        return np.diff(self.below[rows], prepend=0) / np.maximum(widths, 1e-200)

    def _sags(self, slices: int) -> bool:
        """Whether ln L itself falls toward this end, which a coarse table of the prior can hide."""
        end, inner = self.below <= 1 / slices, (self.below > 1 / slices) & (self.below <= 0.5)
        if not (self.weights[end].any() and self.weights[inner].any()):
            return True
        at_end, inside = (np.average(self.logl[r], weights=self.weights[r]) for r in (end, inner))
        variance = np.average((self.logl[inner] - inside) ** 2, weights=self.weights[inner])
        return bool(inside - at_end > SAGGING + 2 * np.sqrt(variance * slices / self.ess))


def limits(posterior: Posterior, level: float) -> dict[str, Limit]:
    """Return `(None, upper)` or `(lower, None)` for each parameter that is bound on one side only.

    Parameters
    ----------
    posterior
        It has no limits if its prior's quantiles are unknown.
    level
        The share of the posterior within a limit.
    """
    run, found = posterior.run, dict[str, Limit]()
    if run.prior_quantiles is None or not posterior.backed or not posterior.ess > 1:
        return found
    for i, name in enumerate(run.names):
        values, table = posterior.columns[1][:, i], run.prior_quantiles[:, i]
        smooth = np.isfinite(values).all() and len(np.unique(values[:1000])) >= FEWEST_VALUES
        if i in posterior.periods[:, 0] or not smooth:
            continue
        ends = posterior.bounds[i]
        knots = np.concatenate([ends[:1], table, ends[1:]])
        shares = np.concatenate([[0], (np.arange(len(table)) + 0.5) / len(table), [1]])
        u = np.interp(values, knots[np.isfinite(knots)], shares[np.isfinite(knots)])
        if _side(posterior, values, ends[0], u).is_limited():
            found[name] = None, float(posterior.quantiles(values, np.array([level]))[0])
        elif _side(posterior, -values, -ends[1], 1 - u).is_limited():
            found[name] = float(posterior.quantiles(values, np.array([1 - level]))[0]), None
    return found


def _side(posterior: Posterior, values: Array, lowest: float, prior_share: Array) -> _Side:
    order = values.argsort()
    weights, logl = np.exp(posterior.log_weights[order]), posterior.logl[order]
    logl = np.where(weights > 1e-100, logl - logl.max(), 0)
    distance = values[order] - lowest
    return _Side(distance, prior_share[order], weights.cumsum(), weights, logl, posterior.ess)
