"""The inputs of a network: positions, centred and scaled to suit a cloud of points."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.emulators.inputs import Inputs

# In a narrow cloud an angle's cosine, or a parameter's value, says nothing new. So each is given
# this much more variance, as a share of its own, before the inputs are whitened.
COSINE_RIDGE, VALUE_RIDGE = 0.02, 1e-4


@dataclass(frozen=True)
class Frame:
    inputs: Inputs
    mean: Array  # (m,) of the inputs
    spread: Array  # (m,)
    whitening: Array  # (m, m)
    metric: Array  # (d + p, d + p) which whitens the positions alone, and so measures distances

    @staticmethod
    def of(y: Array, inputs: Inputs) -> "Frame":
        """Fit one to the positions (n, d)."""
        x, periodic, d = inputs(y), inputs.periodic, y.shape[1]
        mean, cosines, placing = x.mean(axis=0), d + np.arange(len(periodic)), d + len(periodic)
        spread = np.maximum(x.std(axis=0), 1e-15 * np.abs(mean) + 1e-100)
        spread[periodic] = spread[cosines] = np.hypot(spread[periodic], spread[cosines])
        scaled = (x - mean) / spread
        ridges = np.repeat(
            [0, COSINE_RIDGE, VALUE_RIDGE], [d, len(periodic), len(inputs.tabulated)]
        )
        correlation = scaled.T @ scaled / len(y) + np.diag(ridges)
        whitening = _inverse_root(correlation) / spread[:, None]
        metric = _inverse_root(correlation[:placing, :placing]) / spread[:placing, None]
        return Frame(inputs, mean, spread, whitening, metric)

    @property
    def axes(self) -> Array:
        """(m, 2m) which whiten the inputs, and beside that only scale them.

        Thin straight ridges show in the first half, and each parameter's own effect in the second.
        """
        return np.hstack([self.whitening, np.diag(1 / self.spread)])

    @property
    def log_volume(self) -> float:
        """ln of the product of the cloud's standard deviations."""
        return -float(np.linalg.slogdet(self.metric)[1])

    def centred(self, y: Array) -> Array:
        """Return the inputs (n, m) for positions (n, d), less their mean."""
        return self.inputs(y) - self.mean

    def white(self, y: Array) -> Array:
        """Return the positions (n, d) as offsets (n, d + p) in the cloud's standard deviations."""
        return self.centred(y)[:, : len(self.metric)] @ self.metric

    def squared_distance(self, y: Array) -> Array:
        """Return that (n,) of the positions (n, d) from the cloud, in its standard deviations."""
        return squared_norm(self.white(y))


def _inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors / np.sqrt(values.clip(1e-13))) @ vectors.T)
