"""The action that looks for what a proposal misses: new modes, and points that it does not
cover."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.points import Points, as_points
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.learning import CHAIN_COST, log_limit
from unbiasedns.samplers.loop.ledger import Searched
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.branches import branches
from unbiasedns.samplers.search.gaps import fill_gaps
from unbiasedns.samplers.search.starts import NOTABLE, Search
from unbiasedns.samplers.search.weighing import weighed

# Points that are as high as the posterior stay in the bank, to test the first RETRIES proposals.
# RETAINED uncovered ones do, and as many others, since a refit may lose what a rough fit covered.
RETRIES, RETAINED = 3, 400
# So many of the uncovered points are followed up. Together they are given the share GUESSED of the
# posterior at most, until chains and the next pilot have shown what they stand for.
FOLLOWED, GUESSED = 40, 0.1


def search(state: State, context: Context) -> Searched:
    """The whole search is made for the first proposal, and again after it has been fruitful."""
    learning, watched, last = state.learning, state.watched(context), state.ledger.last(Searched)
    assert learning is not None
    left, known = state.reading(context).left, len(state.modes.found)
    fruitful = last is not None and last.found > NOTABLE and not context.target.posterior
    whole = (last is None or fruitful) and not state.measurement
    seen = as_points(*state.bank.contents(context.prior.ndim)) if whole else None
    uncovered, parts = _uncovered(state, context), list[Weighted]()
    kept = state.bank.contents(context.prior.ndim)
    with within(context, handover.SEARCH_SHARE * left):
        if context.target.posterior:
            _for_modes(state, watched, uncovered, seen)
        elif whole:
            _for_branches(state, context)
    if (trial := learning.trial) is None:
        return Searched(modes=sum(state.modes.apart))
    # What the search has evaluated is held against the proposal too.
    if whole or len(state.modes.found) > known:
        state.bank.add(*uncovered)
        uncovered = _uncovered(state, context)
    else:
        state.bank.withdrawn(context.prior.ndim)
        state.bank.add(*kept)
    with within(context, handover.SEARCH_SHARE * left):
        if seen is not None and context.target.posterior:
            _for_modes(state, watched, (uncovered[0][:1], uncovered[1][:1]), None)
        _weigh_new(state, context, known, parts)
    log_found = log_sum(np.array([part.log_mass for part in parts])) - learning.log_z
    place, height = uncovered
    worst = learning.log_weights(context, place[:1], height[:1]).max(initial=-np.inf)
    # A poor proposal is known to have holes, and chains or annealing will fill them.
    plain = trial.variance < CHAIN_COST and not (state.measurement and state.measurement.schedule)
    # Where several refits have not caught up with such points, they lie in endless thin tails.
    plain &= len(state.ledger.trials) <= RETRIES or state.measurement is not None
    surprised = bool(plain and worst > trial.highest + np.log(10))
    found = GUESSED if surprised and not context.target.posterior else np.exp(min(log_found, 50))
    if len(place):
        share = np.log(GUESSED * len(place) / FOLLOWED)
        learning.uncovered = Weighted.even(place, len(place), share, height)
    if parts:
        learning.take_in(parts)
    apart = int(sum(state.modes.apart))
    return Searched(float(found), bool(parts), surprised, learning.uncovered is not None, apart)


def _uncovered(state: State, context: Context) -> tuple[Array, Array]:
    """The worst of the bank's uncovered points, and then a spread of the others; and heights."""
    (place, height), learning = state.bank.withdrawn(context.prior.ndim), state.learning
    assert learning is not None
    log_f = learning.integrand.at(height)
    top = log_f.max(initial=-np.inf) + handover.UNSEEN_PEAK * context.target.posterior
    learning.log_peak = max(learning.log_peak, float(top))
    if learning.proposal is None or learning.trial is None:
        return place[:0], height[:0]
    limit = log_limit(learning.trial.variance)
    rows = learning.proposal.possibly_above(place, limit + learning.log_z - log_f, context.prior)
    log_w = learning.log_weights(context, place[rows], height[rows])
    rows = rows[np.argsort(-log_w)[: np.count_nonzero(log_w > limit)]]
    early = (
        context.target.posterior and len(state.ledger.trials) < RETRIES and not state.measurement
    )
    if early and learning.sample.height is not None:
        high = np.flatnonzero(height > learning.sample.weights @ learning.sample.height)
        for kind in np.intersect1d(high, rows), np.setdiff1d(high, rows):
            kept = kind[:: len(kind) // RETAINED + 1]
            state.bank.add(place[kept], height[kept])
    spread = np.unique(np.geomspace(1, len(rows) + 1, FOLLOWED, endpoint=False).astype(int)) - 1
    rows = rows[spread] if len(rows) > FOLLOWED else rows
    return place[rows], height[rows]


def _for_modes(
    state: State, context: Context, uncovered: tuple[Array, Array], seen: Points | None
) -> None:
    learning = state.learning
    assert learning is not None

    def covered(place: Array, log_f: Array) -> Array:
        assert learning.trial is not None
        limit = max(log_limit(learning.trial.variance), learning.trial.typical + 2)
        return learning.log_weights(context, place, log_f) < limit

    surface = Surface(context, context.target.log_f)
    search = Search(surface, state.modes, covered if learning.proposal else None)
    if search.follow(as_points(*uncovered)) or seen is not None:
        search.everywhere(learning.sample.sample(1000, context.rng), seen)
        fill_gaps(surface, state.modes)


def _for_branches(state: State, context: Context) -> None:
    learning = state.learning
    assert learning is not None
    events = sorted(
        zip(learning.integrand.log_totals, learning.integrand.targets, strict=True),
        key=lambda e: e[0],
    )
    for log_p, event in dict.fromkeys([events[0], events[-1]]):
        found = branches(context, event, log_p, learning.sample.sample(200, context.rng))
        if found is not None and found.height is not None:
            state.bank.add(found.state, found.height)


def _weigh_new(state: State, context: Context, known: int, parts: list[Weighted]) -> None:
    """Add to `parts` the points of each new mode that has notable mass beyond the proposal."""
    learning, modes, measured = state.learning, state.modes, state.reading(context).measured
    assert learning is not None and learning.trial is not None
    surface, log_z = Surface(context, learning.integrand), learning.log_z
    typical, poor = max(learning.trial.typical, 1), learning.trial.variance > CHAIN_COST
    # A measurement is not given up for a mode that would shift it by a fraction of its error.
    error = measured.error if measured else 0.0
    notable = np.clip(error / 3, NOTABLE, 10 * NOTABLE)
    for k in sorted(modes.heaviest(len(modes.found)), key=lambda k: -modes.log_masses[k]):
        # Where the proposal is poor, annealing will reach a mode across a shallow valley.
        if k < known or (poor and not modes.apart[k]):
            continue
        modes.found[k], part = weighed(surface, modes.found[k], modes.switching)
        if part is None or part.height is None:
            continue
        beyond = learning.log_weights(context, part.state, part.height) > typical
        log_mass = part.log_mass + np.log(max(float(part.weights @ beyond), NOTABLE / 2))
        if log_mass > log_z + np.log(notable):
            parts.append(replace(part, log_mass=log_mass))
            log_z = np.logaddexp(log_z, log_mass)
