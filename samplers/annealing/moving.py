"""Resample and move: from a few weighty points to many ordinary ones.

Where a proposal is thin, one draw stands for a whole region and says nothing of its shape. Chains
from it fill that region, and leave it if it holds little mass. Each tunes its own step, so these
points are for fitting and are never counted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, join
from unbiasedns.samplers.annealing.reference import any_turn, reference_of
from unbiasedns.samplers.bridge import Leg, Particles, Step, carry
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.moves.chains import Chains
from unbiasedns.samplers.moves.delayed import Delayed
from unbiasedns.samplers.moves.goals import Tempered
from unbiasedns.samplers.moves.hops import Hop
from unbiasedns.samplers.moves.turns import QUARTER_TURN, Redraw, ShortTurn, Turn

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
    context: Context,
    reference: Fit,
    goal: Tempered,
    starts: Weighted,
    calls: float = 0,
    hop: bool = False,
    guess: Callable[[Array], Array] | None = None,
) -> Weighted | None:
    """States along chains from the starts, each with its chain's weight; None if none has any.

    The chains are made longer than they need be to forget their start, if so many `calls` allow.
    With `hop`, some of their steps are independent of the reference. With a `guess` of ln L (n,) at
    states (n, d), they move on that, and make a true call only for each state that is kept.
    """
    points = context.evaluate(reference.symmetry.folded(starts.state))
    alive = goal.log_f(points) > -np.inf
    if not alive.any():
        return None
    plan = partial(_emulated, guess) if guess else partial(_until_forgotten, calls, hop)
    leg = Leg(goal, reference, plan)
    trail = carry(context, Particles.even(points[alive]), [leg]).trail
    n = max(KEPT, len(trail) // FEWEST_STEPS)
    kept = join(trail[:: -max(len(trail) // (n + 1), 1)][:n])
    weights = np.tile(starts.weights[alive] / starts.weights[alive].sum() / n, n)
    size = 1 / (weights @ weights) / 2
    return Weighted(kept.state, weights, size, starts.log_mass, context.target.height(kept))


def _emulated(guess: Callable[[Array], Array], chains: Chains) -> list[Step]:
    kernel = Delayed(guess, (Turn(), Turn(), ShortTurn(), Redraw(), Hop.for_chains(chains)))
    return [Step(kernel, QUARTER_TURN, keep=True)] * KEPT


def _until_forgotten(calls: float, hop: bool, chains: Chains) -> Iterator[Step]:
    (n, d), hops, steps = chains.y.shape, Hop.for_chains(chains) if hop else None, 0
    angle, travel = np.full(n, QUARTER_TURN / 2), np.zeros(n)
    fewest = np.clip(calls / n, FEWEST_STEPS, 3 * MOST_STEPS)
    while steps < fewest or (np.median(travel) < min(TRAVEL, d) and steps < MOST_STEPS + d):
        kernel = hops if hops and steps % HOP_EVERY == 0 else any_turn(chains.rng)
        yield Step(kernel, angle, keep=True)
        steps += 1
        if kernel.acceptance is not None:
            took = np.bincount(chains.last, minlength=n)
            travel += took * angle**2
            # The pace of adaptation falls off, or a chain would linger where its steps are short.
            angle = np.minimum(kernel.tuned(angle, took, (1 + steps / KEPT) ** -0.5), QUARTER_TURN)


def move_from(
    context: Context, log_f: Callable[[Points], Array], proposal: Proposal, points: Weighted
) -> Weighted:
    """Enough chains for a fit, from the points, with a proposal's main part as the reference."""
    state = points.sample(300 + 10 * context.prior.ndim, context.rng)
    starts = Weighted.even(state, len(state), points.log_mass)
    moved = move(context, reference_of(proposal), Tempered(log_f), starts)
    return points if moved is None else replace(moved, height=None)
