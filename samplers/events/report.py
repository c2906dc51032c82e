"""The engineer's report on an event's failures, and the reasons to doubt its search."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.failures import Failures
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.events.descent import descend
from unbiasedns.samplers.events.limit_state import LimitState, Margin
from unbiasedns.samplers.events.survey import Survey
from unbiasedns.samplers.events.ways import Way, owners
from unbiasedns.samplers.optimise.asking import drive

# Two ways are one if the arc between their design points fails at these places, when it is moved
# out by so much. Each is held against so many of its neighbours.
ARC, OUTWARD, NEIGHBOURS = (0.1, 0.5, 0.9), 3e-3, 2
# A failure lies in a way's direction if it is this share of the distance there, and too far out to
# be so by chance.
ALONG, LEAST_ALONG = 0.85, 3.0
# A safe point is looked for among so many probes.
PROBES = 200

CUT_SHORT = Caution(
    "hidden-failure",
    "The search for ways to fail was cut short, with {} found, so p may be too low. Raise budget, "
    "or search_budget if you gave one.",
)
LOST = Caution(
    "hidden-failure",
    "The score's slope hides a way to fail, and no calls were left to lay the levels again, so p "
    "is too low. Raise budget.",
)
SCATTERED = Caution(
    "scattered-failures",
    "Failures were met that are scattered, as random crashes are, and they have not been weighed, "
    "so p may be far too low. Use the default method, with a larger budget or none.",
)


@dataclass(frozen=True)
class Reported:
    """The ways to fail as the report gives them."""

    ways: tuple[Way, ...]
    leaders: Array  # (k,) the index of the one that stands for each


def doubts(surveys: Sequence[Survey], *, strays_weighed: bool) -> list[Caution]:
    """Return the warnings that the search calls for."""
    notes = [CUT_SHORT.format(len(survey.ways)) for survey in surveys if not survey.complete]
    return notes[:1] if strays_weighed else [*notes[:1], SCATTERED]


def design_points(context: Context, survey: Survey) -> Reported:
    """Join the ways that are one, and finish their design points.

    The way that holds the origin is given the nearest safe point, which is FORM's design point.
    """
    limit_state, ways = LimitState(context, survey.threshold), list(survey.ways)
    leaders = np.arange(len(ways))
    with contextlib.suppress(OutOfBudget):  # the estimate does not depend on any of this
        leaders = _leaders(limit_state, ways)
        for index, way in enumerate(ways):
            if not len(way.near):
                ways[index] = replace(way, point=_nearest_safe_point(limit_state, survey))
    return Reported(tuple(ways), leaders)


def _leaders(limit_state: LimitState, ways: Sequence[Way]) -> Array:
    """Join the ways that no safe ground parts, as on a ring, under the likeliest of them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = _neighbours(ways)
    if not pairs:
        return np.arange(len(ways))
    arcs = np.vstack([_arc(ways[i], ways[j]) for i, j in pairs])
    joined = (limit_state(arcs).max(axis=1) > 0).reshape(len(pairs), -1).all(axis=1)
    rows, columns = np.transpose(pairs)[:, joined]
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(ways), len(ways)))
    groups = connected_components(graph, directed=False)[1]
    betas = np.array([way.beta for way in ways])
    return np.array([np.where(groups == group, betas, np.inf).argmin() for group in groups])


def _neighbours(ways: Sequence[Way]) -> list[tuple[int, int]]:
    """List the pairs of one margin that lie nearest to each other, within a right angle."""
    if len(ways) < 2:
        return []
    directions = np.array([way.point / max(way.beta, cube.TINY) for way in ways])
    margins = np.array([way.margin for way in ways])
    cosines = (directions @ directions.T - np.eye(len(ways))) * (margins == margins[:, None])
    nearest = np.argsort(-cosines, axis=1)[:, :NEIGHBOURS].tolist()
    pairs = {(min(i, j), max(i, j)) for i, row in enumerate(nearest) for j in row}
    return sorted(pair for pair in pairs if cosines[pair] > 0.1)


def _arc(one: Way, other: Way) -> Array:
    shares = np.array(ARC)[:, None]
    chord = one.point + shares * (other.point - one.point)
    radii = one.beta + shares * (other.beta - one.beta) + OUTWARD
    return chord * radii / np.linalg.norm(chord, axis=1, keepdims=True)


def _nearest_safe_point(limit_state: LimitState, survey: Survey) -> Array:
    """Return the origin if none is found."""
    d, rng = limit_state.context.prior.ndim, limit_state.context.rng
    z = replace(survey.prober, reach=survey.reach + 3).draw(PROBES, [], rng)
    safe = z[limit_state(z).max(axis=1) <= 0]
    if not len(safe):
        return np.zeros(d)
    way = drive(limit_state, descend(Margin(None), safe[np.square(safe).sum(axis=1).argmin()]))
    return np.zeros(d) if way is None else way.point


def _assigned(ways: Sequence[Way], z: Array) -> Array:
    """Return the way that each failure (n, d) is counted for, or -1.

    The planes of a corner close in on a region that bends, so its direction counts too.
    """
    owner = owners(ways, z)
    for index, way in sorted(enumerate(ways), key=lambda pair: pair[1].beta):
        if len(way.near) > 1:
            along = z @ way.point / way.beta
            owner[(owner < 0) & (along > max(ALONG * way.beta, LEAST_ALONG))] = index
    return owner


def summary(
    context: Context,
    reported: Reported,
    state: Array,
    log_mass: Array,
    inflation: float = 1.0,
) -> Failures | None:
    """Sum up the failures that were counted.

    Parameters
    ----------
    reported
        From `design_points`.
    state, log_mass
        The failures (n, d), and ln of their masses (n,).
    inflation
        The variance of their means, over that which independent points would give.
    """
    if not len(state):
        return None
    ways, z, weights = reported.ways, cube.to_normal(state), np.exp(normalise(log_mass))
    owner = np.append(reported.leaders, -1)[_assigned(ways, z)].astype(int)
    shares = np.bincount(owner + 1, weights, len(ways) + 1)[1:]
    points = np.reshape([way.point for way in ways], (len(ways), z.shape[1]))
    x = context.prior.transform(cube.dithered(cube.from_normal(np.vstack([z[:1], points]))))[1:]
    located = np.array([way.located for way in ways], bool)
    betas = np.array([way.beta if len(way.near) else -way.beta for way in ways])
    return Failures.of(z, weights, inflation, shares, points, x, located, betas)
