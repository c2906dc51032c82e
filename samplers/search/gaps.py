"""The gaps between optima that lie along one curved ridge.

An optimiser stalls on a thin curved ridge, so its ends mark the ridge at random places and leave
stretches of it unknown. The straight line between two ends leaves the ridge, as if they were
separate modes. But the plane that bisects that line cuts the ridge, and is as high there as they.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.bfgs import maximise
from unbiasedns.samplers.optimise.restarts import TOLERANCE
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.modes import Modes
from unbiasedns.samplers.search.starts import MOST_FOUND, NOTABLE

Pair = tuple[int, int]


def fill_gaps(surface: Surface, modes: Modes) -> None:
    """Halve each gap with a new optimum, until the straight lines keep close to the ridge."""
    tried = set[Pair]()
    while 1 < len(modes.found) <= MOST_FOUND and (pairs := _adjacent(surface, modes) - tried):
        tried |= pairs
        _bisect(surface, modes, np.array(sorted(pairs)))


def _adjacent(surface: Surface, modes: Modes) -> set[Pair]:
    """The pairs that the shortest tree through all the modes joins, unless both are light."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    centres, shares = modes.centres(surface), modes.shares()
    lines = surface.offsets(centres[:, None], centres) / surface.prior_widths
    pairs = np.sort(np.transpose(minimum_spanning_tree(np.linalg.norm(lines, axis=-1)).nonzero()))
    return {(i, j) for i, j in pairs.tolist() if max(shares[i], shares[j]) > NOTABLE}


def _bisect(surface: Surface, modes: Modes, pairs: Array) -> None:
    """Add the top of each plane between the pairs (n, 2), unless it is a pass a nat below both."""
    first, second = modes.centres(surface)[pairs.T]
    lines, d = surface.offsets(second, first), first.shape[1]
    middles, lower = surface.stepped(first, lines / 2), np.take(modes.heights, pairs).min(axis=1)
    # A mode's own points lie d/2 nats below its top, so chains can cross a valley of that order.
    wide = surface(middles) < lower - d
    if d == 1 or not wide.any():
        return
    axes = np.array([modes.found[k].axes for k in pairs[wide, 0]])
    along, normals = lines[wide, None], (lines / surface.prior_widths**2)[wide, :, None]
    across = axes - axes @ normals / (along @ normals) * along
    tops = drive(surface, maximise(surface, middles[wide], across, TOLERANCE))
    for i in np.flatnonzero(tops.height > lower[wide] - 1):
        order = modes.switching.order(surface.leave(tops.y[i, None])[0])
        modes.add(surface, tops.y[i, order], float(tops.height[i]), axes[i][:, order], apart=True)
