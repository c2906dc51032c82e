"""Where the nodes lie: rounds of them close in on the scales' own posterior.

The top of the joint density is in the funnel's neck, and is no guide. The mass of the members'
Gaussian at each node is, and a spline through those masses says where the next round should go.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.hierarchy.conditional import Newton, Node
from unbiasedns.samplers.hierarchy.interpolation import spline
from unbiasedns.samplers.optimise.asking import Procedure, together

# There are between these numbers of rounds.
FEWEST_ROUNDS, MOST_ROUNDS = 3, 12
# A round of one scale spans so many deviations each way. With k scales its corners would lie too
# far out, so that is divided by the fourth root of k. The spline is read over SPAN times as far.
HALF_WIDTH, SPAN = 3.0, 1.3
# No node lies farther out in the prior than so many of its deviations.
DEEPEST = 6.0
# Newton's method has so many iterations at a node, from the nearest earlier one.
ITERATIONS = 12
# The spline is of ln(depth + this), as masses far from the top fall too steeply for one.
CUSHION = 5.0
# The next round follows the masses to this power, which keeps their tails.
TEMPER = 0.8
# It keeps this share of the last round's variance, as the spline is rough at first.
MEMORY = 0.05
# The rounds have settled when no deviation shrinks by the factor SHRINKING or grows by GROWING, and
# the mean moves by less than MOVING deviations. Toward a neck the mass falls slowly, and rounds
# that stopped while they still grew would leave it out.
SHRINKING, GROWING, MOVING = 1.5, 1.15, 0.4
# Nodes that lie so many nats below the heaviest are left out of the interpolation.
TOO_LIGHT = 30.0
# So many values of the scales stand for their posterior.
SAMPLE = 4000


@dataclass(frozen=True)
class Survey:
    nodes: list[Node]
    places: Array  # (n, k) latent positions of the scales
    log_weights: Array  # (n,) of those, under the spline through the nodes' masses


def surveyed(
    newton: Newton, first: Node, scales: Array, root: Array, rng: np.random.Generator
) -> Procedure[Survey | None]:
    """From the first node, with a guess (k, k) at the scales' axes; None if the rounds fail."""
    k, mean, nodes = len(scales), first.y[scales], [first]
    size, reach = 2 ** (k + 1) + 2, HALF_WIDTH / k**0.25
    for number in range(MOST_ROUNDS):
        design = _even(np.arange(number * size, (number + 1) * size), k)
        known, climbs = np.array([node.y[scales] for node in nodes]), []
        for place in (mean + reach * design @ root).clip(-DEEPEST, DEEPEST):
            near = nodes[squared_norm((known - place) @ np.linalg.inv(root)).argmin()]
            y = near.y.copy()
            y[scales] = place
            climbs.append(newton.node(y, near.steps, ITERATIONS))
        found = [node for node in (yield from together(climbs)) if node]
        if len(found) < size / 3:
            return None
        nodes += found
        places = mean + SPAN * reach * rng.uniform(-1, 1, (SAMPLE * k, k)) @ root
        places = places[np.abs(places).max(axis=1) < DEEPEST]
        try:
            log_weights = _log_masses(nodes, scales, places, mean, root)
        except np.linalg.LinAlgError:
            return None
        weights = np.exp(normalise(TEMPER * log_weights))
        offsets, last = places - weights @ places, (mean, np.linalg.inv(root))
        variance = (1 - MEMORY) * (offsets.T * weights) @ offsets + MEMORY * root.T @ root
        mean, root = weights @ places, np.linalg.cholesky(variance).T
        change, moved = np.linalg.svd(root @ last[1])[1], squared_norm((mean - last[0]) @ last[1])
        steady = change.min() > 1 / SHRINKING and change.max() < GROWING and moved < k * MOVING**2
        settled = steady or number + 1 == MOST_ROUNDS
        top = max(node.log_mass for node in nodes)
        heavy = [node for node in nodes if node.log_mass > top - TOO_LIGHT]
        if settled and number + 1 >= FEWEST_ROUNDS and len(heavy) > size:
            return Survey(heavy, places, normalise(log_weights))
    return None


def _log_masses(nodes: list[Node], scales: Array, places: Array, mean: Array, root: Array) -> Array:
    """(n,) at the places (n, k), by the nodes that lie nearest to them."""
    known, masses = np.array([n.y[scales] for n in nodes]), np.array([n.log_mass for n in nodes])
    distances = squared_norm((known - mean) @ np.linalg.inv(root))
    near = distances <= max(np.sort(distances)[: 2 * len(scales) + 3][-1], (3 * HALF_WIDTH) ** 2)
    depths = np.log(masses[near].max() + CUSHION - masses[near])
    return -np.exp(spline(known[near], depths)(places).clip(np.log(CUSHION / 2), 50))


def _even(numbers: Array, k: int) -> Array:
    """(n, k) points of an evenly spread sequence in [-1, 1]^k (Roberts 2018)."""
    ratio = np.roots([1, *[0] * (k - 1), -1, -1]).real.max()
    return 2 * ((0.5 + np.outer(numbers + 1, ratio ** -np.arange(1.0, k + 1))) % 1) - 1
