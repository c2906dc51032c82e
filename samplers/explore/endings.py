"""What the way in which a run ended means for the result, in sentences for the user."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import BudgetTooSmall
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import KEPT, Ending

# An upper bound allows for so many of the exploration's own standard errors.
EXPLORATION_SIGMAS = 3
# By the rule of three, no hit in n draws bounds p by 3/n.
NO_HIT = 3


def unseen(exploration: Exploration) -> bool:
    """Whether the exploration ended without one point in the event."""
    if exploration.estimand.ceiling == np.inf or not exploration.ending or exploration.live is None:
        return False
    return bool(exploration.live.points.value.max() <= exploration.estimand.ceiling)


def hopeless(exploration: Exploration) -> bool:
    """Whether there is nothing for a nested run to measure, since no threshold was reached."""
    if not unseen(exploration) or exploration.live is None:
        return False
    lowest = min(part.ceiling for part in exploration.estimand.parts())
    return exploration.ending == Ending.STARVED or exploration.live.points.value.max() <= lowest


def out_of_budget(context: Context, exploration: Exploration) -> Exploration:
    """End an exploration that was not going to reach the event anyway; otherwise raise."""
    if exploration.stagnating():
        return replace(exploration, ending=Ending.STARVED)
    raise BudgetTooSmall(
        f"budget={context.rule.cap:,} is too small for the exploration, which had reached "
        f"ln X = {exploration.tally.log_volume:.1f} and was still climbing; raise budget "
        f"to at least {4 * context.rule.cap:,}, or for a costly function use method='kriging'"
    ) from None


def log_upper_bound(exploration: Exploration) -> float:
    """On ln p after no hit: the rule of three, with room for the error of ln X. Else NaN."""
    if not unseen(exploration) or exploration.live is None:
        return np.nan
    log_volume, draws = exploration.tally.log_volume, exploration.live.count.sum()
    if len(exploration.levels) > 1:
        draws = exploration.chains
    error = np.sqrt(-KEPT * log_volume / exploration.chains)
    return min(log_volume + EXPLORATION_SIGMAS * error + np.log(NO_HIT / draws), 0.0)


def explain(exploration: Exploration) -> list[Caution]:
    """The warnings that its ending calls for."""
    assert exploration.live is not None
    top, depth = exploration.live.points.value.max(), exploration.tally.log_volume
    notes: list[Caution] = []
    if unseen(exploration):
        notes.append(
            Caution(
                "event-not-reached",
                f"No score above {exploration.estimand.ceiling:g} was found: the highest was "
                f"{top:g}. That probability is given as 0, and is below "
                f"{np.exp(log_upper_bound(exploration)):.2g} unless the event lies apart from the "
                "slopes of the score. Check the threshold and the sign of the score, and use a "
                "score that rises gradually toward the event.",
            )
        )
    if (
        len(exploration.levels) == 1
        and exploration.ending == Ending.TIED
        and exploration.estimand.posterior
    ):
        notes.append(
            Caution(
                "no-structure",
                f"No structure was seen: the likelihood was {top:g} at all "
                f"{exploration.live.count.sum():,.0f} points drawn from the prior. The result is "
                "right if it really is constant. If that value is a penalty, or a stand-in for "
                "-inf, return -inf there, or narrow the prior to the allowed region.",
            )
        )
    elif exploration.ending == Ending.UNRESOLVED:
        notes.append(
            Caution(
                "unresolved",
                f"The run ended at ln X = {depth:.1f} because floating point could no longer tell "
                "its points or their values apart, so the part above is missing. Rescale or "
                "recentre the parameters and the function; for a far upper tail, give the prior as "
                "SciPy distributions, which resolve more of it than a transform.",
            )
        )
    elif exploration.ending == Ending.DEEP:
        notes.append(
            Caution(
                "too-deep",
                f"The run ended at its limit of depth, ln X = {depth:.0f}, so the part above is "
                "missing. Check that the function is bounded or integrable, or narrow the prior.",
            )
        )
    elif exploration.ending == Ending.BUDGET:
        notes.append(
            Caution(
                "exploration-cut-short",
                "The exploration was stopped to save the budget before the values had levelled "
                "off, so a narrow peak farther up would be missed. Start a new run with a larger "
                "budget.",
            )
        )
    elif exploration.ending == Ending.TIED and exploration.estimand.log_depth > -np.inf:
        notes.append(
            Caution(
                "tied-at-top",
                f"Every point tied at {top:g} before the volume fell to p, so that is taken as the "
                "largest score. If it is not, use a score that keeps rising.",
            )
        )
    return notes


def searchable(context: Context, exploration: Exploration) -> bool:
    """Whether it reached the top of a likelihood on which optimisers can work."""
    reached = exploration.ending == Ending.REACHED
    return reached and exploration.estimand.by_likelihood and context.prior.in_cube
