"""Starting points beside the known modes.

Aliases and mirror images often differ from a known mode in only a few parameters, and their basins
are too small for draws from the prior to hit. So those parameters are redrawn, or taken from
another optimum.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.weighted import Weighted

# After each coordinate that is drawn afresh, another is with this probability.
ONE_MORE = 0.6
# This share go to the same quantile of the other tail, which no draw would reach.
MIRRORED = 0.15
# Taken one at a time, a coordinate is tried in so many parts of its prior, with so many calls in
# all.
STRATA, MOST_SPREAD = 64, 8000
# Modes lie apart in a coordinate if they span this many of their widths.
APART = 4
# A coordinate is pinned if it is measured this many times better than the loosest, as a share of
# the prior. No one limit suits every fit, so each start has its own, between these.
PINNED = 10, 100


def telling(surface: Surface, modes: Modes) -> Array:
    """The coordinates in which the known modes lie apart. Further modes are likely to, as well."""
    widths = np.array([np.linalg.norm(mode.axes, axis=0) for mode in modes.found]).max(axis=0)
    centres = modes.centres(surface)
    return np.flatnonzero(np.ptp(surface.offsets(centres, centres[0]), axis=0) > APART * widths)


def redrawn(sample: Array, rng: np.random.Generator, favoured: Array | None = None) -> Array:
    """The states (n, d), each with one coordinate or a few drawn from the prior or mirrored.

    In half of them the first is one of the `favoured`.
    """
    n, d = sample.shape
    counts = rng.geometric(1 - ONE_MORE, (n, 1))
    keys = rng.random((n, d))
    if favoured is not None and len(favoured):
        keys[np.arange(0, n, 2), rng.choice(favoured, (n + 1) // 2)] = -1
    chosen = keys.argsort(axis=1).argsort(axis=1) < counts
    fresh = np.where(rng.random((n, 1)) < MIRRORED, -sample, cube.draw((n, d), rng))
    return np.where(chosen, fresh, sample)


def one_at_a_time(sample: Weighted, rng: np.random.Generator) -> Array:
    """Return states (n, d) of the sample, with each coordinate in turn spread over its prior."""
    d = sample.state.shape[1]
    each = min(STRATA, MOST_SPREAD // d)
    state, rows = sample.sample(each * d, rng), np.arange(each * d)
    state[rows, rows // each] = cube.fold((rows % each + rng.uniform(1e-9, 1, len(rows))) / each)
    return state


def loosened(surface: Surface, modes: Modes, sample: Array) -> Array:
    """Some of the states (n, d), with every coordinate redrawn that the data do not pin.

    A bright foreground or a continuum is about the same in every mode. An optimisation from the
    prior fits that first, and meanwhile drives a faint signal to whatever best mimics the misfit,
    so it nearly always ends in one mode. From here it reaches the others tens of times as often.
    """
    (n, d), rng = sample.shape, surface.context.rng
    heaviest = modes.main
    widths = np.linalg.norm(heaviest.axes, axis=0) / surface.prior_widths
    low, high = np.log(PINNED)
    loose = widths > widths.max() / np.exp(rng.uniform(low, high, (n, 1)))
    # Plain draws, and `redrawn`, give the others.
    novel = (loose.sum(axis=1) > 2) & ~loose.all(axis=1)
    return np.where(loose, cube.draw((n, d), rng), sample)[novel]


def crossed(sample: Array, modes: Modes, rng: np.random.Generator) -> Array:
    """Some of the states (n, d), each with a few coordinates taken from another optimum.

    An optimum that is far too low may have one planet or line right, and the known mode the rest.
    What is taken is a block whose labels swap, if there are such; or else a stretch of coordinates.
    """
    (n, d), switching = sample.shape, modes.symmetry.switching
    if not modes.donors:
        return sample[:0]
    donors = np.array(modes.donors)[rng.integers(len(modes.donors), size=n)]
    if blocks := [block for group in switching.groups for block in group]:
        donors = np.take_along_axis(donors, switching.random_orders(n, d, rng), axis=1)
        taken = np.array([np.isin(np.arange(d), block) for block in blocks])
        taken = taken[rng.integers(len(blocks), size=n)]
    else:
        first, last = np.sort(rng.integers(-d // 2, d + d // 2 + 1, (2, n, 1)), axis=0)
        taken = (first <= np.arange(d)) & (np.arange(d) < last)
    return np.where(taken, donors, sample)[taken.any(axis=1) & (taken.sum(axis=1) <= (d + 1) / 2)]
