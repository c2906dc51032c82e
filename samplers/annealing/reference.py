"""The draws from the reference density q, at which annealed chains begin."""

from dataclasses import replace

import numpy as np

from unbiasedns.samplers.bridge import Particles
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.target_densities import Tempered
from unbiasedns.samplers.proposals.density import Mapped
from unbiasedns.samplers.proposals.region import Fit


def drawn(context: Context, reference: Fit, target: Tempered, n: int) -> Particles:
    """Those of n draws from the reference that have any weight under the target, at β = 0."""
    density = Mapped(reference.coordinates, reference.mixture)
    state = density.draw(n, context.prior, context.rng)
    points = context.evaluate(state[np.isfinite(density.log_density(state, context.prior))])
    points = points[target.log_f(points) > -np.inf]
    excess = Chains(context, reference, target, points).excess
    return replace(Particles.even(points), beta=0.0, excess=excess)
