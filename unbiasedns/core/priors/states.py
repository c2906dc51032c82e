"""A prior over the user's own states."""

from typing import Any, Protocol

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior


class StateSpace(Protocol):
    """A prior over states that are not points of a cube: paths, bit strings, permutations.

    A state is a numeric array of fixed shape, and the methods take and return n of them stacked.
    Beside `draw`, give one of:

    ``move(states, levels, rng)``
        A proposal for each state, from a kernel that is reversible for the prior, or for the
        prior restricted to score > level. The sampler scores it and rejects it if it is too low.
    ``draw_above(levels, rng)``
        An exact draw from the prior restricted to score > level, for each of the levels (n,).
    """

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n independent draws from the prior."""


class OwnStates(Prior):
    """A `StateSpace`, with what it returns checked."""

    in_cube = False

    def __init__(self, space: Any, names: Any) -> None:
        self.space, self.exact = space, hasattr(space, "draw_above")
        if not self.exact and not hasattr(space, "move"):
            raise TypeError(
                "prior has draw(n, rng), so it also needs move(states, levels, rng) or "
                "draw_above(levels, rng)"
            )
        sample = np.asarray(space.draw(2, np.random.default_rng(0)))
        if sample.shape[:1] != (2,) or sample.dtype.kind not in "biuf":
            raise ModelError(
                f"prior.draw(2, rng) returned shape {sample.shape} and type {sample.dtype}; it "
                "must return one numeric array with a state of fixed shape in each row"
            )
        self.shape, self.dtype = sample.shape[1:], sample.dtype
        super().__init__(sample[0].size, names, ())
        self.description = f"states of shape {self.shape} from {type(space).__name__}"

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self._checked(self.space.draw(n, rng), n, "draw")

    def propose(self, states: Array, levels: Array, rng: np.random.Generator) -> Array:
        if self.exact:
            return self._checked(self.space.draw_above(levels, rng), len(states), "draw_above")
        return self._checked(self.space.move(states.copy(), levels, rng), len(states), "move")

    def transform(self, state: Array) -> Array:
        return state

    def _checked(self, states: Any, n: int, method: str) -> Array:
        if np.shape(states) != (n, *self.shape):
            raise ModelError(
                f"prior.{method} returned shape {np.shape(states)}; it must return one state for "
                f"each that was asked for, here shape {(n, *self.shape)}"
            )
        return np.array(states, self.dtype)
