"""The symmetries of a posterior, which make equal copies of each of its modes.

Labels swap, and mirrors change signs or turn angles by half a circle. A proposal is fitted to
points that have been folded into one copy, and its draws are spread over them all. That density is
exact whether or not the symmetry is.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.switching import LabelSwitching


@dataclass(frozen=True)
class Mirror:
    """A map of the cube that is its own inverse. The first coordinate tells the two sides apart."""

    coordinates: Array  # (m,) that it changes
    turned: Array  # (m,) whether each goes half way round its circle, or else to its other tail
    cut: float = 0.0  # where on that circle the near side begins

    def image(self, state: Array, rows: Array | bool = True) -> Array:
        """The states (n, d), with those of the mask `rows` (n,) on the other side."""
        old, new = state[:, self.coordinates], state.copy()
        opposite = np.where(self.turned, old - np.copysign(0.5, old), -old)
        new[:, self.coordinates] = np.where(np.reshape(rows, (-1, 1)), opposite, old)
        return new

    def beyond(self, state: Array) -> Array:
        """(n,) whether each of the states (n, d) is on the far side."""
        key = state[:, self.coordinates[0]]
        return (cube.fold(key - self.cut) if self.turned[0] else key) < 0


@dataclass(frozen=True)
class Symmetry:
    """It is false if there is only one copy. No two mirrors share a coordinate."""

    switching: LabelSwitching = field(default_factory=LabelSwitching)
    mirrors: tuple[Mirror, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.switching.groups or self.mirrors)

    @property
    def log_count(self) -> float:
        """ln of the number of copies."""
        return self.switching.log_count + len(self.mirrors) * math.log(2)

    def sides(self, state: Array) -> Array:
        """(n, mirrors) whether each of the states (n, d) is beyond each mirror."""
        sides = [mirror.beyond(state) for mirror in self.mirrors]
        return np.array(sides, bool).reshape(len(sides), len(state)).T

    def _mirrored(self, state: Array, sides: Array) -> Array:
        for mirror, rows in zip(self.mirrors, sides.T, strict=True):
            state = mirror.image(state, rows)
        return state

    def folded(self, state: Array) -> Array:
        """The states (n, d), each in the first copy."""
        return self.switching.sorted(self._mirrored(state, self.sides(state)))

    def copies(self, state: Array) -> tuple[Array, Array]:
        """The orders of the labels and the sides of the mirrors that give the states (n, d) back
        once they have been folded."""
        sides = self.sides(state)
        return self.switching.orders(self._mirrored(state, sides)), sides

    def unfolded(self, state: Array, orders: Array, sides: Array) -> tuple[Array, Array]:
        """The states (n, d) in the `copies` that are given; and (n,) whether each was in the first
        copy, without which it has no such image."""
        valid = self.switching.in_order(state)
        if self.switching.groups:
            state = np.take_along_axis(state, orders, axis=1)
        return self._mirrored(state, sides), valid & ~self.sides(state).any(axis=1)

    def spread(self, state: Array, rng: np.random.Generator) -> Array:
        """Those of the states (n, d) that are in the first copy, each in a random one."""
        state = self.switching.shuffled(state, rng)
        if not self.mirrors:
            return state
        state = state[~self.sides(state).any(axis=1)]
        return self._mirrored(state, rng.random((len(state), len(self.mirrors))) < 0.5)

    def folded_axes(self, state: Array, axes: Array) -> Array:
        """The axes (n, d, d) of Gaussians at the states (n, d), once those are folded."""
        orders, sides = self.copies(state)
        signs = np.ones(state.shape)
        for mirror, rows in zip(self.mirrors, sides.T, strict=True):
            signs[np.ix_(rows, mirror.coordinates[~mirror.turned])] = -1
        axes = axes * signs[:, None]
        if not self.switching.groups:
            return axes
        return np.take_along_axis(axes, orders.argsort(axis=1)[:, None], axis=2)


NO_SYMMETRY = Symmetry()
