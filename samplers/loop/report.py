"""What a run has to show at any moment: its estimate, and the reasons to doubt it."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_of, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.derived import FEWEST_EFFECTIVE
from unbiasedns.core.draws import Draws
from unbiasedns.core.run import Findings, Replica, Unbiased
from unbiasedns.samplers import tails
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop import missed, nesting, proposing
from unbiasedns.samplers.loop.ledger import Fault, Measured, Nested, Searched, Trial
from unbiasedns.samplers.loop.reading import HOPELESS
from unbiasedns.samplers.loop.state import State, started
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.report import PARTIAL, PAST_TOP, short_of_the_aim, thrift_remarks
from unbiasedns.samplers.optimise.surface import Surface

# Each mirror doubles the list of an unfinished run's modes, so it has the images in so many.
LISTED_MIRRORS = 6

NO_IMPORTANCE = Caution(
    "draws-not-used",
    "Importance sampling was not used, because {}; this is the nested run's estimate, with its "
    "error. Use a larger budget, or parameters in which the posterior is simpler.",
)
ALLOWED = (
    "The error is above the precision, as it allows {:.2g} for mass that the proposal may miss. "
    "More draws would not reduce that."
)


def findings(state: State, context: Context, finished: bool) -> Findings:
    """The best estimate that there is, with all that the result needs to judge it."""
    notes = [note for e in state.explorations if e.ending for note in endings.explain(e)]
    measured = proposing.measured(state, context)
    draws, counted = reported_draws(state, measured)
    found = Findings(draws=draws, unbiased=_unbiased(state, context, draws))
    if draws is None and state.complete:
        signs = missed.by_nested_runs(state, context)
    else:
        signs = missed.by_draws(state, context, measured if counted else None)
    # An exploration adapts to its own points, and so backs nothing.
    backed = counted or state.complete or (draws and _pilot_is_sound(state, context, draws))
    found = replace(found, model_error=missed.error_of(signs) if backed else np.inf)
    if draws is None and not state.explorations:
        found = replace(found, draws=_first_sample(state, context))
    if finished and (counted or state.complete):
        error = measured.error if measured and counted else nesting.nested_error(state)
        notes += _shortfalls(state, context, signs, None if counted else measured, error)
        remarks = _remarks(state, context, counted, error)
        if counted and (entered := state.ledger.last(Measured)) and not notes:
            remarks += _allowed(context, entered)
        found = replace(found, remarks=remarks, used=_used(state, context, counted))
    elif finished and not state.reading(context).unresolved:
        notes.append(PARTIAL)
    notes += _tail_warnings(state, context) if finished else []
    notes, modes = list(dict.fromkeys(notes)), state.modes
    switching = modes.symmetry.switching
    found = replace(found, notes=tuple(notes), switching=switching, optima=modes.optima())
    found = found if finished else replace(found, peaks=_peaks(state, context))
    if not state.explorations:
        return found
    first = state.explorations[0]
    live = state.nested.points if state.nested else first.live and first.live.points
    return replace(
        found,
        replicas=tuple(state.complete or _provisional(state)),
        adaptive=not state.complete,
        tail_index=min((p.tail_index for p in state.plans), default=_tail_index(context, first)),
        live=None if finished or not live else live.x,
        levels=first.frozen().summary(),
    )


def _tail_warnings(state: State, context: Context) -> list[Caution]:
    notes = tails.of_explorations(context.prior, state.explorations)
    said = any(e.ending == Ending.UNRESOLVED for e in state.explorations)
    if not (said or state.reading(context).straightened.neck):
        notes += tails.of_the_top(Surface(context, context.target.log_f), state.modes)
    if state.learning and len((sample := state.learning.sample).state):
        notes += tails.of_sample(context.prior, sample.state, sample.weights, unresolved=not said)
    return notes


def _pilot_is_sound(state: State, context: Context, pilot: Draws) -> bool:
    """Whether it has enough effective draws for its own error to mean something, and the search
    has been made and has no mode that it lacks."""
    size = effective_size(context.target.log_f(pilot) + pilot.log_ratio)
    news = state.hunt is not None and len(state.modes.found) > state.hunt.known
    searched = state.ledger.last(Searched) is not None and not news
    return bool(state.learning and state.learning.trial and searched and size >= FEWEST_EFFECTIVE)


def _peaks(state: State, context: Context) -> Draws | None:
    """The tops of the separate modes that the search has found and their mirror images, the
    highest first."""
    modes, surface = state.modes, Surface(context, context.target.log_f)
    if not (rows := modes.separate()):
        return None
    y = modes.centres(surface)[rows]
    logl = np.take(modes.heights, rows) - surface.log_prior(y)
    tops = surface.leave(y)
    for mirror in modes.symmetry.mirrors[:LISTED_MIRRORS]:
        images = mirror.image(tops)
        new = modes.distances(surface, images).min(axis=0) > context.prior.ndim
        tops, logl = np.concatenate([tops, images[new]]), np.append(logl, logl[new])
    order = np.argsort(-logl, kind="stable")
    x = context.prior.transform(tops[order])
    return Draws(logl[order], x, x[:, :0], np.zeros(len(x)), len(x))


def _first_sample(state: State, context: Context) -> Draws | None:
    """The points around the optima, with Laplace's ln Z, for a run that has nothing better yet."""
    if state.learning is None or (sample := state.learning.sample).height is None:
        return None
    rows = np.flatnonzero(sample.height > -np.inf)
    if not len(rows):
        return None
    x, height = context.prior.transform(sample.state[rows]), sample.height[rows]
    log_weights = normalise(log_of(sample.weights[rows]))
    log_mass = log_weights + state.learning.integrand.log_total - height
    return Draws(height, x, x[:, :0], log_mass + np.log(len(rows)), len(rows))


def _tail_index(context: Context, exploration: Exploration) -> float:
    if not exploration.ending or exploration.cut_short:  # the flank of a peak says nothing of it
        return np.inf
    record = exploration.closed().record()
    return Plan.of(context, exploration.target, exploration.frozen(), record).tail_index


def reported_draws(state: State, measured: Measured | None) -> tuple[Draws | None, bool]:
    """The sample to report, if that is better than the nested run; and whether it was counted."""
    measurement, learning = state.measurement, state.learning
    if learning is None:
        return None, False
    if measurement is None or measured is None:
        trial, pilot = learning.trial, learning.pilot
        usable = pilot and not state.complete and len(pilot.value)
        few = trial and pilot and pilot.total < 10 * trial.variance
        return pilot if usable and not (few and state.explorations) else None, False
    if measured.faults and state.complete:
        # A doubtful sample still beats a nested run that is far noisier. Its check will warn.
        rougher = nesting.nested_error(state) > min(3 * measured.error, 2 * HOPELESS)
        if measured.faults != (Fault.HEAVY_TAILS,) or not rougher:
            return None, False
    return (None, False) if Fault.EMPTY in measured.faults else (measurement.sample(), True)


def _unbiased(state: State, context: Context, draws: Draws | None) -> Unbiased | None:
    """Under a budget alone the number of replicas depends on nothing but their costs (ζ)."""
    first, records = state.unbiased, [replica.record for replica in state.complete]
    adapted = state.ledger.repeated or state.ledger.past_top
    if first is None or draws or context.effort.aim or adapted or not records:
        return first
    each = [[part.estimate(r).log for r in records] for part in context.target.parts()]
    logs = np.logaddexp.reduce(each, axis=1) - np.log(len(records))
    return Unbiased(logs, first.size * len(records))


def _provisional(state: State) -> list[Replica]:
    """The best that is known before a whole replica is: the run so far, or else the exploration."""
    replicas, run = list(state.replicas), state.nested
    for side, exploration in list(enumerate(state.explorations))[len(replicas) :]:
        points = run.points if run and side == state.side else None
        if run and points and points.value.max() > exploration.levels[-1].contour.value:
            plan = state.plans[side]
            replicas.append(plan.replica(run.record(run.closed(plan)), run.rounds()))
        elif exploration.live is not None:
            target = exploration.target
            replicas.append(Replica(exploration.record(), 1.0, target.sign, target.meeting_point()))
    return replicas if len(replicas) == len(state.explorations) else []


def _shortfalls(
    state: State,
    context: Context,
    signs: list[missed.Missed],
    unused: Measured | None,
    error: float,
) -> list[Caution]:
    """The warnings of a finished run. `unused` are draws that were made, and are not reported."""
    nested = state.ledger.last(Nested) or Nested()
    notes = missed.warnings_of(signs) + missed.of_the_search(state, context)
    if state.ledger.past_top and (unused or not state.measurement):
        notes.append(PAST_TOP)
    if unused and not state.safety_net:
        notes.append(NO_IMPORTANCE.format(" and ".join(unused.faults)))
    if notes or (state.safety_net and context.effort.cap == np.inf):
        return notes
    return short_of_the_aim(context, error, full=nested.full and not state.safety_net)


def _remarks(state: State, context: Context, counted: bool, error: float) -> tuple[str, ...]:
    remarks, measurement = [], state.measurement
    if state.modes.optimisations or state.modes.curtailed:
        remarks.append(
            state.modes.account(
                context.search == 0 and not state.explorations, context.search_budget
            )
        )
    if state.modes.found and started(context) and context.search != 0 and not state.explorations:
        remarks.append(_beyond_start(state, context))
    if state.safety_net and not counted:
        remarks.append(
            "No proposal fits this posterior, which is probably a thin curved ridge or sheet, so "
            "the estimate is that of nested sampling."
        )
    if counted and (straightened := state.reading(context).straightened).scales:
        columns = context.prior.columns_of_coordinates
        names = ", ".join(context.prior.names[columns[i]] for i in straightened.scales)
        plural = "s" * (len(straightened.scales) > 1)
        remarks.append(
            f"A hierarchical density was fitted: given the scale{plural} {names}, "
            "the other parameters are nearly Gaussian."
        )
    if counted and (rounds := sum(trial.learned for trial in state.ledger.every(Trial))):
        remarks.append(
            f"A flow was trained in {rounds} round{'s' * (rounds > 1)}, as no mixture fitted."
        )
    if counted and measurement and measurement.plan.cost < 1:
        remarks.append(
            f"An emulator, with a median error of {state.ledger.trials[-1].error:.2g} in ln L, "
            "chose which draws got a call; every weight is from a true call."
        )
    if counted and measurement and measurement.schedule:
        remarks.append(
            f"Each draw was annealed through {len(measurement.schedule.betas)} temperatures."
        )
    if symmetry := state.modes.symmetry:
        kinds = ["label switching"] * bool(symmetry.switching.groups)
        kinds += ["mirror symmetry"] * bool(symmetry.mirrors)
        remarks.append(
            f"{' with '.join(kinds).capitalize()} makes {round(np.exp(symmetry.log_count)):,} "
            "copies of each mode; all are counted."
        )
    return (*remarks, *thrift_remarks(context, error))


def _allowed(context: Context, measured: Measured) -> tuple[str, ...]:
    """A remark if only the allowance for missed mass keeps the error above a named precision."""
    whole, aim = np.hypot(measured.error, measured.allowance), 1.05 * context.effort.aim
    short = whole > aim >= measured.error and not context.effort.thrifty
    return (ALLOWED.format(measured.allowance),) if short else ()


def _used(state: State, context: Context, counted: bool) -> tuple[str, ...]:
    """The parts that `methods` has a sentence for."""
    measurement = state.measurement if counted else None
    proposal = state.learning.proposal if state.learning and counted else None
    parts = {
        "exploration": state.explorations,
        "start": started(context) and not state.explorations,
        "search": state.modes.starts,
        "hierarchy": proposal and state.hierarchy,
        "flow": proposal and proposal.flow,
        "emulator": measurement and measurement.plan.cost < 1,
        "annealing": measurement and measurement.schedule,
    }
    return tuple(name for name, used in parts.items() if used)


def _beyond_start(state: State, context: Context) -> str:
    """The share of the posterior in the modes that hardly any point of the start is nearest to."""
    assert state.learning is not None and context.start is not None
    surface, modes, sample = (
        Surface(context, context.target.log_f),
        state.modes,
        state.learning.sample,
    )

    def shares(points: Array, weights: Array | None) -> Array:
        nearest = modes.distances(surface, modes.symmetry.folded(points)).argmin(axis=0)
        return np.bincount(nearest, weights, len(modes.found)) / (
            len(points) if weights is None else 1
        )

    mass = shares(sample.state, sample.weights) if len(sample.state) else modes.shares()
    missed = float(mass @ (np.array(modes.apart) & (shares(context.start, None) < mass / 20)))
    sides = modes.symmetry.sides(context.start)  # a mirror image is another solution
    copies, counts = 2.0 ** sides.shape[1], np.unique(sides, axis=0, return_counts=True)[1]
    missed = 1 - (1 - missed) * np.sum(counts >= len(sides) / copies / 20) / copies
    if missed < 0.005:
        return "The start had points in every mode that the search found."
    return (
        f"The start missed {missed:.0%} of the mass, which lies in other modes; ln Z includes it."
    )
