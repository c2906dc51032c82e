"""How the scout picks moves, their scales and the length of a chain.

Steps go to the moves that shift a point farthest for each likelihood call. A chain is made long
enough to forget most of where it began, as seen in its rank and in its slowest coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, centre
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points, join
from unbiasedns.samplers.climb.ladder import KEPT, Kernel, kept_steps
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.moves.chains import Chains

FORGETTING = 1.5  # e-folds of correlation that one chain should lose
STEP_COST = 0.15  # our own work on a proposal, in likelihood calls
MIN_LOCAL = 0.25  # of steps go to a local move, for the places that the fit does not cover
# Steps of random walk for each other step, at most: where the region travels, and along a ridge.
CREEPING, RIDGE_CREEPING = 2, 5


@dataclass(frozen=True)
class Tuning:
    scales: Array  # (moves,)
    gains: Array  # (moves,) mean squared jump of a step; 1 for an independent draw
    costs: Array  # (moves,) calls for each proposal
    ages: Array  # (moves,) rungs since each was last tried
    rate: float  # e-folds of correlation lost in a step
    travel: float = 0.0  # from 0 to 1, how often the region has lately been on the move
    curvature: float = 0.0  # and how often it has been a curved ridge

    @staticmethod
    def untried(n: int) -> "Tuning":
        return Tuning(np.full(n, 0.7), np.zeros(n), np.ones(n), np.full(n, np.inf), FORGETTING / 6)

    def steps(self, most: int) -> int:
        return min(max(round(FORGETTING / self.rate), KEPT), most)

    @property
    def ridge(self) -> float:
        """From 0 to 1, how surely the region is a curved ridge. One bent rung is no proof."""
        return min(max(2.5 * (self.curvature - 0.4), 0), 1)

    def noting(self, fit: Fit) -> "Tuning":
        bend = fit.chart.bend
        curved = bend is not None and np.count_nonzero(bend.coefficients) > 1
        travel = min(0.8 * self.travel + 0.5 * (fit.ahead is not None), 1)
        return replace(self, travel=travel, curvature=min(0.9 * self.curvature + 0.3 * curved, 1))

    def efficiency(self, context: Context) -> Array:
        weights = np.array([move.weight for move in context.moves])
        # Only independent draws reach ahead of a region that travels, which its bulk does not show.
        # In many dimensions they fit too loosely to be favoured for it.
        favour = 1 + 4 * self.travel * min(6 / context.prior.ndim, 1) ** 3
        weights *= [1 if move.local else favour for move in context.moves]
        return np.sqrt(weights) * self.gains / (self.costs + STEP_COST) + 1e-12

    def schedule(self, context: Context, steps: int, most: int) -> Array:
        """Which move each step takes, evenly interleaved."""
        efficiency = self.efficiency(context)
        shares = (efficiency / efficiency.max()) ** 2
        shares[shares < 0.1] = 0
        shares /= shares.sum()
        names = [move.name for move in context.moves]
        local = np.array([move.local for move in context.moves])
        if self.travel > 0.5 and "random-walk" in names and context.prior.ndim <= 4:
            local = np.array(names) == "random-walk"  # it is cheap here, and fills a tail surely
        if local.any() and shares[local].sum() < MIN_LOCAL:
            shares[~local] *= (1 - MIN_LOCAL) / shares[~local].sum()
            shares[(efficiency * local).argmax()] += 1 - shares.sum()
        if "random-walk" in names:
            # Where the moves promise far more than the chains achieve, some points are stuck. The
            # steps that free them come on top, and do not count toward the length of the chain.
            sticking = min(max(shares @ self.gains / self.rate - 1.2, 0), 1)
            creeping = max(CREEPING * self.travel * sticking, RIDGE_CREEPING * self.ridge)
            extra = max(min(round(steps * creeping), most - steps), 0)
            if steps == most:  # there is no room on top, so they take the place of others
                taken = 0.35 * sticking
                shares = (1 - taken) * shares + taken * (np.array(names) == "random-walk")
            shares *= steps
            shares[names.index("random-walk")] += extra
            steps += extra
        due = (np.arange(steps) + 0.5) / (shares[:, None] + 1e-300)
        return np.argsort(due, axis=None, kind="stable")[:steps] // steps

    def kernel(self, context: Context, fit: Fit | None, most: int) -> Kernel:
        schedule = self.schedule(context, self.steps(most), most)
        return Kernel(fit, schedule, self.scales, float(self.costs[schedule].sum()))


def explore(chains: Chains, tuning: Tuning, most: int) -> tuple[Points, Tuning]:
    """Run chains while tuning: the states kept along them, and the new tuning."""
    context, values = chains.context, chains.value.copy()
    tuning = replace(
        tuning,
        scales=tuning.scales.copy(),
        gains=tuning.gains.copy(),
        costs=tuning.costs.copy(),
        ages=tuning.ages + 1,
    )
    origin = _positions(chains)
    # A move out of favour is tried again sooner the nearer it was to the best.
    efficiency = tuning.efficiency(context)
    promise = (efficiency / efficiency.max() + 0.2) / np.maximum(tuning.costs, 1)
    overdue = tuning.ages * promise > 2 + 8 * tuning.gains.max()
    for index in np.flatnonzero(overdue).tolist():
        _measured_step(chains, tuning, index)

    exact = context.prior.exact
    usual = tuning.steps(most)
    # Long chains are looked at half-way, in case the hard part is over. None grows much at once.
    states, taken, steps = [], 0.5 * overdue.sum(), usual // 2 if usual > 3 * KEPT else usual
    while True:
        for index, keep in kept_steps(tuning.schedule(context, steps, most), 2 * KEPT):
            (_measured_step if tuning.ages[index] else _adapt)(chains, tuning, index)
            if keep:
                states.append(chains.points())
        taken += steps
        memory = 0.0 if exact else _memory(origin, values, chains)
        if memory < (0.55 if taken >= usual - 1 else 0.2) or taken >= min(most, 2 * usual + 8):
            break
        steps = int(max(min(taken, most - taken), 1))
    rate = -np.log(np.clip(memory, 0.05, 0.97)) / taken
    if memory > 0.1:
        rate = max(min(np.sqrt(rate * tuning.rate), 2 * rate), tuning.rate / 3)
    rate = min(rate, 3 * tuning.rate, 1.3 * FORGETTING / KEPT)
    kept = states[:: -max(len(states) // (2 * KEPT), 1)]
    return join(kept), replace(tuning, rate=float(rate))


def _positions(chains: Chains) -> Array:
    where = chains.y if hasattr(chains, "fit") else chains.state
    return where.reshape(len(chains), -1).astype(float)


def _adapt(chains: Chains, tuning: Tuning, index: int) -> Array:
    move, before = chains.context.moves[index], chains.context.calls.ncall
    moved = move.step(chains, tuning.scales[index])
    cost = (chains.context.calls.ncall - before) / len(chains)
    tuning.costs[index] += (0.7 if tuning.ages[index] else 0.3) * (cost - tuning.costs[index])
    if move.acceptance is not None:
        factor = np.exp(1.5 * (len(moved) / len(chains) - move.acceptance))
        tuning.scales[index] = min(max(tuning.scales[index] * factor, 1e-9), move.max_scale)
    return moved


def _measured_step(chains: Chains, tuning: Tuning, index: int) -> None:
    before = _positions(chains)
    moved = _adapt(chains, tuning, index)
    gain = len(moved) / len(chains)
    if len(moved) and hasattr(chains, "fit"):
        mixture, start = chains.fit.mixture, before.take(moved, axis=0)
        jumps = squared_norm((chains.y.take(moved, axis=0) - start) @ mixture.inverses)
        jump = jumps[mixture.nearest(start), np.arange(len(moved))] / (2 * before.shape[1])
        gain = np.minimum(jump, 1.5).sum() / len(chains)
    tuning.gains[index] += (0.5 if tuning.ages[index] < 2 else 1) * (gain - tuning.gains[index])
    tuning.ages[index] = 0


def _memory(origin: Array, values: Array, chains: Chains) -> float:
    """The correlation with the start, in rank or in the slowest fifth of the coordinates.

    Ranks are taken on a logarithmic scale from the top, as the highest points have most heirs.
    """
    ordered = np.sort(values)
    start, end = (
        np.column_stack([np.log1p(len(ordered) * 1.01 - ordered.searchsorted(value)), where])
        for value, where in ((values, origin), (chains.value, _positions(chains)))
    )
    start -= centre(start)
    end -= centre(end)
    norms = np.sqrt(squared_norm(start.T)) * np.sqrt(squared_norm(end.T))
    correlation = np.einsum("ij,ij->j", start, end) / (norms + 1e-300)
    slowest = np.sort(correlation[1:])[-max(origin.shape[1] // 5, 1) :].mean()
    # The highest points have heirs on many rungs, so the few of them that stay put cost the most.
    stuck = 1 - chains.moved[values >= ordered[-len(ordered) // 16]].mean()
    return float(max(correlation[0], slowest - 1 / np.sqrt(len(chains)), min(1.5 * stuck, 1)))
