"""The values of discrete parameters. Each is a mode, and no slope leads from one to another."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.surface import Surface

# A parameter is discrete if a step of NUDGE in the cube leaves it as it was. Its values are read on
# a grid of so many points, and tried if they are at most so many.
NUDGE, GRID, MOST_VALUES = 1e-7, 2000, 300


def is_discrete(prior: Prior) -> Array:
    """Say which coordinates (d,) give a parameter that a small step leaves as it was."""
    place = prior.fixed_trial * np.sqrt(0.9)  # which is on no step
    state = place + NUDGE * np.eye(prior.ndim + 1, prior.ndim)
    x = prior.transform(state)
    return (x[:-1] == x[-1])[np.arange(prior.ndim), prior.columns_of_coordinates]


def other_values(surface: Surface, modes: Modes) -> Array:
    """Return the heaviest mode's top (n, d) with each value of a discrete parameter that no mode
    has."""
    prior, centres = surface.context.prior, surface.leave(modes.centres(surface))
    top, columns = centres[[int(np.argmax(modes.log_masses))]], prior.columns_of_coordinates
    known, found = prior.transform(centres), [top[:0]]
    for j in np.flatnonzero(is_discrete(prior)):
        state = np.repeat(top, GRID, axis=0)
        state[:, j] = cube.fold((np.arange(GRID) + 0.5) / GRID)
        values = prior.transform(state)[:, columns[j]]
        distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
        if len(distinct) <= MOST_VALUES:
            found.append(state[(first + counts // 2)[~np.isin(distinct, known[:, columns[j]])]])
    return np.concatenate(found)
