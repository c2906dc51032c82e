"""How large an exploration is: its chains, their steps, and its stride."""

from typing import NamedTuple

import numpy as np

from unbiasedns.samplers.context import Context, has_many_inputs
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.levels.frozen import FEW_POINTS, KEPT


class Size(NamedTuple):
    """An exploration has a + b d chains, each of at most min(c + e d, most) steps."""

    chains: tuple[int, int]
    steps: tuple[int, int]
    most_steps: int


# The first is for a nested run that is the estimate, where every fault of a fit costs. The second
# is for where a later stage mends what the exploration leaves undone.
FULL, SMALL = Size((170, 9), (40, 12), 1000), Size((50, 3), (10, 2), 24)
# Where no nested run will follow, this share of the points survives a level.
STRIDE = 1 / 10
# After a + b d² calls it has had its chance of the broad modes, and an optimiser reaches the top
# for less. That is at most this share of a budget.
ALLOWANCE, BUDGET_SHARE = (2500, 15), 0.2
# A budget pays for one chain with each BUDGET_PER_CHAIN calls, and for FEWEST_CHAINS + 2d at least.
FEWEST_CHAINS, BUDGET_PER_CHAIN = 20, 600
# With many inputs there are so many chains, of so many steps. No chain could forget hundreds of
# inputs, and it is best to keep every state of short ones (Au and Beck 2001).
UNFITTED_CHAINS, UNFITTED_STEPS = 60, KEPT


def allowance(context: Context) -> float:
    """Return the calls after which an exploration that only has to find the mass is ended.

    Where optimisations are far cheaper than levels, they take over from the first draws. Least
    squares lost no more modes for that.
    """
    if context.calls.has_residuals or context.slow:
        return 0
    fixed, per_pair = ALLOWANCE
    usual = (fixed + per_pair * context.prior.ndim**2) * context.rule.scale
    return min(usual, BUDGET_SHARE * context.rule.cap)


def chains_and_share(context: Context, estimand: Estimand) -> tuple[int, float]:
    """The number of chains, and the share of the points that survive a level."""
    rule = context.rule
    d = context.costly_ndim if rule.draws and not rule.n_live else context.prior.ndim
    size = SMALL if rule.draws else FULL
    # With an event or a surrogate, no optimiser can take over where the levels stall.
    size = size if estimand.by_likelihood or size is FULL else size._replace(chains=(100, 3))
    chains = size.chains[0] + size.chains[1] * (d if context.prior.in_cube else 3)
    fewest = min(FEWEST_CHAINS + 2 * d, chains)
    if has_many_inputs(estimand, context.prior):  # no fit is to be made from them
        chains, fewest = UNFITTED_CHAINS, FEWEST_CHAINS
    chains = int(np.clip(rule.cap / BUDGET_PER_CHAIN, fewest, chains))
    # A handful of live points would too often all die on a long stride.
    share = 0.5 if (rule.n_live or FEW_POINTS) < FEW_POINTS else 1 / KEPT
    if rule.draws and estimand.by_likelihood and not rule.n_live:
        share = STRIDE
    return chains, share


def max_steps(context: Context) -> int:
    """Under a budget many short chains buy more than a few long ones, above all in a tail."""
    if has_many_inputs(context.estimand, context.prior):
        return UNFITTED_STEPS
    size = SMALL if context.rule.short_chains else FULL
    most = min(size.steps[0] + size.steps[1] * context.prior.ndim, size.most_steps)
    return int(np.clip(context.rule.cap / context.estimand.budget_per_step, 2 * KEPT, most))
