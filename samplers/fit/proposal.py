"""The proposal for importance sampling, and its fit to weighted points.

A proposal that misses a mode or a tail gives a low answer with a small error. So beside the fitted
mixtures it holds a copy with heavy tails, the peaks that climbs have found, the ladder's own fits,
and the prior. Points that were held out of the fit decide the share of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.clusters import bisect, cluster
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted, log_total, squared_norm
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.ascent.laplace import Peak
from unbiasedns.samplers.check.twins import Twins
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.charts import CENTRE, LATENT, Chart, best_chart
from unbiasedns.samplers.fit.copula import Copula, fit_copula
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.warp import fit_warp
from unbiasedns.samplers.fit.weighted import Weighted

# The least share of each kind of part, whatever the held-out points say.
FITTED, HEAVY, LADDER, STRETCHED, PRIOR = 0.05, 0.08, 0.06, 0.05, 0.01
PEAK, PEAKS = 0.05, 0.2  # for each, and for all together
EVENING = 0.75  # the power of a component's weight, so that light modes are measured well too
HELD_OUT = 0.15
SHARE_ITERATIONS = 30
MAX_COMPONENTS = 48
CLUSTERED = 2000  # points, which is enough to choose a chart and clusters
ITERATIONS = 8
ROBUST_DOF = 6  # of the fit, so that a heavy tail does not set the shape
HEAVY_DOF, STRETCHED_DOF = 3, 50
RADIAL_DOFS = 1.5, 2.5, 4, 6, 10, 20, 50  # tried for the fitted part
NO_TWINS = Twins()
FEWEST_JUDGES = 30
RADIAL_SLACK = 1.2  # on the variance of ln r, for a law with a sharp edge


@dataclass(frozen=True)
class Proposal:
    charts: tuple[Chart, ...]
    mixtures: tuple[Mixture | Copula, ...]
    shares: Array  # of each mixture, and last of the prior
    twins: Twins = NO_TWINS
    sorted_parts: int = 0  # so many of the mixtures describe points whose twins are in order

    @property
    def fitted(self) -> tuple[Chart, Mixture]:
        """The first part, whose components stand for the modes."""
        assert isinstance(self.mixtures[0], Mixture)
        return self.charts[0], self.mixtures[0]

    def draw(self, n: int, prior: Prior, rng: np.random.Generator) -> Array:
        """The states of n draws, less those that fall outside the prior or out of order."""
        *counts, from_prior = rng.multinomial(n, self.shares)
        parts = [cube.draw((from_prior, prior.ndim), rng)]
        for i, (chart, mixture) in enumerate(zip(self.charts, self.mixtures, strict=True)):
            y = chart.unbend(mixture.draw(counts[i], rng))
            state = chart.leave(y[np.isfinite(chart.log_prior(y, prior))], prior)
            parts.append(self.twins.shuffled(state, rng) if i < self.sorted_parts else state)
        return np.concatenate(parts)

    def log_parts(self, state: Array, prior: Prior) -> Array:
        """(parts, n) ln of each part's density over the prior's, at the states (n, d)."""
        terms, ordered = [], self.twins.sorted(state)
        entered: dict[tuple[int, bool], tuple[Array, Array]] = {}
        for i, (chart, mixture) in enumerate(zip(self.charts, self.mixtures, strict=True)):
            sort = i < self.sorted_parts
            if (id(chart), sort) not in entered:
                entered[id(chart), sort] = chart.with_prior(ordered if sort else state, prior)
            y, log_prior = entered[id(chart), sort]
            terms.append(mixture.log_density(y) - log_prior - sort * self.twins.log_count)
        return np.array([*terms, np.zeros(len(state))])

    def log_ratio(self, state: Array, prior: Prior) -> Array:
        """ln(prior / proposal) at the states (n, d)."""
        log_shares = log_of(self.shares)[:, None]
        return prior.log_factor(state) - log_total(self.log_parts(state, prior) + log_shares)


def fit_proposal(
    context: Context,
    points: Weighted,
    previous: Proposal | None,
    twins: Twins = NO_TWINS,
    peaks: Sequence[Peak] = (),
    ladder_fits: Sequence[Fit] = (),
) -> Proposal:
    """Each refit has twice the components of the last, as far as the points can determine them."""
    prior, d = context.prior, context.prior.ndim
    held = context.rng.random(len(points.state)) < HELD_OUT
    held, seen = (held, ~held) if held.sum() >= FEWEST_JUDGES else [np.ones(len(held), bool)] * 2
    judges = twins.sorted(points.state[held])

    def judged(chart: Chart, mixture: Mixture) -> Mixture:
        return _with_best_tails(mixture, chart.enter(judges, prior), points.weights[held])

    weights = points.weights[seen] / points.weights[seen].sum()
    fitting = Weighted(twins.sorted(points.state[seen]), weights, points.size * seen.mean())
    first_chart = next(iter(previous.charts if previous else [f.chart for f in ladder_fits]), None)
    wanted = 2 * len(previous.fitted[1]) if previous else 1
    chart, fitted = _fitted(context, fitting, first_chart, wanted)

    evened = np.exp(EVENING * fitted.log_weights)
    fitted = judged(chart, Mixture.of(evened, fitted.means, fitted.factors, fitted.radial))
    parts: list[tuple[Chart, Mixture | Copula, float]] = [(chart, fitted, FITTED)]
    parts.append((chart, replace(fitted, radial=Radial.student(d, HEAVY_DOF)), HEAVY))
    parts += [(peak.chart, peak.mixture, min(PEAK, PEAKS / len(peaks))) for peak in peaks]
    if len(fitted) > 1:  # heavy tails, or few points, can pass for clusters
        y = chart.enter(fitting.state, prior)
        parts.append((chart, judged(chart, _mixture(y, fitting, np.zeros(len(y), int))), 0.0))
    latent = Chart(np.full(d, LATENT), chart.seams)
    z = latent.enter(fitting.state, prior)
    if previous and fitting.size > 2 * d and (warp := fit_warp(z, weights, fitting.size)):
        y, warping = warp.forward(z), replace(latent, warp=warp)
        parts.append((warping, judged(warping, _mixture(y, fitting, np.zeros(len(y), int))), 0.0))
        if copula := fit_copula(y, weights, fitting.size):
            parts.append((warping, copula, 0.0))
    sorted_parts = len(parts)
    parts += [(f.chart, f.ahead or f.mixture, LADDER / len(ladder_fits)) for f in ladder_fits]
    if not context.target.posterior:
        # The prior never reaches a rare event. Stretched this far, it can find other modes of it.
        stretch = np.sqrt(weights @ (cube.to_normal(fitting.state) ** 2).mean(axis=1))
        radial = Radial.student(d, STRETCHED_DOF)
        wide = Mixture.of(np.ones(1), np.zeros((1, d)), stretch * np.eye(d)[None], radial)
        parts.append((latent, wide, STRETCHED))
    charts, mixtures, least = zip(*parts, strict=True)
    proposal = Proposal(charts, mixtures, np.append(least, PRIOR), twins, sorted_parts)
    log_parts = proposal.log_parts(points.state[held], prior)
    return replace(proposal, shares=_shares(log_parts, points.weights[held], proposal.shares))


def _shares(log_parts: Array, weights: Array, least: Array) -> Array:
    """Expectation-maximisation of what is left over the least shares."""
    densities = np.exp(log_parts - log_parts.max(axis=0))
    free = np.full(len(least), (1 - least.sum()) / len(least))
    for _ in range(SHARE_ITERATIONS):
        free *= densities @ (weights / ((least + free) @ densities))
        free = np.maximum(free * (1 - least.sum()) / free.sum(), cube.TINY)
    return least + free


def _fitted(
    context: Context, points: Weighted, first_chart: Chart | None, wanted: int
) -> tuple[Chart, Mixture]:
    prior, d, state = context.prior, context.prior.ndim, points.state
    sample = np.unique(resample(np.log(points.weights), CLUSTERED, context.rng))
    independence = min(points.size / len(sample), 1.0)
    labels = np.zeros(len(sample), int)
    if first_chart:  # separate modes first, or they would hide their shapes from the choice
        labels = cluster(first_chart.enter(state[sample], prior), independence)
    chart = best_chart(state[sample], labels, independence, prior)[0]
    y = chart.enter(state, prior)
    labels = cluster(y[sample], independence)
    while labels.max() + 1 < min(wanted, points.size / (2 * d + d * d / 2), MAX_COMPONENTS):
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        side = bisect(y[sample[largest]])[0]
        if min(side.sum(), (~side).sum()) <= 2:
            break
        labels[largest[side]] = labels.max() + 1
    even = np.full(len(sample), 1 / len(sample))
    rough = fit_weighted(y[sample], even, labels, ITERATIONS, ROBUST_DOF)
    return chart, _mixture(y, points, rough.nearest(y))


def _mixture(y: Array, points: Weighted, labels: Array) -> Mixture:
    return fit_weighted(y, points.weights, labels, ITERATIONS, ROBUST_DOF)


def _with_best_tails(mixture: Mixture, y: Array, weights: Array) -> Mixture:
    """With the radial law that suits points (n, d) that it was not fitted to."""
    squared, d = squared_norm(mixture.whiten(y)), y.shape[1]
    log_r = np.log(squared[mixture.nearest(y), np.arange(len(y))] + CENTRE) / 2
    mean = float(np.average(log_r, weights=weights))
    variance = float(np.average((log_r - mean) ** 2, weights=weights))
    laws = [Radial.student(d, dof).with_mean(mean) for dof in RADIAL_DOFS]
    laws.append(Radial.matching(d, mean, RADIAL_SLACK * variance))
    heights = mixture.log_heights[:, None]
    best = max(laws, key=lambda law: log_total(heights + law.log_density(squared)) @ weights)
    return replace(mixture, radial=best)
