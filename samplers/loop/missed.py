"""The one measure of missed mass. Each sign of it gives a share of the integral, and a cause.

If a share s is left out, ln Z is low by -ln(1 - s). That is counted as one more error, and a share
above SERIOUS is also a warning.
"""

import math
from dataclasses import dataclass

from unbiasedns.core.cautions import Caution
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop import nesting
from unbiasedns.samplers.loop.learning import SERIOUS
from unbiasedns.samplers.loop.ledger import Fault, Measured, Searched, Tuned
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.nested.report import share_left_above
from unbiasedns.samplers.search.agreement import FEWEST
from unbiasedns.samplers.search.lost import FORGOTTEN

# A sign that says nothing of how much is missing stands for this share; and none for more than
# MOST.
UNKNOWN, MOST = 2 * SERIOUS, 0.9
# Annealed draws had not settled if their variance is so many times their pilot's.
ROUGH = 10
# About this share, for each unit of the weights' variance up to so many, lies so deep in a funnel's
# neck that the hierarchical density does not follow it.
DEEP_NECK, ROUGH_NECK = 0.01, 2.0
# A warning gives the heights of so many searches.
QUOTED = 3

UNCOVERED = Caution(
    "uncovered",
    "The proposal does not cover {:.0%} of the posterior's points, so the estimate is probably "
    "low; the error allows for that. Raise budget, or use parameters in which the posterior is "
    "simpler.",
)
LATE = Caution(
    "late-modes",
    "New modes kept turning up: the last search added {:.0%} of the mass, so others are probably "
    "lost. Raise budget, compare several seeds, or narrow the prior and add up the parts.",
)
UNSETTLED = Caution(
    "annealing-unsettled",
    "The annealed chains had not settled, so the estimate is probably low and its error too small. "
    "Raise budget, or use parameters in which the posterior is more nearly Gaussian.",
)
FUNNEL = Caution(
    "funnel",
    "Some parameters set the scale of the others, but no hierarchical density could be fitted, so "
    "the run may have stayed in a funnel's neck and be far too low. Raise budget, or give a start= "
    "from the bulk of the posterior.",
)
LONELY = Caution(
    "lonely-modes",
    "Some modes were reached from one starting point only, so others are probably lost. Raise "
    "search, or narrow the prior and add up the parts.",
)
DISPUTED = Caution(
    "searches-disagree",
    "The likelihood has very many optima, and too few searches agreed on the highest: the next "
    "best ended {} below it in ln L. So a far higher one may have been missed. Compare several "
    "seeds and believe the highest, or narrow the prior.",
)
SHORTFALL = Caution(
    "draws-fall-short",
    "The draws fall short of an earlier estimate, so the proposal probably misses part of the "
    "posterior, such as the far end of a thin curved ridge. Raise budget.",
)


@dataclass(frozen=True)
class Missed:
    share: float
    cause: Caution | None = (
        None  # none where the estimator allows for it, so that it only widens the error
    )


def error_of(signs: list[Missed]) -> float:
    """What they add, in quadrature, to the error of ln Z."""
    return math.hypot(*(math.log1p(-min(sign.share, MOST)) for sign in signs))


def warnings_of(signs: list[Missed]) -> list[Caution]:
    """The causes of the serious ones."""
    return [sign.cause.format(sign.share) for sign in signs if sign.cause and sign.share > SERIOUS]


def by_draws(state: State, context: Context, measured: Measured | None) -> list[Missed]:
    """The signs that the counted draws miss mass; or the pilot's, where there are none yet."""
    ledger = state.ledger
    searched, tuned = ledger.last(Searched) or Searched(), ledger.last(Tuned) or Tuned()
    signs = [Missed(searched.found / (1 + searched.found), LATE)]
    if ledger.trials and not (measured and measured.annealed):
        signs.append(Missed(ledger.trials[-1].uncovered / 2, UNCOVERED))
    if measured is None:
        return signs
    rough = measured.annealed and measured.variance > ROUGH * (1 + measured.forecast)
    signs += [
        Missed(UNKNOWN * (searched.surprised and not warnings_of(signs)), FORGOTTEN),
        Missed(measured.unseen),
        Missed(UNKNOWN * (Fault.SHORTFALL in measured.faults), SHORTFALL),
        # Longer chains reach more of the mass that a fit lacks. So an estimate that is still rising
        # is probably still low, and the figures of the zoo put that at about half the last rise.
        Missed(
            max(-math.expm1(-measured.rise / 2), UNKNOWN * (rough or tuned.unsettled)), UNSETTLED
        ),
    ]
    straightened = state.reading(context).straightened
    signs.append(Missed(UNKNOWN * (straightened.suspected and not ledger.trials), FUNNEL))
    signs.append(Missed(straightened.neck * DEEP_NECK * min(measured.variance, ROUGH_NECK)))
    # In a funnel the optima say nothing of the mass.
    if not (state.explorations or straightened.neck) and context.search != 0:
        signs.append(Missed(state.modes.lonely_share() / 2, LONELY))
    return signs


def of_the_search(state: State, context: Context) -> list[Caution]:
    """Return a warning if the landscape is rugged, and its top has been reached too seldom."""
    modes, agreement = state.modes, state.modes.agreement
    rugged = modes.needs_agreement(context) and not state.reading(context).straightened.neck
    agreed = agreement.agreeing() >= FEWEST
    if agreed or not rugged or len(agreement.heights) < FEWEST:
        return []
    return [DISPUTED.format(", ".join(f"{nats:,.0f}" for nats in agreement.shortfalls()[:QUOTED]))]


def by_nested_runs(state: State, context: Context) -> list[Missed]:
    """The signs that the replicas lack a part of the posterior that was seen before them."""
    first, record, learning = state.explorations[0], state.replicas[0].record, state.learning
    if learning is None:
        forgot = nesting.forgotten(state)
    else:
        forgot = bool(state.safety_net and learning.trial and learning.leaves_out(context, record))
    signs = [Missed(UNKNOWN * forgot, FORGOTTEN)]
    if len(state.replicas) == 1:  # a small run may die out early
        signs.append(Missed(share_left_above(first, record)))
    return signs
