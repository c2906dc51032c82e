"""Resample and move: from a few weighty points to many ordinary ones.

Where a proposal is thin, one draw stands for a whole region and says nothing of its shape. Chains
from it fill that region.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.moves.weighted import WeightedChains
from unbiasedns.samplers.scout.tuning import Tuning, explore

CHAINS, CHAINS_PER_DIMENSION = 150, 8
STEPS = 16  # in each of two passes; the first is for forgetting the start
WORTH = 2  # independent points, for each chain


def spread(
    context: Context,
    log_f: Callable[[Points], Array],
    proposal: Proposal,
    points: Weighted,
    n: int = 0,
) -> Weighted:
    n = n or max(CHAINS, CHAINS_PER_DIMENSION * context.prior.ndim)
    state, (chart, mixture) = proposal.twins.sorted(points.sample(n, context.rng)), proposal.fitted
    distinct, copies = np.unique(state, axis=0, return_inverse=True)
    starts = context.evaluate(distinct)[copies.ravel()]
    fit = Fit(chart, mixture, None, chart.enter(state, context.prior))
    chains = WeightedChains(context, fit, log_f, starts)
    tuning = replace(Tuning.untried(len(context.moves)), rate=1 / STEPS)
    moved, _ = explore(chains, explore(chains, tuning, STEPS)[1], STEPS)
    return Weighted.even(moved.state, points.size + WORTH * n, points.log_mass)
