"""Kernels that keep a fit of Student's t components, and so are accepted by exp(β Δ ln(Lπ/q)).

Given its component and its scale, a draw of the fit is a standard normal w in whitened coordinates.
Both are drawn afresh before each step. A turn of w toward a fresh normal is the Crank-Nicolson
move. With a gradient it is made in several leaps, with a kick at each (Shahbaba et al. 2014, *Split
Hamiltonian Monte Carlo*). The scale of these kernels is the angle (n,) of the turn.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.moves.base import Kernel
from unbiasedns.samplers.moves.chains import Chains
from unbiasedns.samplers.optimise.surface import Surface

# A turn by this angle gives an independent draw.
QUARTER_TURN = np.pi / 2
# The best random walk turns by this over √d (Roberts et al. 1997).
SHORT_ANGLE = 2.4
# With a gradient, a turn is made in so many leaps.
LEAPS = 4
# A kick is cut off here; its move is refused in any case.
STEEPEST_KICK = 1e6


def components(chains: Chains) -> Array:
    """(n,) a draw of the component that each chain came from, were it a draw of the fit."""
    mixture = chains.fit.mixture
    if len(mixture) == 1:
        return np.zeros(len(chains), int)
    terms = mixture.log_heights[:, None] + mixture.radial.log_density(chains.squared.T)
    edges = np.exp(np.maximum(terms - terms.max(axis=0), -100)).cumsum(axis=0)
    return (edges[:-1] < edges[-1] * chains.rng.random(len(chains))).sum(axis=0)


def through(k: Array, vectors: Array, matrices: Array) -> Array:
    """Each of the vectors (n, d) times the matrix (k, d, d) of its component k (n,)."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    if vectors.size * vectors.shape[1] < 10_000 * len(matrices):  # the loop would cost more
        return np.einsum("ni,nij->nj", vectors, matrices[k])
    result = np.empty_like(vectors)
    for each in np.unique(k):
        rows = np.flatnonzero(k == each)
        result[rows] = vectors[rows] @ matrices[each]
    return result


class Turn(Kernel):
    """The Crank-Nicolson step."""

    name, tempered, max_scale = "turn", True, 1.2 * QUARTER_TURN

    def step(self, chains: Chains, scale: Array | float) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        k, offsets, size = self._latent(chains)
        angle = np.broadcast_to(scale, len(chains))[:, None]
        offsets = self._turned(chains, k, offsets, size, np.minimum(angle, QUARTER_TURN))
        slack = chains.rng.standard_exponential(len(chains))
        return chains.attempt(offsets + chains.fit.mixture.means[k], slack, keeps_fit=True)

    def _latent(self, chains: Chains) -> tuple[Array, Array, Array]:
        """Each chain's component (n,), its offset from that (n, d), and its scale (n, 1)."""
        mixture, n, k = chains.fit.mixture, len(chains), components(chains)
        dof, own = 2 * mixture.radial.b, chains.squared[np.arange(n), k]
        size = np.sqrt((dof + own) / chains.rng.chisquare(dof + mixture.radial.ndim, n))
        return k, chains.y - mixture.means[k], size[:, None]

    def _turned(self, chains: Chains, k: Array, offsets: Array, size: Array, angle: Array) -> Array:
        noise = through(k, chains.rng.standard_normal(offsets.shape), chains.fit.mixture.factors)
        return np.cos(angle) * offsets + np.sin(angle) * size * noise


class ShortTurn(Turn):
    """Long steps, however often they are taken, never enter a tail that the fit lacks."""

    name, acceptance = "short turn", None

    def _turned(self, chains: Chains, k: Array, offsets: Array, size: Array, angle: Array) -> Array:
        angle = np.minimum(angle, SHORT_ANGLE / np.sqrt(offsets.shape[1]))
        return super()._turned(chains, k, offsets, size, angle)


class Redraw(Turn):
    """One coordinate, from the fit given the others. It suits parameters with modes of their
    own."""

    name, acceptance = "redraw", None

    def _turned(self, chains: Chains, k: Array, offsets: Array, size: Array, angle: Array) -> Array:
        (n, d), rng = offsets.shape, chains.rng
        each, j = np.arange(n), rng.integers(d, size=n)
        row = chains.fit.mixture.precisions[k, j]
        precision, pull = row[each, j], np.einsum("ni,ni->n", row, offsets)
        offsets[each, j] += (
            size[:, 0] * rng.standard_normal(n) / np.sqrt(precision) - pull / precision
        )
        return offsets


class Leaps(Turn):
    """A turn with kicks from the user's gradient. The fit must be in the coordinates of a
    Surface."""

    name, acceptance = "leaps", 0.7

    def step(self, chains: Chains, scale: Array | float) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        mixture, rng, beta = chains.fit.mixture, chains.rng, chains.goal.beta
        k, offsets, size = self._latent(chains)
        turn = np.minimum(np.broadcast_to(scale, len(chains)), np.pi)[:, None] / LEAPS
        if chains.gradient is None:
            chains.gradient = self._gradient(chains, chains.y)[0]
        white, momentum = (
            through(k, offsets, mixture.inverses) / size,
            rng.standard_normal(offsets.shape),
        )
        energy, cos, sin = squared_norm(white) + squared_norm(momentum), np.cos(turn), np.sin(turn)

        def kick(gradient: Array) -> Array:
            slope = size * through(k, gradient, mixture.factors.transpose(0, 2, 1)) + white
            return turn / 2 * beta * slope.clip(-STEEPEST_KICK, STEEPEST_KICK)

        push = kick(chains.gradient)
        for _ in range(LEAPS):
            momentum = momentum + push
            white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            y = size * through(k, white, mixture.factors) + mixture.means[k]
            gradient, within_reach = self._gradient(chains, y)
            momentum = momentum + (push := kick(gradient))
        slack = (energy - squared_norm(white) - squared_norm(momentum)) / 2
        slack = np.where(within_reach, slack + rng.standard_exponential(len(y)), -np.inf)
        moved = chains.attempt(y, slack, keeps_fit=True)
        chains.gradient = chains.gradient.copy()
        chains.gradient[moved] = gradient[moved]
        return moved

    def _gradient(self, chains: Chains, y: Array) -> tuple[Array, Array]:
        """(n, d) of ln Lπ, at the nearest place within reach; and (n,) whether that is y itself."""
        surface = Surface(chains.context, chains.goal.log_f)
        near = surface.within_reach(y, np.abs(chains.fit.mixture.means).max(axis=0))
        same = (near == y).all(axis=1)
        near[:, surface.periodic] += chains.fit.coordinates.seams
        return surface.gradient(near), same
