"""The actions that make a proposal and draw from it: fit, tune and measure."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.draws import Draws
from unbiasedns.samplers.annealing.moving import KEPT
from unbiasedns.samplers.annealing.reference import reference_of
from unbiasedns.samplers.annealing.schedule import Pilot, tuned
from unbiasedns.samplers.annealing.settling import gaussians_at, settled
from unbiasedns.samplers.context import WIDE, Context, within
from unbiasedns.samplers.efforts import LEAST_ALLOWANCE
from unbiasedns.samplers.fit.proposal import MOST_MODES, Proposal, fit_proposal, proposal_of
from unbiasedns.samplers.fit.weighted import MOST_POINTS
from unbiasedns.samplers.loop import missed
from unbiasedns.samplers.loop.emulation import GOOD, Emulation
from unbiasedns.samplers.loop.learning import CHAIN_COST, Learning
from unbiasedns.samplers.loop.ledger import Measured, Searched, Trial, Tuned
from unbiasedns.samplers.loop.measurement import Measurement
from unbiasedns.samplers.loop.reading import FLOW_ROUND, LEARNING_VARIANCE, Reading
from unbiasedns.samplers.loop.standing import FEWEST_CHAINS
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.modes import MOST_CLUSTERS
from unbiasedns.samplers.search.starts import FEW_PARAMETERS
from unbiasedns.samplers.search.symmetries import find_symmetry

# A pilot, or a set of chains, may take this share of the calls that are left.
ROUND_SHARE = 0.1
# Only long chains reach the ends of a curved ridge, so they get this share of the calls so far;
# unless there are so few parameters that the exploration has covered it.
CHAIN_SHARE = 0.15
# The first order of draws is this many times what the pilot calls for, so that it is seldom short.
MARGIN = 1.05
# A flow is trained for so many steps. Those and the calls of a round grow by FLOW_GROWTH in each,
# up to MOST_GROWTH times: a posterior that is still not learned has more detail.
TRAINING, FLOW_GROWTH, MOST_GROWTH = 700, 1.15, 3.0
# Chains fill a batch, if their calls allow each so many steps.
LEAST_STEPS = 40
# With a good emulator, the chains and the pilot of a round take this share of the calls.
EMULATED = 0.4
# Fewer pilot draws could not show their variance.
FEWEST_PILOT = 400
# Annealing begins from a fit that is so much wider, as it loses mass that lies outside its start.
WIDENING = 1.25
# If its weights then scatter far more than the pilot's, or its estimate is far above the pilot's,
# it is repeated with so many times the steps.
SLOWER = 3


@dataclass(frozen=True)
class Round:
    """The size of one fit."""

    points: float  # independent ones, that its chains are to add
    chain_calls: float  # the chains are made longer than they need be, up to so many calls
    enough: float  # the pilot ends when it is worth so many points
    pilot: float  # or has made so many draws
    training: int = 0  # steps of a flow


def _round_of_mixtures(reading: Reading, size: float) -> Round:
    """Where draws are cheaper than chains, the pilot also supplies the points of the next fit."""
    d, variance = reading.terms.ndim, reading.trial.variance if reading.trial else 0.0
    wanted = reading.wanted_points
    points, enough = max((wanted - size) * (variance > 3), wanted / 4), min(2 * wanted, MOST_POINTS)
    pilot = max(enough * (1 + variance if variance < CHAIN_COST / 2 else 2), FEWEST_PILOT)
    return Round(points, CHAIN_SHARE * reading.terms.ncall * (d > FEW_PARAMETERS), enough, pilot)


def _round_of_flow(reading: Reading) -> Round:
    """A flow learns from every draw, so chains only have to reach the places where it is thin."""
    growth = min(FLOW_GROWTH ** sum(t.learned for t in reading.ledger.trials), MOST_GROWTH)
    calls, training = growth * FLOW_ROUND / 2, int(growth * TRAINING)
    if reading.trial and reading.trial.error < GOOD:
        return Round(EMULATED * calls / 2.5, 0, calls / 3, EMULATED * calls, training)
    return Round(100 + 15 * reading.terms.ndim, calls, calls / 3, calls, training)


def fit(state: State, context: Context) -> Trial:
    """Enlarge the sample with chains, fit a proposal to it, and try that on pilot draws."""
    learning, reading = state.learning, state.reading(context)
    assert learning is not None
    trial, calls = learning.trial, ROUND_SHARE * reading.left
    size = (
        _round_of_flow(reading)
        if reading.learns
        else _round_of_mixtures(reading, learning.sample.size)
    )
    poor = size.training or (trial and trial.variance > LEARNING_VARIANCE)
    if poor and context.target.by_likelihood and learning.emulation is None:
        assert learning.sample.height is not None
        learning.emulation = Emulation([learning.sample.state], [learning.sample.height])
    if trial:
        wide = min(WIDE, size.chain_calls / LEAST_STEPS) * KEPT / 2
        points = max(min(max(size.points, wide), calls / CHAIN_COST), 8)
        learning.sample = learning.moved(context, points, min(size.chain_calls, calls))
    first_flow = bool(size.training) and not any(t.learned for t in state.ledger.every(Trial))
    if not state.hierarchy and (first_flow or not trial):
        with within(context, calls):
            _fold(state, context, first_flow)
    learning.proposal = _proposal(state, context, size.training)
    trial = learning.tried(context, int(max(min(size.pilot, calls), 2)), size.enough, state.bank)
    learning.uncovered, learning.schedule, state.measurement = None, None, None
    return trial


def _fold(state: State, context: Context, eager: bool) -> None:
    """Take up the posterior's symmetry, if that has more copies than are known. Mixtures gain only
    from copies that lie well apart; a flow can follow the cut between two, so it is `eager`."""
    learning, modes = state.learning, state.modes
    assert learning is not None
    if modes.symmetry and not eager:
        return
    surface, sample = (
        Surface(context, context.target.log_f),
        learning.sample.sample(1000, context.rng),
    )
    symmetry = find_symmetry(surface, sample, eager, several=sum(modes.apart) > 1)
    if symmetry.log_count > modes.symmetry.log_count:
        modes.fold(surface, symmetry)
        learning.proposal = None
        if learning.emulation:
            learning.emulation.forget()


def _proposal(state: State, context: Context, training: int) -> Proposal:
    """A large hierarchy has too many parameters for any other part, unless it has other modes."""
    learning, modes, reading = state.learning, state.modes, state.reading(context)
    assert learning is not None
    prior, chosen = context.prior, [modes.found[k] for k in modes.heaviest(MOST_MODES)]
    if (hierarchy := state.hierarchy) and learning.trial:
        hierarchy = state.hierarchy = hierarchy.refitted(learning.sample, prior, context.rng)
    if hierarchy and reading.straightened.neck:
        chosen = [mode for mode in chosen if not hierarchy.in_tails(mode.centre(prior), prior)]
    alone = not any(searched.new_modes for searched in state.ledger.every(Searched))
    if hierarchy and reading.terms.large and alone and not training:
        return proposal_of(hierarchy.density)
    return fit_proposal(
        context,
        learning.sample,
        learning.proposal,
        modes.symmetry,
        chosen,
        learning.trial is None,
        reading.searched.surprised,
        training,
        hierarchy.density if hierarchy else None,
    )


def tune(state: State, context: Context) -> Tuned:
    """Find a schedule for annealing, from the proposal or from a Gaussian at each mode."""
    learning, left, unsettled = state.learning, state.reading(context).left, False
    assert learning is not None
    if learning.proposal is None:
        pilot, unsettled = _from_gaussians(state, learning, context, left)
    else:
        reference, stages = reference_of(learning.proposal, WIDENING), left / FEWEST_CHAINS / 6
        pilot = tuned(context, reference, learning.goal, False, stages, stages / 2)
    if pilot is None:
        return Tuned(unsettled=unsettled)
    learning.schedule = pilot.schedule
    return Tuned(pilot.schedule.cost, pilot.schedule.variance, unsettled)


def _from_gaussians(
    state: State, learning: Learning, context: Context, left: float
) -> tuple[Pilot | None, bool]:
    modes = state.modes
    modes.keep(modes.heaviest(MOST_CLUSTERS))
    # A tenth of the chains are spread evenly, as Laplace's approximation is a rough guess.
    shares = 0.9 * modes.shares() + 0.1 / len(modes.found)
    centres = modes.centres(Surface(context, learning.integrand))
    first = gaussians_at(centres, np.array([mode.axes for mode in modes.found]), shares)
    left = min(left, LEAST_ALLOWANCE) if context.effort.thrifty else left
    pilot, unsettled = settled(context, learning.integrand, first, left)
    if pilot is not None:  # all that a run which is stopped now has to show
        ends = pilot.particles.points
        log_ratio = pilot.log_z - learning.integrand(ends)
        learning.pilot = Draws(ends.value, ends.x, ends.extra, log_ratio, len(ends))
    return pilot, unsettled


def slow_down(state: State, context: Context) -> Tuned:
    """Prepare a new measurement, with more temperatures than the last."""
    last, learning, before = state.measurement, state.learning, state.ledger.last(Tuned)
    assert last and last.schedule and learning and before
    draws, learning.schedule = last.sample(), last.schedule.slower(SLOWER)
    plan = replace(last.plan, cost=learning.schedule.cost, began=context.calls.ncall)
    expected = draws.integrate(context.target.log_f(draws)).log
    state.measurement = Measurement(plan=plan, schedule=learning.schedule, expected=expected)
    return replace(before, cost=learning.schedule.cost)


def measure(state: State, context: Context) -> Measured | None:
    """One batch of the draws that count. The action ends when their order has been filled."""
    learning, measurement = state.learning, state.measurement
    assert learning is not None
    if measurement is None:
        measurement = state.measurement = Measurement(plan=state.reading(context).plan)
        if measurement.plan.annealed:
            measurement.schedule = learning.schedule
            if learning.trial:
                measurement.expected = learning.log_z + learning.integrand.log_total
    if measurement.drawn >= measurement.wanted:
        reading = state.reading(context)
        measurement.order(reading.draws_wanted(reading.measured or measurement.plan, MARGIN))
    measurement.step(context, learning, state.bank)
    if not measurement.filled:
        return None
    if not state.ledger.measurements:
        state.unbiased = state.unbiased or measurement.unbiased(context.target)
    measurement.parts = [measurement.sample()]  # joined once, as the whole is now read often
    found = measured(state, context)
    assert found is not None
    signs = missed.by_draws(state, context, replace(found, unseen=0.0))
    return replace(found, allowance=missed.error_of(signs))


def measured(state: State, context: Context) -> Measured | None:
    """The figures of the measurement in hand, finished or not; None before its first draws."""
    if not (state.measurement and state.measurement.parts and state.learning):
        return None
    nested = [replica.record for replica in state.complete]
    return state.measurement.figures(context, state.learning, nested)
