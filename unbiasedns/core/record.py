"""The record of a nested run, and the estimators that read it.

Every death multiplies the prior volume X by 1 - 1/n, where n is the number of points then alive.
That one rule covers single deaths, batches and ties. Equation numbers are those of Walter,
*Point process-based Monte Carlo estimation*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.ancestry import Ancestry
from unbiasedns.core.arrays import Array, log_of
from unbiasedns.core.termination import Cutoff


@dataclass(frozen=True)
class Estimate:
    """An integral and its variance, in units of exp(log_scale) so that neither overflows."""

    log_scale: float
    total: float
    variance: float

    @property
    def log(self) -> float:
        return float(self.log_scale + log_of(np.array(self.total)))

    @property
    def relative_error(self) -> float:
        return float(np.sqrt(self.variance) / abs(self.total)) if self.total else np.inf

    @property
    def value(self) -> float:
        return self.total * float(np.exp(self.log_scale))

    @property
    def error(self) -> float:
        return float(np.sqrt(self.variance) * np.exp(self.log_scale))


ZERO = Estimate(-np.inf, 0.0, 0.0)


@dataclass(frozen=True)
class Record:
    """Dead points in the order of their values. The last live points close it, one by one."""

    value: Array  # (n,) ln L, or the score
    x: Array  # (n, ...) position
    extra: Array  # (n, b) as in Points
    birth: Array  # (n,) the level that the point was drawn above
    n_live: Array  # (n,) points alive just before it died, itself included
    count: Array  # (n,) deaths that the row stands for: 1, but more on a thinned plateau
    cutoff: Cutoff | None = None
    ancestry: Ancestry | None = None

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def log_volume(self) -> Array:
        """(n + 1,) ln X₀ = 0, then ln X after each death (eq. 1)."""
        with np.errstate(divide="ignore"):
            shrinkage = np.log1p(-np.minimum(self.count / self.n_live, 1))
        return np.concatenate([[0.0], np.cumsum(shrinkage)])

    @cached_property
    def log_mass(self) -> Array:
        """(n,) ln(Xᵢ₋₁ - Xᵢ), the prior mass that each point stands for."""
        return self.log_volume[:-1] + np.log(self.count / self.n_live)

    @cached_property
    def estimates(self) -> dict[object, Estimate]:
        """A place for callers to keep integrals that they will need again."""
        return {}

    def log_survival(self, level: Array) -> Array:
        """ln P[value > level]: X after the last death at or below it."""
        return self.log_volume[np.searchsorted(self.value, level, side="right")]

    def integrate(self, log_f: Array, sign: Array | float = 1.0) -> Estimate:
        """∫ f dprior = Σᵢ (fᵢ₊₁ - fᵢ) Xᵢ / P[T ≥ i] with f₀ = 0 (eq. 10), for f = sign·exp(log_f).

        `log_f` has shape (n,). With a stopping time, steps beyond it do not count.
        """
        log_x = self.log_volume[:-1]
        top = log_f.max(initial=-np.inf)
        if (log_f + log_x).max(initial=-np.inf) == -np.inf:  # X is 0 once all the points have tied
            return ZERO
        log_f = log_f - top
        scale = (log_f + log_x).max()
        height = sign * np.exp(log_f + log_x - scale)  # fᵢ₊₁ Xᵢ
        kept = 1 - self.count / self.n_live
        steps = height - np.concatenate([[0.0], (height * kept)[:-1]])
        variance = 0.0
        if self.cutoff is not None:
            variance = float(steps[self.cutoff.last + 1 :].sum() ** 2)  # seen, but not counted
            steps = steps * np.exp(self.cutoff.log_factor(len(self)))
        ahead = np.cumsum(steps[::-1])[::-1]
        if self.cutoff is not None:  # each gamble on going on put all that follows at stake
            at_stake = ahead[self.cutoff.floor + 1 :]
            variance += float(-np.expm1(-self.cutoff.beta) * (at_stake @ at_stake))
        return Estimate(top + scale, float(ahead[0]), variance + self._shrinkage_variance(ahead))

    def _shrinkage_variance(self, ahead: Array) -> float:
        effect = -np.append(ahead[1:], 0.0) / np.maximum(self.n_live - self.count, 1)
        # Greenwood's formula, which is H/N for an evidence, holds for independent points only.
        independent = float((self.count * (1 - self.count / self.n_live)) @ effect**2)
        if self.ancestry is None:
            return independent
        return max(independent, self.ancestry.variance(effect, self.n_live, self.count))


def average(estimates: Sequence[Estimate], shares: Array) -> Estimate:
    """Return the mean of independent replicas (eq. 16).

    Parameters
    ----------
    estimates
        One for each.
    shares
        Their weights, which sum to 1.
    """
    scale = max(estimate.log_scale for estimate in estimates)
    if len(estimates) == 1 or scale == -np.inf:
        return estimates[0]
    units = np.exp([estimate.log_scale - scale for estimate in estimates])
    totals = units * [estimate.total for estimate in estimates]
    mean = float(shares @ totals)
    within = float((shares * units) ** 2 @ np.array([e.variance for e in estimates]))
    between = float(shares @ (totals - mean) ** 2) / (len(totals) - 1)
    # A few replicas measure their own scatter badly, so it gains its say as they add up.
    trust = (len(totals) - 1) / (len(totals) + 19)
    return Estimate(scale, mean, trust * between + (1 - trust) * within)


def pooled(records: Sequence[Record], shares: Array) -> Record:
    """One record whose volumes are the mean of the replicas'. Its live counts are effective."""
    if len(records) == 1 and (records[0].value[1:] >= records[0].value[:-1]).all():
        return records[0]
    order = np.argsort(np.concatenate([record.value for record in records]), kind="stable")
    columns = [
        (r.value, r.extra, r.birth, r.log_mass + np.log(share))
        for r, share in zip(records, shares, strict=True)
    ]
    value, extra, birth, log_mass = (np.concatenate(c)[order] for c in zip(*columns, strict=True))
    # With many parameters x is most of a run's memory, so it is copied only once.
    x = np.empty((len(order), *records[0].x.shape[1:]), np.result_type(*(r.x for r in records)))
    places = np.split(np.argsort(order), np.cumsum([len(record) for record in records])[:-1])
    for record, rows in zip(records, places, strict=True):
        x[rows] = record.x
    log_volume = np.logaddexp.accumulate(log_mass[::-1])[::-1]
    n_live = np.exp(np.clip(log_volume - np.maximum(log_mass, -1e300), 0, 700))
    return Record(value, x, extra, birth, n_live, np.ones(len(value)))


def in_order(record: Record) -> Record:
    """Sort a record by rising value, as it is already unless a penalty was climbed out of its turn.

    Parameters
    ----------
    record
        Of one nested run.
    """
    return pooled([record], np.ones(1))


def tail_index(log_volume: Array, log_f: Array) -> float:
    """Return a in P[f > t] ∝ t^-a, from the slope of ln f against ln X over the deeper half of a
    run.

    Parameters
    ----------
    log_volume, log_f
        (n,) ln X and ln f at the dead points, in order.
    """
    usable = np.isfinite(log_f) & np.isfinite(log_volume)
    depth, height = -log_volume[usable], log_f[usable]
    start = np.searchsorted(depth, depth[-1] / 2) if len(depth) > 3 else None
    if start is None or height[-1] <= height[start]:
        return np.inf
    return float((depth[-1] - depth[start]) / (height[-1] - height[start]))
