"""A mode, as the Gaussian that fits it."""

from dataclasses import dataclass

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.fit.parametrisation import Parametrisation


@dataclass(frozen=True)
class Mode:
    coordinates: Parametrisation
    mixture: Mixture  # of one component, whose tails are a little heavier than a Gaussian's

    @property
    def axes(self) -> Array:
        """(d, d) whose rows are one standard deviation."""
        return self.mixture.factors[0]

    def centre(self, prior: Prior) -> Array:
        """(1, d) as a state."""
        return cube.dithered(self.coordinates.leave(self.mixture.means, prior))

    def distance(self, state: Array, prior: Prior) -> Array:
        """(n,) squared, in standard deviations."""
        return self.mixture.squared(self.coordinates.enter(state, prior))[0]
