"""What the failures of a rare event say, in the inputs' standard normal image z."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm

# A failure belongs to a design point if it lies this share of the way there, in its direction.
BELONGS = 0.6
# If this share of the failures belong to none, the likeliest of them stands in for one. There are
# at most so many of those; and only one with more than FEW inputs, where no failure is near a top.
ORPHANS, MOST_STAND_INS, FEW = 0.02, 8, 10
# A way to fail is listed if it has this share of the probability.
LISTED = 1e-3


@dataclass(frozen=True)
class Failures:
    shares: Array  # (k,) of each way to fail, falling
    z: Array  # (k, d) the likeliest failing point of each
    x: Array  # (k, columns) and its parameters
    located: Array  # (k,) whether a search found it; if not, it is the likeliest of a sample
    moments: Array  # (2, d) E[z] and E[z² - 1] over the failures
    errors: Array  # (2, d)

    @staticmethod
    def of(
        z: Array,
        weights: Array,
        designs: Array,
        inflation: float,
        parameters: Callable[[Array], Array],
    ) -> "Failures":
        """From failures (n, d) with weights (n,), and the design points (k, d) that were found.

        Their means have `inflation` times the variance that independent points would give.
        """
        found, owner = len(designs), _owners(z, designs)
        orphan = (z @ designs.T < BELONGS * squared_norm(designs)).all(axis=1)
        for k in range(found, found + MOST_STAND_INS):
            if weights @ orphan < ORPHANS and len(designs):
                break
            likeliest = z[orphan][squared_norm(z[orphan]).argmin()]
            designs, rest = np.vstack([designs, likeliest]), z.shape[1] > FEW
            near = (
                rest
                | (z @ likeliest >= BELONGS * likeliest @ likeliest)
                | (likeliest @ likeliest < 1)
            )
            owner[orphan & near], orphan = k, orphan & ~near
        shares = np.bincount(owner, weights, len(designs))
        shares = shares / shares.sum()
        order = np.argsort(-shares)[: max(np.count_nonzero(shares > LISTED), 1)]
        moments, errors = np.zeros((2, 2, z.shape[1]))
        for i, terms in enumerate((z, z**2 - 1)):
            moments[i] = weights @ terms
            errors[i] = np.sqrt(inflation * weights**2 @ (terms - moments[i]) ** 2)
        tops = designs[order]
        return Failures(shares[order], tops, parameters(tops), order < found, moments, errors)

    def mirrored(self, falling: Array) -> "Failures":
        """Turn the coordinates (d,) that lower their inputs, so that every z rises with its own."""
        signs = np.where(falling, -1.0, 1.0)
        return replace(self, z=self.z * signs, moments=self.moments * [signs, np.abs(signs)])


def _owners(z: Array, designs: Array) -> Array:
    """(n,) the design point whose plane each failure lies farthest beyond."""
    if len(designs) < 2:
        return np.zeros(len(z), int)
    distances = np.sqrt(squared_norm(designs))
    return (z @ designs.T / distances - distances).argmax(axis=1)


def merged(parts: Sequence[Failures | None], sizes: Sequence[float]) -> Failures | None:
    """The moments of several runs of these sizes, with the ways to fail of the largest."""
    known = [(size, part) for size, part in zip(sizes, parts, strict=True) if part]
    if not known:
        return None
    shares = np.array([size for size, _ in known]) / sum(size for size, _ in known)
    moments = np.tensordot(shares, [part.moments for _, part in known], 1)
    errors = np.sqrt(np.tensordot(shares**2, [part.errors**2 for _, part in known], 1))
    return replace(known[shares.argmax()][1], moments=moments, errors=errors)
