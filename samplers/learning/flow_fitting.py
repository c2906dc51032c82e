"""The fit of the region's flow, to all the points that are thought to be of the posterior.

Those are the walkers' own states, the sample, chains on the emulator, and the user's start.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.learning.region import OVERHANG, Region, boost, distances
from unbiasedns.samplers.learning.walkers import LOWEST, Walkers
from unbiasedns.samplers.proposals.flow import Flow
from unbiasedns.samplers.proposals.weighted import Weighted

# It learns from chains on the emulator if the error of that is below so many nats.
TRUSTED = 2.0
# They number FREE_CHAINS, and after BURN_IN moves they give a state for each of FREE_MOVES more.
FREE_CHAINS, BURN_IN, FREE_MOVES = 1024, 2, 10
# It is trained for so many steps. Those grow as the root of the region's calls beyond USUAL_CALLS,
# or of the last flow's draws for an effective sample beyond USUAL_DRAWS, up to MORE_TRAINING times.
TRAINING, USUAL_CALLS, USUAL_DRAWS, MORE_TRAINING = 700, 10_000, 20, 4
# It learns from at most so many of the walkers' states.
MOST_STATES = 40_000
# A flow is begun anew if this share of the points lie where it cannot tell them apart.
UNSEEN = 0.01

Data = tuple[Array, Array, Array]  # positions (n, d), their heights (n,), and their weights (n,)


def fit_flow(context: Context, region: Region, walkers: Walkers, sample: Weighted) -> Flow:
    """Train the region's flow further, or a new one. It is made to overhang the posterior."""
    sources = [_from_walkers(walkers), _from_sample(context, region, walkers, sample)]
    if region.error < TRUSTED:
        sources.append(_from_emulator(region, walkers))
        if context.start is not None and len(context.start) > context.batch:
            sources.append(_from_start(context, region, walkers, context.start))
    y, height, weights = map(np.concatenate, zip(*sources, strict=True))
    rows = (height > -np.inf) & (weights > 0)
    y, height, weights = y[rows], height[rows], weights[rows] / weights[rows].sum()

    flow = region.flow
    if flow is None or weights @ flow.beyond_sight(y) > UNSEEN:
        flow = Flow.untrained(y, weights, context.rng)
    need = max(region.calls / USUAL_CALLS, region.draws_each / USUAL_DRAWS)
    longer = np.clip(np.sqrt(need), 1, MORE_TRAINING)
    log_target = height + OVERHANG * boost(height, region.typical)
    return flow.trained(y, weights, log_target, int(longer * TRAINING), context.rng)


def _from_walkers(walkers: Walkers) -> Data:
    """Take the later two thirds of their trail, less the states of those that were lost."""
    later = walkers.trail[len(walkers.trail) // 3 :]
    later = later[:: -(len(later) * len(walkers.y) // MOST_STATES + 1)]
    y, height = map(np.concatenate, zip(*later, strict=True))
    weights = np.exp((OVERHANG - 1) * boost(height, walkers.typical))
    return y, height, np.where(height > walkers.floor, weights, 0)


def _from_sample(context: Context, region: Region, walkers: Walkers, sample: Weighted) -> Data:
    """Even out its weights, and make them add up to their effective number."""
    y, log_prior = region.chart.enter(sample.state, context.prior)
    height = sample.height + log_prior
    weights = np.where(height > walkers.height.min(), np.sqrt(sample.weights), 0)
    return y, height, weights * weights.sum() / max(weights @ weights, np.finfo(float).tiny)


def _from_emulator(region: Region, walkers: Walkers) -> Data:
    """Run chains from the walkers, and leave out any that has fled into a hole."""
    emulator, emulated = region.emulator, walkers.emulated(region.emulator, OVERHANG)
    rows = np.arange(FREE_CHAINS) % len(walkers.y)
    y, steps, states = walkers.y[rows], walkers.steps[rows], []
    for _ in range(BURN_IN + FREE_MOVES):
        y, steps = emulated.move(y, steps)
        states.append(y)
    y = np.concatenate(states[BURN_IN:])
    height = emulator(y)
    sound = (height < emulator.top + 1) & (height > walkers.floor)
    return y, height, sound.astype(float)


def _from_start(context: Context, region: Region, walkers: Walkers, start: Array) -> Data:
    """Take those of its states (n, d) that the emulator bears out, at half the chains' weight."""
    y, log_prior = region.chart.enter(start, context.prior)
    y = y[(log_prior > -np.inf) & (distances(region.emulator.frame, y) < 1)]
    height, each = region.emulator(y), FREE_CHAINS * FREE_MOVES / 2 / len(start)
    return y, height, np.where(height > np.quantile(walkers.height, LOWEST), each, 0)
