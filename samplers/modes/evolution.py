"""Starting points from short runs of differential evolution (Storn and Price 1997).

On a rugged landscape an optimiser stops at the first ripple. A small population steps over ripples,
as its steps are the differences of its members. On thin films, an optimisation from its best member
reaches the top twice as often for a call as one from a draw of the prior does. Larger populations
and longer runs do no better, as they all settle on the same broad decoy.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.surface import Surface

# A population has so many members, and lives for so many generations for each of d + 3.
MEMBERS, GENERATIONS = 12, 3
# Each member is drawn toward one of so many best.
LEADERS = 3
# A step is a difference of members times a factor in this range, as in JADE (Zhang and Sanderson
# 2009). It moves this share of the coordinates.
FACTORS, CROSSOVER = (0.4, 0.9), 0.9


def evolve(surface: Surface, n: int) -> Array:
    """Return the best states (n, d) of n independent populations, which share their batches."""
    context, rng, d = surface.context, surface.context.rng, surface.context.prior.ndim
    y = surface.enter(context.prior.draw(n * MEMBERS, rng)).reshape(n, MEMBERS, d)
    height, each = surface(y), np.arange(n)[:, None]
    for _ in range(GENERATIONS * (d + 3)):
        leader = np.argsort(-height)[each, rng.integers(LEADERS, size=height.shape)]
        one = rng.integers(MEMBERS, size=height.shape)
        other = (one + rng.integers(1, MEMBERS, size=height.shape)) % MEMBERS
        step = surface.offsets(y[each, leader], y) + surface.offsets(y[each, one], y[each, other])
        step *= rng.uniform(*FACTORS, (n, MEMBERS, 1))
        step[rng.random(y.shape) > CROSSOVER] = 0
        tried = surface.reflected(surface.stepped(y, step))
        new = surface(tried)
        better = new > height
        y[better], height[better] = tried[better], new[better]
    return surface.leave(y[each[:, 0], height.argmax(axis=1)])
