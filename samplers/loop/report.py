"""What a run has to show at any moment: its estimate, and the reasons to doubt it."""

import math
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_of, normalise
from unbiasedns.core.derived import FEWEST_EFFECTIVE
from unbiasedns.core.draws import Draws
from unbiasedns.core.run import Findings, Replica, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.termination import Dlogz
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.loop import handover, nesting
from unbiasedns.samplers.loop.learning import SERIOUS
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.loop.verdict import HOPELESS, Fault, faults
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.optimise.surface import Surface

# A budget with more than this share left has not been reached.
UNSPENT = 0.25

UNCOVERED = (
    "The proposal does not cover {:.0%} of the posterior's points, so the estimate is probably "
    "low; the error allows for that. Raise budget, or use parameters in which the posterior is "
    "simpler."
)
LATE = (
    "New modes kept turning up: the last search added {:.0%} of the mass, so others are probably "
    "lost. Raise budget, compare several seeds, or narrow the prior and add up the parts."
)
FORGOTTEN = (
    "A point was evaluated that stands far above what the estimate covers, and the mass around it "
    "has not been measured, so the estimate is probably low. Raise budget, or give start=."
)
UNSETTLED = (
    "The annealed chains had not settled, so the estimate is probably low and its error too small. "
    "Raise budget, or use parameters in which the posterior is more nearly Gaussian, such as the "
    "other form, centred or not, of a hierarchical model."
)
LONELY = (
    "Some modes were reached from one starting point only, so others are probably lost. Raise "
    "search, or narrow the prior and add up the parts."
)
SHORTFALL = (
    "The draws fall short of an earlier estimate, so the proposal probably misses part of the "
    "posterior, such as the far end of a thin curved ridge. Raise budget."
)
DLOGZ = (
    "termination='dlogz' is biased, and misses any peak beyond the point where it stops. Use it "
    "for comparison only, and the default for results."
)
PAST_TOP = (
    "A nested run went past the top of its frozen levels, so the exploration had missed a mode and "
    "the run went on with levels of its own, which biases it. Repeat it with other seeds, and try "
    "method='split'."
)
PARTIAL = (
    "The budget ran out before anything had been counted, so the estimate is partial and biased. "
    "Raise budget."
)
NO_IMPORTANCE = (
    "Importance sampling was not used, because {}; this is the nested run's estimate, with its "
    "error. Use a large budget without precision, or parameters in which the posterior is simpler."
)
NEITHER = (
    "The run stopped at a relative error of {:.2g}, short of the precision, since the {:,.0f} "
    "calls that were left would not pay for another estimate. Raise budget."
)
FULL = (
    "The run stopped at a relative error of {:.2g}, at the limit of {} GB of stored points. Merge "
    "several runs to go further."
)


def findings(state: State, context: Context, finished: bool) -> Findings:
    notes = [note for e in state.explorations if e.ending for note in endings.explain(e)]
    draws, counted = reported_draws(state, context)
    found = Findings(draws=draws, unbiased=_unbiased(state, context, draws))
    if counted or state.complete:
        errors = [_missed(state, draws)]
        if draws and state.measurement:
            errors += [state.measurement.unseen(context), state.measurement.rise(context) / 2]
        found = replace(found, model_error=math.hypot(*errors))
    else:  # a pilot has not been searched around, and an exploration adapts to its own points
        backed = draws is not None and _pilot_is_sound(state, context, draws)
        found = replace(found, model_error=_missed(state, draws) if backed else np.inf)
        if draws is None and not state.explorations:
            found = replace(found, draws=_first_sample(state, context))
    if finished and (counted or state.complete):
        notes += _shortfalls(state, context, draws)
        found = replace(found, remarks=_remarks(state, context, draws))
    elif finished and not (state.explorations and endings.unseen(state.explorations[0])):
        notes.append(PARTIAL)
    notes, modes = list(dict.fromkeys(notes)), state.modes
    found = replace(found, notes=tuple(notes), switching=modes.switching, optima=modes.optima())
    if not state.explorations:
        return found
    first = state.explorations[0]
    live = state.nested.points if state.nested else first.live and first.live.points
    return replace(
        found,
        replicas=tuple(state.complete or _provisional(state)),
        adaptive=not state.complete,
        tail_index=min((p.tail_index for p in state.plans), default=_tail_index(context, first)),
        upper_bound=endings.log_upper_bound(first),
        live=None if finished or not live else live.x,
        levels=first.frozen().summary(),
    )


def _pilot_is_sound(state: State, context: Context, pilot: Draws) -> bool:
    """Whether it has enough effective draws for its own error to mean something."""
    size = effective_size(context.target.log_f(pilot) + pilot.log_ratio)
    return bool(state.learning and state.learning.trials and size >= FEWEST_EFFECTIVE)


def _first_sample(state: State, context: Context) -> Draws | None:
    """The points around the optima, with Laplace's ln Z, for a run that has nothing better yet."""
    if state.learning is None or (sample := state.learning.sample).height is None:
        return None
    rows = np.flatnonzero(sample.height > -np.inf)
    if not len(rows):
        return None
    x, height = context.prior.transform(sample.state[rows]), sample.height[rows]
    log_weights = normalise(log_of(sample.weights[rows]))
    log_mass = log_weights + state.learning.integrand.log_totals[0] - height
    return Draws(height, x, x[:, :0], log_mass + np.log(len(rows)), len(rows))


def _tail_index(context: Context, exploration: Exploration) -> float:
    if not exploration.ending or exploration.cut_short:  # the flank of a peak says nothing of it
        return np.inf
    record = exploration.closed().record()
    return Plan.of(context, exploration.target, exploration.frozen(), record).tail_index


def reported_draws(state: State, context: Context) -> tuple[Draws | None, bool]:
    """The sample to report, if that is better than the nested run; and whether it was counted."""
    measurement, learning = state.measurement, state.learning
    if learning is None:
        return None, False
    if measurement is None or not measurement.parts:
        trial = learning.trials[-1] if learning.trials else None
        usable = learning.pilot and not state.complete and len(learning.pilot.value)
        few = trial and learning.pilot and learning.pilot.total < 10 * trial.variance
        return learning.pilot if usable and not (few and state.explorations) else None, False
    draws, doubts = measurement.sample(), faults(state, context)
    if doubts and state.complete:
        # A doubtful sample still beats a nested run that is far noisier. Its check will warn.
        rougher = state.nested_error() > min(3 * _error(state, context, draws), 2 * HOPELESS)
        if set(doubts) != {Fault.HEAVY_TAILS} or not rougher:
            return None, False
    return (draws, True) if len(draws.value) else (None, False)


def _unbiased(state: State, context: Context, draws: Draws | None) -> Unbiased | None:
    """Under a budget alone the number of replicas depends on nothing but their costs (ζ)."""
    if isinstance(context.termination, Dlogz) or not context.target.drawable:
        return None
    first, records = state.unbiased, [replica.record for replica in state.complete]
    if first is None or draws or context.effort.aim or state.explored_again or state.past_top:
        return first
    each = [[part.estimate(r).log for r in records] for part in context.target.parts()]
    if not records:
        return first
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


def _lost_share(state: State, draws: Draws | None) -> float:
    """The share of the mass that has been seen, and is not in the estimate."""
    learning, measurement = state.learning, state.measurement
    if draws is not None and learning is not None:
        late = learning.found / (1 + learning.found) if learning.found < np.inf else 0.0
        annealed = measurement is not None and measurement.schedule is not None
        return max(late, 0.0 if annealed or not learning.trials else learning.trials[-1].missed / 2)
    if len(state.replicas) != 1 or not state.explorations[0].target.posterior:
        return 0.0
    record = state.explorations[0].record()  # a small nested run may die out early
    weights = np.exp(normalise(state.explorations[0].target.log_f(record) + record.log_mass))
    beyond = float(weights[record.value > state.replicas[0].record.value.max()].sum())
    return beyond if beyond > 2 * SERIOUS else 0.0


def _missed(state: State, draws: Draws | None) -> float:
    """If a share s is left out, ln Z is low by -ln(1 - s). That is counted as one more error."""
    return float(-np.log1p(-min(_lost_share(state, draws), 0.9)))


def _shortfalls(state: State, context: Context, draws: Draws | None) -> list[str]:
    effort, learning, measurement = context.effort, state.learning, state.measurement
    notes = [DLOGZ] * isinstance(context.termination, Dlogz)
    if draws is None:
        notes += [PAST_TOP] * state.past_top
        notes += [FORGOTTEN] * _forgotten(state, context)
        if measurement and measurement.parts and not state.safety_net:
            notes.append(NO_IMPORTANCE.format(" and ".join(dict.fromkeys(faults(state, context)))))
    elif learning is not None and measurement is not None:
        lost = _lost_share(state, draws)
        if lost > SERIOUS:
            notes.append((LATE if learning.found > SERIOUS else UNCOVERED).format(lost))
        notes += [FORGOTTEN] * (learning.surprised and lost <= SERIOUS)
        notes += [SHORTFALL] * (Fault.SHORTFALL in faults(state, context))
        notes += [UNSETTLED] * (measurement.rise(context) > 2 * HOPELESS)
        rough = measurement.schedule and measurement.variance(context) > 10 * (
            1 + measurement.forecast
        )
        notes += [UNSETTLED] * bool(learning.unsettled or rough)
    if not state.explorations and context.search != 0 and state.modes.lonely_share() > 2 * SERIOUS:
        notes.append(LONELY)
    unlimited = effort.aim and effort.allowance(1) == np.inf
    error = _error(state, context, draws)
    if (
        error > 1.05 * effort.aim
        and (unlimited or state.full())
        and not state.safety_net
        and not notes
    ):
        notes.append(FULL.format(error, MAX_BYTES >> 30))
    elif not effort.thrifty and 0 < 1.05 * effort.aim < error and not notes:
        unspent = UNSPENT * effort.cap < context.calls_left < np.inf
        notes += [NEITHER.format(error, context.calls_left)] * unspent
    return notes


def _forgotten(state: State, context: Context) -> bool:
    """Whether the nested runs lack a part of the posterior that was seen before them."""
    if state.learning is None:
        return nesting.forgotten(state, state.replicas)
    if not (state.safety_net and state.replicas and state.learning.trials):
        return False
    return state.learning.leaves_out(context, state.replicas[0].record)


def _error(state: State, context: Context, draws: Draws | None) -> float:
    if draws is None:
        return state.nested_error()
    log_f = context.target.log_f(draws)
    return math.hypot(draws.integrate(log_f).relative_error, draws.unseen_share(log_f))


def _remarks(state: State, context: Context, draws: Draws | None) -> tuple[str, ...]:
    remarks, effort, measurement = [], context.effort, state.measurement
    if state.modes.optimisations:
        remarks.append(state.modes.account(context.search == 0 and not state.explorations))
    if (
        state.modes.found
        and handover.started(context)
        and context.search != 0
        and not state.explorations
    ):
        remarks.append(_beyond_start(state, context))
    if state.safety_net and draws is None:
        remarks.append(
            "No proposal fits this posterior, which is probably a thin curved ridge or sheet, so "
            "the estimate is that of nested sampling."
        )
    if draws and measurement and measurement.schedule:
        remarks.append(
            f"Each draw was annealed through {len(measurement.schedule.betas)} temperatures."
        )
    if state.modes.switching.groups:
        copies = round(np.exp(state.modes.switching.log_count))
        remarks.append(f"Label switching makes {copies:,} copies of each mode; all are counted.")
    if effort.thrifty and state.finding_calls and _error(state, context, draws) > 1.05 * effort.aim:
        remarks.append(
            f"An error of {effort.aim:g} would have cost many more calls; name a precision to "
            "pursue it."
        )
    return tuple(remarks)


def _beyond_start(state: State, context: Context) -> str:
    """The share of the posterior in the modes that hardly any point of the start is nearest to."""
    assert state.learning is not None and context.start is not None
    surface, modes, sample = (
        Surface(context, context.target.log_f),
        state.modes,
        state.learning.sample,
    )

    def shares(points: Array, weights: Array | None) -> Array:
        nearest = modes.distances(surface, modes.switching.sorted(points)).argmin(axis=0)
        return np.bincount(nearest, weights, len(modes.found)) / (
            len(points) if weights is None else 1
        )

    mass = shares(sample.state, sample.weights) if len(sample.state) else modes.shares()
    missed = float(mass @ (np.array(modes.apart) & (shares(context.start, None) < mass / 20)))
    if missed < 0.005:
        return "The start had points in every mode that the search found."
    return (
        f"The start missed {missed:.0%} of the mass, which lies in other modes; ln Z includes it."
    )
