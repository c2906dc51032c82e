"""One step of each stage that makes a proposal and draws from it: fit, tune and measure."""

import numpy as np

from unbiasedns.core.draws import Draws
from unbiasedns.samplers.annealing.schedule import tuned
from unbiasedns.samplers.annealing.settling import Gaussians, settled
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.efforts import ROUGH_AIMS
from unbiasedns.samplers.fit.proposal import MOST_MODES, fit_proposal
from unbiasedns.samplers.fit.weighted import MOST_POINTS
from unbiasedns.samplers.loop import handover
from unbiasedns.samplers.loop.learning import CHAIN_COST, Learning
from unbiasedns.samplers.loop.measurement import FEWEST_CHAINS, Measurement
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.modes import MOST_CLUSTERS
from unbiasedns.samplers.search.starts import FEW_PARAMETERS, NOTABLE
from unbiasedns.samplers.search.switching import find_switching

# A pilot, or a set of chains, may take this share of the calls that are left.
ROUND_SHARE = 0.1
# Only long chains reach the ends of a curved ridge, so they get this share of the calls so far;
# unless there are so few parameters that the exploration has covered it.
CHAIN_SHARE = 0.2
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
        state.finding_calls = max(context.calls.ncall, 1)
        state.learning = handover.begin(state, watched)
    learning, modes, d = state.learning, state.modes, context.prior.ndim
    if learning is None or handover.by_gradient(context) and not state.explorations:
        return
    left, began = state.calls_left(context), context.calls.ncall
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
    learning.calls += context.calls.ncall - began
    learning.schedule, learning.tuned, state.measurement = None, False, None


def tune(state: State, context: Context) -> None:
    learning = state.learning
    assert learning is not None
    left = state.calls_left(context)
    if state.measurement and state.measurement.schedule:
        last, draws = state.measurement, state.measurement.sample()
        learning.schedule = schedule = state.measurement.schedule.slower(SLOWER)
        expected = draws.integrate(context.target.log_f(draws)).log
        state.measurement = Measurement(
            schedule=schedule, forecast=last.forecast, expected=expected, began=context.calls.ncall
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
        if pilot is not None:  # all that a run which is stopped now has to show
            ends = pilot.chains.points
            log_ratio = pilot.log_z - learning.integrand(ends)
            learning.pilot = Draws(ends.value, ends.x, ends.extra, log_ratio, len(ends))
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
    if not measurement.filled:
        return False
    if state.measurements == 1 and not state.safety_net:
        state.unbiased = state.unbiased or measurement.unbiased(context.target)
    measurement.parts = [measurement.sample()]  # joined once, as the whole is now read often
    return True
