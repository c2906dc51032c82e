"""What kernels know of the law that they keep: a parametrisation, a mixture and some points."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array, centre, subset
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import (
    Mixture,
    Radial,
    axis_factor,
    isotropic,
    shrunk_factor,
    squared_norm,
    uncorrelated,
)
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.proposals.density import Shape
from unbiasedns.samplers.proposals.halfspaces import HalfSpaces, Spheres
from unbiasedns.samplers.proposals.parametrisation import (
    CENTRE,
    LATENT,
    UNSQUARABLE,
    Parametrisation,
    best_parametrisation,
)
from unbiasedns.samplers.proposals.symmetry import Symmetry

# A fit keeps so many of its points, for moves that take differences; one to the prior, few.
MAX_DONORS, FEW_DONORS = 200, 30
# With so many degrees of freedom, Student's t is a Gaussian.
GAUSSIAN = 1e6
# Components are added so many e-folds ahead of a travelling region, with these weights.
LOOKAHEAD = ((3, 0.3), (8, 0.2))
# The law of the radii is fitted only to so many or more.
FEWEST_RADII = 4
# This weight is spread evenly over the components, as a mode that is small now may be all that
# matters.
EVEN_SHARE = 0.3
# No point is taken to have drawn the fit toward itself by more than this share.
MOST_LEVERAGE = 0.6
# A drift is sought among at least FEWEST_FOR_DRIFT points, over DEEPEST e-folds of their ranks, and
# must stand DRIFT_SIGMAS above chance.
FEWEST_FOR_DRIFT, DEEPEST, DRIFT_SIGMAS = 20, 3, 3
# A component ahead lies at most FARTHEST deviations away and is ALONG times as long. It narrows as
# a region of NARROWING dimensions or more would.
FARTHEST, ALONG, NARROWING = 4, 1.3, 8
# Its tails are thickened as for so many dimensions or more.
HEAVIEST = 1.5
# In up to STRETCHED_NDIM dimensions, a stretched prior gets the weight STRETCHED_SHARE too.
STRETCHED_NDIM, STRETCHED_SHARE = 4, 0.15


@dataclass(frozen=True)
class Fit:
    coordinates: Parametrisation
    mixture: Mixture
    # For independent draws: with components added where the region is heading; half-spaces;
    # or a flow.
    ahead: Shape | None = None
    # (m, d) some of the points that it was fitted to, in the parametrisation
    donors: Array = field(default_factory=lambda: np.zeros((0, 0)))
    symmetry: Symmetry = field(default_factory=Symmetry)  # it holds folded points


def latent_coordinates(prior: Prior) -> Parametrisation:
    """Those in which the prior is a standard normal."""
    return Parametrisation(np.full(prior.ndim, LATENT), np.zeros(len(prior.periodic)))


def prior_fit(prior: Prior, state: Array, ahead: HalfSpaces | None) -> Fit:
    """The prior itself, which chains can move around in any dimension (Cotter et al. 2013), for a
    region that holds the states (n, d)."""
    latent, d = latent_coordinates(prior), prior.ndim
    normal = Spheres.at(np.zeros((1, d)), np.zeros(1), Radial.student(d, GAUSSIAN))
    return Fit(latent, normal, ahead, latent.enter(state[:: len(state) // FEW_DONORS + 1], prior))


def fit_region(
    context: Context,
    state: Array,
    value: Array | None,
    counted: int,
    independence: float,
    previous: Fit | None,
    search: bool,
) -> Fit:
    """A fit to points above a level. `independence` is their effective number over their number.

    Only the first `counted` are a fair sample; the rest hint at other modes, and shape a component
    without adding to its weight. Without `search`, the previous parametrisation and clusters are
    kept.
    """
    prior, state = context.prior, np.asfortranarray(state)  # sums over points run along memory
    before = np.zeros(len(state), int)
    if previous is not None:
        coordinates = previous.coordinates
        y = y_before = coordinates.enter(state, prior)
        before = previous.mixture.nearest(y_before)
    labels = (np.cumsum(np.bincount(before) > 0) - 1)[before]
    if search or previous is None or (np.abs(state).max(axis=0) < UNSQUARABLE).any():
        coordinates, y = best_parametrisation(
            state, labels, prior, previous.coordinates if previous else None
        )
        labels = cluster(y, independence)

    means, factors, log_radii = [], [], []
    members = [(labels == k).nonzero()[0] for k in range(labels.max() + 1)]
    stretch = np.ones(prior.ndim)
    if previous is not None and (changed := coordinates.kinds != previous.coordinates.kinds).any():
        stretch[changed] = (axis_factor(y).diagonal() / axis_factor(y_before).diagonal())[changed]
    for rows in members:
        size, part = len(rows) * independence, subset(y, rows)
        if previous is None:
            guess = axis_factor(part if size > 2 else y)
        else:
            guess = previous.mixture.factors[np.bincount(before[rows]).argmax()] * stretch
        mean, factor, log_radius = _component(part, size, guess, not context.rule.short_chains)
        means.append(mean)
        factors.append(factor)
        log_radii.append(log_radius)
    log_radius = np.concatenate(log_radii)
    if len(log_radius) < FEWEST_RADII:
        log_radius = 0.5 * np.log(prior.ndim * np.array([0.5, 2]))
    radial = Radial.matching(prior.ndim, float(log_radius.mean()), float(log_radius.var()))
    weights = np.bincount(labels[:counted], minlength=len(means)) / counted + EVEN_SHARE / len(
        means
    )
    mixture = Mixture.of(weights, np.array(means), np.array(factors), radial)
    latent = bool((coordinates.kinds == LATENT).all())
    ahead = None if value is None else _look_ahead(mixture, y, members, value, independence, latent)
    return Fit(
        coordinates, mixture, ahead, y[context.rng.permutation(len(y))[:MAX_DONORS]].copy(order="C")
    )


def _component(y: Array, size: float, guess: Array, careful: bool) -> tuple[Array, Array, Array]:
    """Mean, factor, and ln of the radius at which new points may be expected.

    A fit's errors live on in the points that it moves, and so in the next fit. A `careful` fit
    starts afresh from a sphere where it can, which pays if the nested run is the estimate.
    """
    n, d = y.shape
    mean = centre(y)
    if size <= 2:
        return mean, guess, np.zeros(0)
    offsets = y - mean
    if careful and isotropic(offsets, size):
        guess, size = np.eye(d), max(size / 2, 2.0)
    elif uncorrelated(offsets, size):
        guess = axis_factor(y)
    factor, weight = shrunk_factor(offsets / np.sqrt(n), size, guess)
    # A new point lies farther out than those that made the fit, as if each were left out.
    squared = squared_norm(offsets @ np.linalg.inv(factor)) + CENTRE
    squared *= (1 + 2 / size) / np.maximum(1 - weight * squared / size, 1 - MOST_LEVERAGE)
    excess = squared.sum() / (n * d)
    return mean, factor * np.sqrt(excess), 0.5 * np.log(squared / excess)


def _look_ahead(
    mixture: Mixture,
    y: Array,
    members: list[Array],
    value: Array,
    independence: float,
    latent: bool,
) -> Mixture | None:
    """Extend each component in the direction in which the value rises, if there is one.

    A region that travels as it shrinks, as into a funnel's neck, has a thin leading edge. If
    proposals never reach it, the points lag behind and the estimate is low with no sign of it.
    """
    d, added = y.shape[1], []
    for k, rows in enumerate(members):
        if len(rows) < FEWEST_FOR_DRIFT:
            continue
        depth = np.minimum(-np.log1p(-np.arange(len(rows)) / len(rows)), DEEPEST)
        depth -= depth.sum() / len(rows)
        rising = subset(y, rows[value[rows].argsort()]) - mixture.means[k]
        drift = depth @ rising @ mixture.inverses[k] / (depth @ depth)
        evidence = (drift @ drift) * (depth @ depth) * independence  # χ² with d degrees, if none
        if evidence < d + DRIFT_SIGMAS * np.sqrt(2 * d):
            continue
        along = drift / np.linalg.norm(drift)
        speed = np.linalg.norm(drift) * np.sqrt(1 - d / evidence)
        for e_folds, share in LOOKAHEAD:
            narrow = np.exp(-0.5 * e_folds / max(d, NARROWING))
            shape = narrow * np.eye(d) + (ALONG - narrow) * np.outer(along, along)
            mean = mixture.means[k] + min(e_folds * speed, FARTHEST) * along @ mixture.factors[k]
            added.append((share * np.exp(mixture.log_weights[k]), mean, shape @ mixture.factors[k]))
    stretched = latent and d <= STRETCHED_NDIM
    # The steps of a discrete score hide a drift, so in a tail of the prior one is assumed.
    if not (added or (stretched and _mostly_tied(y, value))):
        return None
    if stretched:
        # A tail of the prior may have other modes, as far out, that the points have lost.
        added.append((STRETCHED_SHARE, np.zeros(d), np.sqrt(np.mean(y**2)) * np.eye(d)))
    present = np.exp(mixture.log_weights), mixture.means, mixture.factors
    weights, means, factors = (
        np.concatenate([old, new])
        for old, new in zip(present, zip(*added, strict=True), strict=True)
    )
    radial = mixture.radial
    # Such a region has a tail, and a fit that cuts it off is narrower still on the next level.
    return Mixture.of(
        weights, means, factors, replace(radial, b=radial.b * (1 - 1 / max(d, HEAVIEST)))
    )


def _mostly_tied(y: Array, value: Array) -> bool:
    """Whether most of the points lie on one plateau; copies of a single point are none."""
    tied = y[value == np.median(value)]
    return 2 * len(tied) > len(y) and bool((tied != tied[0]).any())
