"""Design points: the likeliest failing point of each way to fail, as FORM finds them.

They are sought in the latent space z, where the prior is a standard normal and "likeliest" means
nearest to the origin. Every point that is kept has truly failed, so the search cannot claim a way
to fail that is not there.
"""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.halfspaces import HalfSpaces

# Slopes are taken over the first of these steps; or the second, where the score is a staircase.
STEPS = 1e-3, 0.5
# They are taken so far inside the event, as the score may have a cliff at its edge.
INSIDE = 0.01
# One search takes at most so many slopes. It ends when a step gains less than ARRIVED in distance.
ITERATIONS, ARRIVED = 12, 1e-3
# A step turns toward the slope by these shares of the way, until one of them gains.
TURNS = 1, 0.4, 0.1
# The edge of the event along a ray is found to this distance, in at most so many calls.
RESOLVED, HALVINGS = 2e-4, 16
# A search has met a known design point if the cosine between their directions is above this.
SAME = 0.98
# A way to fail that is so many deviations farther than the nearest could be has no weight.
BEYOND = 2.5
# A failure is explained by a design point if it lies this share of the way there, in its direction.
EXPLAINED = 0.85
# The search ends after so many starts that found nothing new, or with so many design points.
IDLE, MOST = 3, 64
# A round tries so many draws from the prior, stretched by these shares of the event's distance.
# Any way to fail that matters then takes over one in a hundred of them, whatever the slopes say.
DRAWS, STRETCH = 500, (0.35, 0.7)
# The score is read at so many points on the way to each design point.
PROFILE = 12
# At most so many numbers are evaluated at once.
MOST_NUMBERS = 500_000


@dataclass(frozen=True)
class Designs:
    points: Array  # (k, d)
    profiles: Array  # (k, PROFILE) the score on the way there; see `_way`
    complete: bool = False  # whether the search ended for want of anything more to find
    central: bool = False  # whether the origin fails, so that no direction is singled out

    def explain(self, z: Array) -> Array:
        """(n,) whether each of the failures (n, d) belongs to one of these ways to fail."""
        return _explained(z, self.points) > EXPLAINED

    def above(self, level: float) -> HalfSpaces:
        """Where the score would pass this level, if each way to fail were flat."""
        distances = np.linalg.norm(self.points, axis=1)
        floors = np.minimum.accumulate(self.profiles[:, ::-1], axis=1)[:, ::-1]
        offsets = [np.interp(level, f, _way(b)) for f, b in zip(floors, distances, strict=True)]
        return HalfSpaces(self.points / distances[:, None], np.array(offsets))


def _way(distance: float) -> Array:
    """(PROFILE,) distances from behind the origin to a design point; the last two are close."""
    return np.append(np.linspace(-1, distance - 2 * INSIDE, PROFILE - 1), distance)


def _explained(z: Array, points: Array) -> Array:
    return (z @ points.T / np.square(points).sum(axis=1)).max(axis=1, initial=-np.inf)


@dataclass
class DesignSearch:
    """It keeps what it has found, so that it can be cut short by the budget at any call."""

    context: Context
    distance: float  # √(-2 ln p), by a rough estimate of p
    points: list[Array] = field(default_factory=list)
    profiles: list[Array] = field(default_factory=list)
    complete: bool = False
    central: bool = False
    idle: int = 0

    @property
    def found(self) -> Designs:
        """The design points so far."""
        points = np.reshape(self.points, (-1, self.context.prior.ndim))
        return Designs(
            points, np.reshape(self.profiles, (-1, PROFILE)), self.complete, self.central
        )

    def run(self, failures: Array, hidden: bool) -> None:
        """Start from the failures (n, d); and from a stretched prior, to find `hidden` ways."""
        self.central = bool(self._margins(np.zeros((1, failures.shape[1])))[0] > 0)
        if self.central:
            return
        self._follow(failures[np.argsort(np.square(failures).sum(axis=1))], furthest=False)
        while hidden and len(self.points) < MOST:
            known, self.idle = len(self.points), 0
            lost = self._follow(self._stretched_hits(), furthest=True)
            if len(self.points) == known:
                self.complete = bool(known) and not lost
                return

    def _follow(self, starts: Array, furthest: bool) -> bool:
        """Search from those (n, d) that nothing explains. Returns whether any led nowhere."""
        lost = False
        while self.idle < IDLE and len(self.points) < MOST:
            explained = _explained(starts, self.found.points)
            if not len(rows := np.flatnonzero(explained < EXPLAINED)):
                break
            row = rows[explained[rows].argmin()] if furthest else rows[0]
            top, starts = self._descended(starts[row]), np.delete(starts, row, axis=0)
            lost |= top is None
            if top is None or self._known(top) or np.linalg.norm(top) > self.distance + BEYOND:
                self.idle += 1
                continue
            distance = float(np.linalg.norm(top))
            profile = self._margins(np.outer(_way(distance), top / distance))
            self.profiles.append(np.maximum(profile, -1e300) + self.context.target.ceiling)
            self.points.append(top)
        return lost

    def _stretched_hits(self) -> Array:
        """(n, d) failures among draws that no known design point would explain."""
        rng, d, limit = self.context.rng, self.context.prior.ndim, self.distance + BEYOND / 2
        z = np.zeros((0, d))
        for _ in range(10):
            stretch = np.maximum(self.distance * rng.uniform(*STRETCH, (DRAWS, 1)), 1)
            drawn = (stretch * rng.standard_normal((DRAWS, d))).clip(-limit, limit)
            z = np.vstack([z, drawn[~self.found.explain(drawn)]])[:DRAWS]
            if len(z) == DRAWS:
                break
        return z[self._margins(z) > 0]

    def _descended(self, start: Array) -> Array | None:
        """The nearest failure that can be reached from this one (d,); None if it has no slope.

        Each step tries the nearest point that all the tangent planes so far allow, which finds a
        corner; and then turns toward the slope, as Hasofer, Lind, Rackwitz and Fiessler do.
        """
        best, probe, normals, offsets = start, start, list[Array](), list[float]()
        for _ in range(ITERATIONS):
            if (plane := self._tangent(probe)) is None:
                return None if best is start else best
            if self._known(plane[0]) and self._known(best):
                break
            normals, offsets = [*normals, plane[0]], [*offsets, plane[1]]
            corner, length = _nearest_within(np.array(normals), np.array(offsets)), _length(best)
            turned = [best / length + turn * (plane[0] - best / length) for turn in TURNS]
            reach = min(length, self.distance + 2 * BEYOND)
            rays = [corner] * bool(len(normals) > 1 and corner.any()) + turned
            edges = [edge for ray in rays[:2] if (edge := self._edge(ray, reach)) is not None]
            for ray in [] if edges else rays[2:]:
                if not edges and (edge := self._edge(ray, reach)) is not None:
                    edges.append(edge)
            if edges:
                best = min(edges, key=_length)
                if length - _length(best) < ARRIVED:
                    break
                probe = best * (1 + INSIDE / _length(best))
            elif (
                _length(corner) < min(length - ARRIVED, reach) and _length(corner - probe) > INSIDE
            ):
                probe = corner  # which is safe, so another plane lies between it and the event
            else:
                break
        return best

    def _tangent(self, z: Array) -> tuple[Array, float] | None:
        """The unit normal (d,) and the offset of the plane at which the score would pass."""
        for step in STEPS:
            margins = self._margins(z + np.vstack([np.zeros(len(z)), step * np.eye(len(z))]))
            if not np.isfinite(margins[0]):
                return None
            slope = np.nan_to_num((margins[1:] - margins[0]) / step, neginf=0)
            if size := _length(slope):
                return slope / size, float((slope @ z - margins[0]) / size)
        return None

    def _edge(self, ray: Array, reach: float) -> Array | None:
        """The failure (d,) nearest to the origin in this direction, if one lies within reach."""
        ray, near, far = ray / max(_length(ray), cube.TINY), 0.0, reach
        if self._margins(far * ray[None])[0] <= 0:
            return None
        # Most steps gain little, so the first tries lie close to the far end.
        for share in (1 - 1e-4, 1 - 1e-2, *[0.5] * HALVINGS):
            middle = near + share * (far - near)
            near, far = (
                (near, middle) if self._margins(middle * ray[None])[0] > 0 else (middle, far)
            )
            if far - near < RESOLVED:
                break
        return far * ray

    def _known(self, z: Array) -> bool:
        return any(z @ point > SAME * _length(z) * _length(point) for point in self.points)

    def _margins(self, z: Array) -> Array:
        """(n,) the score less the threshold, at positions (n, d)."""
        parts = np.array_split(cube.dithered(cube.from_normal(z)), 1 + z.size // MOST_NUMBERS)
        values = np.concatenate([self.context.evaluate(part).value for part in parts])
        return values - self.context.target.ceiling


def _length(z: Array) -> float:
    return float(np.linalg.norm(z))


def _nearest_within(normals: Array, offsets: Array) -> Array:
    """The shortest z (d,) with normals z ≥ offsets, or 0 if there is none (Lawson and Hanson)."""
    from scipy.optimize import nnls

    matrix, wanted = np.vstack([normals.T, offsets]), np.append(np.zeros(normals.shape[1]), 1)
    try:
        residual = matrix @ nnls(matrix, wanted)[0] - wanted
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(normals.shape[1])
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-6 else np.zeros(normals.shape[1])
