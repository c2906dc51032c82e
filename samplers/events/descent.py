"""From any failure to its design point, the likeliest failure of its kind.

A line from the failure toward the origin meets the boundary, which gives a plane. The next line
aims at the nearest point that all the planes so far allow (Veinott 1967). That finds a corner of k
planes in k steps. Where the planes prove too strict, the boundary bends toward the origin, and the
search begins again from the nearer point, as that of Hasofer and Lind does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.events.boundary import SPECK, Crossing, cross, normal_at
from unbiasedns.samplers.events.limit_state import Margin
from unbiasedns.samplers.events.ways import Way
from unbiasedns.samplers.optimise.asking import Procedure

# One search follows at most so many lines, and so many more for each plane of its corner.
LINES, PER_PLANE = 20, 2
# It has arrived when it can gain no more than this in distance.
ARRIVED = 1e-3
# It has reached a known way within this distance of its design point.
NEAR = 1.0
# A corner is tested at this distance on each side; or at ROUGH, if its planes get no better.
NUDGE, ROUGH = 2e-4, 5e-3
# It begins again from this far beyond its best point, so that there is room for a slope.
RUN_UP = 0.2
# A far wall is looked for up to this distance, along a line that keeps CLEAR of the other planes.
# One that lies farther has little mass behind it.
WALL, CLEAR = 1.0, 0.01
# A wall faces its plane, to this cosine. Otherwise the line has left by a side that bends.
OPPOSITE = 0.9
# A region is thin if its wall is this near. A slope across it would jump out.
THIN = 0.02
# A part of a normal, a multiplier or a residual that is smaller than this is taken for zero.
ROUNDING = 1e-6


def descend(margin: Margin, start: Array, known: Sequence[Way] = ()) -> Procedure[Way | None]:
    """Find the way to fail that this point (d,) of the region leads to; None if it is a speck.

    It ends early with one of the `known` ways, if it reaches that and is no nearer to the origin.
    """
    met: list[Array] = []
    way = yield from _descend(margin, start, known, met)
    involved = (np.abs(np.vstack([0 * start, *met])) > ROUNDING).any(axis=0)
    return way and replace(way, inputs=involved)


def _descend(
    margin: Margin, start: Array, known: Sequence[Way], met: list[Array]
) -> Procedure[Way | None]:
    """Do that, and add the normals that are met to a list."""
    d, best = len(start), start
    open_space = Way(np.zeros(d), np.zeros((0, d)), np.zeros(0), np.zeros(0), margin.index)
    planes = corner = open_space  # all that have been met, and those that hold the nearest point
    lines = 0
    while lines < LINES + PER_PLANE * len(corner.near):
        lines += 1
        crossing = yield from cross(margin, start, corner.point)
        if crossing is not None and crossing.length < SPECK:
            break
        before = _length(best)
        best = min(best, corner.point if crossing is None else crossing.inside, key=_length)
        if corner is open_space and _length(best) < 10 * ARRIVED:
            return open_space
        if abs((before if crossing is None else _length(best)) - corner.beta) < ARRIVED:
            return (yield from _with_walls(margin, replace(corner, point=best)))
        if met and (reached := _reached(known, best)):
            return reached
        if crossing is None or corner.beta > _length(best):
            start = yield from _run_up(margin, best)
            planes = corner = open_space
            continue
        planes = yield from _with_plane_at(margin, planes, crossing)
        met.append(planes.normals[-1:])
        if (nearest := _nearest_corner(planes)) is None:
            break
        stalled, corner = nearest.beta < corner.beta + SPECK, nearest
        if confirmed := (yield from _confirmed(margin, corner, ROUGH if stalled else NUDGE)):
            return (yield from _with_walls(margin, confirmed))
        if stalled:
            break
    return (yield from _unlocated(margin, replace(open_space, point=best, located=False)))


def _reached(known: Sequence[Way], z: Array) -> Way | None:
    if not known:
        return None
    distances = np.linalg.norm([way.point for way in known] - z, axis=1)
    nearest = known[distances.argmin()]
    return nearest if distances.min() < NEAR and nearest.beta < _length(z) else None


def _unlocated(margin: Margin, way: Way) -> Procedure[Way | None]:
    """Give a point that led nowhere the plane that faces the origin; None if it is a speck."""
    normal = way.point / way.beta
    wall = yield from cross(margin, way.point, way.point + WALL * normal)
    if wall is not None and wall.length < SPECK:
        return None
    return _with_plane(way, normal, way.beta, np.inf if wall is None else way.beta + wall.length)


def _length(z: Array) -> float:
    return float(np.linalg.norm(z))


def _with_plane(way: Way, normal: Array, near: float, far: float) -> Way:
    normals = np.vstack([way.normals, normal])
    return replace(
        way, normals=normals, near=np.append(way.near, near), far=np.append(way.far, far)
    )


def _thin_directions(way: Way) -> Array:
    return np.linalg.qr(way.normals[way.far < np.inf].T)[0].T


def _with_plane_at(margin: Margin, planes: Way, crossing: Crossing) -> Procedure[Way]:
    """Add the boundary's plane, if it has one; with its far wall, if the region is thin."""
    if (normal := (yield from normal_at(margin, crossing, _thin_directions(planes)))) is None:
        return planes
    wall = yield from cross(margin, crossing.inside, crossing.inside + THIN * normal)
    # A line that leaves at once has mostly crossed one of the other planes.
    is_wall = wall is not None and (wall.length > SPECK or not len(planes.near))
    far = normal @ wall.outside if wall and is_wall else np.inf
    return _with_plane(planes, normal, float(normal @ crossing.inside), float(far))


def _nearest_corner(planes: Way) -> Way | None:
    """Return the point within the planes that is nearest to the origin, with those that hold it.

    This is the least-distance programme of Lawson and Hanson. It is None if they enclose nothing.
    """
    from scipy.optimize import nnls

    if not len(planes.near):
        return None
    matrix = np.vstack([planes.normals.T, planes.near])
    wanted = np.append(np.zeros(len(planes.point)), 1)
    try:
        multipliers = nnls(matrix, wanted)[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    residual, active = matrix @ multipliers - wanted, multipliers > ROUNDING * multipliers.max()
    if residual[-1] > -ROUNDING or not 0 < active.sum() <= len(planes.point):
        return None
    point = -residual[:-1] / residual[-1]
    return Way(
        point, planes.normals[active], planes.near[active], planes.far[active], planes.margin
    )


def _confirmed(margin: Margin, corner: Way, nudge: float) -> Procedure[Way | None]:
    """Return the corner, moved just inside, if the region really ends at each of its planes."""
    nudges = np.minimum(nudge, (corner.far - corner.near) / 2)
    inner = corner.point + np.linalg.pinv(corner.normals) @ nudges
    holds = yield from margin.holds(np.vstack([inner, corner.point - nudge * corner.normals]))
    return replace(corner, point=inner) if holds[0] and not holds[1:].any() else None


def _run_up(margin: Margin, z: Array) -> Procedure[Array]:
    farther = z * (1 + RUN_UP / _length(z))
    return farther if (yield from margin.holds(farther[None]))[0] else z


def _with_walls(margin: Margin, way: Way) -> Procedure[Way]:
    """Look behind each plane for the end of the region, moving along all the others."""
    directions, far = np.linalg.pinv(way.normals).T, way.far.copy()
    # Planes that are nearly alike stand for one curved boundary.
    distinct = np.linalg.norm(directions, axis=1) < 2
    inward = np.where(distinct & (far == np.inf), CLEAR, 0)
    start = way.point + inward @ directions
    for i in np.flatnonzero(inward):
        crossing = yield from cross(margin, start, start + WALL * directions[i])
        if crossing is None or crossing.length < SPECK:
            continue
        facing = yield from normal_at(margin, crossing, _thin_directions(way))
        if facing is not None and facing @ way.normals[i] < -OPPOSITE:
            far[i] = max(way.normals[i] @ crossing.outside, way.near[i] + SPECK)
    return replace(way, far=far)
