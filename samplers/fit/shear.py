"""A quadratic shear that straightens a curved ridge.

y′ = y - (y - centre)² @ coefficients, where no coordinate feeds back on itself. The map is thus
triangular in some order: it keeps volume and is inverted by substitution (a small case of the
transport maps of Parno and Marzouk, 2018). Unlike a mixture, it follows the ridge beyond the
points that it was fitted to, which is where the higher levels lie.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array, spread

# An offset is cut off here, so that its square still fits in a float after several shears.
FARTHEST = 1e30
# A fit needs FEWEST effective points, and so many more for each dimension.
FEWEST, FEWEST_PER_DIMENSION = 10, 3
# This much on their diagonal keeps the moments invertible.
ROUNDING = 1e-13
# The best of d² useless terms can reach a χ² of CHANCE + CHANCE_PER_LOG ln d.
CHANCE, CHANCE_PER_LOG = 16, 4
# A term must remove at least this share of a variance.
LEAST_GAIN = 0.08
# Terms are added or corrected at most so many times for each dimension.
TERMS_PER_DIMENSION = 4
# A term is corrected so many times as readily as it is added, since that costs no new parameter.
CORRECTION = 5


@dataclass(frozen=True)
class Shear:
    centre: Array  # (d,)
    coefficients: Array  # (d, d) of the square of coordinate i in coordinate j

    def straighten(self, y: Array) -> Array:
        """(n, d) the positions with the bend taken out. Volumes are unchanged."""
        return np.subtract(y, (y - self.centre) ** 2 @ self.coefficients, out=np.empty_like(y))

    def restore(self, straight: Array) -> Array:
        """(n, d) with the bend put back."""
        y = straight.T.copy()
        for i, j in self._terms:
            y[j] += (
                self.coefficients[i, j] * np.minimum(np.abs(y[i] - self.centre[i]), FARTHEST) ** 2
            )
        return np.ascontiguousarray(y.T)

    @cached_property
    def _terms(self) -> list[tuple[int, int]]:
        """The non-zero terms, each after all those that its own square depends on."""
        feeds = self.coefficients != 0
        depth = np.zeros(len(feeds), int)
        for _ in range(feeds.sum()):
            depth = (feeds * (depth[:, None] + 1)).max(axis=0)
        return sorted(((i, j) for i, j in np.argwhere(feeds).tolist()), key=lambda t: depth[t[0]])


def fit_shear(y: Array, labels: Array, size: float, frozen: list[int]) -> Shear | None:
    """Add terms one at a time while each shrinks the clusters' volume by more than chance would.

    `size` is the effective number of the points (n, d). The coordinates `frozen` take no part.
    """
    d = y.shape[1]
    centre, unit = y.mean(axis=0), spread(y)
    if d == 1 or size < FEWEST_PER_DIMENSION * d + FEWEST or not unit.all():
        return None
    scaled = (y - centre) / unit
    features = np.concatenate([scaled.T, scaled.T**2])
    member = (labels == np.arange(labels.max() + 1)[:, None]) * 1.0
    features -= features @ member.T / np.maximum(member.sum(axis=1), 1) @ member
    moments = features @ features.T / len(y) + ROUNDING * np.eye(2 * d)

    coefficients, reaches = np.zeros((d, d)), np.eye(d, dtype=bool)
    usable = np.ones((d, d), bool)
    usable[frozen], usable[:, frozen] = False, False
    needed = max((CHANCE + CHANCE_PER_LOG * np.log(d)) / (size - d), LEAST_GAIN)
    for _ in range(TERMS_PER_DIMENSION * d):
        shear = np.vstack([np.eye(d), -coefficients])
        precision = np.linalg.inv(shear.T @ moments @ shear)
        cross = moments[d:] @ shear
        slopes = cross @ precision
        unexplained = np.maximum(moments.diagonal()[d:] - (slopes * cross).sum(axis=1), ROUNDING)
        # The squared partial correlation of square i and coordinate j, given the other ones.
        scale = slopes**2 + unexplained[:, None] * precision.diagonal()
        gain = slopes**2 / scale * (usable & ~reaches.T)
        gain[coefficients != 0] *= CORRECTION
        i, j = divmod(int(gain.argmax()), d)
        if not gain[i, j] > needed:
            break
        coefficients[i, j] += slopes[i, j] / scale[i, j]
        reaches |= np.outer(reaches[:, i], reaches[j])
    if not coefficients.any():
        return None
    return Shear(centre, coefficients * unit / unit[:, None] ** 2)
