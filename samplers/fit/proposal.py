"""The proposal for importance sampling, and its fit to weighted points.

A proposal that misses a mode or a tail gives a low answer with a small error. So beside the fitted
mixtures it holds a copy with heavy tails, the Gaussians of the modes, and the prior. Points that
were held out of the fit decide the share of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.clusters import bisect, cluster
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted, log_total
from unbiasedns.core.priors import Prior
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.copula import Copula, fit_copula
from unbiasedns.samplers.fit.marginals import fit_marginals
from unbiasedns.samplers.fit.mode import Mode
from unbiasedns.samplers.fit.parametrisation import (
    CENTRE,
    LATENT,
    Parametrisation,
    best_parametrisation,
)
from unbiasedns.samplers.fit.regression import fit_regression
from unbiasedns.samplers.fit.rotation import fit_rotation
from unbiasedns.samplers.fit.weighted import Weighted

# Each kind of part gets at least this share, whatever the held-out points say.
FITTED, HEAVY, STRETCHED, PRIOR, MODES = 0.03, 0.08, 0.05, 0.01, 0.05
# A part that the points cannot judge gets this share, so that the next pilot tries it.
UNTRIED = 0.4
# So many modes get a Gaussian of their own; the fitted mixture serves the rest.
MOST_MODES = 12
# The fit is to the integrand to the power 1 - this/√(d + 1), which costs a Gaussian a fifth of its
# efficiency and keeps the tails. No point gains more than MOST_BOOST nats, or heavy tails never
# end.
OVERHANG, MOST_BOOST = 0.6, 3.0
# A component is drawn from by its weight to this power, so that light modes are measured well too.
EVENING = 0.75
# This share of the points are held out of the fit, to judge it.
HELD_OUT = 0.15
# The parts' shares are found in so many iterations.
SHARE_ITERATIONS = 30
# A refit adds components up to this number.
MAX_COMPONENTS = 48
# So many points are enough to choose a parametrisation and clusters.
CLUSTERED = 2000
# The clusters are refined in so many iterations.
ITERATIONS = 4
# The fit is of Student's t with so many degrees of freedom, so that a heavy tail does not set its
# shape.
ROBUST_DOF = 6
# The part with heavy tails, and an event's stretched prior, have these degrees of freedom.
HEAVY_DOF, STRETCHED_DOF = 3, 50
# These are tried for the fitted parts.
RADIAL_DOFS = 1.5, 2.5, 4, 6, 10, 20, 50
NO_SWITCHING = LabelSwitching()
# With fewer points held out than this, all of them serve both to fit and to judge.
FEWEST_JUDGES = 30
# A radial law with a sharp edge is given so many times the points' variance of ln r.
RADIAL_SLACK = 1.2
# The components of the fine mixture have paid if they earned it this share.
PAID = 0.3
# The coarse mixture's clusters are found among so many points for each of d + 4.
COARSE = 20
# Components over so many deviations apart are separate islands; the heaviest get maps of their own.
REACH, MOST_ISLANDS = 10, 6
# A proposal's parts begin with the fine mixture, the coarse one, and the fine one with heavy tails.
HEAVY_PART = 2

Part = tuple[Parametrisation, Mixture | Copula, float]  # the last is its least share


@dataclass(frozen=True)
class Proposal:
    parametrisations: tuple[Parametrisation, ...]
    mixtures: tuple[Mixture | Copula, ...]
    shares: Array  # of each mixture, and last of the prior
    switching: LabelSwitching = NO_SWITCHING
    sorted_parts: int = 0  # so many of the mixtures describe points whose labels are in order

    @property
    def fitted(self) -> tuple[Parametrisation, Mixture]:
        """The first part, whose components stand for the modes."""
        assert isinstance(self.mixtures[0], Mixture)
        return self.parametrisations[0], self.mixtures[0]

    @property
    def main(self) -> tuple[Parametrisation, list[Mixture], Array]:
        """The fitted mixtures and their shares; or one behind a map, if its share is larger."""
        fitted = [part for part in self.mixtures[:HEAVY_PART] if isinstance(part, Mixture)]
        best = self.parametrisations[0], fitted, self.shares[: len(fitted)]
        whole = not islands(fitted[-1]).any()
        for i, part in enumerate(self.mixtures):
            mapped = self.parametrisations[i].marginal is not None
            if mapped and whole and isinstance(part, Mixture) and self.shares[i] > best[2].sum():
                best = self.parametrisations[i], [part], self.shares[i : i + 1]
        return best

    def pruned(self, least: Sequence[float]) -> "Proposal":
        """Without the parts that had no least share and have earned none, as each costs time."""
        kept = np.flatnonzero((np.array(least) > 0) | (self.shares[:-1] > PRIOR))
        shares = self.shares[[*kept, -1]]
        return Proposal(
            tuple(self.parametrisations[i] for i in kept),
            tuple(self.mixtures[i] for i in kept),
            shares / shares.sum(),
            self.switching,
            int(np.count_nonzero(kept < self.sorted_parts)),
        )

    def components(self, state: Array, prior: Prior) -> Array:
        """(n,) the component of the fitted mixture that each state is nearest to."""
        coordinates, mixture = self.fitted
        return mixture.nearest(coordinates.enter(self.switching.sorted(state), prior))

    def possibly_above(self, state: Array, log_limits: Array, prior: Prior) -> Array:
        """The rows at which `log_ratio` may pass its limit (n,), by two of the parts alone."""
        rows = np.flatnonzero((log_limits < -np.log(self.shares[-1])) | prior.factored)
        part, shares = slice(HEAVY_PART, HEAVY_PART + 1), self.shares[[HEAVY_PART, -1]]
        heavy = Proposal(
            self.parametrisations[part], self.mixtures[part], shares, self.switching, 1
        )
        return rows[heavy.log_ratio(state[rows], prior) > log_limits[rows]]

    def draw(self, n: int, prior: Prior, rng: np.random.Generator) -> Array:
        """The states of n draws, less those that fall outside the prior or out of order."""
        *counts, from_prior = rng.multinomial(n, self.shares)
        parts = [cube.draw((from_prior, prior.ndim), rng)]
        for i, (coordinates, mixture) in enumerate(
            zip(self.parametrisations, self.mixtures, strict=True)
        ):
            state = coordinates.states(mixture.draw(counts[i], rng), prior)[1]
            parts.append(self.switching.shuffled(state, rng) if i < self.sorted_parts else state)
        return np.concatenate(parts)

    def log_parts(self, state: Array, prior: Prior) -> Array:
        """(parts, n) ln of each part's density over the prior's, at the states (n, d)."""
        terms, ordered = [], self.switching.sorted(state)
        # Parts share their positions; and their distances too, if they differ only in their tails.
        entered: dict[object, tuple[Array, Array]] = {}
        squared: dict[object, Array] = {}
        for i, (coordinates, mixture) in enumerate(
            zip(self.parametrisations, self.mixtures, strict=True)
        ):
            sort = i < self.sorted_parts
            if (space := (coordinates.key, sort)) not in entered:
                entered[space] = coordinates.with_prior(ordered if sort else state, prior)
            y, log_prior = entered[space]
            if isinstance(mixture, Copula):
                log_density = mixture.log_density(y)
            else:
                if (shape := (space, id(mixture.inverses))) not in squared:
                    squared[shape] = mixture.squared(y)
                log_density = mixture.log_density_at(squared[shape])
            terms.append(log_density - log_prior - sort * self.switching.log_count)
        return np.array([*terms, np.zeros(len(state))])

    def log_ratio(self, state: Array, prior: Prior) -> Array:
        """ln(prior / proposal) at the states (n, d)."""
        log_shares = log_of(self.shares)[:, None]
        return prior.log_factor(state) - log_total(self.log_parts(state, prior) + log_shares)


def fit_proposal(
    context: Context,
    points: Weighted,
    previous: Proposal | None,
    switching: LabelSwitching = NO_SWITCHING,
    modes: Sequence[Mode] = (),
    rough: bool = False,
    guessed: bool = False,
) -> Proposal:
    """A refit has twice the components of the last fit if those paid, and tries further maps.

    `rough` points have not been weighed by draws, so they cannot judge the modes' own Gaussians.
    If some have a `guessed` weight, only the fine mixture is sure to give them draws.
    """
    prior, d, points = context.prior, context.prior.ndim, _overhanging(context, points)
    held = context.rng.random(len(points.state)) < HELD_OUT
    held, seen = (held, ~held) if held.sum() >= FEWEST_JUDGES else [np.ones(len(held), bool)] * 2
    weights = points.weights[seen] / points.weights[seen].sum()
    fitting = Weighted(switching.sorted(points.state[seen]), weights, points.size * seen.mean())
    first = previous.parametrisations[0] if previous else modes[0].coordinates if modes else None
    paid = previous is not None and not rough and previous.shares[0] > PAID
    wanted = (1 + paid) * len(previous.fitted[1]) if previous else 1
    coordinates, fine, coarse = _fitted(context, fitting, first, wanted)
    parts: list[Part] = [
        (coordinates, fine, UNTRIED if guessed and not rough else FITTED),
        (coordinates, coarse, FITTED),
    ]
    judges = Weighted(switching.sorted(points.state[held]), points.weights[held], 0)
    parts = _with_best_tails(parts, judges, prior)
    island = islands(coarse)
    labels = [island[coarse.nearest(coordinates.enter(p.state, prior))] for p in (fitting, judges)]
    for k in np.argsort(-np.bincount(labels[0], weights))[: MOST_ISLANDS * bool(previous)]:
        own, its_judges = fitting.part(labels[0] == k), judges.part(labels[1] == k)
        if own.size > 2 * d + FEWEST_JUDGES and len(its_judges.state) > 2:
            parts += _with_best_tails(_behind_maps(context, own, coordinates), its_judges, prior)
    heavy = Radial.student(d, HEAVY_DOF)
    parts.insert(HEAVY_PART, (coordinates, replace(fine, radial=heavy), HEAVY))
    least_mode = (UNTRIED if rough else MODES) / max(len(modes), 1)
    parts += [(mode.coordinates, mode.mixture, least_mode) for mode in modes]
    sorted_parts = len(parts)
    if not context.target.posterior:
        # The prior never reaches a rare event. Stretched this far, it can find other modes of it.
        stretch = np.sqrt(weights @ (cube.to_normal(fitting.state) ** 2).mean(axis=1))
        radial = Radial.student(d, STRETCHED_DOF)
        wide = Mixture.of(np.ones(1), np.zeros((1, d)), stretch * np.eye(d)[None], radial)
        parts.append((Parametrisation(np.full(d, LATENT), coordinates.seams), wide, STRETCHED))
    parametrisations, mixtures, least = zip(*parts, strict=True)
    shares = np.append(least, PRIOR)
    proposal = Proposal(parametrisations, mixtures, shares, switching, sorted_parts)
    log_parts = proposal.log_parts(points.state[held], prior)
    return replace(proposal, shares=_shares(log_parts, points.weights[held], shares)).pruned(least)


def _overhanging(context: Context, points: Weighted) -> Weighted:
    if points.height is None:
        return points
    power = OVERHANG / np.sqrt(context.prior.ndim + 1)
    boost = power * context.target.overhang(points.height, points.state)
    boost = np.where(np.isfinite(boost), boost, 0)
    boosted = points.weights * np.exp((boost - points.weights @ boost).clip(-100, MOST_BOOST))
    # A tall and narrow mode would lose its share of the draws, so no point loses more than half.
    boosted = np.maximum(boosted / boosted.sum(), points.weights / 2)
    return replace(points, weights=boosted / boosted.sum())


def _behind_maps(context: Context, points: Weighted, coordinates: Parametrisation) -> list[Part]:
    """A single component behind each map that would make the points more like a Gaussian."""
    prior, parts, few = context.prior, list[Part](), points.at_most(CLUSTERED, context.rng)
    latent = Parametrisation(np.full(prior.ndim, LATENT), coordinates.seams)
    z = latent.enter(points.state, prior)
    if marginal := fit_marginals(z, points.weights, points.size):
        y, transformed = marginal.forward(z)[0], replace(latent, marginal=marginal)
        parts.append((transformed, _mixture(y, points), 0.0))
        if copula := fit_copula(y, points.weights, points.size):
            parts.append((transformed, copula, 0.0))
    plain = replace(coordinates, shear=None)
    for fit, used in (fit_regression, few), (fit_rotation, points):
        if found := fit(plain.enter(used.state, prior), used.weights, used.size):
            mapped = replace(plain, marginal=found)
            parts.append((mapped, _mixture(mapped.enter(points.state, prior), points), 0.0))
    return parts


def _shares(log_parts: Array, weights: Array, least: Array) -> Array:
    """Expectation-maximisation of what is left over the least shares."""
    densities = np.exp(log_parts - log_parts.max(axis=0))
    free = np.full(len(least), (1 - least.sum()) / len(least))
    for _ in range(SHARE_ITERATIONS):
        free *= densities @ (weights / ((least + free) @ densities))
        free = np.maximum(free * (1 - least.sum()) / free.sum(), cube.TINY)
    return least + free


def _fitted(
    context: Context, points: Weighted, first_coordinates: Parametrisation | None, wanted: int
) -> tuple[Parametrisation, Mixture, Mixture]:
    """A mixture of at least `wanted` components, and one with no more than the modes call for."""
    prior, d, state = context.prior, context.prior.ndim, points.state
    sample = np.unique(resample(log_of(points.weights) / 2, CLUSTERED, context.rng))
    independence = min(points.size / len(sample), 1.0)
    few = sample[:: len(sample) // (COARSE * (d + 4)) + 1]
    labels = np.zeros(len(sample), int)
    if first_coordinates:  # separate modes first, or they would hide their shapes from the choice
        labels = cluster(first_coordinates.enter(state[sample], prior), independence)
    coordinates = best_parametrisation(state[sample], labels, independence, prior)[0]
    y = coordinates.enter(state, prior)
    if first_coordinates is None or first_coordinates.key != coordinates.key:
        labels = cluster(y[sample], independence)
    while labels.max() + 1 < min(wanted, points.size / (2 * d + d * d / 2), MAX_COMPONENTS):
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        side = bisect(y[sample[largest]])[0]
        if min(side.sum(), (~side).sum()) <= 2:
            break
        labels[largest[side]] = labels.max() + 1

    def refined(rows: Array, labels: Array) -> Mixture:
        if labels.any():
            even = np.full(len(rows), 1 / len(rows))
            labels = fit_weighted(y[rows], even, labels, ITERATIONS, ROBUST_DOF).nearest(y)
        found = _mixture(y, points, labels if labels.any() else None)
        evened = np.exp(EVENING * found.log_weights)
        return Mixture.of(evened, found.means, found.factors, found.radial)

    fine = refined(sample, labels)
    if len(fine) == 1:
        return coordinates, fine, fine
    return coordinates, fine, refined(few, cluster(y[few], independence / 4))


def _mixture(y: Array, points: Weighted, labels: Array | None = None) -> Mixture:
    """From labels that are settled already, or from none, two iterations are enough."""
    labels = np.zeros(len(y), int) if labels is None else labels
    return fit_weighted(y, points.weights, labels, 2, ROBUST_DOF)


def islands(mixture: Mixture) -> Array:
    """(k,) a label for each component, shared by those that lie within reach of each other."""
    from scipy.sparse.csgraph import connected_components

    squared = mixture.squared(mixture.means)
    near = np.minimum(squared, squared.T) < REACH**2 + 4 * mixture.radial.ndim
    return connected_components(near)[1] if len(mixture) > 1 else np.zeros(1, int)


def _with_best_tails(parts: list[Part], judges: Weighted, prior: Prior) -> list[Part]:
    return [(c, _judged(m, c.enter(judges.state, prior), judges.weights), s) for c, m, s in parts]


def _judged(mixture: Mixture | Copula, y: Array, weights: Array) -> Mixture | Copula:
    """With the radial law that suits points (n, d) that it was not fitted to."""
    if isinstance(mixture, Copula):
        return mixture
    squared, d = mixture.squared(y), y.shape[1]
    log_r = np.log(squared[mixture.nearest(y), np.arange(len(y))] + CENTRE) / 2
    mean = float(np.average(log_r, weights=weights))
    variance = float(np.average((log_r - mean) ** 2, weights=weights))
    laws = [Radial.student(d, dof).with_mean(mean) for dof in RADIAL_DOFS]
    laws.append(Radial.matching(d, mean, RADIAL_SLACK * variance))
    tried = (replace(mixture, radial=law) for law in laws)
    return max(tried, key=lambda each: each.log_density_at(squared) @ weights)
