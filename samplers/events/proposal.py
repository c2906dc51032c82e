"""An event's proposal: a mixture of the ways to fail, of fitted ellipsoids, and of safeguards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, log_of, normalise, resample
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import log_total
from unbiasedns.samplers.events.shapes import Ellipsoid, OneInput, Part, fit_ellipsoid
from unbiasedns.samplers.events.ways import Way, owners

# A draw whose weight could not reach e to this power, times the mean, is not worth a call.
WEIGHTLESS = -14.0
# A way that is e to this power lighter than the heaviest gets no part of its own.
NEGLIGIBLE = -14.0
# The ellipsoid about a design point is so wide across its planes.
ACROSS = 0.6
# The failures of so many ways get ellipsoids of their own, if they are worth FEWEST points.
MOST_GROUPS, FEWEST = 8, 10
# One more is fitted to all the failures as if they were so few points, and has this weight.
COARSE, COARSE_SHARE = 4.0, 0.25
# The widened copy of a fit is so many times as wide.
WIDER = 1.8
# Clusters are sought among so many points, and refined in so many iterations.
CLUSTERED, ITERATIONS = 1500, 2
# At most so many gains are held at once.
MOST_GAINS = 5_000_000
# The shares are found in so many iterations.
SHARE_ITERATIONS = 40


@dataclass(frozen=True)
class Proposal:
    parts: tuple[Part, ...]
    shares: Array  # (parts,)

    @staticmethod
    def of(parts: Sequence[Part], weights: Array | Sequence[float]) -> "Proposal":
        """Mix the parts in proportion to these weights."""
        return Proposal(tuple(parts), np.asarray(weights) / np.sum(weights))

    @staticmethod
    def blend(*groups: tuple["Proposal", float]) -> "Proposal":
        """Mix proposals in proportion to their weights. Those with no parts are left out."""
        parts = [part for group, _ in groups for part in group.parts]
        return Proposal.of(parts, np.concatenate([group.shares * w for group, w in groups]))

    def draw(
        self, n: int, log_p: float, rng: np.random.Generator, *, evenly: bool = False
    ) -> Array:
        """Draw n positions (n, d), less those of no weight beside a probability of this size.

        They lie in absurd corners of the prior, where a user's model may well fail. Draws that
        are shared `evenly` among the parts show the mass of each better, but are not independent.
        """
        if evenly:
            counts = np.bincount(resample(log_of(self.shares), n, rng), minlength=len(self.parts))
        else:
            counts = rng.multinomial(n, self.shares)
        drawn = []
        for part, share, count in zip(self.parts, self.shares, counts, strict=True):
            if count:
                z = part.draw(count, rng)
                drawn.append(z[np.log(share) + part.log_gain(z) < -log_p - WEIGHTLESS])
        return np.vstack(drawn)

    def log_gains(self, z: Array) -> Array:
        """Return ln of each part's density (parts, n) over the prior's, at the positions (n, d)."""
        return np.array([part.log_gain(z) for part in self.parts])

    def log_gain(self, z: Array) -> Array:
        """Return the same (n,) for the whole mixture."""
        blocks = np.array_split(z, 1 + len(z) * len(self.parts) // MOST_GAINS)
        return np.concatenate([self.total(self.log_gains(block)) for block in blocks])

    def total(self, log_gains: Array) -> Array:
        """Return that (n,) from the parts' own (parts, n)."""
        return log_total(log_gains + log_of(self.shares)[:, None])

    def balanced(self, log_gains: Array, log_terms: Array, kept: float) -> "Proposal":
        """Return the shares that give the least variance, while each part keeps some of its own.

        Parameters
        ----------
        log_gains, log_terms
            At some failures, the parts' gains (parts, n), and terms (n,) whose sum over the
            mixture's gain is the second moment.
        kept
            The fraction of its share that each part keeps, whatever these failures say.
        """
        if not len(log_terms):
            return self
        top = log_gains.max(axis=0)
        gains, terms = np.exp(log_gains - top), np.exp(normalise(log_terms - top))
        least, free = kept * self.shares, (1 - kept) * self.shares
        for _ in range(SHARE_ITERATIONS):
            free = free * np.sqrt(gains @ (terms / ((least + free) @ gains) ** 2))
            free *= (1 - kept) / free.sum()
        return replace(self, shares=least + free)


def safeguards(ndim: int, reach: float) -> Proposal:
    """Return the prior, the prior stretched to a sphere of this radius, and single inputs."""
    origin = np.zeros(ndim)
    stretched = Ellipsoid.ball(origin, float(np.sqrt(1 + reach**2 / (ndim + 2))))
    return Proposal.of([Ellipsoid.ball(origin), stretched, OneInput(ndim, reach)], [1, 1, 1])


def around(ways: Sequence[Way], evening: float) -> Proposal:
    """Return the prior within each way's planes, and an ellipsoid about each design point.

    The second covers a boundary that bends toward the origin. A way is drawn from by its mass to
    the power `evening`, since that mass is a guess.
    """
    ways = [way for way in ways if len(way.near)]
    log_masses = normalise(np.array([way.log_mass for way in ways]))
    rows = np.flatnonzero(log_masses > NEGLIGIBLE)
    weights = np.exp(evening * log_masses[rows])
    parts: list[Part] = [ways[i] for i in rows]
    parts += [_about(ways[i]) for i in rows]
    return Proposal.of(parts, np.append(weights, weights))


def _about(way: Way) -> Ellipsoid:
    axes = way.frame[0]
    return Ellipsoid(way.point, axes, np.minimum(way.far - way.near, ACROSS))


def widened(fit: Proposal) -> Proposal:
    """Return fitted ellipsoids made wider. Only draws from beyond a fit can show what it lacks."""
    ellipsoids = [part for part in fit.parts if isinstance(part, Ellipsoid)]
    return Proposal.of([replace(e, widths=WIDER * e.widths) for e in ellipsoids], fit.shares)


def fitted(
    ways: Sequence[Way], z: Array, weights: Array, size: float, rng: np.random.Generator
) -> Proposal:
    """Fit ellipsoids to failures (n, d), whose weights (n,) sum to 1 and are worth `size` points.

    The heaviest ways are fitted one by one, and the rest together. Each group is cut into clusters.
    """
    owner = owners(ways, z)
    masses = np.bincount(owner + 1, weights, len(ways) + 1)[1:]
    heaviest = [i for i in np.argsort(-masses)[:MOST_GROUPS] if masses[i] * size >= FEWEST]
    owner[~np.isin(owner, heaviest)] = -1
    groups = []
    for index in np.unique(owner):
        rows, known = owner == index, ways[index].frame[0] if index >= 0 else z[:0]
        if (mass := weights[rows].sum()) * size >= FEWEST:
            group = _clustered(z[rows], weights[rows] / mass, mass * size, known, rng)
            groups.append((group, np.sqrt(mass)))
    # Chains and heavy weights can feign a shape in many dimensions, so one fit has hardly any.
    heaviest_way = max(ways, key=lambda way: way.log_mass, default=None)
    coarse = fit_ellipsoid(z, weights, COARSE, heaviest_way.frame[0] if heaviest_way else z[:0])
    return Proposal.blend(*groups, (Proposal.of([coarse], [1]), COARSE_SHARE))


def _clustered(
    z: Array, weights: Array, size: float, known: Array, rng: np.random.Generator
) -> Proposal:
    """Fit a mixture by expectation-maximisation, from the clusters of an evenly weighted sample."""
    picks = resample(log_of(weights), int(min(2 * size + len(z) / 4, CLUSTERED)), rng)
    labels = cluster(z[picks], min(size / len(picks), 1))
    members = np.zeros((labels.max() + 1, len(z)))
    np.add.at(members, (labels, picks), 1 / len(picks))
    for _ in range(ITERATIONS + 1):
        masses = members.sum(axis=1)
        kept = np.flatnonzero((masses * size >= FEWEST / 2) | (masses == masses.max()))
        parts = [fit_ellipsoid(z, members[k] / masses[k], masses[k] * size, known) for k in kept]
        mixture = Proposal.of(parts, masses[kept])
        terms = mixture.log_gains(z) + log_of(mixture.shares)[:, None]
        members = weights * np.exp(terms - log_total(terms))
    return mixture
