"""What the way in which a run ended means for the result, in sentences for the user."""

import numpy as np

from unbiasedns.core.errors import BudgetTooSmall
from unbiasedns.samplers.climb.ladder import KEPT, Ending
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.scout.scout import Scout

SCOUT_SIGMAS = 3  # of room for the scout's own error in an upper bound
NO_HIT = 3  # the rule of three: no hit in n draws bounds p by 3/n


def unseen(scout: Scout) -> bool:
    """Whether the scout ended without one point in the event."""
    if scout.target.ceiling == np.inf or not scout.ending or scout.live is None:
        return False
    return bool(scout.live.points.value.max() <= scout.target.ceiling)


def hopeless(scout: Scout) -> bool:
    """Whether there is nothing for a walk to measure, since no threshold was reached."""
    if not unseen(scout) or scout.live is None:
        return False
    lowest = min(part.ceiling for part in scout.target.parts())
    return scout.ending == Ending.STARVED or scout.live.points.value.max() <= lowest


def out_of_budget(context: Context, scout: Scout) -> None:
    """End a scout that was not going to reach the event anyway; otherwise raise."""
    if scout.stagnating():
        scout.ending = Ending.STARVED
        return
    raise BudgetTooSmall(
        f"budget={context.effort.cap:,} is too small for the scout, which had reached "
        f"ln X = {scout.tally.log_volume:.1f} and was still climbing; raise budget severalfold, "
        "or for a costly function use method='kriging'"
    ) from None


def log_upper_bound(scout: Scout) -> float:
    """On ln p after no hit: the rule of three, with room for the scout's own error. Else NaN."""
    if not unseen(scout) or scout.live is None:
        return np.nan
    log_volume, draws = scout.tally.log_volume, scout.live.count.sum()
    if len(scout.rungs) > 1:
        draws = scout.chains
    error = np.sqrt(-KEPT * log_volume / scout.chains)
    return min(log_volume + SCOUT_SIGMAS * error + np.log(NO_HIT / draws), 0.0)


def explain(scout: Scout) -> list[str]:
    assert scout.live is not None
    top, depth = scout.live.points.value.max(), scout.tally.log_volume
    notes = []
    if unseen(scout):
        notes.append(
            f"No score above {scout.target.ceiling:g} was found: the highest was {top:g}. That "
            f"probability is given as 0, and is below {np.exp(log_upper_bound(scout)):.2g} unless "
            "the event lies apart from the slopes of the score. Check the threshold and the sign "
            "of the score, and use a score that rises gradually toward the event."
        )
    if len(scout.rungs) == 1 and scout.ending == Ending.TIED and scout.target.posterior:
        notes.append(
            f"No structure was seen: the likelihood was {top:g} at all "
            f"{scout.live.count.sum():,.0f} points drawn from the prior. The result is right if "
            "it really is constant. If that value is a penalty, or a stand-in for -inf, return "
            "-inf there, or narrow the prior to the allowed region."
        )
    elif scout.ending == Ending.UNRESOLVED:
        notes.append(
            f"The run ended at ln X = {depth:.1f} because floating point could no longer tell its "
            "points or their values apart, so the part above is missing. Rescale or recentre the "
            "parameters and the function; for a far upper tail, give the prior as SciPy "
            "distributions, which resolve more of it than a transform."
        )
    elif scout.ending == Ending.DEEP:
        notes.append(
            f"The run ended at its limit of depth, ln X = {depth:.0f}, so the part above is "
            "missing. Check that the function is bounded or integrable, or narrow the prior."
        )
    elif scout.ending == Ending.BUDGET:
        notes.append(
            "The scout was stopped to save the budget before the values had levelled off, so a "
            "narrow peak farther up would be missed. Start a new run with a larger budget."
        )
    elif scout.ending == Ending.TIED and scout.target.log_depth > -np.inf:
        notes.append(
            f"Every point tied at {top:g} before the volume fell to p, so that is taken as the "
            "largest score. If it is not, use a score that keeps rising."
        )
    return notes
