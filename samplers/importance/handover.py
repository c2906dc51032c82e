"""What the walk hands to importance sampling: where the mass is, and a figure to check against."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import log_sum, normalise
from unbiasedns.core.record import Record, average
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.climb.ladder import Ladder
from unbiasedns.samplers.climb.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.importance.importance import (
    ImportanceSampler,
    flattened,
    log_integrand,
)
from unbiasedns.samplers.targets import Target
from unbiasedns.samplers.walk.sizing import INEFFICIENCY

SEEDS = 4000
# The proposal borrows the ladder's fits at the levels below which these shares of the mass lie: the
# bulk first, then the outskirts, the core, and a tip such as a funnel's neck.
COVERED = [0.2, 0.002, 0.6, 0.97, 0.998]
UNSEEN_PEAK = 20.0  # how far ln L may lie above the walk's best; an indicator has no such peak


def _targets(context: Context, record: Record) -> list[Target]:
    """The evidence, or each threshold that the record has reached."""
    return [part for part in context.target.parts() if part.log_f(record).max() > -np.inf]


def seeds(context: Context, record: Record, tally: Tally) -> Weighted | None:
    """States for a first proposal. Every run keeps them, so that it can be tightened later."""
    targets = _targets(context, record)
    if not targets:
        return None
    totals = np.array([log_sum(target.log_f(record) + record.log_mass) for target in targets])
    log_f = log_integrand(targets, totals, record)
    rows = np.flatnonzero(log_f > log_f.max() + FORBIDDEN)
    state = np.concatenate([deaths.points.state for deaths in tally.deaths])[rows]
    log_weights = flattened(context, log_f[rows], state, record.log_mass[rows])
    thinned = Weighted.thinned(state, log_weights, context.rng, SEEDS)
    return replace(thinned, size=thinned.size / INEFFICIENCY)


def begin(
    context: Context, ladder: Ladder, records: list[Record], start: Weighted
) -> ImportanceSampler:
    first, shares = records[0], np.full(len(records), 1 / len(records))
    targets = _targets(context, first)
    estimates = [
        average([target.estimate(record) for record in records], shares) for target in targets
    ]
    logs, errors = np.array([(e.log, e.relative_error) for e in estimates]).T
    log_f = log_integrand(targets, logs, first)
    cumulative = np.cumsum(np.exp(normalise(log_f + first.log_mass)))
    levels = first.value[np.searchsorted(cumulative[:-1], COVERED)]
    peak, fits = float(log_f.max()) + UNSEEN_PEAK * context.target.posterior, ladder.fits_at(levels)
    return ImportanceSampler(tuple(targets), logs, errors, fits, peak, [start], context.calls.ncall)
