"""Where a line leaves a region, and which way the boundary faces there.

Neither needs a slope. Where the score has one, the direction takes a twentieth of the calls.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.events.limit_state import Margin
from unbiasedns.samplers.optimise.asking import Procedure

# These three are shares of the way from the boundary back to where the line began. The boundary is
# found to the first. Slopes are taken at the second, as the score may have a cliff at the edge; and
# over a step of the third, which is short enough to stay inside.
RESOLVED, INSIDE, STEP = 1e-6, 1e-2, 1e-4
# A stretch is tried at these places. They are not round, or a periodic region could hold them all.
TRIED = np.sqrt([0.06, 0.26, 0.57])
# With no slope, the boundary's own shift is measured, after a step of this share.
SHIFT = 1e-3
# A region that ends within this distance of a point is a speck.
SPECK = 1e-8
# The score is taken for linear if it is so to within this share.
LINEAR = 0.05


@dataclass(frozen=True)
class Crossing:
    start: Array  # (d,) where the line began, inside the region
    inside: Array  # (d,) its last point there
    outside: Array  # (d,) and one just beyond

    @property
    def length(self) -> float:
        """Of the stretch inside."""
        return float(np.linalg.norm(self.start - self.inside))


def cross(margin: Margin, start: Array, end: Array) -> Procedure[Crossing | None]:
    """Find where the line from a point (d,) inside first leaves the region; None if it does not."""
    low, high = 0.0, 1.0
    shares = np.append(TRIED, 1.0)
    floor = SPECK / max(float(np.linalg.norm(end - start)), 1.0)
    while high - low > RESOLVED * low and high > floor:
        tried = low + shares * (high - low)
        holds = yield from margin.holds(start + tried[:, None] * (end - start))
        if len(shares) > len(TRIED) and holds.all():
            return None
        first = int(np.append(holds, False).argmin())
        low, high = np.array([low, *tried, high])[[first, first + 1]]
        shares = TRIED
    return Crossing(start, start + low * (end - start), start + high * (end - start))


def normal_at(margin: Margin, crossing: Crossing, fixed: Array) -> Procedure[Array | None]:
    """Find the boundary's unit normal (d,), which points inward; None if it has none.

    No step is taken along the orthonormal directions `fixed` (k, d), in which the region is thin.
    """
    back = crossing.start - crossing.inside
    depths = yield from margin.depth(crossing.inside + np.outer([0, INSIDE / 2, INSIDE], back))
    edge, half, whole = depths
    # A jump or a kink shows that the slope inside is not that of this boundary.
    smooth = np.isfinite(depths).all() and max(edge, abs(2 * half - whole)) < LINEAR * whole
    if smooth:
        normal = yield from _slope(margin, crossing, whole, fixed)
    else:
        normal = yield from _tilt(margin, crossing, fixed)
    return normal / np.linalg.norm(normal) if normal @ back > 0 else None


def _slope(margin: Margin, crossing: Crossing, depth: float, fixed: Array) -> Procedure[Array]:
    """Return a multiple of the gradient (d,), by forward differences."""
    z = crossing.inside + INSIDE * (crossing.start - crossing.inside)

    def changes(steps: Array) -> Procedure[Array]:
        return (yield from margin.depth(z + STEP * crossing.length * steps)) - depth

    rises = yield from _along_each(changes, fixed)
    return np.where(np.isfinite(rises), rises / depth, 0)


def _tilt(margin: Margin, crossing: Crossing, fixed: Array) -> Procedure[Array]:
    """Return a multiple of the normal (d,), from how the boundary shifts along the line."""
    back, step = crossing.start - crossing.inside, SHIFT * crossing.length

    def shifts(steps: Array) -> Procedure[Array]:
        pairs = np.vstack([crossing.inside + step * steps, crossing.outside + step * steps])
        inner, outer = np.split((yield from margin.holds(pairs)), 2)
        return inner.astype(float) + outer - 1  # 1 if both are now inside, and -1 if neither is

    signs = yield from _along_each(shifts, fixed)
    if len(rows := np.flatnonzero(signs)) < 2:
        return signs
    moved = crossing.inside + step * _units(rows, fixed)
    low, high = np.full(len(rows), -0.5), np.full(len(rows), 0.5)
    while high[0] - low[0] > RESOLVED:
        middle = (low + high) / 2
        holds = yield from margin.holds(moved + np.outer(middle, back))
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    signs[rows] = -middle
    return signs


def _along_each(effect: Callable[[Array], Procedure[Array]], fixed: Array) -> Procedure[Array]:
    """Return the effect (d,) of a unit step along each coordinate.

    Groups of √d are tried first, since most ways to fail depend on few inputs. The steps in a group
    differ in size, so that their effects do not cancel.
    """
    d = fixed.shape[1]
    group = np.arange(d) // int(np.sqrt(d))
    steps = (group == np.unique(group)[:, None]) * (0.5 + np.sqrt(np.arange(2, d + 2)) % 0.5)
    matters = (yield from effect(steps - steps @ fixed.T @ fixed)) != 0
    effects = np.zeros(d)
    if len(rows := np.flatnonzero(matters[group])):
        effects[rows] = yield from effect(_units(rows, fixed))
    return effects


def _units(coordinates: Array, fixed: Array) -> Array:
    return (coordinates[:, None] == np.arange(fixed.shape[1])) - fixed.T[coordinates] @ fixed
