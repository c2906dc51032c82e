"""One step of each stage that works on a proposal."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.points import Points, as_points
from unbiasedns.samplers.annealing.schedule import tuned
from unbiasedns.samplers.annealing.settling import Gaussians, settled
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.efforts import ROUGH_AIMS
from unbiasedns.samplers.fit.proposal import MOST_MODES, fit_proposal
from unbiasedns.samplers.fit.weighted import MOST_POINTS, Weighted
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.learning import CHAIN_COST, Learning
from unbiasedns.samplers.loop.measurement import FEWEST_CHAINS, Measurement
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.branches import branches
from unbiasedns.samplers.search.modes import MOST_CLUSTERS
from unbiasedns.samplers.search.starts import FEW_PARAMETERS, NOTABLE, Search
from unbiasedns.samplers.search.switching import find_switching
from unbiasedns.samplers.search.weighing import weighed

# A pilot, or a set of chains, may take this share of the calls that are left.
ROUND_SHARE = 0.1
# Only long chains reach the ends of a curved ridge, so they get this share of the calls so far;
# unless there are so few parameters that the exploration has covered it.
CHAIN_SHARE = 0.2
# Uncovered points that are as high as the posterior stay in the bank, to test so many proposals.
RETRIES = 3
# So many of the uncovered points are followed up. Together they are given the share GUESSED of the
# posterior at most, until chains and the next pilot have shown what they stand for.
FOLLOWED, GUESSED = 40, 0.1
# The first order of draws is this many times what the pilot calls for, so that it is seldom short.
MARGIN = 1.05
# Fewer pilot draws could not show their variance.
FEWEST_PILOT = 400
# Annealing begins from a fit that is so much wider, as it loses mass that lies outside its start.
WIDENING = 1.25
# If its weights then scatter far more than the pilot's, or its estimate is far above the pilot's,
# it is repeated with so many times the steps.
SLOWER = 3


def fit(state: State, context: Context, watched: Context) -> None:
    if state.learning is None:
        state.finding_calls = context.calls.ncall
        state.learning = handover.begin(state, watched)
    learning, modes, d = state.learning, state.modes, context.prior.ndim
    if learning is None or handover.by_gradient(context) and not state.explorations:
        return
    left = state.calls_left(context)
    learning.sample = handover.with_heights(context, learning.sample)
    wanted = learning.wanted_points(d, sum(modes.apart))
    variance = learning.trials[-1].variance if learning.trials else 0.0
    lacking = (wanted - learning.sample.size) * (variance > 3)
    if learning.trials:
        points = min(max(lacking, wanted / 4), ROUND_SHARE * left / CHAIN_COST)
        calls = min(CHAIN_SHARE * context.calls.ncall * (d > FEW_PARAMETERS), ROUND_SHARE * left)
        learning.sample = learning.moved(context, max(points, 8), calls)
    if context.target.posterior and not learning.trials and not modes.switching.groups:
        surface = Surface(context, context.target.log_f)
        with within(context, ROUND_SHARE * left):
            switching = find_switching(surface, learning.sample.sample(1000, context.rng))
            if switching.groups:
                modes.relabel(surface, switching)
                learning.proposal = None
    chosen = [modes.found[k] for k in modes.heaviest(MOST_MODES)]
    previous = learning.proposal
    learning.proposal = fit_proposal(
        context,
        learning.sample,
        previous,
        modes.switching,
        chosen,
        not learning.trials,
        learning.surprised,
    )
    # Where draws are cheaper than chains, the pilot also supplies the points of the next fit.
    enough = min(2 * wanted, MOST_POINTS)
    n = max(enough * (1 + variance if variance < CHAIN_COST / 2 else 2), FEWEST_PILOT)
    learning.tried(context, int(max(min(n, ROUND_SHARE * left), 2)), enough, state.bank)
    learning.rounds, learning.uncovered = learning.rounds + 1, None
    learning.schedule, learning.tuned, state.measurement = None, False, None


def search(state: State, context: Context, watched: Context) -> None:
    """The whole search is made for the first proposal, and again after it has been fruitful."""
    learning = state.learning
    if learning is None:
        return
    left = state.calls_left(context)
    first = learning.found == np.inf if context.target.posterior else learning.found > NOTABLE
    whole, known = first and not state.measurement, len(state.modes.found)
    seen = as_points(*state.bank.contents(context.prior.ndim)) if whole else None
    leads, parts = _uncovered(state, context), list[Weighted]()
    kept = state.bank.contents(context.prior.ndim)
    with within(context, handover.SEARCH_SHARE * left):
        if context.target.posterior:
            _for_modes(state, watched, leads, seen)
        elif whole:
            _for_branches(state, context)
    if learning.proposal is None:
        learning.found = 0.0
        return
    # What the search has evaluated is held against the proposal too.
    if whole or len(state.modes.found) > known:
        state.bank.add(*leads)
        leads = _uncovered(state, context)
    else:
        state.bank.withdrawn(context.prior.ndim)
        state.bank.add(*kept)
    with within(context, handover.SEARCH_SHARE * left):
        if seen is not None and context.target.posterior:
            _for_modes(state, watched, (leads[0][:1], leads[1][:1]), None)
        _weigh_new(state, context, known, parts)
    log_found = log_sum(np.array([part.log_mass for part in parts])) - learning.log_z
    trial, (place, height) = learning.trials[-1], leads
    worst = learning.log_weights(context, place[:1], height[:1]).max(initial=-np.inf)
    # A poor proposal is known to have holes, and chains or annealing will fill them.
    plain = trial.variance < CHAIN_COST and not (state.measurement and state.measurement.schedule)
    # Where several refits have not caught up with such points, they lie in endless thin tails.
    plain &= len(learning.trials) <= RETRIES or state.measurement is not None
    learning.surprised = bool(plain and worst > trial.highest + np.log(10))
    learning.found = float(np.exp(min(log_found, 50)))
    if not context.target.posterior and learning.surprised:
        learning.found = GUESSED
    if len(place):
        share = np.log(GUESSED * len(place) / FOLLOWED)
        learning.uncovered = Weighted.even(place, len(place), share, height)
    if parts:
        learning.take_in(parts)


def _uncovered(state: State, context: Context) -> tuple[Array, Array]:
    """The worst of the bank's uncovered points, and then a spread of the others; and heights."""
    (place, height), learning = state.bank.withdrawn(context.prior.ndim), state.learning
    assert learning is not None
    log_f = learning.integrand.at(height)
    top = log_f.max(initial=-np.inf) + handover.UNSEEN_PEAK * context.target.posterior
    learning.log_peak = max(learning.log_peak, float(top))
    if learning.proposal is None:
        return place[:0], height[:0]
    limit = learning.trials[-1].log_limit
    rows = learning.proposal.possibly_above(place, limit + learning.log_z - log_f, context.prior)
    log_w = learning.log_weights(context, place[rows], height[rows])
    rows = rows[np.argsort(-log_w)[: np.count_nonzero(log_w > limit)]]
    early = context.target.posterior and len(learning.trials) < RETRIES and not state.measurement
    if early and learning.sample.height is not None:
        high = rows[height[rows] > learning.sample.weights @ learning.sample.height]
        high = high[:: len(high) // (10 * FOLLOWED) + 1]
        state.bank.add(place[high], height[high])
    spread = np.unique(np.geomspace(1, len(rows) + 1, FOLLOWED, endpoint=False).astype(int)) - 1
    rows = rows[spread] if len(rows) > FOLLOWED else rows
    return place[rows], height[rows]


def _for_modes(
    state: State, context: Context, leads: tuple[Array, Array], seen: Points | None
) -> None:
    learning = state.learning
    assert learning is not None

    def covered(place: Array, log_f: Array) -> Array:
        trial = learning.trials[-1]
        return learning.log_weights(context, place, log_f) < max(trial.log_limit, trial.typical + 2)

    surface = Surface(context, context.target.log_f)
    search = Search(surface, state.modes, covered if learning.proposal else None)
    if search.follow(as_points(*leads)) or seen is not None:
        search.everywhere(learning.sample.sample(1000, context.rng), seen)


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
    learning, modes = state.learning, state.modes
    assert learning is not None
    surface, log_z = Surface(context, learning.integrand), learning.log_z
    typical, poor = max(learning.trials[-1].typical, 1), learning.trials[-1].variance > CHAIN_COST
    # A measurement is not given up for a mode that would shift it by a fraction of its error.
    error = state.measurement.error(context) if state.measurement else 0.0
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


def tune(state: State, context: Context) -> None:
    learning = state.learning
    assert learning is not None
    left = state.calls_left(context)
    if state.measurement and state.measurement.schedule:
        last, draws = state.measurement, state.measurement.sample()
        learning.schedule = schedule = state.measurement.schedule.slower(SLOWER)
        expected = draws.integrate(context.target.log_f(draws)).log
        state.measurement = Measurement(
            schedule=schedule, forecast=last.forecast, expected=expected
        )
        state.measurements += 1
        return
    if learning.proposal is None:
        modes = state.modes
        modes.keep(modes.heaviest(MOST_CLUSTERS))
        # A tenth of the chains are spread evenly, as Laplace's approximation is a rough guess.
        shares, centres = (
            9 * modes.shares() + 1 / len(modes.found),
            modes.centres(Surface(context, learning.integrand)),
        )
        first = Gaussians(centres, np.array([mode.axes for mode in modes.found]), shares / 10)
        left = min(left, 450_000) if context.effort.thrifty else left
        pilot, learning.unsettled = settled(context, learning.integrand, first, left)
    else:
        stages = left / FEWEST_CHAINS / 6
        pilot = tuned(learning.path(context, learning.reference(WIDENING)), stages, stages / 2)
    learning.schedule, learning.tuned = pilot.schedule if pilot else None, True
    best = cheapest(learning, context, state.calls_left(context))
    learning.price = best.forecast * best.cost / ROUGH_AIMS[0] ** 2


def cheapest(learning: Learning, context: Context, left: float) -> Measurement:
    """Plain draws or annealed ones, by the calls that an effective sample takes.

    Plain draws are not taken while they leave more uncovered than the aim, or than the error of
    annealing with the calls that are `left`. The larger their variance, the more a pilot underrates
    it.
    """
    schedule, began = learning.schedule, context.calls.ncall
    if learning.trials:
        trial = learning.trials[-1]
        annealed = np.sqrt(schedule.cost * schedule.variance / max(left, 1)) if schedule else 0
        holed = trial.missed > max(context.effort.aim, NOTABLE, annealed)
        dear = trial.variance * (1 + trial.variance / CHAIN_COST * 2)
        if not schedule or (not holed and dear < schedule.cost * schedule.variance):
            return Measurement(forecast=trial.variance, began=began)
    expected = learning.log_z + learning.integrand.log_totals[0] if learning.trials else np.nan
    forecast = schedule.variance if schedule else np.inf
    return Measurement(schedule=schedule, forecast=forecast, expected=expected, began=began)


def measure(state: State, context: Context) -> bool:
    """Whether the order has been filled."""
    learning = state.learning
    assert learning is not None
    if state.measurement is None:
        state.measurement = cheapest(learning, context, state.calls_left(context))
        state.measurements += 1
    measurement = state.measurement
    if measurement.drawn >= measurement.wanted:
        measurement.order(measurement.size(context, state.finding_calls, MARGIN))
    measurement.step(context, learning, state.bank)
    if state.measurements == 1 and not state.safety_net:
        state.unbiased = measurement.unbiased(context.target) or state.unbiased
    return measurement.filled
