"""Warnings for mass that lies where the tail of a prior, or floating point, gives out."""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.rounding import at_the_end, unresolved_top
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.surface import Surface

# A prior's cut tail matters if more than this share of a sample lies there; a stray draw does not.
IN_CUT_TAIL = 0.01

CUT_TAIL = Caution(
    "prior-tail-cut",
    "The mass reaches the end of the tail of prior[{!r}], as far as that can be computed, so what "
    "lies beyond is missing. Give that prior as a SciPy distribution.",
)
PAST_FLOATS = Caution(
    "prior-tail-unresolved",
    "The mass of {!r} lies where floating point can no longer follow the tail of its prior, so "
    "what lies beyond is missing. Check the units and the prior; for a far upper tail, give the "
    "prior as SciPy distributions, which resolve more of it than a transform.",
)
NARROW_TOP = Caution(
    "unresolved",
    "Near the highest mode, floating point can no longer tell the points or their values apart, so "
    "its mass is not known. Rescale or recentre the parameters and the function.",
)


def of_the_top(surface: Surface, modes: Modes) -> list[Caution]:
    """Return a warning if the highest mode that the optimiser has reached is lost in rounding."""
    if not modes.found:
        return []
    top = int(np.argmax(modes.heights))
    centre, widths = modes.centres(surface)[top], np.linalg.norm(modes.found[top].axes, axis=0)
    return [NARROW_TOP] if unresolved_top(modes.heights[top], centre, widths) else []


def of_explorations(prior: Prior, explorations: Sequence[Exploration]) -> list[Caution]:
    """Return a warning for each parameter whose prior is cut where an exploration has ended."""
    lives = [each.live for each in explorations if each.live]
    return [note for live in lives for note in of_sample(prior, live.points.state, live.count)]


def of_sample(
    prior: Prior, state: Array, weights: Array, *, unresolved: bool = False
) -> list[Caution]:
    """Return a warning for each parameter whose prior is cut where a weighted sample lies.

    With `unresolved`, it also looks for the end of floating point, as an exploration does itself.
    """
    if not prior.in_cube:
        return []
    tests = [(CUT_TAIL, prior.cut(state))]
    if unresolved:
        tests.append((PAST_FLOATS, at_the_end(prior, state)))
    return [
        text.format(prior.names[prior.columns_of_coordinates[i]])
        for text, beyond in tests
        for i in np.flatnonzero(weights @ beyond > IN_CUT_TAIL * weights.sum())
    ]
