"""The signs that the draws miss mass. Each gives a share of the integral, and a cause.

If a share s is left out, ln Z is low by -ln(1 - s). That is counted as one more error, and a share
above SERIOUS is also a warning. Three signs are measured: the tail of the weights, the known
points that the proposal does not cover, and the search's own estimate. A fourth is that learning
was cut off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from unbiasedns.core.cautions import Caution
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.importance.measurement import Measurement
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.remedies import has_given_up
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.modes.lost import FORGOTTEN

SERIOUS = 0.05
# A sign that says nothing of how much is missing stands for UNKNOWN, and none for more than MOST.
UNKNOWN, MOST = 2 * SERIOUS, 0.9

UNCOVERED = Caution(
    "uncovered",
    "The proposal does not cover {:.0%} of the posterior's points, so the estimate is probably "
    "low; the error allows for that. Raise budget, or use parameters in which the posterior is "
    "simpler.",
)
STILL_LEARNING = Caution(
    "still-learning",
    "The proposal was still finding new parts of the posterior when its learning had to end, so "
    "the estimate is probably low. Raise any budget; or use parameters in which the posterior is "
    "simpler, or marginalise a phase.",
)
LATE = Caution(
    "late-modes",
    "New modes kept turning up: the last search added {:.0%} of the mass, so others are probably "
    "lost. Raise budget, or narrow the prior and add up the parts.",
)
LONELY = Caution(
    "lonely-modes",
    "Some modes were reached from one starting point only, so others are probably lost. Raise "
    "search, or narrow the prior and add up the parts.",
)


@dataclass(frozen=True)
class Missed:
    share: float
    cause: Caution | None = None  # with none, it only widens the error


def error_of(signs: Sequence[Missed]) -> float:
    """Return what they add, in quadrature, to the error of ln Z."""
    return math.hypot(*(math.log1p(-min(sign.share, MOST)) for sign in signs))


def warnings_of(signs: Sequence[Missed]) -> list[Caution]:
    """Return the causes of the serious ones."""
    return [sign.cause.format(sign.share) for sign in signs if sign.cause and sign.share > SERIOUS]


def signs_of(
    context: Context,
    fit: Approximation,
    modes: Modes,
    measurement: Measurement | None,
    *,
    explored: bool,
) -> list[Missed]:
    """Return the signs of a run, which may have `explored` the prior by nested sampling."""
    signs = [Missed(modes.newly_found, LATE), Missed(UNKNOWN if fit.forgets else 0.0, FORGOTTEN)]
    if fit.is_rising or has_given_up(fit):
        signs.append(Missed(UNKNOWN, STILL_LEARNING))
    if measurement is not None and measurement.counted.drawn:
        signs.append(Missed(measurement.unseen_share(context)))
        # A few draws may all have missed the proposal's heavy tails, and then look too much alike.
        signs.append(Missed(1 / measurement.counted.drawn))
    if fit.test is not None:  # the draws still reach about half of what they hardly cover
        signs.append(Missed(fit.test.uncovered / 2, UNCOVERED))
    # In a funnel the optima say nothing of the mass.
    if not (explored or fit.hierarchy or context.search == 0):
        signs.append(Missed(modes.lonely_share() / 2, LONELY))
    return signs
