"""An importance sample: independent draws, each with the prior mass that it stands for."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.points import widen
from unbiasedns.core.record import ZERO, Estimate

# Beyond this shape of the weights' tail, their mean converges too slowly to trust.
HEAVIEST_TAIL = 0.7
# The mass that no draw has reached is extrapolated from so many of the heaviest.
TOP_DRAWS = 10


@dataclass(frozen=True)
class Draws:
    value: Array  # (n,)
    x: Array  # (n, d)
    extra: Array  # (n, b)
    log_ratio: Array  # (n,) ln(prior / proposal)
    total: int  # draws made; those that add nothing to the integral are not kept

    @property
    def log_mass(self) -> Array:
        return self.log_ratio - np.log(self.total)

    def relative_variance(self, log_f: Array) -> float:
        """Of one draw, as far as so many can show it."""
        return min(self.integrate(log_f).relative_error, 1) ** 2 * self.total

    def unseen_share(self, log_f: Array) -> float:
        """The share of the integral that is expected at weights above the heaviest draw's.

        The sample variance knows nothing of it. In a Pareto tail of shape k, the heaviest share p
        of the draws carries mass ∝ p^(1-k). So if the top m draws carry T, then beyond them lies
        T / (m^(1-k) - 1). Of that, T / (m - 1) lies there with equal weights too, and is no fault.
        k is their mean ln weight over that of the next draw, which is Hill's estimator.
        """
        log_w, m = normalise((log_f + self.log_ratio)[log_f > -np.inf]), TOP_DRAWS
        if len(log_w) <= m:
            return 0.0
        following, *heaviest = np.partition(log_w, -m - 1)[-m - 1 :]
        k, top = min(np.mean(heaviest) - following, HEAVIEST_TAIL), np.exp(heaviest).sum()
        return max(float(top / (m ** (1 - k) - 1) - top / (m - 1)), 0.0)

    def integrate(self, log_f: Array) -> Estimate:
        top = log_f.max(initial=-np.inf)
        if top == -np.inf:
            return ZERO
        log_terms = (log_f - top) + self.log_mass
        terms = np.exp(log_terms - log_terms.max())
        variance = max(float(terms @ terms - terms.sum() ** 2 / self.total), 0.0)
        return Estimate(top + log_terms.max(), float(terms.sum()), variance)


def concatenate(parts: list[Draws]) -> Draws:
    """Join importance samples into one, whose total is the sum of theirs.

    Parameters
    ----------
    parts
        At least one.
    """
    if len(parts) == 1:
        return parts[0]
    width = max(part.extra.shape[1] for part in parts)
    columns = zip(*((p.value, p.x, widen(p.extra, width), p.log_ratio) for p in parts), strict=True)
    value, x, extra, log_ratio = map(np.concatenate, columns)
    return Draws(value, x, extra, log_ratio, sum(part.total for part in parts))


def pareto_k(log_weights: Array) -> float:
    """Return the Pareto shape of the weights' upper tail.

    The tail is as in Vehtari et al., *Pareto smoothed importance sampling*, and the fit is that of
    Zhang and Stephens (2009). ArviZ has it too, but takes seconds to import.

    Parameters
    ----------
    log_weights
        (n,), with any offset.
    """
    size = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    if size < 5:
        return np.inf
    tail = np.sort(np.partition(log_weights, -size - 1)[-size - 1 :])
    tail = np.exp(tail - tail[-1])
    excess = tail[1:] - tail[0]
    if tail[size // 4] < 1e-200:
        return np.inf
    if excess[size // 4] <= 1e-12 * tail[0]:
        return 0.0
    grid = np.arange(1, 41)
    theta = 1 / excess[-1] + (1 - np.sqrt(40 / (grid - 0.5))) / (3 * excess[size // 4])
    theta = theta[theta != 0]  # where the shape is zero too
    shape = np.log1p(-np.outer(theta, excess)).mean(axis=1)
    profile = size * (np.log(-theta / shape) - shape - 1)
    weight = np.exp(profile - profile.max())
    return float(np.log1p(-(weight @ theta / weight.sum()) * excess).mean())


def weights_unreliable(log_weights: Array) -> bool:
    """Say whether the tail is heavy and one draw also carries much of the measured variance.

    Parameters
    ----------
    log_weights
        (n,), with any offset.
    """
    if pareto_k(log_weights) <= HEAVIEST_TAIL:
        return False
    squares = np.exp(log_weights - log_weights.max(initial=-np.inf)) ** 2
    return bool(squares.sum() < 10)
