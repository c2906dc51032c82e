"""Metropolis moves that leave q^(1-β) (Lπ)^β invariant, where q is a mixture of Student's t.

Given its component and its scale, a draw of q is a standard normal w in whitened coordinates. Both
are drawn afresh before each step. The step turns w toward a fresh normal, which is the
Crank-Nicolson move and keeps q, so it is accepted with the ratio of exp(β r), for r = ln(Lπ/q).
With a gradient the turn is made in several leaps, with a kick from r at each (Shahbaba et al.
2014, *Split Hamiltonian Monte Carlo*).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial, log_total, squared_norm
from unbiasedns.core.points import Points, widen
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.optimise.surface import Surface

# With a gradient, a turn is made in so many leaps.
LEAPS = 4
# A turn by this angle gives an independent draw.
QUARTER_TURN = np.pi / 2
# With so many degrees of freedom, Student's t is a Gaussian.
GAUSSIAN = 1e6
# A reference that is taken from a proposal has so many.
REFERENCE_DOF = 10
# A kick is cut off here; its move is refused in any case.
STEEPEST = 1e6
# This share of the steps redraw one coordinate, which suits parameters with modes of their own.
COORDINATE_STEPS = 0.2
# This share are no longer than the best random walk's, whose angle is SHORT_ANGLE/√d (Roberts et
# al. 1997). Long steps, however often they are taken, never enter a tail that q lacks.
SHORT_STEPS, SHORT_ANGLE = 0.4, 2.4
# A point whose weight could not reach e to this power, times the mean, is not worth a call.
NEGLIGIBLE = -14.0


@dataclass(frozen=True)
class Reference:
    coordinates: Parametrisation
    mixture: Mixture  # whose radial law is the standard Student's t
    switching: LabelSwitching = field(default_factory=LabelSwitching)  # it holds sorted points
    kicked: bool = False  # whether the user's gradient is used; the coordinates are a surface's

    @staticmethod
    def of(proposal: Proposal, widening: float = 1.0) -> "Reference":
        """Its main part, with components of the same size and tails of one weight."""
        coordinates, parts, shares = proposal.main
        radial = Radial.student(parts[0].radial.ndim, REFERENCE_DOF)
        if np.array_equal(parts[0].means, parts[-1].means):
            parts = parts[:1]
        # The coarse mixture fills the gaps between the fine one's components.
        shares = shares[: len(parts)] + shares.sum() / 4
        weights = [share * np.exp(p.log_weights) for p, share in zip(parts, shares, strict=True)]
        factors = [widening * p.factors * np.exp(p.radial.mean - radial.mean) for p in parts]
        means = np.concatenate([part.means for part in parts])
        mixture = Mixture.of(np.concatenate(weights), means, np.concatenate(factors), radial)
        return Reference(coordinates, mixture, proposal.switching)

    @property
    def calls_per_step(self) -> int:
        return 1 + LEAPS * self.kicked


@dataclass(frozen=True)
class Particles:
    y: Array  # (n, d) in the reference's coordinates
    order: Array  # (n, d) the columns that give each its own labels
    points: Points
    excess: Array  # (n,) r
    squared: Array  # (n, k) distances from the components
    gradient: Array  # (n, d) of ln Lπ, or (n, 0)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Array) -> "Particles":
        return Particles(*(column[rows] for column in vars(self).values()))

    def updated(self, rows: Array, new: "Particles") -> "Particles":
        def put(old: Array, fresh: Array) -> Array:
            old = old.copy()
            old[rows] = fresh
            return old

        width = max(self.points.extra.shape[1], new.points.extra.shape[1])
        ours, theirs = (replace(p.points, extra=widen(p.points.extra, width)) for p in (self, new))
        return Particles(
            put(self.y, new.y),
            self.order,
            Points(*map(put, ours.columns(), theirs.columns())),
            put(self.excess, new.excess),
            put(self.squared, new.squared),
            put(self.gradient, new.gradient),
        )


class Path:
    """`log_peak` bounds ln of the integrand over its integral. With it, heavy tails that reach
    absurd corners of the prior, where a user's model may well fail, make no calls there."""

    def __init__(
        self,
        context: Context,
        log_f: Callable[[Points], Array],
        reference: Reference,
        log_peak: float = np.inf,
    ) -> None:
        self.context, self.log_f, self.reference, self.log_peak = (
            context,
            log_f,
            reference,
            log_peak,
        )
        self.mixture, self.rng = reference.mixture, context.rng
        self.dof, self.ndim = 2 * self.mixture.radial.b, context.prior.ndim
        self.surface = Surface(context, log_f)

    def drawn(self, n: int) -> Particles:
        """Those of n draws from q that have any weight."""
        y, switching = self.mixture.draw(n, self.rng), self.reference.switching
        found = self._at(y, switching.random_orders(n, self.ndim, self.rng))[1]
        return self._with_gradient(found[np.flatnonzero(found.excess > -np.inf)])

    def started(self, state: Array) -> tuple[Array, Particles]:
        """Which of the states (n, d) have any weight, and the chains that begin at those."""
        reference, orders = self.reference, np.zeros((len(state), 0), int)
        y = reference.coordinates.enter(reference.switching.sorted(state), self.context.prior)
        rows, found = self._at(y, orders)
        alive = np.flatnonzero(found.excess > -np.inf)
        return rows[alive], self._with_gradient(found[alive])

    def moved(self, old: Particles, beta: float, angle: Array) -> tuple[Particles, Array]:
        """One step at β, by the angles (n,); and who took it. NaN marks a step of another size."""
        n, rng = len(old), self.rng
        k = self.components(old)
        own = old.squared[np.arange(n), k]
        scale = np.sqrt((self.dof + own) / rng.chisquare(self.dof + self.ndim, n))[:, None]
        offsets, energy, gradient = old.y - self.mixture.means[k], np.zeros(n), old.gradient
        kind = 1.0 if self.reference.kicked else rng.random()
        by_coordinate, short = kind < COORDINATE_STEPS, kind < COORDINATE_STEPS + SHORT_STEPS
        if short:
            angle = np.minimum(angle, SHORT_ANGLE / np.sqrt(self.ndim))
        if self.reference.kicked:
            offsets, energy, gradient = self._leaps(k, offsets, scale, gradient, beta, angle)
        elif by_coordinate:
            j = rng.integers(self.ndim, size=n)
            row = self.mixture.precisions[k, j]
            precision, noise = row[np.arange(n), j], scale[:, 0] * rng.standard_normal(n)
            pull = np.einsum("ni,ni->n", row, offsets)
            offsets[np.arange(n), j] += noise / np.sqrt(precision) - pull / precision
        else:
            noise = _through(k, rng.standard_normal(offsets.shape), self.mixture.factors)
            offsets *= np.cos(angle)[:, None]
            offsets += (np.sin(angle)[:, None] * scale) * noise
        rows, new = self._at(offsets + self.mixture.means[k], old.order)
        gain = beta * (new.excess - old.excess[rows]) - energy[rows]
        taken = np.flatnonzero(gain > -rng.standard_exponential(len(rows)))
        new = replace(new[taken], gradient=gradient[rows[taken]])
        took = np.zeros(n)
        took[rows[taken]] = 1
        return old.updated(rows[taken], new), took * np.nan if short else took

    def components(self, particles: Particles) -> Array:
        """(n,) a draw of the component that each came from, were it a draw of q."""
        if len(self.mixture) == 1:
            return np.zeros(len(particles), int)
        terms = self._log_terms(particles.squared)
        edges = np.exp(np.maximum(terms - terms.max(axis=0), -100)).cumsum(axis=0)
        return (edges[:-1] < edges[-1] * self.rng.random(len(particles))).sum(axis=0)

    def white(self, k: Array, offsets: Array) -> Array:
        return _through(k, offsets, self.mixture.inverses)

    def _log_terms(self, squared: Array) -> Array:
        """(k, n) ln of each component's part of q."""
        dof, d = self.dof, self.ndim
        norm = math.lgamma((dof + d) / 2) - math.lgamma(dof / 2) - d / 2 * math.log(dof * math.pi)
        return (self.mixture.log_heights + norm)[:, None] - (dof + d) / 2 * np.log1p(
            squared.T / dof
        )

    def _at(self, y: Array, order: Array) -> tuple[Array, Particles]:
        """The rows of the positions (n, d) that are worth a call, and what is found at them."""
        reference, prior = self.reference, self.context.prior
        rows, state, log_prior = reference.coordinates.states(y, prior)
        squared = self.mixture.squared(y[rows]).T
        log_ratio = log_prior + prior.log_factor(state) + reference.switching.log_count
        log_ratio -= log_total(self._log_terms(squared))
        wanted = (log_ratio > NEGLIGIBLE - self.log_peak) & reference.switching.in_order(state)
        if reference.kicked:
            wanted &= (self._within_reach(y[rows]) == y[rows]).all(axis=1)
        if not wanted.all():
            rows, state, squared, log_ratio = (a[wanted] for a in (rows, state, squared, log_ratio))
        if order.shape[1]:
            state = np.take_along_axis(state, order[rows], axis=1)
        points = self.context.evaluate(state)
        excess = self.log_f(points) + log_ratio
        return rows, Particles(y[rows], order[rows], points, excess, squared, y[rows, :0])

    def _within_reach(self, y: Array) -> Array:
        return self.surface.within_reach(y, np.abs(self.mixture.means).max(axis=0))

    def _gradient(self, y: Array) -> Array:
        y = self._within_reach(y)
        y[:, self.surface.periodic] += self.reference.coordinates.seams
        return self.surface.gradient(y)

    def _with_gradient(self, particles: Particles) -> Particles:
        if not self.reference.kicked:
            return particles
        return replace(particles, gradient=self._gradient(particles.y))

    def _leaps(
        self, k: Array, offsets: Array, scale: Array, gradient: Array, beta: float, angle: Array
    ) -> tuple[Array, Array, Array]:
        """The new offsets, the energy that the kicks have added, and the gradient at the end."""
        factors, turn = self.mixture.factors, angle[:, None] / LEAPS
        white, momentum = self.white(k, offsets) / scale, self.rng.standard_normal(offsets.shape)
        before, cos, sin = squared_norm(white) + squared_norm(momentum), np.cos(turn), np.sin(turn)

        def kick() -> Array:
            slope = scale * _through(k, gradient, factors.transpose(0, 2, 1)) + white
            return turn / 2 * beta * slope.clip(-STEEPEST, STEEPEST)

        push = kick()
        for _ in range(LEAPS):
            momentum = momentum + push
            white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            offsets = scale * _through(k, white, factors)
            gradient = self._gradient(offsets + self.mixture.means[k])
            momentum = momentum + (push := kick())
        return offsets, (squared_norm(white) + squared_norm(momentum) - before) / 2, gradient


def _through(k: Array, vectors: Array, matrices: Array) -> Array:
    """Each of the vectors (n, d) times the matrix of its component."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    if vectors.size * vectors.shape[1] < 10_000 * len(matrices):  # the loop would cost more
        return np.einsum("ni,nij->nj", vectors, matrices[k])
    result = np.empty_like(vectors)
    for each in np.unique(k):
        rows = np.flatnonzero(k == each)
        result[rows] = vectors[rows] @ matrices[each]
    return result
