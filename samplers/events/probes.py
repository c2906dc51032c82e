"""Points that look for ways to fail without any slope to lead them.

A way that matters lies within the event's own distance of the origin. So inputs that are spread
evenly out to that distance hit it often, whatever their number: a member or a plane in one draw of
twelve, a cut set of three in one of fifty, and a resonance in proportion to its width.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.samplers.events.limit_state import Margin
from unbiasedns.samplers.events.ways import EXPLAINED, Way, depths
from unbiasedns.samplers.optimise.asking import Procedure

# In this share of the probes every input is spread. The others spread a group of any size, down to
# none, since one way to fail may need, or be hidden by, ordinary values of the rest.
ALL_INPUTS = 0.6
# In this share they all go to one side, as those of a large cut set often do.
ONE_SIDED = 0.15
# Beyond so many inputs, those that are put at their ends go in so many groups. The others then lie
# within about NEAR_MEDIAN of the origin.
MOST_GROUPS, NEAR_MEDIAN = 120, 0.2
# Inputs that mask are left as they are, in so many probes for each other one. In those they are
# spread by between this share of the reach and all of it.
CALM, LEAST_SPREAD = 0.7, 0.4
# This share of the probes are given one of the rare values of a discrete input.
WITH_RARE_VALUE = 0.3
# A value is rare if it takes less than this stretch of z. A law of more values than MOST_VALUES is
# treated as a continuous one.
RARE, MOST_VALUES = 0.2, 200
# The steps of a discrete law are found in so many halvings.
HALVINGS = 24
# Probes are moved out of the known ways in so many sweeps.
SWEEPS = 3
# A margin is climbed for so many generations of so many trials.
GENERATIONS, TRIALS = 16, 16


@dataclass(frozen=True)
class Prober:
    reach: float  # how far from the origin an input may go
    rare: Array  # (k, 2) the coordinate and the z of each rare value of a discrete input
    masking: Array  # (d,) the inputs of known ways that have failed far from their planes

    @staticmethod
    def of(prior: Prior, reach: float) -> "Prober":
        """Return one that knows of no masking."""
        return Prober(reach, _rare_values(prior, reach), np.zeros(prior.ndim, bool))

    def draw(self, n: int, ways: Sequence[Way], rng: np.random.Generator) -> Array:
        """Draw up to n positions (n, d) that none of the known ways explains."""
        d = len(self.masking)
        groups = np.exp(rng.uniform(-np.log(2 * d), 0, (n, 1)))
        spread = rng.random((n, d)) < np.where(rng.random((n, 1)) < ALL_INPUTS, 1, groups)
        far = rng.uniform(-self.reach, self.reach, (n, d))
        far = np.where(rng.random((n, 1)) < ONE_SIDED, np.copysign(far, far[:, :1]), far)
        # A way that bends toward the origin fails in most probes, and hides any other there.
        calming = rng.uniform(-CALM, 1, (n, 1))
        spread &= ~self.masking | (calming > 0)
        far *= np.where(self.masking, LEAST_SPREAD + (1 - LEAST_SPREAD) * calming.clip(0), 1)
        z = np.where(spread, far, rng.standard_normal((n, d)))
        if len(self.rare):
            rows = np.flatnonzero(rng.random(n) < WITH_RARE_VALUE)
            coordinates, places = self.rare[rng.integers(len(self.rare), size=len(rows))].T
            z[rows, coordinates.astype(int)] = places
        freedom = _freedom(ways, d)
        for _ in range(SWEEPS):
            for way in ways:
                _leave(way, z, freedom, rng)
            z = z.clip(-self.reach, self.reach)
        return z[depths(ways, z) < EXPLAINED]

    def each_tail(self, ways: Sequence[Way], rng: np.random.Generator) -> Array:
        """Return positions (n, d) that put each input at each end in turn, with the rest near their
        medians. A way that bends away from the origin may fail only there."""
        d = len(self.masking)
        groups = rng.permutation(d) % MOST_GROUPS == np.arange(min(d, MOST_GROUPS))[:, None]
        ends = self.reach * np.vstack([groups, -1.0 * groups])
        z = np.where(ends != 0, ends, NEAR_MEDIAN * rng.standard_normal(ends.shape))
        return z[depths(ways, z) < EXPLAINED]

    def novelty_order(self, z: Array) -> Array:
        """Order failures (n, d) from those that the masking inputs are least likely to cause."""
        inputs = self.masking if self.masking.any() else ~self.masking
        return np.argsort(np.square(z[:, inputs]).sum(axis=1), kind="stable")


def _freedom(ways: Sequence[Way], d: int) -> Array:
    """Return how readily each input (d,) is moved to leave a way: least if many ways share it.

    A load that is common to the known ways is likely to be needed by an unknown one.
    """
    uses = sum((np.square(way.normals).sum(axis=0) for way in ways), np.zeros(d))
    return np.maximum(uses / max(2 * np.median(uses), 1), 1) ** -3.0


def _leave(way: Way, z: Array, freedom: Array, rng: np.random.Generator) -> None:
    """Move the positions (n, d) that this way explains to the safe side of one of its planes."""
    if not len(rows := np.flatnonzero(way.depth(z) >= EXPLAINED)):
        return
    ease = np.square(way.normals) @ freedom
    planes = rng.choice(len(ease), len(rows), p=ease / ease.sum())
    normals, highest = way.normals[planes], (way.near + EXPLAINED * way.slack)[planes]
    along = highest - rng.random(len(rows)) * (2 * np.abs(highest) + 1)
    directions = normals * freedom
    shortfall = along - np.einsum("ij,ij->i", z[rows], normals)
    z[rows] += (shortfall / np.einsum("ij,ij->i", directions, normals))[:, None] * directions


def _rare_values(prior: Prior, reach: float) -> Array:
    """List the coordinate and the z (k, 2) of each rare value of the discrete inputs."""
    found, known = [], dict[int, Array]()
    for coordinate, marginal in enumerate(prior.marginals):
        if marginal.discrete:
            if id(marginal) not in known:
                known[id(marginal)] = _rare_places(marginal, reach)
            found += [(coordinate, place) for place in known[id(marginal)]]
    return np.reshape(found, (-1, 2))


def _rare_places(marginal: Marginal, reach: float) -> Array:
    """Halve every stretch of z over which the value changes, so that no value stays hidden."""
    z = np.linspace(-reach, reach, 64)
    x = marginal.value(cube.from_normal(z))
    for _ in range(HALVINGS):
        if len(steps := np.flatnonzero(np.diff(x))) > MOST_VALUES:
            return np.zeros(0)
        middles = (z[steps] + z[steps + 1]) / 2
        z = np.insert(z, steps + 1, middles)
        x = np.insert(x, steps + 1, marginal.value(cube.from_normal(middles)))
    steps = np.flatnonzero(np.diff(x))
    lows, highs = z[steps[:-1] + 1], z[steps[1:]]
    return ((lows + highs) / 2)[highs - lows < RARE]


def climb(
    margin: Margin, z: Array, depth: float, reach: float, rng: np.random.Generator
) -> Procedure[Array | None]:
    """Look for a failure of one margin, from its highest probe (d,), which had this depth.

    Each trial moves a group of inputs. The group's size and the step's are drawn over all scales.
    """
    d = len(z)
    for _ in range(GENERATIONS):
        moved = rng.random((TRIALS, d)) < np.exp(rng.uniform(-np.log(min(d, 8)), 0, (TRIALS, 1)))
        steps = reach * np.exp(rng.uniform(-5, 0, (TRIALS, 1))) * rng.standard_normal((TRIALS, d))
        trials = (z + moved * steps).clip(-reach, reach)
        values = np.nan_to_num((yield from margin.depth(trials)), posinf=-np.inf)  # no crash
        if values.max() >= depth:
            z, depth = trials[values.argmax()], values.max()
        if depth > 0:
            return z
    return None
