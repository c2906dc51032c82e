"""Resample and move: from a few weighty points to many ordinary ones.

Where a proposal is thin, one draw stands for a whole region and says nothing of its shape. Chains
from it fill that region, and leave it if it holds little mass. Each tunes its own step, so these
points are for fitting and are never counted.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.annealing.hopping import Hops
from unbiasedns.samplers.annealing.path import QUARTER_TURN, Path, Reference
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.weighted import Weighted

# Each chain aims to accept this share of its steps.
ACCEPTANCE = 0.3
# So many states are kept from the later part of each chain; they are worth about half as many.
KEPT = 4
# A chain takes between these numbers of steps, plus the dimension for the second.
FEWEST_STEPS, MOST_STEPS = 12, 48
# It ends once the squared angles of its turns add up to this, which is several fresh starts;
# or to the dimension, if that is less.
TRAVEL = 6.0
# Chains that hop do so at one step in this many.
HOP_EVERY = 3


def move(
    path: Path, state: Array, weights: Array, calls: float = 0, hop: bool = False
) -> Weighted | None:
    """States along chains that begin at those given (n, d), each with its chain's weight.

    The chains are made longer than they need be to forget their start, if so many `calls` allow.
    With `hop`, some of their steps are independent of the path's reference.
    """
    rows, chains = path.started(state)
    if not len(rows):
        return None
    angle, travel = np.full(len(rows), QUARTER_TURN / 2), np.zeros(len(rows))
    trail = list[tuple[Array, Array]]()
    hops = Hops(path, chains.points.state) if hop else None
    fewest = np.clip(calls / len(rows), FEWEST_STEPS, 3 * MOST_STEPS)
    while len(trail) < fewest or (
        np.median(travel) < min(TRAVEL, state.shape[1]) and len(trail) < MOST_STEPS + state.shape[1]
    ):
        if hops and len(trail) % HOP_EVERY == 0:
            chains, took = hops.moved(chains), np.full(1, np.nan)
        else:
            chains, took = path.moved(chains, 1.0, angle)
        trail.append((chains.points.state, path.context.target.height(chains.points)))
        if not np.isnan(took[0]):
            travel += took * angle**2
            # The pace of adaptation falls off, or a chain would linger where its steps are short.
            pace = 1 / np.sqrt(1 + len(trail) / KEPT)
            angle = np.minimum(angle * np.exp(pace * (took - ACCEPTANCE)), QUARTER_TURN)
    n = max(KEPT, len(trail) // FEWEST_STEPS)
    kept = trail[:: -(len(trail) // (n + 1))][:n]
    state, height = map(np.concatenate, zip(*kept, strict=True))
    weights = np.tile(weights[rows] / weights[rows].sum() / n, n)
    return Weighted(state, weights, 1 / (weights @ weights) / 2, height=height)


def move_from(
    context: Context, log_f: Callable[[Points], Array], proposal: Proposal, points: Weighted
) -> Weighted:
    """Enough chains for a fit, from the points, with a proposal's main part as the reference."""
    state = points.sample(300 + 10 * context.prior.ndim, context.rng)
    moved = move(Path(context, log_f, Reference.of(proposal)), state, np.ones(len(state)))
    return points if moved is None else replace(moved, log_mass=points.log_mass, height=None)
