"""What a pipeline has to show at any moment: its progress, and its findings."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.run import Findings, Replica
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.termination import Dlogz
from unbiasedns.samplers.annealing.pilot import DRIFT
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.pipeline.stages import REFINING
from unbiasedns.samplers.pipeline.state import State
from unbiasedns.samplers.scout import endings
from unbiasedns.samplers.walk import sizing

NEAR_ENOUGH = 1.05  # times the error that was asked for
NEVER_DONE = 0.01  # of a walk's expected calls are shown as still to come, until it ends
SERIOUS = 0.1  # a share of the mass whose absence is worth a warning
MOST_MISSED = 0.9
UNCOVERED = (
    "The proposal does not cover {:.0%} of the mass that the scout saw, so the estimate is "
    "probably low; the error allows for that. Name a precision, so that the run tries harder, or "
    "use parameters in which the posterior is simpler."
)
LATE = (
    "New modes kept turning up: the last look added {:.0%} of the mass, so others are probably "
    "lost. Compare several seeds, or narrow the prior and add up the parts."
)
UNSETTLED = (
    "The annealed chains had not settled, so the estimate is probably low and its error too small. "
    "Raise budget, or use parameters in which the posterior is more nearly Gaussian, such as the "
    "other form, centred or not, of a hierarchical model."
)
ROUGH_WEIGHTS = 8.0  # their variance, at ten times what the schedule was made for
LONELY = (
    "Some peaks were found by one climb only, so others are probably lost. Compare several seeds, "
    "or narrow the prior and add up the parts."
)
CLIMBED = (
    "Modes were looked for by {} climbs, which found {}. No scout was sent, so a mode with "
    "a narrow basin could be missed."
)
MISLED = "The climbs did not bear out the start, or led nowhere, so a scout was sent."
TWINS = "Parameters that swap labels make {:,} copies of each mode; all are counted."
THRIFTY = "An error of {:g} would have cost many more calls; name a precision to pursue it."
DLOGZ = (
    "termination='dlogz' is biased, and misses any peak beyond the point where it stops. Use it "
    "for comparison only, and the default for results."
)
PAST_TOP = (
    "A walk climbed past the top of the scout's ladder, so the scout had missed a mode and the "
    "walk went on with its own levels, which biases it. Repeat the run with other seeds, and try "
    "method='split'."
)
PARTIAL = (
    "The budget ran out before the first walk ended, so the estimate is partial and biased. Raise "
    "budget."
)
NO_IMPORTANCE = (
    "Importance sampling was not used, because {}; this is the walk's estimate, with the walk's "
    "error. Use a large budget without precision, or parameters in which the posterior is simpler."
)
FULL = (
    "The run stopped at a relative error of {:.2g}, at the limit of {} GB of stored points. Merge "
    "several runs to go further."
)


def progress(state: State, context: Context) -> tuple[str, float | None]:
    sampler, annealing = state.importance, state.annealing
    if annealing is not None:
        return "annealing", max(annealing.wanted - annealing.drawn, 1) * annealing.cost(context)
    if sampler is not None and sampler.final:
        return "importance", max(sampler.wanted - sampler.drawn, 0)
    if state.stage in REFINING:
        return str(state.stage), None
    if not state.plans:
        depth = min([scout.tally.log_volume for scout in state.scouts], default=0)
        return f"scout, ln X = {depth:.1f}", None
    ncall, accounts = context.calls.ncall, state.accounts
    walk = sum(sizing.expected_calls(context, state.walker, p, p.size)[0] for p in state.plans)
    began = accounts.began if state.walk or state.replicas else ncall
    left = context.effort.calls_to_come(ncall + accounts.charged, began + walk)
    stage = f"walk {len(state.complete) // len(state.plans) + 1}"
    return stage, None if left is None else max(left, NEVER_DONE * walk)


def findings(state: State, context: Context, finished: bool) -> Findings:
    notes = [note for scout in state.scouts if scout.ending for note in endings.explain(scout)]
    found = Findings(draws=_draws(state))
    if finished and (state.complete or found.draws):
        notes += _shortfalls(state, context, found.draws)
        found = replace(
            found, model_error=_missed(state), remarks=_remarks(state, context, found.draws)
        )
    elif finished and not (state.scouts and endings.unseen(state.scouts[0])):
        notes.append(PARTIAL)
    found = replace(found, notes=tuple(dict.fromkeys(notes)))
    if not state.scouts:
        return found
    first = state.scouts[0]
    live = state.walk.points if state.walk else first.live and first.live.points
    return replace(
        found,
        replicas=tuple(state.complete or _provisional(state)),
        tail_index=min((plan.tail_index for plan in state.plans), default=np.inf),
        upper_bound=endings.log_upper_bound(first),
        live=None if finished or not live else live.x,
        ladder=first.ladder().summary(),
    )


def _draws(state: State) -> Draws | None:
    """Those that passed their checks; or, with no walk to fall back on, any."""
    sampler, annealing = state.importance, state.annealing
    if annealing is not None and annealing.parts:
        return annealing.sample()
    if sampler is not None and sampler.parts and (sampler.passed or not state.scouts):
        return sampler.sample()
    return None


def _provisional(state: State) -> list[Replica]:
    """The best that is known before a whole replica is: the walk so far, or else the scout."""
    replicas, walk = list(state.replicas), state.walk
    for side, scout in list(enumerate(state.scouts))[len(replicas) :]:
        points = walk.points if walk and side == state.side else None
        if walk and points and points.value.max() > scout.rungs[-1].level.value:
            plan = state.plans[side]
            replicas.append(plan.replica(walk.record(walk.closed(plan)), walk.rounds()))
        elif scout.live is not None:
            target = scout.target
            record = target.recorded(scout.closed().record())
            replicas.append(Replica(record, 1.0, target.sign, target.meeting_point()))
    return replicas if len(replicas) == len(state.scouts) else []


def _missed(state: State) -> float:
    """An error in the logarithm, for mass that was seen and is not in the estimate."""
    sampler = state.importance
    if sampler is not None and sampler.passed:
        return float(-np.log1p(-min(max(sampler.missed, sampler.late), MOST_MISSED)))
    if state.annealing or len(state.replicas) != 1 or not state.scouts[0].target.posterior:
        return 0.0
    scout = state.scouts[0]
    record = scout.target.recorded(scout.closed().record())  # a small walk may die out early
    weights = np.exp(normalise(scout.target.log_f(record) + record.log_mass))
    beyond = weights[record.value > state.replicas[0].record.value.max()].sum()
    return float(-np.log1p(-min(beyond, MOST_MISSED))) if beyond > SERIOUS else 0.0


def _shortfalls(state: State, context: Context, draws: Draws | None) -> list[str]:
    effort, sampler, annealing = context.effort, state.importance, state.annealing
    notes = [DLOGZ] * isinstance(context.termination, Dlogz)
    if draws is None:
        notes += [PAST_TOP] * state.past_top
    elif sampler is not None:
        notes += [UNCOVERED.format(sampler.missed)] * (sampler.missed > SERIOUS)
        notes += [LATE.format(sampler.late)] * (sampler.late > 0)
    elif annealing is not None:
        notes += [UNSETTLED] * (
            annealing.drift > DRIFT or annealing.variance(context) > ROUGH_WEIGHTS
        )
    if not state.scouts and state.peaks.lonely_share() > SERIOUS:
        notes.append(LONELY)
    unlimited = effort.aim and effort.allowance(1) == np.inf
    if sampler is not None and sampler.ended and draws is None:
        notes.append(NO_IMPORTANCE.format(sampler.fault))
    elif (error := _error(state, context, draws)) > NEAR_ENOUGH * effort.aim and (
        unlimited or state.full()
    ):
        notes.append(FULL.format(error, MAX_BYTES >> 30))
    return notes


def _error(state: State, context: Context, draws: Draws | None) -> float:
    if draws is None:
        return state.walk_error()
    return draws.integrate(context.target.log_f(draws)).relative_error


def _remarks(state: State, context: Context, draws: Draws | None) -> tuple[str, ...]:
    remarks, sampler, effort = [], state.importance, context.effort
    if not state.scouts:
        remarks.append(CLIMBED.format(state.peaks.climbs, len(state.peaks.found)))
    elif state.guide_failed:
        remarks.append(MISLED)
    elif context.calls.has_gradient:
        remarks.append("Modes were looked for by the scout, and by climbs along the gradient.")
    if state.annealing is not None:
        remarks.append(f"Each draw was annealed through {len(state.annealing.betas)} temperatures.")
    if sampler is not None and sampler.twins.groups:
        remarks.append(TWINS.format(round(np.exp(sampler.twins.log_count))))
    if (
        effort.thrifty
        and state.finding_calls
        and _error(state, context, draws) > NEAR_ENOUGH * effort.aim
    ):
        remarks.append(THRIFTY.format(effort.aim))
    return tuple(remarks)
