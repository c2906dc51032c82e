"""The ways to fail as guides for nested runs, which would otherwise lose those that slopes hide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.events.limit_state import evaluate
from unbiasedns.samplers.events.ways import Way, owners
from unbiasedns.samplers.proposals.halfspaces import HalfSpaces

# The score is read at so many points on the way to each design point. The last two are JUST apart,
# as it may have a cliff there.
PROFILE, JUST = 12, 0.02
# A way's mass is measured with so many draws, shared among all the ways, and FEWEST at least.
WEIGHING, FEWEST = 256, 8
# An exploration has lost ways if they have this share of the mass, and LOST times their due of its
# failures, or fewer.
NOTABLE, LOST = 0.05, 0.2


@dataclass(frozen=True)
class Guides:
    points: Array  # (k, d) the design points
    profiles: Array  # (k, PROFILE) the score on the way to each

    def above(self, level: float) -> HalfSpaces:
        """Return where the score would pass this level, if each way to fail were flat."""
        distances = np.linalg.norm(self.points, axis=1)
        floors = np.minimum.accumulate(self.profiles[:, ::-1], axis=1)[:, ::-1]
        offsets = [np.interp(level, f, _stops(b)) for f, b in zip(floors, distances, strict=True)]
        return HalfSpaces(self.points / distances[:, None], np.array(offsets))


def _stops(distance: float) -> Array:
    return np.append(np.linspace(-1, distance - JUST, PROFILE - 1), distance)


def guides_to(context: Context, ways: Sequence[Way]) -> Guides:
    """Read the score along the line from behind the origin to each design point."""
    ways = [way for way in ways if len(way.near)]
    z = np.vstack([np.outer(_stops(way.beta), way.point / way.beta) for way in ways])
    profiles = np.maximum(evaluate(context, z).value, -1e300).reshape(len(ways), PROFILE)
    return Guides(np.array([way.point for way in ways]), profiles)


def has_lost(context: Context, ways: Sequence[Way], failures: Array, log_p: float) -> bool:
    """Say whether an exploration's failures (n, d), and its ln p, lack notable ways."""
    if not (ways := [way for way in ways if len(way.near)]):
        return False
    n = max(WEIGHING // len(ways), FEWEST)
    z = np.vstack([way.draw(n, context.rng) for way in ways])
    own = owners(ways, z) == np.repeat(np.arange(len(ways)), n)  # since ways may overlap
    hits = (own & (evaluate(context, z).value > context.estimand.ceiling)).reshape(len(ways), n)
    log_masses = np.array([way.log_mass for way in ways]) + np.log(hits.mean(axis=1) + 1e-300)
    due = np.exp(log_masses - max(log_sum(log_masses), log_p))
    seen = np.bincount(owners(ways, failures) + 1, minlength=len(ways) + 1)[1:]
    return bool(due[seen <= LOST * due * len(failures)].sum() > NOTABLE)
