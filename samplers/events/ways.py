"""A way to fail: its design point, and the planes that bound the failures there.

One plane is FORM's picture. A parallel group or a cut set has one for each of its members. The far
wall of a resonance, or of a discrete value, closes a plane from behind.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array

# A plane's slack is this share of its distance from the origin, and LEAST_SLACK more.
SLACK, LEAST_SLACK = 0.4, 0.05
# A failure belongs to a way if it falls short of no plane by more than the slack. It is explained,
# and so not followed up, if it does so by no more than a third of that.
BELONGS, EXPLAINED = -1.0, -1 / 3
# A way with no planes holds the origin. It owns the failures that no other explains.
CENTRAL = (BELONGS + EXPLAINED) / 2


@dataclass(frozen=True)
class Way:
    """As a part of a proposal, it is the prior within its planes.

    That is drawn one plane at a time, each given the ones before (Genz 1992).
    """

    point: Array  # (d,) the likeliest failure that was found
    normals: Array  # (k, d) of unit length and independent, pointing into the failures
    near: Array  # (k,) the failures have normals z above these
    far: Array  # (k,) and below these, which are mostly infinite
    margin: int | None
    located: bool = True  # whether the search for its design point had converged
    inputs: Array | None = None  # (d,) those that any plane on the way there has depended on

    @property
    def beta(self) -> float:
        """The design point's distance from the origin."""
        return float(np.linalg.norm(self.point))

    def depth(self, z: Array) -> Array:
        """Return how far the positions (n, d) lie inside all its planes, in their slacks."""
        if not len(self.near):
            return np.full(len(z), CENTRAL)
        along = z @ self.normals.T
        inside = np.minimum(along - self.near, self.far - along)
        return (inside / self.slack).min(axis=1)

    @property
    def slack(self) -> Array:
        """For each plane (k,), how far short of it a curved boundary may well run."""
        return np.minimum(SLACK * np.abs(self.near) + LEAST_SLACK, self.far - self.near)

    @cached_property
    def frame(self) -> tuple[Array, Array]:
        """An orthonormal basis (k, d), and the lower triangle (k, k) of the normals in it."""
        basis, upper = np.linalg.qr(self.normals.T)
        signs = np.where(upper.diagonal() < 0, -1.0, 1.0)
        return (basis * signs).T, upper.T * signs

    def _tails(self, i: int, u: Array) -> tuple[Array, Array]:
        """Return the prior's mass (n,) beyond far wall i, and between that and near plane i.

        Both are given the earlier coordinates u (n, k) in the frame.
        """
        from scipy.special import ndtr

        row = self.frame[1][i]
        earlier = u[:, :i] @ row[:i]
        beyond = ndtr((earlier - self.far[i]) / row[i])
        between = ndtr((earlier - self.near[i]) / row[i]) - beyond
        return beyond, np.maximum(between, cube.TINY)

    def _placed(self, shares: Array) -> Array:
        """Return the coordinates (n, k) in the frame that lie at these quantiles."""
        from scipy.special import ndtri

        u = np.zeros(shares.shape)
        for i in range(len(self.near)):
            beyond, between = self._tails(i, u)
            u[:, i] = -ndtri((beyond + shares[:, i] * between).clip(cube.TINY, cube.BELOW_ONE))
        return u

    @cached_property
    def log_mass(self) -> float:
        """Roughly, ln of the prior's mass within its planes."""
        medians = self._placed(np.full((1, len(self.near)), 0.5))
        return float(sum(np.log(self._tails(i, medians)[1][0]) for i in range(len(self.near))))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n positions (n, d)."""
        basis = self.frame[0]
        z = rng.standard_normal((n, len(self.point)))
        return z + (self._placed(rng.random((n, len(basis)))) - z @ basis.T) @ basis

    def log_gain(self, z: Array) -> Array:
        """Return ln of its density over the prior's, at the positions (n, d)."""
        basis, triangle = self.frame
        u = z @ basis.T
        along = u @ triangle.T
        rows = np.flatnonzero(((along >= self.near) & (along <= self.far)).all(axis=1))
        gain = np.full(len(z), -np.inf)
        gain[rows] = -sum(np.log(self._tails(i, u[rows])[1]) for i in range(len(basis)))
        return gain


def depths(ways: Sequence[Way], z: Array) -> Array:
    """Return how far each of the positions (n, d) lies in the way that holds it best."""
    deepest = np.full(len(z), -np.inf)
    for way in ways:
        deepest = np.maximum(deepest, way.depth(z))
    return deepest


def owners(ways: Sequence[Way], z: Array) -> Array:
    """Return the index of the way that each failure (n, d) belongs to, or -1 if there is none."""
    owner, deepest = np.full(len(z), -1), np.full(len(z), BELONGS)
    for index, way in enumerate(ways):
        depth = way.depth(z)
        owner[depth > deepest] = index
        deepest = np.maximum(deepest, depth)
    return owner
