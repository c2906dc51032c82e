"""The action that looks for what a proposal misses: new modes, and points that it does not
cover."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.points import as_points
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.learning import CHAIN_COST, log_limit
from unbiasedns.samplers.loop.ledger import Searched
from unbiasedns.samplers.loop.state import Hunt, State, started
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search import neighbours
from unbiasedns.samplers.search.starts import NOTABLE, STARTS, Search, Wave, optimisation_calls
from unbiasedns.samplers.search.weighing import weighed

# Points that are as high as the posterior stay in the bank, to test the first RETRIES proposals.
# RETAINED uncovered ones do, and as many others, since a refit may lose what a rough fit covered.
RETRIES, RETAINED = 3, 400
# So many of the uncovered points are followed up. Together they are given the share GUESSED of the
# posterior at most, until chains and the next pilot have shown what they stand for.
FOLLOWED, GUESSED = 40, 0.1
# A run that has been told where to look makes this share of the usual search.
STARTED = 1 / 3
# The top of a neck stands over d and so many nats above the posterior.
ABOVE = 5
# That of a funnel may take at least so many calls; and beyond them, points of so many numbers.
LEAST_SEARCH, SEARCHED_NUMBERS = 20_000, 4_000_000


def search(state: State, context: Context) -> Searched | None:
    """One wave of optimisations. The action ends when there is no call for another."""
    watched, hunt = state.watched(context), state.hunt or _new_hunt(state, context)
    wave, calls = None, _allowance(state, context)
    with state.modes.searching(context, calls):
        wave = _next_wave(state, watched, hunt)
    state.hunt = replace(hunt, wave=wave) if wave else None
    if wave:
        return None
    return replace(_concluded(state, context, hunt), asked=state.terms(context).search)


def _allowance(state: State, context: Context) -> float:
    """The calls of one wave. In a funnel, nearly every optimisation is a long way down into the
    neck, so the whole search takes no more than finding the mass did; or nothing, if that would not
    finish one."""
    reading = state.reading(context)
    calls = handover.SEARCH_SHARE * reading.left
    if _ends_in_a_neck(state, context):
        most = min(state.ledger.finding_calls, SEARCHED_NUMBERS / context.prior.ndim)
        most = max(most, LEAST_SEARCH)
        calls = min(calls, most - state.modes.calls) * (most > optimisation_calls(context))
    return calls


def _ends_in_a_neck(state: State, context: Context) -> bool:
    """Say whether the top is a funnel's. An ordinary one stands about d/2 above the posterior."""
    if not state.reading(context).straightened.neck:
        return False
    assert state.learning is not None and state.learning.sample.height is not None
    sample, modes = state.learning.sample, state.modes
    if not modes.found:
        return True
    surface = Surface(context, context.target.log_f)
    top = np.max(modes.heights - surface.log_prior(modes.centres(surface)))
    usual = sample.weights @ np.maximum(state.learning.sample.height, -1e100)
    return bool(top > usual + context.prior.ndim + ABOVE)


def _new_hunt(state: State, context: Context) -> Hunt:
    """The whole search is made for the first proposal, and when the user asks for more."""
    last, d = state.ledger.last(Searched), context.prior.ndim
    whole = last is None and not state.measurement
    if state.reading(context).may_search_further:
        whole, state.modes.curtailed = True, False
    seen = as_points(*state.bank.contents(d)) if whole else None
    uncovered = as_points(*_uncovered(state, context))
    return Hunt(len(state.modes.found), uncovered, as_points(*state.bank.contents(d)), seen)


def _next_wave(state: State, context: Context, hunt: Hunt) -> Wave | None:
    """Make the wave that is due. After the first search, only new modes have neighbours tried."""
    search, wave = _searcher(state, context), hunt.wave
    assert state.learning is not None
    if wave is None and hunt.seen is not None:
        if _ends_in_a_neck(state, context) and context.search != 0:
            # Optimisations would tell nothing, but the bank holds these against the proposal.
            context.evaluate(neighbours.one_at_a_time(state.learning.sample, context.rng))
        return search.make(Wave(), hunt.uncovered)
    if wave is None:
        heaviest = max(state.modes.log_masses, default=-np.inf)
        fruitful = search.follow(hunt.uncovered)
        heavier = fruitful and max(state.modes.log_masses) > heaviest + 1
        return Wave(1, heavier, beside=True) if fruitful and (heavier or not search.spent) else None
    unchanged = len(state.modes.found) == hunt.known
    sample = state.learning.sample.sample(1000, context.rng) if unchanged else None
    return search.make(wave, None, sample, hunt.seen if wave.number == 1 else None)


def _concluded(state: State, context: Context, hunt: Hunt) -> Searched:
    """Weigh the new modes, and hold what the search has evaluated against the proposal too."""
    learning, known, parts = state.learning, hunt.known, list[Weighted]()
    assert learning is not None
    if (trial := learning.trial) is None:
        return Searched(modes=sum(state.modes.apart))
    uncovered = hunt.uncovered.state, hunt.uncovered.value
    if hunt.seen is not None or len(state.modes.found) > known:
        state.bank.add(*uncovered)
        uncovered = _uncovered(state, context)
    else:
        state.bank.withdrawn(context.prior.ndim)
        state.bank.add(hunt.kept.state, hunt.kept.value)
    calls = _allowance(state, context)
    if hunt.seen is not None:
        with state.modes.searching(context, calls):
            _searcher(state, state.watched(context)).follow(as_points(*uncovered)[:1])
    with within(context, calls):
        parts = _weigh_new(state, context, known)
    log_found = log_sum(np.array([part.log_mass for part in parts])) - learning.log_z
    place, height = uncovered
    worst = learning.log_weights(context, place[:1], height[:1]).max(initial=-np.inf)
    # A poor proposal is known to have holes, and chains or annealing will fill them.
    plain = trial.variance < CHAIN_COST and not (state.measurement and state.measurement.schedule)
    # Where several refits have not caught up with such points, they lie in endless thin tails.
    plain &= len(state.ledger.trials) <= RETRIES or state.measurement is not None
    surprised = bool(plain and worst > trial.highest + np.log(10))
    found = np.exp(min(log_found, 50))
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
    top = log_f.max(initial=-np.inf) + handover.UNSEEN_PEAK
    learning.log_peak = max(learning.log_peak, float(top))
    if learning.proposal is None or learning.trial is None:
        return place[:0], height[:0]
    limit = log_limit(learning.trial.variance)
    rows = learning.proposal.possibly_above(place, limit + learning.log_z - log_f, context.prior)
    log_w = learning.log_weights(context, place[rows], height[rows])
    rows = rows[np.argsort(-log_w)[: np.count_nonzero(log_w > limit)]]
    early = len(state.ledger.trials) < RETRIES and not state.measurement
    if early and learning.sample.height is not None:
        high = np.flatnonzero(height > learning.sample.weights @ learning.sample.height)
        for kind in np.intersect1d(high, rows), np.setdiff1d(high, rows):
            kept = kind[:: len(kind) // RETAINED + 1]
            state.bank.add(place[kept], height[kept])
    spread = np.unique(np.geomspace(1, len(rows) + 1, FOLLOWED, endpoint=False).astype(int)) - 1
    rows = rows[spread] if len(rows) > FOLLOWED else rows
    if state.hierarchy and state.reading(context).straightened.neck:
        with within(context, handover.SEARCH_SHARE * state.reading(context).left):
            rows = rows[~state.hierarchy.weightless(context, place[rows])]
    return place[rows], height[rows]


def _searcher(state: State, context: Context) -> Search:
    learning = state.learning
    assert learning is not None

    def covered(place: Array, log_f: Array) -> Array:
        assert learning.trial is not None
        limit = max(log_limit(learning.trial.variance), learning.trial.typical + 2)
        return learning.log_weights(context, place, log_f) < limit

    surface = Surface(context, context.target.log_f)
    starts = round(STARTS * (STARTED if started(context) else 1))
    return Search(surface, state.modes, covered if learning.proposal else None, starts)


def _weigh_new(state: State, context: Context, known: int) -> list[Weighted]:
    """The points of each new mode that has notable mass beyond the proposal."""
    learning, modes, measured = state.learning, state.modes, state.reading(context).measured
    assert learning is not None and learning.trial is not None
    surface, log_z = Surface(context, learning.integrand), learning.log_z
    typical, poor = max(learning.trial.typical, 1), learning.trial.variance > CHAIN_COST
    # A measurement is not given up for a mode that would shift it by a fraction of its error.
    error = measured.error if measured else 0.0
    notable = np.clip(error / 3, NOTABLE, 10 * NOTABLE)
    heaviest = sorted(modes.heaviest(len(modes.found)), key=lambda k: -modes.log_masses[k])
    # Where the proposal is poor, chains will reach a mode across a shallow valley.
    new, parts = [k for k in heaviest if k >= known and (modes.apart[k] or not poor)], []
    measures = weighed(surface, [modes.found[k] for k in new], modes.symmetry)
    for k, (mode, part) in zip(new, measures, strict=True):
        modes.found[k] = mode
        if part is None or part.height is None:
            continue
        beyond = learning.log_weights(context, part.state, part.height) > typical
        log_mass = part.log_mass + np.log(max(float(part.weights @ beyond), NOTABLE / 2))
        if log_mass > log_z + np.log(notable):
            parts.append(replace(part, log_mass=log_mass))
            log_z = np.logaddexp(log_z, log_mass)
    return parts
