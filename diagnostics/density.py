"""Densities of weighted samples in one or two parameters, for plots.

A posterior may have a peak a hundredth as wide as its range, so no one bandwidth serves. The cells
of the grid are therefore narrow where the samples are dense, and the smoothing is over cells. The
grid ends at the prior's bounds, and what is smoothed past its edge is put back. What is smoothed is
the ratio of the counts to a fitted mixture (Hjort and Glad 1995), so that a peak keeps its shape.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample, weighted_quantiles
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import fit_weighted

# A grid has so many cells along each parameter.
CELLS = 160
# A grid leaves out the share TAIL of the mass on each side, and then grows by MARGIN of its range.
TAIL, MARGIN = 0.001, 0.1
# This share of the cells are spread evenly, and the rest by the mass.
EVEN = 0.5
# The cells' widths are smoothed over this share of them.
PILOT_WIDTH = 0.03
# For a single sample in one dimension or two, the kernel is this share of the grid wide.
WIDTHS = {1: 0.28, 2: 0.22}
# The blur is undone in so many passes, and a density below ROUNDING of the highest counts as that.
PASSES, ROUNDING = 3, 1e-12
# The mixture that is the first guess is fitted to SAMPLE points, taken as half independent.
SAMPLE, ITERATIONS, INDEPENDENCE = 1000, 8, 0.5
# This share of that guess is the plain smoothed histogram, so that it is nowhere empty.
BLURRED = 0.005
# A hollow that stays above this share of a contour's level may be noise.
SHALLOW = 0.5
# A patch inside a contour may be noise if its samples are worth fewer independent ones than this.
FEWEST = 3
# The kernel leans no further than this correlation.
MOST_CORRELATION = 0.995
# A parameter with at most so many values is discrete, and each value gets a cell.
MOST_VALUES = 30


@dataclass(frozen=True)
class Grid:
    edges: Array
    discrete: bool = False

    @staticmethod
    def of(values: Array, weights: Array, bounds: Array) -> "Grid":
        from scipy.ndimage import gaussian_filter1d

        low, high = weighted_quantiles(values, weights, np.array([TAIL, 1 - TAIL]))
        distinct = np.unique(values[(values >= low) & (values <= high)])
        if len(distinct) <= MOST_VALUES:
            half = np.diff(distinct).min() / 2 if len(distinct) > 1 else 0.5
            return Grid(np.unique(np.append(distinct - half, distinct + half)), True)
        low, high = np.clip(
            np.array([low, high]) + MARGIN * (high - low) * np.array([-1, 1]), *bounds
        )
        inside = (values > low) & (values < high)
        order = values[inside].argsort()
        x = np.concatenate([[low], values[inside][order], [high]])
        mass = np.concatenate([[0], np.cumsum(weights[inside][order]), [weights[inside].sum()]])
        place = EVEN * (x - low) / (high - low) + (1 - EVEN) * mass / mass[-1]
        widths = np.diff(np.interp(np.linspace(0, 1, CELLS + 1), place, x))
        density = gaussian_filter1d(np.log(widths + np.spacing(high - low)), PILOT_WIDTH * CELLS)
        rough = low + np.append(0, np.cumsum(widths))
        middles = (rough[1:] + rough[:-1]) / 2
        x = np.unique(np.append(rough, middles))
        per_unit = np.exp(-np.interp((x[1:] + x[:-1]) / 2, middles, density))
        place = np.append(0, np.cumsum(per_unit * np.diff(x)))
        return Grid(np.interp(np.linspace(0, place[-1], CELLS + 1), place, x))

    @property
    def points(self) -> Array:
        """Where the cells' densities are drawn: their middles, but the outer ones at the ends."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.concatenate([self.edges[:1], middles, self.edges[-1:]])


def density(columns: list[Array], weights: Array, grids: list[Grid], size: float) -> Array:
    """On the grids' `points`, from samples that are worth `size` independent ones."""
    from scipy.signal import fftconvolve

    counts = np.histogramdd(columns, [grid.edges for grid in grids], weights=weights)[0]
    kernel, area = _kernel(counts, grids, size), np.ones(())
    for grid in grids:
        area = np.multiply.outer(area, np.diff(grid.edges))

    def smoothed(cells: Array) -> Array:
        return np.maximum(fftconvolve(cells, kernel, "same"), ROUNDING * cells.max())

    # Each pass multiplies by the smoothed ratio of the counts to what is expected. That undoes the
    # blur of the last, and the unevenness of the cells (after Jones, Linton and Nielsen 1995).
    observed = smoothed(counts)
    heights = observed / smoothed(area)
    if not any(grid.discrete for grid in grids):
        heights = BLURRED * heights + (1 - BLURRED) * _mixture(columns, weights, grids)
    for _ in range(PASSES):
        heights = heights * observed / smoothed(heights * area)
    return np.pad(heights, 1, "edge")


def _mixture(columns: list[Array], weights: Array, grids: list[Grid]) -> Array:
    """The density in each cell of a Gaussian mixture fitted to the samples."""
    drawn = resample(log_of(weights), SAMPLE, np.random.default_rng(0))
    rows, counts = np.unique(drawn, return_counts=True)
    low, span = np.array([(grid.edges[0], np.ptp(grid.edges)) for grid in grids]).T
    y = (np.column_stack(columns)[rows] - low) / span
    mixture = fit_weighted(y, counts / SAMPLE, cluster(y, INDEPENDENCE), ITERATIONS)
    cells = np.stack(np.meshgrid(*(grid.points[1:-1] for grid in grids), indexing="ij"), axis=-1)
    log_density = mixture.log_density((cells.reshape(-1, len(grids)) - low) / span)
    return np.exp(log_density).reshape(cells.shape[:-1]) * weights.sum() / span.prod()


def _kernel(counts: Array, grids: list[Grid], size: float) -> Array:
    """A Gaussian that leans as the cells' contents do, so that a thin ridge stays thin."""
    d = len(grids)
    width = (
        CELLS
        * WIDTHS[d]
        * max(size, 1) ** (-1 / (d + 4))
        * np.array([not g.discrete for g in grids])
    )
    reach = [np.arange(-r, r + 1) / max(w, 1) for w in width for r in [int(4 * w)]]
    offsets, lean = np.meshgrid(*reach, indexing="ij"), 0.0
    if d == 2 and width.all():
        covariance = np.cov(np.indices(counts.shape).reshape(2, -1), aweights=counts.ravel())
        lean = covariance[0, 1] / np.sqrt(covariance.diagonal().prod() + 1)
        lean = float(np.clip(lean, -MOST_CORRELATION, MOST_CORRELATION))
    squared = sum(o**2 for o in offsets) - 2 * lean * offsets[0] * offsets[-1]
    return np.exp(-squared / (2 * (1 - lean**2)))


def contour_levels(
    heights: Array, grids: list[Grid], columns: list[Array], weights: Array, shares: Array
) -> Array:
    """The heights above which just these shares of the samples' weight lie."""
    from scipy.interpolate import RegularGridInterpolator

    at = RegularGridInterpolator(
        [g.points for g in grids], heights, bounds_error=False, fill_value=0
    )
    return weighted_quantiles(at(np.column_stack(columns)), weights, 1 - shares)


def without_holes(heights: Array, levels: Array) -> Array:
    """On a flat region noise alone crosses a level. So a hollow that is shallow is filled."""
    from scipy import ndimage

    heights = heights.copy()
    for level in levels:
        hollows, n = ndimage.label(heights < level)
        floors = np.append(0, ndimage.minimum(heights, hollows, np.arange(1, n + 1)))
        heights[floors[hollows] > SHALLOW * level] = level * (1 + np.sqrt(ROUNDING))
    return heights


def without_islands(
    heights: Array, levels: Array, grids: list[Grid], columns: list[Array], weights: Array
) -> Array:
    """Sink the patches that rest on a draw or two, as one heavy draw is no sign of a mode."""
    from scipy import ndimage

    heights, edges = heights.copy(), [grid.edges for grid in grids]
    sums = np.pad(np.histogramdd(columns, edges, weights=weights)[0], 1)
    squares = np.pad(np.histogramdd(columns, edges, weights=weights**2)[0], 1)
    for level in levels[::-1]:
        patches, n = ndimage.label(heights > level)
        each = np.arange(1, n + 1)
        mass = ndimage.sum_labels(sums, patches, each)
        thin = mass**2 <= FEWEST * ndimage.sum_labels(squares, patches, each)
        if not thin.all():
            heights[np.isin(patches, each[thin])] = level * (1 - np.sqrt(ROUNDING))
    return heights
