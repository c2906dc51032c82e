"""Starting points beside the known modes.

Aliases and mirror images often differ from a known mode in only a few parameters, and their basins
are too small for draws from the prior to hit. So those parameters are redrawn, scanned, or taken
from another optimum.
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
# Aliases span more than this many of their own widths; the pieces of a ring span up to 50.
COMB = 120
# A scan has so many points in each width of a mode, so that several hit an alias squarely.
PER_WIDTH = 7
FEWEST_SCANNED, MOST_SCANNED = 3000, 25_000
# Each period is first tried at so many points. This share of a scan has other coordinates redrawn.
TRIAL, ALSO_REDRAWN = 100, 0.25
# So many peaks of a scan are followed up, each the highest within this share of the range.
PEAKS, NEIGHBOURHOOD = 10, 0.004
# A parameter is discrete if a step of NUDGE in the cube leaves it as it was. Its values are read on
# a grid of so many points, and tried if they are at most so many.
NUDGE, GRID, MOST_VALUES = 1e-7, 2000, 300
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
    heaviest = modes.found[int(np.argmax(modes.log_masses))]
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


def scan(surface: Surface, modes: Modes, most: float) -> Array:
    """Move a period all along its range, with its phases; return the best distinct peaks (n, d).

    Random redraws would hit each of its aliases too seldom to be sure of them. A period is known by
    the narrow optima that lie far apart along it. At most so many calls are made.
    """
    wanted, top = _teeth_to_try(surface, modes), int(np.argmax(modes.log_masses))
    periods, d = np.flatnonzero(wanted), len(wanted)
    if not len(periods) or most < 2 * TRIAL * len(periods):
        return np.zeros((0, d))
    # A strong signal cannot be given up for any other, so the calls go to the weak ones.
    trials = [_along(surface, modes, j, TRIAL)[1] for j in periods]
    losses = np.maximum(modes.heights[top] - np.quantile(trials, 0.9, axis=1, method="higher"), d)
    shares = (losses.min() / losses) ** 2
    counts = np.minimum(wanted[periods], min(most, MOST_SCANNED) * shares / shares.sum())
    peaks = [np.zeros((0, d))]
    for j, n in zip(periods, counts.astype(int), strict=True):
        if n > TRIAL:
            state, heights = _along(surface, modes, j, n)
            peaks.append(state[_distinct_peaks(heights, -(-PEAKS * n // int(counts.sum())))])
    return np.concatenate(peaks)


def _teeth_to_try(surface: Surface, modes: Modes) -> Array:
    """Return how many points (d,) a scan along each coordinate would take; 0 if it is no period."""
    shares, d = modes.shares(), surface.context.prior.ndim
    centres = modes.centres(surface)
    widths = np.array([np.linalg.norm(mode.axes, axis=0) for mode in modes.found])
    width = np.exp(shares @ np.log(widths))
    teeth = np.vstack([centres, surface.enter(np.reshape(modes.donors, (-1, d)))])
    offsets = surface.offsets(teeth, centres[shares.argmax()])
    combed = np.ptp(offsets, axis=0) > COMB * width
    # A comb has several teeth along one coordinate, where unrelated modes differ in every one. The
    # teeth may be far too low to count as modes.
    combed[surface.periodic] = False
    combed &= (len(teeth) > 2) & (2 * combed.sum() <= d + 1)
    # The known optimum may be a broad one, so its width only sets a floor.
    wanted = PER_WIDTH * np.sqrt(12) * surface.prior_widths / np.minimum(width, widths.min(axis=0))
    return np.where(combed, np.maximum(wanted, FEWEST_SCANNED), 0)


def _along(surface: Surface, modes: Modes, j: int, n: int) -> tuple[Array, Array]:
    """Return n states in order along coordinate j, from the heaviest mode, and their heights."""
    context = surface.context
    rng, heaviest = context.rng, modes.found[int(np.argmax(modes.log_masses))]
    state = np.repeat(heaviest.centre(context.prior), n, axis=0)
    # An alias has another phase, and may differ in any few other coordinates too.
    state = np.where(rng.random((n, 1)) < ALSO_REDRAWN, redrawn(state, rng), state)
    angles = _angles(surface, modes, j)
    state[:, angles] = cube.draw((n, len(angles)), rng)
    state[:, j] = cube.fold((np.arange(n) + rng.uniform(1e-9, 1, n)) / n)
    points = context.evaluate(modes.symmetry.folded(state))
    return points.state, surface.log_f(points) + surface.log_prior(surface.enter(points.state))


def _distinct_peaks(heights: Array, n: int) -> Array:
    """Return the rows of the n highest that are also the highest in their own neighbourhoods."""
    from scipy.ndimage import maximum_filter1d

    ranks = heights.argsort(kind="stable").argsort()  # which no plateau can tie
    around = maximum_filter1d(ranks, int(NEIGHBOURHOOD * len(heights)) + 3)
    rows = np.flatnonzero((ranks == around) & (heights > -np.inf))
    return rows[np.argsort(-heights[rows], kind="stable")[:n]]


def discrete(surface: Surface) -> Array:
    """Say which coordinates (d,) give a parameter that a small step leaves as it was."""
    prior = surface.context.prior
    place = prior.fixed_trial * np.sqrt(0.9)  # which is on no step
    state = place + NUDGE * np.eye(prior.ndim + 1, prior.ndim)
    x = prior.transform(state)
    return (x[:-1] == x[-1])[np.arange(prior.ndim), prior.columns_of_coordinates]


def other_values(surface: Surface, modes: Modes) -> Array:
    """Return the heaviest mode's top (n, d) with each value of a discrete parameter that no mode
    has. No slope leads from one value to another."""
    prior, centres = surface.context.prior, surface.leave(modes.centres(surface))
    top, columns = centres[[int(np.argmax(modes.log_masses))]], prior.columns_of_coordinates
    known, found = prior.transform(centres), [top[:0]]
    for j in np.flatnonzero(discrete(surface)):
        state = np.repeat(top, GRID, axis=0)
        state[:, j] = cube.fold((np.arange(GRID) + 0.5) / GRID)
        values = prior.transform(state)[:, columns[j]]
        distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
        if len(distinct) <= MOST_VALUES:
            found.append(state[(first + counts // 2)[~np.isin(distinct, known[:, columns[j]])]])
    return np.concatenate(found)


def _angles(surface: Surface, modes: Modes, j: int) -> Array:
    """The periodic coordinates that may be the phase of coordinate j: those of its planet or line,
    where labels swap."""
    blocks = [block for group in modes.symmetry.switching.groups for block in group if j in block]
    periodic = np.array(surface.context.prior.periodic, int)
    return np.intersect1d(periodic, blocks[0]) if blocks else periodic
