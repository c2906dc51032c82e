"""The modes of a posterior, with its angles opened and its discrete parameters left out."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, effective_size, resample
from unbiasedns.core.modes import Separation
from unbiasedns.core.posterior import Posterior

# The modes are found among so many points.
SAMPLE = 4000
# Those are picked by their weights to this power, so that light modes show.
FLATTENING = 0.7
# A parameter with fewer values than this is discrete.
FEWEST_VALUES = 50
# Of more parameters than this, only those that look least like one Gaussian are used.
MOST_PARAMETERS = 40


class PosteriorModes:
    """`label(x)` numbers the modes from 0, the heaviest first."""

    def __init__(self, posterior: Posterior) -> None:
        log_weights, rng = posterior.log_weights, np.random.default_rng(0)
        rows, counts = np.unique(
            resample(FLATTENING * log_weights, SAMPLE, rng), return_counts=True
        )
        x = posterior.samples[rows].reshape(len(rows), -1).astype(float)
        self.circles = [(int(i), low, high - low) for i, low, high in posterior.run.periods]
        self.seams = [cube.seam((x[:, i] - low) / span % 1) for i, low, span in self.circles]
        # Each value of a discrete parameter is no mode of its own.
        fewest = min(len(x) / 10, FEWEST_VALUES)
        smooth = [len(np.unique(column)) > max(fewest, 1) for column in x.T]
        self.used = np.flatnonzero(smooth & np.isfinite(x).all(axis=0))
        if len(self.used) > MOST_PARAMETERS:
            z = (x[:, self.used] - x[:, self.used].mean(axis=0)) / x[:, self.used].std(axis=0)
            two_humped = (z**4).mean(axis=0) - (z**3).mean(axis=0) ** 2
            self.used = self.used[two_humped.argsort()[: MOST_PARAMETERS // 4]]
        weights = counts * np.exp((1 - FLATTENING) * log_weights[rows])
        # A row stands for those that were passed over, and is one draw however often it was picked.
        passed_over = max(effective_size(FLATTENING * log_weights) / SAMPLE, 1)
        sizes = np.full(len(rows), passed_over / posterior.correlation)
        self.modes = Separation(self._opened(x), weights, sizes) if len(self.used) else None

    def _opened(self, x: Array) -> Array:
        y = x.reshape(len(x), -1).astype(float)
        for (i, low, span), seam in zip(self.circles, self.seams, strict=True):
            y[:, i] = ((y[:, i] - low) / span - seam) % 1
        return y[:, self.used]

    def label(self, x: Array) -> Array:
        return self.modes.label(self._opened(x)) if self.modes else np.zeros(len(x), int)
