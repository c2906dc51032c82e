"""What the failures of a rare event say, in the inputs' standard normal image z."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array

# A way to fail is listed if it has this share of the likeliest one's probability.
LISTED = 1e-3


@dataclass(frozen=True)
class Failures:
    shares: Array  # (k,) of each way to fail, falling; what they lack of 1 is unassigned
    z: Array  # (k, d) the design point of each
    x: Array  # (k, columns) and its parameters
    located: Array  # (k,) whether a search converged on it; if not, it is the likeliest one seen
    moments: Array  # (2, d) E[z] and E[z² - 1] over the failures
    errors: Array  # (2, d)
    betas: Array | None = None  # (k,) their distances, negative for a way that holds the origin

    @staticmethod
    def of(
        z: Array,
        weights: Array,
        inflation: float,
        shares: Array,
        points: Array,
        x: Array,
        located: Array,
        betas: Array,
    ) -> "Failures":
        """Sum up failures (n, d) with weights (n,), and list the notable ones of k ways to fail.

        Their means have `inflation` times the variance that independent points would give.
        """
        order = np.argsort(-shares, kind="stable")[
            : np.sum(shares > LISTED * shares.max(initial=0))
        ]
        moments, errors = np.zeros((2, 2, z.shape[1]))
        for i, terms in enumerate((z, z**2 - 1)):
            moments[i] = weights @ terms
            errors[i] = np.sqrt(inflation * weights**2 @ (terms - moments[i]) ** 2)
        shares = np.round(shares, 12)  # so that a lone way has just 1
        return Failures(
            shares[order], points[order], x[order], located[order], moments, errors, betas[order]
        )

    def mirrored(self, falling: Array) -> "Failures":
        """Turn the coordinates (d,) that lower their inputs, so that every z rises with its own."""
        signs = np.where(falling, -1.0, 1.0)
        return replace(self, z=self.z * signs, moments=self.moments * [signs, np.abs(signs)])


def merged(parts: Sequence[Failures | None], sizes: Sequence[float]) -> Failures | None:
    """Pool the moments of several runs' failures, and keep the ways to fail of the largest.

    Parameters
    ----------
    parts
        One for each run; None if it has none.
    sizes
        The weight of each run.
    """
    known = [(size, part) for size, part in zip(sizes, parts, strict=True) if part]
    if not known:
        return None
    shares = np.array([size for size, _ in known]) / sum(size for size, _ in known)
    moments = np.tensordot(shares, [part.moments for _, part in known], 1)
    errors = np.sqrt(np.tensordot(shares**2, [part.errors**2 for _, part in known], 1))
    return replace(known[shares.argmax()][1], moments=moments, errors=errors)
