"""The fit of a mixture of Student's t distributions to a weighted sample of the posterior."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.clusters import bisect, cluster
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.proposals.density import ROBUST_DOF, Mapped, fit_mixture
from unbiasedns.samplers.proposals.parametrisation import CENTRE, best_parametrisation
from unbiasedns.samplers.proposals.region import latent_coordinates
from unbiasedns.samplers.proposals.weighted import Weighted

# A mixture has at most so many components.
MOST_COMPONENTS = 48
# So many points are enough to choose coordinates and clusters, which are refined in ITERATIONS.
CLUSTERED, ITERATIONS = 2000, 4
# These degrees of freedom are tried.
DOFS = 2.5, 4, 6, 10, 20


def fit_students(prior: Prior, points: Weighted, wanted: int, rng: np.random.Generator) -> Mapped:
    """Fit a mixture, in the coordinates that suit it best.

    Parameters
    ----------
    points
        They lie in one copy of the posterior.
    wanted
        It has at least so many components, if there are enough points for them.
    """
    d, rows = prior.ndim, np.unique(resample(log_of(points.weights) / 2, CLUSTERED, rng))
    state, independence = points.state[rows], min(points.size / len(rows), 1.0)
    # Separate modes are parted first, or they would hide their shapes from the choice.
    labels = cluster(latent_coordinates(prior).enter(state, prior), independence)
    coordinates, y = best_parametrisation(state, labels, prior)
    most = min(wanted, points.size / (2 * d + d * d / 2), MOST_COMPONENTS)
    labels = _cut_further(y, cluster(y, independence), most)

    everywhere = coordinates.enter(points.state, prior)
    even = np.full(len(rows), 1 / len(rows))
    labels = fit_weighted(y, even, labels, ITERATIONS, ROBUST_DOF).nearest(everywhere)
    mixture = fit_mixture(everywhere, points.weights, labels)
    return Mapped(coordinates, _with_best_tails(mixture, everywhere, points.weights))


def _cut_further(y: Array, labels: Array, pieces: float) -> Array:
    """Halve the largest cluster of the positions (n, d), until there are so many."""
    while labels.max() + 1 < pieces:
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        side = bisect(y[largest])[0]
        if min(side.sum(), (~side).sum()) <= 2:
            break
        labels[largest[side]] = labels.max() + 1
    return labels


def _with_best_tails(mixture: Mixture, y: Array, weights: Array) -> Mixture:
    squared, d = mixture.squared(y), y.shape[1]
    log_radius = np.log(squared[mixture.nearest(y), np.arange(len(y))] + CENTRE) / 2
    laws = [Radial.student(d, dof).with_mean(float(weights @ log_radius)) for dof in DOFS]
    tried = [replace(mixture, radial=law) for law in laws]
    return max(tried, key=lambda each: each.log_density_at(squared) @ weights)
