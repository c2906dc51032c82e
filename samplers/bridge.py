"""The one loop that carries particles through a sequence of targets: reweight, resample, move.

The targets are levels of the function, as in nested sampling, or powers of it, as in annealing. On
each transition the chains take the steps that a plan gives them. A frozen plan is a list, and the
weights are then unbiased (Del Moral, Doucet and Jasra 2006). An adaptive plan is a generator, which
sees how each step went before it yields the next; what it carries is for learning, and is never
counted.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_sum, resample
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior, TargetDensity
from unbiasedns.samplers.proposals.region import Fit


@dataclass(frozen=True)
class Step:
    kernel: Kernel
    scale: Any  # one for all the chains, or (n,)
    keep: bool = False  # whether the states after it join the trail


@dataclass(frozen=True)
class Transition:
    target: TargetDensity
    fit: Fit | None
    plan: Callable[[Chains], Iterable[Step]]
    chains: int | None = None  # so many are resampled; None leaves each particle its own weight


@dataclass(frozen=True)
class Particles:
    points: Points
    log_weights: Array  # (n,)
    beta: float = 1.0  # of the law that they follow
    excess: Array | None = None  # (n,) ln(πf/q), if they are on their way through temperatures
    gradient: Array | None = None  # (n, d), if a kernel has needed it

    @staticmethod
    def even(points: Points) -> "Particles":
        """Equally weighted points that follow their target already."""
        return Particles(points, np.zeros(len(points)))

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Arrival:
    """The particles at the end, and what happened on the last transition."""

    particles: Particles
    parents: Array  # (n,) the row that each chain began at
    trail: list[Points]  # the kept states, each of n chains
    moved: Array  # (n,) whether each chain took any step


def carry(context: Context, particles: Particles, transitions: Iterable[Transition]) -> Arrival:
    """Take the particles along each transition in turn. There must be one at least."""
    chains: Chains | None = None
    for transition in transitions:
        log_weights, parents = _reweighted(particles, transition.target), np.arange(len(particles))
        if transition.chains is not None:
            parents = resample(log_weights, transition.chains, context.rng)
            log_weights = np.full(
                transition.chains, log_sum(log_weights) - np.log(transition.chains)
            )
        if chains is None or transition.chains is not None:
            chains = Chains(context, transition.fit, transition.target, particles.points[parents])
            chains.gradient = None if particles.gradient is None else particles.gradient[parents]
        chains.target, trail = transition.target, []
        for step in transition.plan(chains) if len(chains) else ():
            chains.last = step.kernel.step(chains, step.scale)
            if step.keep:
                trail.append(chains.points())
        particles = Particles(
            chains.points(), log_weights, transition.target.beta, None, chains.gradient
        )
        if chains.tempered:
            particles = replace(particles, excess=chains.excess)
    assert chains is not None
    return Arrival(particles, parents, trail, chains.moved)


def _reweighted(particles: Particles, target: TargetDensity) -> Array:
    """(n,) the weights times the new target over the old."""
    if isinstance(target, ConstrainedPrior):
        return particles.log_weights + target.log_f(particles.points)
    if particles.excess is None:
        return particles.log_weights
    return particles.log_weights + (target.beta - particles.beta) * particles.excess
