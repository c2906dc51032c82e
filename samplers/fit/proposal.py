"""The proposal for importance sampling, and its fit to weighted points.

A proposal that misses a mode or a tail gives a low answer with a small error. So beside the fitted
mixture it holds a copy with heavy tails, the ladder's own fits, and the prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, resample
from unbiasedns.core.clusters import bisect, cluster
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted, log_total
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.charts import LATENT, Chart, best_chart
from unbiasedns.samplers.fit.region import Fit

SHARES = {"fitted": 0.82, "heavy": 0.09, "ladder": 0.08, "stretched": 0.08, "prior": 0.01}
MAX_COMPONENTS = 48


@dataclass(frozen=True)
class Proposal:
    charts: tuple[Chart, ...]
    mixtures: tuple[Mixture, ...]
    shares: Array  # of each mixture, and last of the prior

    def draw(self, n: int, context: Context) -> Array:
        """The states of n draws, less those that fall outside the prior."""
        prior, rng = context.prior, context.rng
        *counts, from_prior = rng.multinomial(n, self.shares)
        parts = [prior.draw(from_prior, rng)]
        for chart, mixture, count in zip(self.charts, self.mixtures, counts, strict=True):
            y = chart.unbend(mixture.draw(count, rng))
            parts.append(chart.leave(y[np.isfinite(chart.log_prior(y, prior))], prior))
        return np.concatenate(parts)

    def log_ratio(self, state: Array, context: Context) -> Array:
        """ln(prior / proposal) at the states (n, d)."""
        terms = [np.zeros(len(state))]
        for chart, mixture in zip(self.charts, self.mixtures, strict=True):
            y = chart.enter(state, context.prior)
            log_prior = chart.log_prior(chart.unbend(y), context.prior)
            terms.append(mixture.log_density(y) - np.where(log_prior > -np.inf, log_prior, np.inf))
        return -log_total(np.array(terms) + np.log(np.roll(self.shares, 1))[:, None])


def fit_proposal(
    context: Context,
    state: Array,
    weights: Array,
    size: float,
    previous: Proposal | None,
    ladder_fits: list[Fit],
) -> Proposal:
    """Fit states (n, d) with normalised weights, which are worth `size` independent points.

    Each refit has twice the components of the last, as far as the points can determine them.
    """
    prior, d = context.prior, context.prior.ndim
    sample = np.unique(resample(np.log(weights), 2000, context.rng))
    independence = min(size / len(sample), 1.0)
    charts = previous.charts if previous else [fit.chart for fit in ladder_fits]
    labels = np.zeros(len(sample), int)
    if charts:  # separate modes first, or they would hide their shapes from the choice of chart
        labels = cluster(charts[0].enter(state[sample], prior), independence)
    chart = best_chart(state[sample], labels, independence, prior)[0]
    y = chart.enter(state, prior)
    labels = cluster(y[sample], independence)

    affordable = min(size / (2 * d + d * d / 2), MAX_COMPONENTS)
    while previous is not None and labels.max() + 1 < min(
        2 * len(previous.mixtures[0]), affordable
    ):
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        side = bisect(y[sample[largest]])[0]
        if min(side.sum(), (~side).sum()) < 3:
            break
        labels[largest[side]] = labels.max() + 1
    rough = fit_weighted(y[sample], np.full(len(sample), 1 / len(sample)), labels, 8)
    fitted = fit_weighted(y, weights, rough.nearest(y), 6)

    laws = [Radial.student(d, dof) for dof in (6, 15, 50)]
    squared = ((fitted.whiten(y[sample]) ** 2).sum(axis=2))[
        fitted.nearest(y[sample]), np.arange(len(sample))
    ]
    log_r = 0.5 * np.log(squared + 1e-6)
    laws.append(Radial.matching(d, float(log_r.mean()), 1.2 * float(log_r.var())))
    best = max(laws, key=lambda law: replace(fitted, radial=law).log_density(y[sample]).sum())
    mixtures = [replace(fitted, radial=best), replace(fitted, radial=Radial.student(d, 3))]
    mixtures += [fit.ahead or fit.mixture for fit in ladder_fits]
    each = [SHARES["ladder"] / max(len(ladder_fits), 1)] * len(ladder_fits)
    shares = np.array([SHARES["fitted"], SHARES["heavy"], *each, SHARES["prior"]])
    charts = (chart, chart, *(fit.chart for fit in ladder_fits))
    if not context.target.posterior:
        # The prior never reaches a rare event. Stretched this far, it can find other modes of it.
        stretch = np.sqrt(weights @ (cube.to_normal(state) ** 2).mean(axis=1))
        mixtures.append(
            Mixture.of(np.ones(1), np.zeros((1, d)), stretch * np.eye(d)[None], laws[2])
        )
        charts += (Chart(np.full(d, LATENT), np.zeros(len(prior.periodic))),)
        shares = np.insert(shares, -1, SHARES["stretched"])
    return Proposal(charts, tuple(mixtures), shares / shares.sum())
