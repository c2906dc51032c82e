"""The density q that tempered chains start from and move around, and the steps that they take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.core.points import Points
from unbiasedns.samplers.bridge import Particles
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Mapped
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.moves.base import Kernel
from unbiasedns.samplers.moves.chains import Chains
from unbiasedns.samplers.moves.goals import Tempered
from unbiasedns.samplers.moves.turns import Redraw, ShortTurn, Turn

# A reference that is taken from a proposal has so many degrees of freedom.
REFERENCE_DOF = 10
# Without a gradient, these shares of the steps redraw one coordinate, and make a short turn.
REDRAWS, SHORT_TURNS = 0.2, 0.4


def reference_of(proposal: Proposal, widening: float = 1.0) -> Fit:
    """The proposal's main part, with components so many times wider and tails of one weight."""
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
    return Fit(coordinates, mixture, symmetry=proposal.symmetry)


def drawn(context: Context, reference: Fit, goal: Tempered, n: int) -> Particles:
    """Those of n draws from the reference that have any weight under the goal, at β = 0."""
    prior, symmetry = context.prior, reference.symmetry
    density = Mapped(reference.coordinates, reference.mixture)
    state = symmetry.spread(density.draw(n, prior, context.rng), context.rng)
    log_density = density.log_density(symmetry.folded(state), prior) - symmetry.log_count
    wanted = np.isfinite(log_density) & goal.worth_a_call(prior.log_factor(state) - log_density)
    points = weighty(context, goal.log_f, state[wanted])
    excess = Chains(context, reference, goal, points).excess
    return replace(Particles.even(points), beta=0.0, excess=excess)


def weighty(context: Context, log_f: Callable[[Points], Array], state: Array) -> Points:
    """Those of the states (n, d) at which the integrand is not zero, evaluated."""
    points = context.evaluate(state)
    return points[log_f(points) > -np.inf]


def any_turn(rng: np.random.Generator) -> Kernel:
    """The kernel of one step for chains with no gradient, picked at random."""
    u = rng.random()
    return Redraw() if u < REDRAWS else ShortTurn() if u < REDRAWS + SHORT_TURNS else Turn()
