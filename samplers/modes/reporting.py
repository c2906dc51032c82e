"""What the search has to tell the user: how far it went, what it found, and what it doubts."""

import numpy as np

from unbiasedns.core.cautions import Caution
from unbiasedns.core.draws import Draws
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.modes.agreement import FEWEST
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.modes.wave import is_lessened
from unbiasedns.samplers.optimise.surface import Surface

# A warning gives the heights of so many searches.
QUOTED = 3
# A search that was cut short has still been thorough if it followed up so many starts.
THOROUGH = 10
# Each mirror doubles the list of an unfinished run's modes, so it has the images in so many.
LISTED_MIRRORS = 6

DISPUTED = Caution(
    "searches-disagree",
    "The likelihood has very many optima, and too few searches agreed on the highest: the next "
    "best ended {} below it in ln L. So a far higher one may have been missed. Raise search, or "
    "narrow the prior.",
)
CUT_SHORT = Caution(
    "search-cut-short",
    "The search for modes ran out of calls before it had followed up the starts that may lead to "
    "others, so one may have been missed. Raise budget, or search_budget.",
)


def extent(context: Context, modes: Modes, *, explored: bool) -> str:
    """Say how far the search went. The run may have `explored` the prior too."""
    if context.search == 0 and not explored:
        return "No search was made (search=0), so this covers only the modes that the start saw."
    # It gives no count of modes: many optima lie along one ridge, and only samples show that.
    made = f"{modes.optimisations} optimisation{'s' * (modes.optimisations != 1)}"
    if modes.curtailed and context.search_budget < np.inf:
        return (
            f"Search: search_budget={context.search_budget:,.0f} was reached, after {made}, so "
            "modes may have been missed."
        )
    if modes.starts < FEWEST:
        return f"Search: {made}, with too few starts from the prior to rule out others."
    agreement, agreed = modes.agreement, ""
    if agreement.is_vouched_for and agreement.agreeing() < FEWEST <= agreement.other_places():
        agreed = " Most ended at lower optima, but χ² leaves no room for a far higher one."
    elif agreement.other_places() >= FEWEST:
        agreed = (
            f" Of {len(agreement.heights)} independent searches, {agreement.agreeing()} agreed."
        )
    return (
        f"Search{', cut short' * modes.curtailed}: {modes.starts} starts from the prior, of which "
        f"{modes.followed} were followed up, and {made} in all; a mode with a small basin may have "
        f"been missed.{agreed}"
    )


def doubts(context: Context, modes: Modes) -> list[Caution]:
    """Return a warning if the top has been reached too seldom to trust, on a landscape that is
    rugged, or that the calls did not suffice to search."""
    agreement, top = modes.agreement, max(modes.heights, default=-np.inf)
    agreed = agreement.agreeing() >= FEWEST or agreement.is_vouched_for
    lower = {round(top - h) for h in agreement.heights + modes.donor_heights if h < agreement.bar}
    if modes.curtailed or is_lessened(context):
        disputed = len(lower) >= FEWEST and (agreement.lacking() > 0 or not agreed)
    else:
        disputed = agreement.other_places() >= FEWEST and not agreed
    if disputed:
        return [DISPUTED.format(", ".join(f"{nats:,}" for nats in sorted(lower)[:QUOTED]))]

    # A user who caps the search has been told what that risks, if all that it tried came back.
    meant = context.search_budget < np.inf and agreement.agreeing() > 1 and not lower
    thorough = agreed and modes.followed >= THOROUGH
    suspect = modes.suspects > 0 or modes.starts == 0
    return [CUT_SHORT] if modes.curtailed and suspect and not (meant or thorough) else []


def peaks(context: Context, modes: Modes) -> Draws | None:
    """Return the tops of the separate modes and their mirror images, the highest first."""
    if not (rows := modes.separate()):
        return None
    surface = Surface(context, context.estimand.log_f)
    tops, logl = surface.leave(modes.centres(surface)[rows]), modes.top_values(context)[rows]
    for mirror in modes.symmetry.mirrors[:LISTED_MIRRORS]:
        images = mirror.image(tops)
        new = modes.distances(surface, images).min(axis=0) > context.prior.ndim
        tops, logl = np.concatenate([tops, images[new]]), np.append(logl, logl[new])
    order = np.argsort(-logl, kind="stable")
    x = context.prior.transform(tops[order])
    return Draws(logl[order], x, x[:, :0], np.zeros(len(x)), len(x))
