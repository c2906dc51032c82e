"""Where a proposal begins: with a nested run, the user's start, or optimisations alone."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.points import as_points, join
from unbiasedns.core.record import Record
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.explore.rounding import HUGE
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.loop.learning import Learning
from unbiasedns.samplers.loop.ledger import Begun
from unbiasedns.samplers.loop.state import State, by_gradient
from unbiasedns.samplers.nested.sizing import INEFFICIENCY
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.climbing import climb_clusters
from unbiasedns.samplers.search.starts import STARTS, Search
from unbiasedns.samplers.targets import Integrand

# ln L is taken to lie at most so many nats above the highest value that has been seen.
UNSEEN_PEAK = 20.0
# One search may take this share of the calls that are left.
SEARCH_SHARE = 0.4


def integrand_of(context: Context, record: Record) -> Integrand | None:
    """The evidence, unless the record has no mass."""
    log_f = context.target.log_f(record)
    if log_f.max(initial=-np.inf) == -np.inf:
        return None
    return Integrand(context.target, log_sum(log_f + record.log_mass))


def seeds(context: Context, record: Record, tally: Tally) -> Weighted | None:
    """The mass of a nested run, as states. Every run keeps them, so that it can be tightened."""
    if (integrand := integrand_of(context, record)) is None:
        return None
    log_f = integrand(record)
    rows = np.flatnonzero(log_f > log_f.max() + FORBIDDEN)
    state = join([deaths.points for deaths in tally.deaths]).state[rows]
    log_weights, height = (log_f + record.log_mass)[rows], context.target.height(record)[rows]
    thinned = Weighted.thinned(state, log_weights, context.rng, height=height)
    return replace(thinned, size=thinned.size / INEFFICIENCY)


def begin(state: State, context: Context) -> Begun:
    """Gather the first sample of the mass. A start or a gradient may lead nowhere."""
    if state.hierarchy and not state.explorations:  # whose pilot is the sample
        return Begun(True)
    context, explored = state.watched(context), bool(state.explorations)
    state.learning = (_from_levels if explored else _from_optima)(state, context)
    if explored and abs(max(state.modes.heights, default=0.0)) > HUGE:
        state.learning = None
        return Begun(False, unresolved=True)
    return Begun(state.learning is not None, by_gradient(context) and not explored)


def _from_levels(state: State, context: Context) -> Learning | None:
    exploration = state.explorations[0]
    record = exploration.record()
    # A nested run of a few points may have met no mass.
    known = [integrand_of(context, r) for r in (*(r.record for r in state.replicas[:1]), record)]
    integrand = next(filter(None, known))
    # A small nested run may end with a handful of points, so the exploration's are kept too.
    both = state.seeds, seeds(context, record, exploration.closed())
    sample, *others = (part for part in both if part is not None)
    for other in others:
        sample = sample.beside(other, other.size / sample.size)
    assert sample.height is not None
    with within(context, SEARCH_SHARE * context.calls_left):
        surface = Surface(context, context.target.log_f)
        climb_clusters(surface, state.modes, as_points(sample.state, sample.height))
    # In many dimensions short chains put ln Z far too high, and every draw would look negligible.
    laplace = log_sum(np.array(state.modes.log_masses or [np.inf])) - integrand.log_total
    return _learning(state, context, integrand, replace(sample, log_mass=min(laplace, 0.0)))


def _from_optima(state: State, context: Context) -> Learning | None:
    """A start may be off by any amount, so only its part that lies in a mode is kept."""
    surface, modes, d = Surface(context, context.target.log_f), state.modes, context.prior.ndim
    start = np.zeros((0, d)) if context.start is None else context.start
    given = _evaluated(context, start[: 100 + 10 * d + d**2], 0)  # enough for a covariance
    assert given.height is not None
    with within(context, SEARCH_SHARE * context.calls_left):
        climb_clusters(surface, modes, as_points(given.state, given.height))
        if not modes.found:
            Search(surface, modes).from_highest(context.draw(STARTS))
    if not modes.found:
        return None
    near = modes.distances(surface, given.state).min(axis=0) < 10 * (d + 2)
    near |= (
        given.height + surface.log_prior(surface.enter(given.state)) > min(modes.heights) - d - 4
    )
    sample = _evaluated(context, modes.sample(surface, max(2 * d, 200 - near.sum())), d + 2)
    if near.any():
        kept = Weighted.even(given.state[near], near.sum() / 2, height=given.height[near])
        sample = kept.beside(sample, len(sample.state) / len(kept.state))
    integrand = Integrand(context.target, log_sum(np.array(modes.log_masses)))
    return _learning(state, context, integrand, sample)


def _evaluated(context: Context, state: Array, size: float) -> Weighted:
    points = context.evaluate(state[: int(min(len(state), context.calls_left / 4))])
    return Weighted.even(points.state, size, height=context.target.height(points))


def _learning(state: State, context: Context, integrand: Integrand, sample: Weighted) -> Learning:
    assert sample.height is not None
    top = float(integrand.at(np.append(sample.height, state.bank.highest)).max())
    return Learning(integrand, sample, top + UNSEEN_PEAK)
