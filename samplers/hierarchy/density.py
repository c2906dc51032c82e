"""The hierarchical density. Behind its map it is a mixture for the scales, and unit normals."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, effective_size, log_of, normalise, resample
from unbiasedns.core.clusters import bisect
from unbiasedns.core.mixture import Mixture, Radial, fit_weighted, squared_norm
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.hierarchy.conditional import Newton
from unbiasedns.samplers.hierarchy.interpolation import Hierarchy
from unbiasedns.samplers.hierarchy.joint import Joint
from unbiasedns.samplers.hierarchy.nodes import ITERATIONS as NEWTON_ITERATIONS
from unbiasedns.samplers.hierarchy.scales import widths_at
from unbiasedns.samplers.optimise.asking import Procedure, drive, together
from unbiasedns.samplers.proposals.density import Mapped
from unbiasedns.samplers.proposals.weighted import Weighted

# The scales get so many components, found among so many points in so many iterations; and only one
# where there are more than MANY parameters, as each has a matrix of all of them.
COMPONENTS, CLUSTERED, ITERATIONS, MANY = 3, 1000, 8, 300
# One more component, with this weight, is so many times as wide in the scales.
WIDE_SHARE, WIDE = 0.12, 2.5
# The others are so much wider than their points.
SLACK = 1.1
# Student's t has a + b d degrees of freedom, which costs a Gaussian a few per cent at any size.
DOF = 8, 2
# A component needs so many independent points for each scale.
POINTS_EACH = 20
# The tails of one scale begin so many deviations out. TESTED points there are weighed, and have no
# weight if they are LIGHT nats below the heaviest node.
TAILS, TESTED, LIGHT = 3.0, 4, 2.5
# A member that lies so many widths out is at another peak, if it is one of at most MOST_OUTLYING.
# So many such peaks get a copy of the density, each with at least the share LEAST_PEAK.
OUTLYING, MOST_OUTLYING, MOST_PEAKS, LEAST_PEAK = 8.0, 3, 3, 0.03
# Deeper in the prior than so many deviations, a neck may be too thin for floating point.
RESOLVED = 4.0


@dataclass(frozen=True)
class Hierarchical:
    density: Mapped
    newton: Newton
    log_mass: float  # of the heaviest node

    @property
    def map(self) -> Hierarchy:
        """What whitens the members."""
        found = self.density.coordinates.whitening
        assert isinstance(found, Hierarchy)
        return found

    def refitted(self, points: Weighted, prior: Prior, rng: np.random.Generator) -> "Hierarchical":
        """With a shape for those of the points that it reaches. The members keep their zero means
        and unit widths, but for what the points show beyond chance."""
        coordinates, scales, members = self.density.coordinates, self.map.scales, self.map.members
        y = coordinates.enter(points.state, prior)
        peaks = _other_peaks(y, points.weights, members)
        reached = np.square(y[:, members]).mean(axis=1) < WIDE**2
        for rows, _ in peaks:
            reached &= ~rows
        everywhere, own, y = y, points.part(reached), y[reached]
        if own.size < POINTS_EACH * len(scales) or points.weights @ reached < WIDE_SHARE:
            return self
        white, places = y[:, members], y[resample(log_of(own.weights), CLUSTERED, rng)][:, scales]
        mean = _beyond_chance(own.weights @ white, 1 / own.size)
        variance = np.maximum(own.weights @ (white - mean) ** 2, WIDE**-2)
        width = np.exp(_beyond_chance(np.log(variance) / 2, 0.5 / own.size))
        shape = shape_for(self.map, places, own.size, mean, width)
        shape = _with_copies(shape, everywhere, points.weights, peaks)
        return replace(self, density=Mapped(coordinates, shape))

    def in_tails(self, state: Array, prior: Prior) -> Array:
        """(n,) whether the scales of the states (n, d) lie outside the bulk of their posterior."""
        scales, wide = self.map.scales, self.density.mixture
        offsets = cube.to_normal(state[:, scales]) - wide.means[-1, scales]
        white = WIDE * offsets @ wide.inverses[-1][np.ix_(scales, scales)]
        return squared_norm(white) > TAILS**2 + 2 * (len(scales) - 1)

    def weightless(self, context: Context, state: Array) -> Array:
        """(n,) which of the states (n, d) lie in a neck: however high they are, the members have so
        little room there that it holds no mass. A few are tested, and speak for the nearest."""
        tails = self.in_tails(state, context.prior)
        if not tails.any():
            return tails
        joint = Joint(context, replace(self.density.coordinates, whitening=None))
        rows = np.unique(np.linspace(0, tails.sum() - 1, TESTED).astype(int))
        y = joint.coordinates.enter(state[tails][rows], context.prior)
        masses = drive(joint, together([self._mass(each, joint.prior_widths) for each in y]))
        places = cube.to_normal(state[tails][:, self.map.scales])
        nearest = squared_norm(places[:, None] - places[rows]).argmin(axis=1)
        tails[tails] = np.array(masses)[nearest] < self.log_mass - LIGHT
        return tails

    def _mass(self, y: Array, limits: Array) -> Procedure[float]:
        """ln of that of the members' Gaussian near the position (d,).
        Where none is found, it is light only if the neck is too deep to be resolved."""
        deep = np.abs(y[self.map.scales]).max() > RESOLVED
        y[self.map.scales] = y[self.map.scales].clip(-RESOLVED, RESOLVED)
        steps = np.diag((yield from widths_at(y, limits))[self.map.members])
        node = yield from self.newton.node(y, steps, NEWTON_ITERATIONS)
        return node.log_mass if node else -np.inf if deep else np.inf


def shape_for(
    hierarchy: Hierarchy,
    places: Array,
    size: float,
    mean: Array | float = 0.0,
    width: Array | float = 1.0,
) -> Mixture:
    """For values (n, k) of the scales, of equal weight, that are worth `size` independent ones;
    and with this mean (m,) and width (m,) for the whitened members."""
    scales, members = hierarchy.scales, hierarchy.members
    d, n = len(scales) + len(members), len(places)
    even, labels = np.full(n, 1 / n), np.zeros(n, int)
    whole = fit_weighted(places, even, labels, 1)
    for k in range(1, int(min(COMPONENTS if d <= MANY else 1, size / POINTS_EACH / len(scales)))):
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        labels[largest[bisect(places[largest])[0]]] = k
    parts = fit_weighted(places, even, labels, ITERATIONS) if labels.any() else whole
    means, factors = np.zeros((len(parts) + 1, d)), np.zeros((len(parts) + 1, d, d))
    means[:, scales], means[:, members] = np.vstack([parts.means, whole.means]), mean
    factors[:, members, members] = width
    factors[:, scales[:, None], scales] = np.vstack([SLACK * parts.factors, WIDE * whole.factors])
    shares = np.append((1 - WIDE_SHARE) * np.exp(parts.log_weights), WIDE_SHARE)
    return Mixture.of(shares, means, factors, Radial.student(d, DOF[0] + DOF[1] * d))


def _other_peaks(y: Array, weights: Array, members: Array) -> list[tuple[Array, Array]]:
    """Group the whitened positions (n, d) in which a few members lie at a far peak of their own.

    Returns the mask (n,) of each group, and those members.
    """
    far = np.abs(y[:, members]) > OUTLYING
    waiting = far.any(axis=1) & (far.sum(axis=1) <= MOST_OUTLYING)
    peaks: list[tuple[Array, Array]] = []
    while waiting.any() and len(peaks) < MOST_PEAKS:
        first = np.where(waiting, weights, -1).argmax()
        moved = members[far[first]]
        near = (np.abs(y[:, moved] - y[first, moved]) < OUTLYING).all(axis=1)
        rows = waiting & near & (far == far[first]).all(axis=1)
        peaks.append((rows, moved))
        waiting = waiting & ~rows
    return peaks


def _with_copies(
    shape: Mixture, y: Array, weights: Array, peaks: list[tuple[Array, Array]]
) -> Mixture:
    """Put a copy of the shape before it for each of `_other_peaks`."""
    if not peaks:
        return shape
    means, factors, shares = [], [], []
    for rows, moved in peaks:
        own = normalise(log_of(weights[rows] + cube.TINY))
        middle = np.exp(own) @ y[np.ix_(rows, moved)]
        variance, size = np.exp(own) @ (y[np.ix_(rows, moved)] - middle) ** 2, effective_size(own)
        means.append(shape.means.copy())
        factors.append(shape.factors.copy())
        means[-1][:, moved] = middle
        factors[-1][:, moved, moved] = SLACK * np.sqrt((size * variance + WIDE**2) / (size + 1))
        shares.append(max(weights[rows].sum(), LEAST_PEAK))
    shares.append(max(1 - sum(shares), WIDE_SHARE))
    return Mixture.of(
        np.outer(shares, np.exp(shape.log_weights)).ravel(),
        np.vstack([*means, shape.means]),
        np.vstack([*factors, shape.factors]),
        shape.radial,
    )


def _beyond_chance(values: Array, variance: float) -> Array:
    """Values (m,) whose noise has this variance, shrunk toward 0 as by James and Stein; one that
    stands far out keeps most of itself."""
    share = max(1 - variance / max(np.mean(values**2), variance), 0)
    outstanding = 1 - 2 * np.log(len(values) + 1) * variance / np.maximum(values**2, 1e-300)
    return values * np.maximum(share, outstanding)
