"""Standard normal coordinates that depend on each other in pairs, in any way at all.

Each coordinate is cut into bins of equal mass, and its bin depends on that of one parent. The best
such tree joins the pairs that tell most about each other (Chow and Liu 1968). Behind a marginal
transform it follows parameters that switch others on, where a mixture would need a component for
every model.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Density, Mapped
from unbiasedns.samplers.fit.marginals import normalising
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

# A pair's table has so many points in a cell; its noise then costs about a tenth in variance.
POINTS_PER_CELL = 8
# A coordinate has between these numbers of bins.
FEWEST_BINS, MOST_BINS = 3, 16
# Bins times coordinates stay below this, since the square of that sets the cost of a fit.
MOST_CELLS = 400
# Each cell's count is raised by this, so that none is ruled out by a few points.
PSEUDO_COUNT = 0.5


@dataclass(frozen=True)
class Copula:
    order: Array  # (d,) the coordinates, each after its parent
    parents: Array  # (d,) a root is its own
    tables: Array  # (d, k, k) the chance of each bin, given the parent's; even for a root

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) independent positions, each coordinate drawn given its parent in the tree."""
        d, k, _ = self.tables.shape
        bins, below = np.zeros((n, d), int), self.tables.cumsum(axis=2)[..., :-1]
        for j in self.order:
            bins[:, j] = (rng.random((n, 1)) > below[j, bins[:, self.parents[j]]]).sum(axis=1)
        u = (bins + rng.random((n, d))) / k
        return cube.to_normal(cube.fold(u.clip(cube.TINY, cube.BELOW_ONE)))

    def log_density(self, y: Array) -> Array:
        """(n,) at positions (n, d)."""
        d, k, _ = self.tables.shape
        bins = _bins(y, k)
        pairs = np.log(k * self.tables)[np.arange(d), bins[:, self.parents], bins].sum(axis=1)
        return pairs - (squared_norm(y) + d * np.log(2 * np.pi)) / 2


def fit_copula(y: Array, weights: Array, size: float) -> Copula | None:
    """To weighted points (n, d) worth `size` independent ones; None if no pair is tied."""
    from scipy.sparse import csgraph

    n, d = y.shape
    k = int(min(np.sqrt(size / POINTS_PER_CELL), MOST_BINS, MOST_CELLS / d))
    if k < FEWEST_BINS:
        return None
    member = np.zeros((n, d * k), np.float32)
    member[np.arange(n)[:, None], _bins(y, k) + k * np.arange(d)] = np.sqrt(weights)[:, None]
    counts = (
        size * (member.T @ member).astype(float).reshape(d, k, d, k).transpose(0, 2, 1, 3)
        + PSEUDO_COUNT
    )
    given = counts / counts.sum(axis=3, keepdims=True)  # (parent, child, its bin, the child's bin)
    alone = counts.sum(axis=2, keepdims=True) / counts.sum(axis=(2, 3), keepdims=True)
    # Akaike's criterion: a tie must gain more than a nat for each number that it adds.
    gains = np.triu((counts * np.log(given / alone)).sum(axis=(2, 3)) - (k - 1) ** 2, 1).clip(0)
    if not gains.any():
        return None
    forest = csgraph.minimum_spanning_tree(-gains)
    labels = csgraph.connected_components(forest, directed=False)[1]
    order, parents, tables = list[int](), np.arange(d), np.full((d, k, k), 1 / k)
    for root in np.unique(labels, return_index=True)[1]:
        reached, before = csgraph.breadth_first_order(forest, root, directed=False)
        children = reached[1:]
        parents[children], tables[children] = before[children], given[before[children], children]
        order += reached.tolist()
    return Copula(np.array(order), parents, tables)


def _bins(y: Array, k: int) -> Array:
    edges = cube.to_normal(cube.fold(np.arange(1, k) / k))
    return (y > edges[:, None, None]).sum(axis=0, dtype=np.int8).astype(int)


def offer(context: Context, points: Weighted, coordinates: Parametrisation) -> Density | None:
    """The tree, behind the map that makes each marginal a standard normal."""
    if (mapped := normalising(context, points, coordinates.seams)) is None:
        return None
    found = fit_copula(mapped.enter(points.state, context.prior), points.weights, points.size)
    return Mapped(mapped, found) if found else None
