"""A density on the unit cube, as a shape in some coordinates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, fit_weighted
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.proposals.parametrisation import Parametrisation

# Mixtures are fitted as Student's t with so many degrees of freedom, so that a heavy tail does not
# set their shape.
ROBUST_DOF = 6


class Shape(Protocol):
    """A law on the whole of d-dimensional space, such as a `Mixture`."""

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) independent positions."""

    def log_density(self, y: Array) -> Array:
        """(n,) at the positions (n, d)."""


@dataclass(frozen=True)
class Mapped:
    """The density that has this shape in these coordinates."""

    coordinates: Parametrisation
    shape: Shape

    def draw(self, n: int, prior: Prior, rng: np.random.Generator) -> Array:
        """(m, d) the states of n draws, less those that fall outside the prior."""
        return self.coordinates.states(self.shape.draw(n, rng), prior)

    def log_density(self, state: Array, prior: Prior) -> Array:
        """(n,) at the states (n, d), over the prior's."""
        y, log_prior = self.coordinates.with_prior(state, prior)
        return self.shape.log_density(y) - log_prior

    @property
    def mixture(self) -> Mixture:
        """Its shape, where that is known to be a mixture."""
        assert isinstance(self.shape, Mixture)
        return self.shape


@dataclass(frozen=True)
class Mode(Mapped):
    """A mode as one component, whose tails are a little heavier than a Gaussian's."""

    @property
    def axes(self) -> Array:
        """(d, d) whose rows are one standard deviation."""
        return self.mixture.factors[0]

    def centre(self, prior: Prior) -> Array:
        """(1, d) its top, as a state."""
        return cube.dithered(self.coordinates.leave(self.mixture.means, prior))

    def distance(self, state: Array, prior: Prior) -> Array:
        """(n,) the squared distances of states (n, d) from its top, in standard deviations."""
        return self.mixture.squared(self.coordinates.enter(state, prior))[0]


def fit_mixture(y: Array, weights: Array, labels: Array | None = None) -> Mixture:
    """To positions (n, d), from labels (n,) that are settled already; by default one component."""
    labels = np.zeros(len(y), int) if labels is None else labels
    return fit_weighted(y, weights, labels, 2, ROBUST_DOF)
