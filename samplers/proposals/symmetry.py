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
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.switching import LabelSwitching, arranged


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
class Slots:
    """Where each of k blocks that swap labels lies, in the first copy of the heaviest mode.

    The block and the slot that lie nearest each other are matched first, and so on. A faint planet
    that wanders all over its prior then keeps its label. Sorting by one coordinate would cut its
    posterior wherever it passes another planet.
    """

    centres: Array  # (k, m) in the cube
    widths: Array  # (k, m)
    periodic: Array  # (m,) bool

    @staticmethod
    def of(blocks: Array, periodic: Array) -> "Slots":
        """Place them at the blocks (n, k, m) of states that all lie in one copy."""
        first = Slots(cube.unfold(blocks[0]), np.ones(blocks.shape[1:]), periodic)
        offsets = first._offsets(cube.unfold(blocks), first.centres)
        return Slots(first.centres + offsets.mean(axis=0), offsets.std(axis=0) + 1e-15, periodic)

    def _offsets(self, u: Array, centres: Array) -> Array:
        offsets = u - centres
        offsets[..., self.periodic] = cube.fold(offsets[..., self.periodic])
        return offsets

    def order(self, blocks: Array) -> Array:
        """Return the block (n, k) that belongs in each slot, given the blocks (n, k, m)."""
        n, k, _ = blocks.shape
        u, rows = cube.unfold(blocks), np.arange(n)
        distances = np.empty((n, k, k))
        for slot, (centre, width) in enumerate(zip(self.centres, self.widths, strict=True)):
            distances[:, slot] = squared_norm(self._offsets(u, centre) / width)
        order = np.empty((n, k), int)
        for _ in range(k):
            slots, chosen = np.divmod(distances.reshape(n, k * k).argmin(axis=1), k)
            order[rows, slots] = chosen
            distances[rows, slots] = np.inf
            distances[rows, :, chosen] = np.inf
        return order


@dataclass(frozen=True)
class Symmetry:
    """It is false if there is only one copy. No two mirrors share a coordinate."""

    switching: LabelSwitching = field(default_factory=LabelSwitching)
    mirrors: tuple[Mirror, ...] = ()
    slots: tuple[Slots, ...] = ()  # one for each group of `switching`

    @staticmethod
    def around(
        sample: Array, periodic: list[int], switching: LabelSwitching, mirrors: tuple[Mirror, ...]
    ) -> "Symmetry":
        """Return the one whose first copy is that of the states (n, d) of one mode."""
        mirrored = Symmetry(mirrors=mirrors)
        sample = mirrored._mirrored(sample, mirrored.sides(sample[:1]).repeat(len(sample), axis=0))
        slots = (Slots.of(sample[:, each], np.isin(each[0], periodic)) for each in switching.groups)
        return Symmetry(switching, mirrors, tuple(slots))

    def __post_init__(self) -> None:
        assert len(self.slots) == len(self.switching.groups)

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

    def _in_slots(self, state: Array) -> Array:
        """Return the columns (n, d) that put the blocks of the states (n, d) in their slots."""
        columns = np.tile(np.arange(state.shape[1]), (len(state), 1))
        for group, slots in zip(self.switching.groups, self.slots, strict=True):
            columns = arranged(columns, group, slots.order(state[:, group]))
        return columns

    def folded(self, state: Array) -> Array:
        """The states (n, d), each in the first copy."""
        state = self._mirrored(state, self.sides(state)) if self.mirrors else state
        return np.take_along_axis(state, self._in_slots(state), axis=1) if self.slots else state

    def in_first_copy(self, state: Array) -> Array:
        """Say which of the states (n, d) folding would leave as they are."""
        return (self.folded(state) == state).all(axis=1)

    def copies(self, state: Array) -> tuple[Array, Array]:
        """The orders of the labels and the sides of the mirrors that give the states (n, d) back
        once they have been folded."""
        sides = self.sides(state)
        if not self.slots:
            return np.zeros((len(state), 0), int), sides
        return self._in_slots(self._mirrored(state, sides)).argsort(axis=1), sides

    def unfolded(self, state: Array, orders: Array, sides: Array) -> Array:
        """Put states (n, d) of the first copy in the `copies` that are given."""
        if self.slots:
            state = np.take_along_axis(state, orders, axis=1)
        return self._mirrored(state, sides)

    def spread(self, state: Array, rng: np.random.Generator) -> Array:
        """Put each of the states (n, d) in a random copy, and keep those that would fold back.

        That leaves out any from beyond the first copy, and is exact even where a mirror and a swap
        lead to one and the same copy.
        """
        if not self:
            return state
        orders = self.switching.random_orders(len(state), state.shape[1], rng)
        sides = rng.random((len(state), len(self.mirrors))) < 0.5
        state = self.unfolded(state, orders, sides)
        found_orders, found_sides = self.copies(state)
        return state[(found_orders == orders).all(axis=1) & (found_sides == sides).all(axis=1)]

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
