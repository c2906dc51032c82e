"""The proposal for importance sampling, and its fit to weighted points.

A proposal that misses a mode or a tail gives a low answer with a small error. So beside the fitted
mixtures it holds a copy with heavy tails, the Gaussians of the modes, and the prior. Points that
were held out of the fit decide the share of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.clusters import bisect, cluster
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted, log_total
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import (
    ROBUST_DOF,
    Density,
    Mapped,
    Mode,
    fit_mixture,
    one_component,
)
from unbiasedns.samplers.fit.learned import flow_of, learned
from unbiasedns.samplers.fit.offers import OFFERS
from unbiasedns.samplers.fit.parametrisation import (
    CENTRE,
    LATENT,
    Parametrisation,
    best_parametrisation,
)
from unbiasedns.samplers.fit.symmetry import NO_SYMMETRY, Symmetry
from unbiasedns.samplers.fit.weighted import Weighted

# Each kind of part gets at least this share, whatever the held-out points say.
FITTED, HEAVY, PRIOR, MODES = 0.03, 0.08, 0.01, 0.05
# A part that the points cannot judge gets this share, so that the next pilot tries it.
UNTRIED = 0.4
# A flow gets at least this share, so that its faults show and the next training mends them.
LEARNED = 0.25
# The least shares add up to this at most.
MOST_FIXED = 0.9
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
# The part with heavy tails has these degrees of freedom.
HEAVY_DOF = 3
# These are tried for the fitted parts.
RADIAL_DOFS = 1.5, 2.5, 4, 6, 10, 20, 50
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

Part = tuple[Density, float]  # with its least share


@dataclass(frozen=True)
class Proposal:
    """A mixture of densities and the prior, which is itself a `Density`.

    Under a symmetry the parts describe one copy, and their draws are spread over them all.
    """

    parts: tuple[Density, ...]
    shares: Array  # of each part, and last of the prior
    symmetry: Symmetry = NO_SYMMETRY

    def draw(self, n: int, prior: Prior, rng: np.random.Generator) -> Array:
        """(m, d) the states of n draws, less any outside the prior or the first copy."""
        *counts, from_prior = rng.multinomial(n, self.shares)
        drawn = (part.draw(k, prior, rng) for part, k in zip(self.parts, counts, strict=True))
        shuffled = [self.symmetry.spread(state, rng) for state in drawn]
        return np.concatenate([cube.draw((from_prior, prior.ndim), rng), *shuffled])

    def log_parts(self, state: Array, prior: Prior) -> Array:
        """(parts + 1, n) ln of each part's density, and the cube's, at the states (n, d)."""
        ordered, copies = self.symmetry.folded(state), self.symmetry.log_count
        terms, entered = [], dict[int, tuple[Array, Array]]()  # several parts share a map
        for part in self.parts:
            if not isinstance(part, Mapped):
                terms.append(part.log_density(ordered, prior) - copies)
                continue
            if (key := id(part.coordinates)) not in entered:
                entered[key] = part.coordinates.with_prior(ordered, prior)
            y, log_prior = entered[key]
            terms.append(part.shape.log_density(y) - log_prior - copies)
        return np.array([*terms, np.zeros(len(state))])

    def log_density(self, state: Array, prior: Prior) -> Array:
        """(n,) at the states (n, d)."""
        return log_total(self.log_parts(state, prior) + log_of(self.shares)[:, None])

    def log_ratio(self, state: Array, prior: Prior) -> Array:
        """(n,) ln(prior / proposal) at the states (n, d)."""
        return prior.log_factor(state) - self.log_density(state, prior)

    def possibly_above(self, state: Array, log_limits: Array, prior: Prior) -> Array:
        """The rows at which `log_ratio` may pass its limit (n,), by two of the parts alone."""
        rows = np.flatnonzero((log_limits < -np.log(self.shares[-1])) | prior.factored)
        heavy = Proposal((self.parts[HEAVY_PART],), self.shares[[HEAVY_PART, -1]], self.symmetry)
        return rows[heavy.log_ratio(state[rows], prior) > log_limits[rows]]

    @property
    def fine(self) -> Mapped:
        """The first part, a mixture whose components stand for the modes."""
        assert isinstance(self.parts[0], Mapped)
        return self.parts[0]

    @property
    def flow(self) -> Density | None:
        """Its learned part, if it has one."""
        return next(filter(flow_of, self.parts), None)

    def components(self, state: Array, prior: Prior) -> Array:
        """(n,) the component of the fine mixture that each of the states (n, d) is nearest to."""
        y = self.fine.coordinates.enter(self.symmetry.folded(state), prior)
        return self.fine.mixture.nearest(y)

    @property
    def main(self) -> tuple[Parametrisation, list[Mixture], Array]:
        """The fine and coarse mixtures and their shares; or one behind a map, if it has more."""
        mixtures = {i: part for i, part in enumerate(self.parts) if _is_mixture(part)}
        fitted = [mixtures[i].mixture for i in range(HEAVY_PART)]
        best = self.fine.coordinates, fitted, self.shares[:HEAVY_PART]
        for i, part in mixtures.items() if not islands(fitted[-1]).any() else ():
            if part.coordinates.marginal is not None and self.shares[i] > best[2].sum():
                best = part.coordinates, [part.mixture], self.shares[i : i + 1]
        return best


def _is_mixture(part: Density) -> TypeGuard[Mapped]:
    return isinstance(part, Mapped) and isinstance(part.shape, Mixture)


def fit_proposal(
    context: Context,
    points: Weighted,
    previous: Proposal | None,
    symmetry: Symmetry = NO_SYMMETRY,
    modes: Sequence[Mode] = (),
    rough: bool = False,
    guessed: bool = False,
    training: int = 0,
    hierarchy: Mapped | None = None,
) -> Proposal:
    """The proposal for these points. A refit has twice the components of the `previous` one if
    those paid, and tries every offer.

    `rough` points have not been weighed by draws, so they cannot judge the modes' own Gaussians.
    If some have a `guessed` weight, only the fine mixture is sure to give them draws. A flow is
    trained too, for so many steps of `training`. A `hierarchy` is one more part.
    """
    prior, d, points = context.prior, context.prior.ndim, _overhanging(context, points)
    held = context.rng.random(len(points.state)) < HELD_OUT
    held, seen = (held, ~held) if held.sum() >= FEWEST_JUDGES else [np.ones(len(held), bool)] * 2
    weights = points.weights[seen] / points.weights[seen].sum()
    height = None if points.height is None else points.height[seen]
    fitting = Weighted(
        symmetry.folded(points.state[seen]), weights, points.size * seen.mean(), 0, height
    )
    first = previous.fine.coordinates if previous else modes[0].coordinates if modes else None
    paid = previous is not None and not rough and previous.shares[0] > PAID
    wanted = (1 + paid) * len(previous.fine.mixture) if previous else 1
    coordinates, fine, coarse = _fitted(context, fitting, first, wanted)
    judges = Weighted(symmetry.folded(points.state[held]), points.weights[held], 0)
    parts: list[Part] = [
        (
            _judged(Mapped(coordinates, fine), judges, prior),
            UNTRIED if guessed and not rough else FITTED,
        ),
        (_judged(Mapped(coordinates, coarse), judges, prior), FITTED),
        (_heavy(Mapped(coordinates, fine)), HEAVY),
    ]
    island = islands(coarse)
    labels = [island[coarse.nearest(coordinates.enter(p.state, prior))] for p in (fitting, judges)]
    for k in np.argsort(-np.bincount(labels[0], weights))[: MOST_ISLANDS * bool(previous)]:
        own, its_judges = fitting.part(labels[0] == k), judges.part(labels[1] == k)
        if own.size > 2 * d + FEWEST_JUDGES and len(its_judges.state) > 2:
            offered = filter(None, (offer(context, own, coordinates) for offer in OFFERS))
            parts += [(_judged(density, its_judges, prior), 0.0) for density in offered]
    if hierarchy:
        parts += [(hierarchy, UNTRIED / 2 if rough else LEARNED), (_heavy(hierarchy), FITTED)]
        if fitting.size > d**2:
            parts.append(
                (_judged(one_component(hierarchy.coordinates, fitting, prior), judges, prior), 0.0)
            )
    if training:
        last = previous.flow if previous else None
        latent = Parametrisation(np.full(d, LATENT), coordinates.seams)
        frame = hierarchy.coordinates if hierarchy and len(modes) < 2 else latent
        flow = learned(context, fitting, 1 - _cooling(d), frame, last, training)
        parts += [(flow, LEARNED)] if flow else []
    parts += [(mode, (UNTRIED if rough else MODES) / len(modes)) for mode in modes]
    densities, least = zip(*parts, strict=True)
    floors = np.append(least, PRIOR)
    everything = Proposal(densities, floors * min(MOST_FIXED / floors.sum(), 1), symmetry)
    log_parts = everything.log_parts(points.state[held], prior)
    shares = _shares(log_parts, points.weights[held], everything.shares)
    # Each part costs time, so one that had no least share must have earned some.
    kept = np.flatnonzero((everything.shares > 0) | (shares > PRIOR))
    return Proposal(
        tuple(densities[i] for i in kept[:-1]), shares[kept] / shares[kept].sum(), symmetry
    )


def proposal_of(density: Mapped) -> Proposal:
    """One mixture with the usual safeguards, where none can be fitted."""
    own = [(1 - HEAVY - PRIOR) / 2] * 2
    return Proposal((density, density, _heavy(density)), np.array([*own, HEAVY, PRIOR]))


def _heavy(density: Mapped) -> Mapped:
    radial = Radial.student(density.mixture.radial.ndim, HEAVY_DOF)
    return replace(density, shape=replace(density.mixture, radial=radial))


def _cooling(ndim: int) -> float:
    return float(OVERHANG / np.sqrt(ndim + 1))


def _overhanging(context: Context, points: Weighted) -> Weighted:
    if points.height is None:
        return points
    boost = _cooling(context.prior.ndim) * -points.height
    boost = np.where(np.isfinite(boost), boost, 0)
    boosted = points.weights * np.exp((boost - points.weights @ boost).clip(-100, MOST_BOOST))
    # A tall and narrow mode would lose its share of the draws, so no point loses more than half.
    boosted = np.maximum(boosted / boosted.sum(), points.weights / 2)
    return replace(points, weights=boosted / boosted.sum())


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
        found = fit_mixture(y, points.weights, labels if labels.any() else None)
        evened = np.exp(EVENING * found.log_weights)
        return Mixture.of(evened, found.means, found.factors, found.radial)

    fine = refined(sample, labels)
    if len(fine) == 1:
        return coordinates, fine, fine
    return coordinates, fine, refined(few, cluster(y[few], independence / 4))


def islands(mixture: Mixture) -> Array:
    """(k,) a label for each component, shared by those that lie within reach of each other."""
    from scipy.sparse.csgraph import connected_components

    squared = mixture.squared(mixture.means)
    near = np.minimum(squared, squared.T) < REACH**2 + 4 * mixture.radial.ndim
    return connected_components(near)[1] if len(mixture) > 1 else np.zeros(1, int)


def _judged(part: Density, judges: Weighted, prior: Prior) -> Density:
    """A mixture gets the radial law that suits points that it was not fitted to."""
    if not _is_mixture(part):
        return part
    mixture, y, weights = part.mixture, part.coordinates.enter(judges.state, prior), judges.weights
    squared, d = mixture.squared(y), y.shape[1]
    log_r = np.log(squared[mixture.nearest(y), np.arange(len(y))] + CENTRE) / 2
    mean = float(np.average(log_r, weights=weights))
    variance = float(np.average((log_r - mean) ** 2, weights=weights))
    laws = [Radial.student(d, dof).with_mean(mean) for dof in RADIAL_DOFS]
    laws.append(Radial.matching(d, mean, RADIAL_SLACK * variance))
    tried = (replace(mixture, radial=law) for law in laws)
    return replace(part, shape=max(tried, key=lambda each: each.log_density_at(squared) @ weights))
