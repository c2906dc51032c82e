"""Hamiltonian Monte Carlo with the user's gradient, about a fit of Student's t components.

Given its component and its scale, a draw of the fit is a standard normal w in whitened coordinates.
Both are drawn afresh before each step. The motion under that normal alone is a rotation of w and
its momentum, which is made exactly. The rest of the target gives a kick at each leapfrog step
(Shahbaba et al. 2014, *Split Hamiltonian Monte Carlo*). The kernel's scale is the angle (n,) of the
rotation.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.optimise.surface import Surface

# A trajectory has so many leapfrog steps.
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


class SplitHamiltonian(Kernel):
    """The fit must be in the coordinates of a Surface."""

    # A quarter of a turn gives an independent draw, so the angle is tuned to little more.
    name, acceptance, tempered, max_scale = "split hamiltonian", 0.7, True, 0.6 * np.pi

    def _latent(self, chains: Chains) -> tuple[Array, Array, Array]:
        """Each chain's component (n,), its offset from that (n, d), and its scale (n, 1)."""
        mixture, n, k = chains.fit.mixture, len(chains), components(chains)
        dof, own = 2 * mixture.radial.b, chains.squared[np.arange(n), k]
        size = np.sqrt((dof + own) / chains.rng.chisquare(dof + mixture.radial.ndim, n))
        return k, chains.y - mixture.means[k], size[:, None]

    def step(self, chains: Chains, scale: Array | float) -> Array:
        """Offer every chain one move; return the indices of those that took it."""
        mixture, rng, beta = chains.fit.mixture, chains.rng, chains.target.beta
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
        surface = Surface(chains.context, chains.target.log_f)
        near = surface.within_reach(y, np.abs(chains.fit.mixture.means).max(axis=0))
        same = (near == y).all(axis=1)
        near[:, surface.periodic] += chains.fit.coordinates.seams
        return surface.gradient(near), same
