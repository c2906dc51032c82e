"""How the exploration picks moves, their scales and the length of a chain.

Steps go to the moves that shift a point farthest for each likelihood call. A chain is made long
enough to forget most of where it began, as seen in its rank and in its slowest coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, centre
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.bridge import Step
from unbiasedns.samplers.context import Context, has_many_inputs
from unbiasedns.samplers.levels.frozen import KEPT, Recipe, kept_steps
from unbiasedns.samplers.mcmc.base import SMALLEST_SCALE
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.proposals.region import Fit

# One chain should lose so many e-folds of correlation with its start.
FORGETTING = 1.5
# Our own work on one proposal is reckoned as so many likelihood calls.
STEP_COST = 0.15
# This share of the steps go to a local move, for the places that the fit does not cover.
MIN_LOCAL = 0.25
# None do if draws beyond an event's planes have this gain, which shows that it is their union.
EXACT = 0.9
# Each move begins at FIRST_SCALE, and the first chains take FIRST_STEPS.
FIRST_SCALE, FIRST_STEPS = 0.7, 6
# A scale's logarithm changes by this much for each unit of acceptance off its aim.
ADAPTATION = 1.5
# A move's measured cost gets the first of these weights after a pause, and the second in steady
# use.
NEW_COST, OLD_COST = 0.7, 0.3
# A jump that is longer than this, in units of an independent draw's, is one between modes.
LONGEST_JUMP = 1.5
# A move that would get less than this share of the best one's steps gets none.
NEGLECTED = 0.1
# The exploration keeps this share of its memory of a travelling region, and adds this on seeing
# one.
TRAVEL_MEMORY, TRAVEL_NEWS = 0.8, 0.5
# In such a region independent draws are favoured by up to TRAVEL_FAVOUR, which fades beyond
# FAVOURED_DIMENSIONS.
TRAVEL_FAVOUR, FAVOURED_DIMENSIONS = 4, 6
# A move that is out of use is tried again after RETRY_AFTER levels if it was as good as the best,
# and after more as it was worse; even a useless one counts as LEAST_PROMISE of the best. The wait
# grows by RETRY_PER_GAIN levels where the best move is as good as an independent draw.
LEAST_PROMISE, RETRY_AFTER, RETRY_PER_GAIN = 0.2, 2, 8
# A chain of more steps than this is looked at half-way.
LONG_CHAIN = 3 * KEPT
# A chain may end at the first of these correlations with its start, or half-way at the second.
FORGOTTEN, FORGOTTEN_EARLY = 0.55, 0.2
# A measured correlation is kept between the outer two of these, and is noise below the middle one.
LEAST_MEMORY, MEASURABLE_MEMORY, MOST_MEMORY = 0.05, 0.1, 0.97
# The rate of forgetting changes by at most the factor RATE_CHANGE in a level, and stays below
# FASTEST.
RATE_CHANGE, FASTEST = 3, 1.3 * FORGETTING / KEPT
# Memory is judged on the slowest one in SLOWEST_SHARE of the coordinates, and on the highest one in
# HIGHEST_SHARE of the points.
SLOWEST_SHARE, HIGHEST_SHARE = 5, 16
# The share of those highest points that never moved counts as so many times that correlation.
STUCK_WEIGHT = 1.5
# Ranks are counted down from this multiple of their number, so that the highest point does not
# outweigh the rest.
TOP_OFFSET = 1.01


@dataclass(frozen=True)
class Tuning:
    scales: Array  # (moves,)
    gains: Array  # (moves,) mean squared jump of a step; 1 for an independent draw
    costs: Array  # (moves,) calls for each proposal
    ages: Array  # (moves,) levels since each was last tried
    rate: float  # e-folds of correlation lost in a step
    travel: float = 0.0  # from 0 to 1, how often the region has lately been on the move

    @staticmethod
    def untried(n: int) -> "Tuning":
        """The first guess, for n kernels."""
        return Tuning(
            np.full(n, FIRST_SCALE),
            np.zeros(n),
            np.ones(n),
            np.full(n, np.inf),
            FORGETTING / FIRST_STEPS,
        )

    def steps(self, most: int) -> int:
        """How many a chain takes to forget its start, up to `most`."""
        return min(max(round(FORGETTING / self.rate), KEPT), most)

    def noting(self, fit: Fit) -> "Tuning":
        """With the news of whether the new fit sees the points travelling."""
        news = TRAVEL_NEWS * (fit.ahead is not None)
        return replace(self, travel=min(TRAVEL_MEMORY * self.travel + news, 1))

    def local_only(self, context: Context) -> "Tuning":
        """With no steps for independent draws, where those could only come from the prior."""
        local = np.array([move.local for move in context.moves])
        return replace(self, gains=self.gains * local, ages=np.where(local, self.ages, 0))

    def efficiency(self, context: Context) -> Array:
        """(kernels,) how much each makes a chain forget for a call, times its favour."""
        weights = np.array([move.weight for move in context.moves])
        # Only independent draws reach ahead of a region that travels, which its bulk does not show.
        # In many dimensions they fit too loosely to be favoured for it.
        favour = (
            1 + TRAVEL_FAVOUR * self.travel * min(FAVOURED_DIMENSIONS / context.prior.ndim, 1) ** 3
        )
        weights *= [1 if move.local else favour for move in context.moves]
        return np.sqrt(weights) * self.gains / (self.costs + STEP_COST) + SMALLEST_SCALE

    def schedule(self, context: Context, steps: int) -> Array:
        """Which move each step takes, evenly interleaved."""
        efficiency = self.efficiency(context)
        shares = (efficiency / efficiency.max()) ** 2
        shares[shares < NEGLECTED] = 0
        shares /= shares.sum()
        local = np.array([move.local for move in context.moves])
        exact = has_many_inputs(context.estimand, context.prior) and self.gains.max() > EXACT
        if local.any() and shares[local].sum() < MIN_LOCAL and not exact:
            shares[~local] *= (1 - MIN_LOCAL) / shares[~local].sum()
            shares[(efficiency * local).argmax()] += 1 - shares.sum()
        due = (np.arange(steps) + 0.5) / (shares[:, None] + cube.TINY)
        return np.argsort(due, axis=None, kind="stable")[:steps] // steps

    def recipe(self, context: Context, fit: Fit | None, most: int) -> Recipe:
        """The frozen steps for one level, with at most `most` of them."""
        schedule = self.schedule(context, self.steps(most))
        return Recipe(fit, schedule, self.scales, float(self.costs[schedule].sum()))


class Tuner:
    """The adaptive plan of one level. Its `tuning` is the new one, once the chains have run."""

    def __init__(self, tuning: Tuning, most_steps: int) -> None:
        scales, gains, costs = tuning.scales.copy(), tuning.gains.copy(), tuning.costs.copy()
        self.tuning = replace(tuning, scales=scales, gains=gains, costs=costs, ages=tuning.ages + 1)
        self.most = most_steps

    def plan(self, chains: Chains) -> Iterator[Step]:
        """Steps, until the chains have forgotten where they began or have had the most."""
        context, tuning, most = chains.context, self.tuning, self.most
        values, origin = chains.value.copy(), _positions(chains)
        # A move out of favour is tried again sooner the nearer it was to the best.
        efficiency = tuning.efficiency(context)
        promise = (efficiency / efficiency.max() + LEAST_PROMISE) / np.maximum(tuning.costs, 1)
        overdue = tuning.ages * promise > RETRY_AFTER + RETRY_PER_GAIN * tuning.gains.max()
        for index in np.flatnonzero(overdue).tolist():
            yield from self._step(chains, index, keep=False)
        # Long chains are looked at half-way, in case the hard part is over. None grows much at
        # once.
        usual, taken = tuning.steps(most), 0.5 * overdue.sum()
        steps = usual // 2 if usual > LONG_CHAIN else usual
        while True:
            for index, keep in kept_steps(tuning.schedule(context, steps), 2 * KEPT):
                yield from self._step(chains, index, keep)
            taken += steps
            memory = 0.0 if context.prior.exact else _memory(origin, values, chains)
            forgotten = memory < (FORGOTTEN if taken >= usual - 1 else FORGOTTEN_EARLY)
            if forgotten or taken >= min(most, 2 * (usual + KEPT)):
                break
            steps = int(max(min(taken, most - taken), 1))
        rate = -np.log(np.clip(memory, LEAST_MEMORY, MOST_MEMORY)) / taken
        if memory > MEASURABLE_MEMORY:
            rate = max(min(np.sqrt(rate * tuning.rate), 2 * rate), tuning.rate / RATE_CHANGE)
        self.tuning = replace(tuning, rate=float(min(rate, RATE_CHANGE * tuning.rate, FASTEST)))

    def _step(self, chains: Chains, index: int, keep: bool) -> Iterator[Step]:
        """One step of a kernel. Its first on each level also measures how far it carries a
        point."""
        tuning, kernel, calls = self.tuning, chains.context.moves[index], chains.context.calls
        ncall, age = calls.ncall, tuning.ages[index]
        before = _positions(chains) if age else None
        yield Step(kernel, tuning.scales[index], keep)
        cost = (calls.ncall - ncall) / len(chains)
        tuning.costs[index] += (NEW_COST if age else OLD_COST) * (cost - tuning.costs[index])
        tuning.scales[index] = kernel.tune_scale(
            tuning.scales[index], chains.acceptance, ADAPTATION
        )
        if before is not None:
            gain = _gain(chains, before)
            tuning.gains[index] += (0.5 if age < 2 else 1) * (gain - tuning.gains[index])
            tuning.ages[index] = 0


def _positions(chains: Chains) -> Array:
    where = chains.y if hasattr(chains, "fit") else chains.state
    return where.reshape(len(chains), -1).astype(float)


def _gain(chains: Chains, before: Array) -> float:
    """The mean squared jump of the last step from the positions (n, d); 1 for independent draws."""
    moved = chains.last
    if not (len(moved) and hasattr(chains, "fit")):
        return chains.acceptance
    mixture, start = chains.fit.mixture, before.take(moved, axis=0)
    jumps = squared_norm(mixture.whiten(chains.y.take(moved, axis=0)) - mixture.whiten(start))
    jump = jumps[mixture.nearest(start), np.arange(len(moved))] / (2 * before.shape[1])
    return float(np.minimum(jump, LONGEST_JUMP).sum() / len(chains))


def _memory(origin: Array, values: Array, chains: Chains) -> float:
    """The correlation with the start, in rank or in the slowest fifth of the coordinates.

    Ranks are taken on a logarithmic scale from the top, as the highest points have most heirs.
    """
    ordered = np.sort(values)
    start, end = (
        np.column_stack([np.log1p(len(ordered) * TOP_OFFSET - ordered.searchsorted(value)), where])
        for value, where in ((values, origin), (chains.value, _positions(chains)))
    )
    start -= centre(start)
    end -= centre(end)
    norms = np.sqrt(squared_norm(start.T)) * np.sqrt(squared_norm(end.T))
    correlation = np.einsum("ij,ij->j", start, end) / (norms + cube.TINY)
    slowest = np.sort(correlation[1:])[-max(origin.shape[1] // SLOWEST_SHARE, 1) :].mean()
    # The highest points have heirs on many levels, so the few of them that stay put cost the most.
    stuck = 1 - chains.moved[values >= ordered[-len(ordered) // HIGHEST_SHARE]].mean()
    return float(
        max(correlation[0], slowest - 1 / np.sqrt(len(chains)), min(STUCK_WEIGHT * stuck, 1))
    )
