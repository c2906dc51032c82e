"""The one loop that carries particles through a sequence of targets: reweight, resample, move.

The targets are levels of the function, as in nested sampling, or powers of it, as in annealing. On
each leg the chains take the steps that a plan gives them. A frozen plan is a list, and the weights
are then unbiased (Del Moral, Doucet and Jasra 2006). An adaptive plan is a generator, which sees
how each step went before it yields the next; what it carries is for learning, and is never counted.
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
from unbiasedns.samplers.mcmc.goals import Above, Goal
from unbiasedns.samplers.proposals.region import Fit


@dataclass(frozen=True)
class Step:
    kernel: Kernel
    scale: Any  # one for all the chains, or (n,)
    keep: bool = False  # whether the states after it join the trail


@dataclass(frozen=True)
class Leg:
    goal: Goal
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
    """The particles at the end, and what happened on the last leg."""

    particles: Particles
    parents: Array  # (n,) the row that each chain began at
    trail: list[Points]  # the kept states, each of n chains
    moved: Array  # (n,) whether each chain took any step


def carry(context: Context, particles: Particles, legs: Iterable[Leg]) -> Arrival:
    """Take the particles along each leg in turn. There must be one at least."""
    chains: Chains | None = None
    for leg in legs:
        log_weights, parents = _reweighted(particles, leg.goal), np.arange(len(particles))
        if leg.chains is not None:
            parents = resample(log_weights, leg.chains, context.rng)
            log_weights = np.full(leg.chains, log_sum(log_weights) - np.log(leg.chains))
        if chains is None or leg.chains is not None:
            chains = Chains(context, leg.fit, leg.goal, particles.points[parents])
            chains.gradient = None if particles.gradient is None else particles.gradient[parents]
        chains.goal, trail = leg.goal, []
        for step in leg.plan(chains) if len(chains) else ():
            chains.last = step.kernel.step(chains, step.scale)
            if step.keep:
                trail.append(chains.points())
        particles = Particles(chains.points(), log_weights, leg.goal.beta, None, chains.gradient)
        if chains.tempered:
            particles = replace(particles, excess=chains.excess)
    assert chains is not None
    return Arrival(particles, parents, trail, chains.moved)


def _reweighted(particles: Particles, goal: Goal) -> Array:
    """(n,) the weights times the new target over the old."""
    if isinstance(goal, Above):
        return particles.log_weights + goal.log_f(particles.points)
    if particles.excess is None:
        return particles.log_weights
    return particles.log_weights + (goal.beta - particles.beta) * particles.excess
