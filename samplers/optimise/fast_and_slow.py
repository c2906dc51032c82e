"""BFGS for a likelihood in which only some parameters are slow to change.

Slopes are taken along axes of which most leave the slow parameters alone. Now and then the whole
curvature among those, and between them and the others, is measured too, which takes no more slow
calls. So BFGS has only the slow parameters' own curvature to learn.
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.optimise.asking import Procedure, heights_at
from unbiasedns.samplers.optimise.bfgs import MOST_GROWTH, Bfgs, Differences
from unbiasedns.samplers.slow import slow_first

# Second differences need a longer step than slopes do, and so does the noise of a slow solver.
DIFFERENCE = 0.02
# The curvature is measured in one iteration of so many, and for at most so many fast parameters:
# its calls grow as their square.
EVERY, MOST_FAST = 3, 40


class FastAndSlow(Bfgs):
    """Its arguments are those of `Ascent`."""

    _taken = 0  # the batches of differences so far

    def _differences(self, y: Array, axes: Array) -> Procedure[Differences]:
        (n, d), slow = y.shape, self.surface.context.slow
        turn, axes = slow_first(axes, slow)
        sizes = np.minimum(DIFFERENCE, self.surface.room(y[:, None], axes) / 3)
        steps = sizes[..., None] * axes
        curved = self._taken % EVERY == 0 and d - len(slow) <= MOST_FAST
        self._taken += 1
        i, j = np.triu_indices(d if curved else 0)
        i, j = i[j >= len(slow)], j[j >= len(slow)]
        shifts = np.concatenate([np.zeros((n, 1, d)), steps, steps[:, i] + steps[:, j]], axis=1)
        heights = yield from heights_at(y[:, None] + shifts)

        rises = heights[:, 1:] - np.maximum(heights[:, :1], 2 * FORBIDDEN)
        known = np.abs(rises) < -FORBIDDEN / 10
        once, twice = np.hsplit(np.where(known, rises, 0.0), [d])
        curvature = np.tile(np.eye(d), (n, 1, 1))
        rows = np.flatnonzero(known.all(axis=1))
        between = ((once[:, i] + once[:, j] - twice) / (sizes[:, i] * sizes[:, j]))[rows]
        curvature[rows[:, None], i, j] = curvature[rows[:, None], j, i] = between
        # A forward difference falls by half its curvature.
        slopes = once / sizes + sizes * curvature.diagonal(axis1=1, axis2=2) / 2
        change = _whitening(curvature, len(slow)) @ turn if curved else None
        return Differences(heights[:, 0], np.einsum("nji,nj->ni", turn, slopes), change)


def _whitening(curvature: Array, s: int) -> Array:
    """Return the matrices (n, d, d) that make the fast axes one standard deviation long, and have
    the first s take the fast parameters along, so that those stay at their best."""
    values, vectors = np.linalg.eigh(curvature[:, s:, s:])
    roots = np.sqrt(np.maximum(np.abs(values), MOST_GROWTH**-2))
    fast = vectors.swapaxes(1, 2) / roots[..., None]
    change = np.tile(np.eye(curvature.shape[1]), (len(curvature), 1, 1))
    change[:, s:, s:] = fast
    change[:, :s, s:] = -curvature[:, :s, s:] @ fast.swapaxes(1, 2) @ fast
    return change
