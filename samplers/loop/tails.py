"""Warnings for mass that lies where the tail of a prior gives out."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore.rounding import at_the_end
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop.state import State

# A prior's cut tail matters if more than this share of a sample lies there; a stray draw does not.
IN_CUT_TAIL = 0.01

CUT_TAIL = (
    "The mass reaches the end of the tail of prior[{!r}], as far as that can be computed, so what "
    "lies beyond is missing. Give that prior as a SciPy distribution."
)
PAST_FLOATS = (
    "The mass of {!r} lies where floating point can no longer follow the tail of its prior, so "
    "what lies beyond is missing. Check the units and the prior; for a far upper tail, give the "
    "prior as SciPy distributions, which resolve more of it than a transform."
)


def warnings(state: State, context: Context) -> list[str]:
    """One for each parameter whose prior is cut, or can no longer be resolved, where the run has
    ended up."""
    prior = context.prior
    return [
        text.format(prior.names[prior.columns_of_coordinates[i]])
        for text, shares in ((CUT_TAIL, _cut), (PAST_FLOATS, _past_floats))
        for i in np.flatnonzero(shares(state, prior) > IN_CUT_TAIL)
    ]


def _cut(state: State, prior: Prior) -> Array:
    """(d,) the greatest share of any of the run's samples that lies at each cut."""
    if not prior.in_cube:
        return np.zeros(prior.ndim)
    samples = [(e.live.points.state, e.live.count) for e in state.explorations if e.live]
    if state.learning and len(state.learning.sample.state):
        samples.append((state.learning.sample.state, state.learning.sample.weights))
    shares = [weights @ prior.cut(u) / weights.sum() for u, weights in samples]
    return np.max(shares, axis=0, initial=0)


def _past_floats(state: State, prior: Prior) -> Array:
    """(d,) the share of the mass at the end of floating point, unless an exploration has got there
    and says so."""
    said = any(e.ending == Ending.UNRESOLVED for e in state.explorations)
    if state.learning is None or not prior.in_cube or said:
        return np.zeros(prior.ndim)
    sample = state.learning.sample
    return sample.weights @ at_the_end(prior, sample.state)
