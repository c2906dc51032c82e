"""The von Mises distribution on one turn, from a table of its density.

SciPy's own has the whole line as its support, and finds each quantile by a slow search.
"""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array

ROWS = 20_000


class VonMises:
    """With the methods of a frozen SciPy distribution that a `Marginal` needs."""

    def __init__(self, kappa: float, loc: float, scale: float) -> None:
        self.loc, self.scale = float(loc), float(scale)
        self.ends = self.loc - np.pi * self.scale, self.loc + np.pi * self.scale
        # The table ends at the seam, or where the density has fallen as far as a float can.
        self.angle = np.linspace(0, min(np.pi, 60 / np.sqrt(kappa + 1e-300)), ROWS)[::-1]
        middles = (self.angle[1:] + self.angle[:-1]) / 2
        log_beyond = np.logaddexp.accumulate(-2 * kappa * np.sin(middles / 2) ** 2)
        self.beyond = np.append(0, np.exp(log_beyond - log_beyond[-1]) / 2)

    def support(self) -> tuple[float, float]:
        return self.ends

    def _outward(self, q: Any) -> Array:
        q = np.asarray(q, float)
        return np.sign(0.5 - q) * np.interp(np.minimum(q, 1 - q), self.beyond, self.angle)

    def ppf(self, q: Any) -> Array:
        return self.loc - self.scale * self._outward(q)

    def isf(self, q: Any) -> Array:
        return self.loc + self.scale * self._outward(q)
