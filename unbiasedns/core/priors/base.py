"""What samplers and results need of any prior."""

import numbers
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors.marginals import Marginal

MAX_NDIM = 1000
# A periodic parameter's ends are read this near the ends of the cube.
SEAM = 1e-12
# A parameter that hardly differs between these distances from an end has reached a bound.
EDGES = 1e-15, 1e-12
# It hardly differs if it does so by less than this share of its range.
SETTLED = 1e-3
# A run stores so many quantiles of each parameter's prior.
QUANTILES = 64
# Unless its parameters are independent, each is read from so many times as many points.
POINTS_PER_QUANTILE = 31
# A tail is measured at these distances from an end of the cube.
DEPTHS = 1e-6, 1e-3, 0.3
# It is short if its two stretches have a smaller ratio than this: 0.003 for a uniform law, 0.65 for
# a normal.
SHORT_TAIL = 0.1


class Prior:
    """A map from `ndim` folded cube coordinates to the parameters `names`, which may be more.

    This base class is the unit cube.
    """

    marginals: Sequence[Marginal] = ()  # one for each coordinate, if they are independent
    in_cube = True
    exact = False  # whether it can draw exactly above a level
    in_bulk = True  # whether `transform` takes a whole batch, and so runs before it is shared out
    named = False  # whether its likelihood expects a dict
    factored = False  # whether its density on the cube is anything but 1
    both_tails = False  # whether it resolves the upper end of the cube as finely as the lower
    differentiable = False  # whether it has `pullback`
    description = "a transform of the unit cube"
    angles: tuple[str, ...] = ()  # the derived quantities that `periodic` names
    arrays = ""  # JSON: how its columns make arrays with named dimensions, for ArviZ

    def __init__(
        self, ndim: int, names: Iterable[str] | None, periodic: Any, columns: int | None = None
    ) -> None:
        self.ndim = ndim
        self.names = check_names(names, columns or ndim)
        indices, self.angles = columns_named("periodic", periodic, self.names)
        self.angles += tuple(self.names[i] for i in indices if self.is_derived(i))
        wrapped = {self.coordinate_of(i): i for i in indices if not self.is_derived(i)}
        self.periodic = sorted(wrapped)  # coordinates of the cube
        self._periodic_columns = [wrapped[i] for i in self.periodic]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return cube.draw((n, self.ndim), rng)

    def fixed_states(self, n: int, rng: np.random.Generator) -> Array:
        """Allowed states that depend on nothing but the prior and the generator."""
        return self.draw(n, rng)

    def log_factor(self, state: Array) -> Array:
        """(n,) ln of its density on the cube."""
        return np.zeros(len(state))

    def factor_gradient(self, state: Array) -> Array:
        """(n, ndim) of `log_factor` in the latent space, as far as it is known."""
        return np.zeros(state.shape)

    def allows(self, state: Array) -> Array:
        return np.ones(len(state), bool)

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        """A gradient (n, columns) in the parameters x, as one (n, ndim) in the latent space."""
        raise NotImplementedError

    def transform(self, state: Array) -> Array:
        return cube.unfold(state)

    def cut(self, state: Array) -> Array:
        """Say which coordinates (n, ndim) lie too far into a tail to have a known value."""
        return np.zeros(state.shape, bool)

    def as_dict(self, x: Array) -> dict[str, Any]:
        """Parameters (d,) or (n, d) by name."""
        return dict(zip(self.names, x.T, strict=True))

    def is_derived(self, column: int) -> bool:
        """Say whether a parameter is computed from the others, and has no coordinate of its own."""
        return False

    def coordinate_of(self, column: int) -> int:
        """The coordinate of the cube that a periodic parameter follows."""
        return column

    @property
    def columns_of_coordinates(self) -> list[int]:
        """The parameter that each coordinate of the cube is most likely to give."""
        return list(range(self.ndim))

    @property
    def directions(self) -> Array:
        """(ndim,) 1 if that parameter rises with the coordinate, -1 if it falls, 0 if unknown."""
        return np.ones(self.ndim)

    def bounds(self) -> Array:
        """(d, 2) the ends of each parameter's range, infinite where none is known."""
        return np.tile([-np.inf, np.inf], (len(self.names), 1))

    @cached_property
    def quantiles(self) -> Array:
        """(m, d) of each parameter, from a Latin hypercube: exact if it follows one coordinate."""
        each = 1 if self.marginals and not self.factored else POINTS_PER_QUANTILE
        x = self.transform(self.even_states(QUANTILES * each))
        return np.sort(x, axis=0)[each // 2 :: each]

    def even_states(self, n: int) -> Array:
        """(n, ndim) draws that are always the same, and as evenly spread as can be had."""
        middles = np.tile((np.arange(n) + 0.5) / n, (self.ndim, 1))
        return cube.dithered(cube.fold(np.random.default_rng(0).permuted(middles, axis=1).T))

    def settled_ends(self) -> Array:
        """Where a parameter settles toward a corner of the cube. Samples may yet prove it wrong."""
        corners = np.outer([*EDGES, *np.negative(EDGES)], np.ones(self.ndim))
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                x = self.transform(corners).reshape(2, 2, -1)
                ends = x[:, 0]
                settled = np.abs(ends - x[:, 1]) < SETTLED * np.abs(x[0, 1] - x[1, 1])
        except ModelError:
            return Prior.bounds(self)
        unbounded = np.where(ends > ends[::-1], np.inf, -np.inf)
        found = np.sort(np.where(settled, ends, unbounded).T)
        return np.where((ends[0] == ends[1])[:, None], Prior.bounds(self), found)

    @cached_property
    def box_like(self) -> Array:
        """(ndim,) which coordinates give a parameter with no tails, as a uniform prior does.

        A likelihood is about as smooth in such a coordinate of the cube as in the parameter.
        """
        d, depths = self.ndim, np.array([*DEPTHS, *np.negative(DEPTHS)])
        state = np.where(np.eye(d, dtype=bool)[:, None], depths[:, None], self.fixed_trial)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                x = self.transform(state.reshape(-1, d)).reshape(d, 2, len(DEPTHS), -1)
                steps = np.abs(np.diff(x[np.arange(d), :, :, self.columns_of_coordinates]))
        except ModelError:
            return np.zeros(d, bool)
        return np.all(steps[..., 0] <= SHORT_TAIL * steps[..., 1], axis=1)

    @property
    def fixed_trial(self) -> Array:
        """(ndim,) an ordinary place in the cube, with no two coordinates alike."""
        return np.linspace(0.3, 0.45, self.ndim)

    def periods(self) -> Array:
        """(k, 3): the column and the two ends of each periodic parameter."""
        if not self.periodic:
            return np.zeros((0, 3))
        ends, columns = np.tile(self.fixed_trial, (2, 1)), self._periodic_columns
        ends[:, self.periodic] = [[SEAM], [-SEAM]]
        return np.column_stack([columns, self.transform(ends)[:, columns].T])


def require_within_limit(ndim: int) -> None:
    """Raise ValueError for more parameters than a run can take.

    Parameters
    ----------
    ndim
        Their number.
    """
    if ndim > MAX_NDIM:
        raise ValueError(
            f"ndim={ndim} is above the limit of {MAX_NDIM}; for a longer vector, such as a path, "
            "give a prior with its own draw and move"
        )


def check_names(names: Iterable[str] | None, ndim: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{i}" for i in range(ndim))
    listed = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) and name for name in listed):
        raise TypeError(f"names, and the keys of a prior, must be non-empty strings, not {listed}")
    if len(listed) != ndim or len(set(listed)) != ndim:
        raise ValueError(f"names must be {ndim} different strings, one a parameter, not {listed}")
    return tuple(map(str, listed))


def columns_named(
    keyword: str, given: Any, names: tuple[str, ...]
) -> tuple[list[int], tuple[str, ...]]:
    """Return the columns that a keyword gives by name or by index, and the names that are none.

    Parameters
    ----------
    keyword
        What messages call it.
    given
        Its value: one item, several, or None.
    names
        Of the columns.
    """
    indices, others = set(), []
    single = isinstance(given, str | numbers.Integral)
    for item in [given] if single else () if given is None else given:
        if isinstance(item, str) and item in names:
            indices.add(names.index(item))
        elif isinstance(item, str):
            others.append(item)
        elif (
            isinstance(item, int | np.integer) and type(item) is not bool and 0 <= item < len(names)
        ):
            indices.add(int(item))
        else:
            raise ValueError(
                f"{keyword} has {item!r}, which is neither one of the names {list(names)} nor an "
                f"index from 0 to {len(names) - 1}"
            )
    return sorted(indices), tuple(others)
