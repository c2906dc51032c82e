"""A prior times a factor, such as a constraint: `prior_factor=`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.base import Prior

# The allowed region is sought in batches of so many draws.
BATCH = 10_000
# It is given up for empty after so many from the prior, and so many from stretched priors.
PLAIN_BATCHES, STRETCHED_BATCHES = 10, 20
# The search ends with so many allowed points.
ENOUGH = 200
# A stretched prior is shifted by up to SHIFT in the latent space, and scaled within SCALES.
SHIFT, SCALES = 2.0, (0.05, 3.0)
# This share of its draws have their coordinates in rising order, and as many in falling.
SORTED = 0.2
# The factor at so many allowed points goes into the prior's description.
DESCRIBED = 3


@dataclass(frozen=True)
class Normalisation:
    log_mean: float  # of the factor, over the prior
    error: float
    draw: Callable[[int, np.random.Generator], Array]  # from the product
    notes: tuple[Caution, ...] = ()


class Factored(Prior):
    """The factor is cheap, so it is only ever evaluated in the first process."""

    def __init__(
        self,
        base: Prior,
        factor: Callable[[Array], Array],
        normalise: Callable[["Factored"], Normalisation],
    ) -> None:
        self.base, self._factor, self._normalise = base, factor, normalise
        self.factored = True
        for name in "ndim", "names", "periodic", "marginals", "in_bulk", "named", "differentiable":
            setattr(self, name, getattr(base, name))
        self.arrays, self.both_tails = base.arrays, base.both_tails
        self.angles = base.angles
        self.allowed, self.searched = self._search()
        first = self.allowed[:DESCRIBED]
        numbers = (*self.raw_factor(first), *first[:, 0], self.searched / len(self.allowed))
        self.description = base.description + "".join(f"; factor {n:.10g}" for n in numbers)

    def raw_factor(self, state: Array) -> Array:
        """Its logarithm before it is normalised, with any factor that the base has itself."""
        return self._factor(state) + self.base.log_factor(state)

    def factor_gradient(self, state: Array) -> Array:
        return self.base.factor_gradient(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _itself, (self.base,)  # a worker only evaluates points that have been allowed

    def _search(self) -> tuple[Array, int]:
        """Some allowed states, always the same ones, and the draws that it took to find them."""
        rng, found = np.random.default_rng(0), np.zeros((0, self.ndim))
        for batch in range(PLAIN_BATCHES + STRETCHED_BATCHES):
            state = cube.draw((BATCH if batch else 2 * ENOUGH, self.ndim), rng)
            if batch >= PLAIN_BATCHES:
                z = cube.to_normal(state) * np.geomspace(*SCALES, BATCH)[:, None]
                order = rng.random((BATCH, 1))
                z = np.where(
                    order < SORTED, np.sort(z), np.where(order > 1 - SORTED, -np.sort(z), z)
                )
                state = cube.from_normal(z + SHIFT * rng.uniform(-1, 1, (BATCH, 1)))
            found = np.concatenate([found, state[self.raw_factor(state) > -np.inf]])
            if len(found) >= ENOUGH:
                break
        if not len(found):
            raise ModelError(
                f"prior_factor was -inf at all {batch * BATCH:,} points that were tried; "
                "check it at a point that should be allowed, or narrow the prior"
            )
        return found, batch * BATCH + 2 * ENOUGH

    @cached_property
    def normalisation(self) -> Normalisation:
        return self._normalise(self)

    def log_factor(self, state: Array) -> Array:
        return self.raw_factor(state) - self.normalisation.log_mean

    def allows(self, state: Array) -> Array:
        return self.raw_factor(state) > -np.inf

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.normalisation.draw(n, rng)

    def even_states(self, n: int) -> Array:
        return self.draw(n, np.random.default_rng(0))

    def fixed_states(self, n: int, rng: np.random.Generator) -> Array:
        return self.allowed[rng.integers(len(self.allowed), size=n)]

    def transform(self, state: Array) -> Array:
        return self.base.transform(state)

    def cut(self, state: Array) -> Array:
        return self.base.cut(state)

    def as_dict(self, x: Array) -> dict[str, Any]:
        return self.base.as_dict(x)

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        return self.base.pullback(state, x, gradient)

    @property
    def columns_of_coordinates(self) -> list[int]:
        return self.base.columns_of_coordinates

    @property
    def directions(self) -> Array:
        return self.base.directions

    def bounds(self) -> Array:
        return self.base.bounds()

    def periods(self) -> Array:
        return self.base.periods()


def _itself(prior: Prior) -> Prior:
    return prior
