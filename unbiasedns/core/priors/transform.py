"""A prior given as a transform of the unit cube, as for dynesty, UltraNest and nautilus."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, padded
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.drivers import Drivers, find_drivers
from unbiasedns.core.priors.sides import quietly
from unbiasedns.core.returned import Layout, by_name, column_names, numbers, require_rows_in_order

SOURCE = "the prior transform returned"
# Beside 1, a float holds a coordinate below this to a tenth or worse.
LOST_BY_ROUNDING = 1e-15


class Transform(Prior):
    """The function may append derived columns, and may return its parameters in a dict."""

    def __init__(
        self,
        function: Callable[..., Any],
        ndim: int,
        vectorized: bool,
        names: Any,
        periodic: Any,
        batch_size: int | None = None,
    ) -> None:
        require_within_limit(ndim)
        self.function, self.in_bulk, self.ndim = function, vectorized, ndim
        self.layout: Layout = ()  # of a dict
        self.names, self.batch_size = (), batch_size
        self._trial = cube.draw((ndim + 2, ndim), np.random.default_rng(0))
        u = cube.unfold(
            padded(self._trial[:batch_size], batch_size) if vectorized else self._trial[0]
        )
        output = self._call(u)
        if isinstance(output, Mapping):
            shapes = (numbers(item, SOURCE).shape[vectorized:] for item in output.values())
            self.layout, self.named = tuple(zip(output, shapes, strict=True)), True
        self.columns = max(self._read(output, u).shape[-1], ndim)
        listed = None if names is None else [names] if isinstance(names, str) else list(names)
        if self.named:
            listed = self._named_columns(listed)
        elif listed is not None and len(listed) == ndim:
            listed += [f"x{i}" for i in range(ndim, self.columns)]
        super().__init__(ndim, listed, periodic, self.columns)

    def _named_columns(self, listed: list[str] | None) -> list[str]:
        shapes = dict(self.layout)
        if listed is not None and set(listed) <= set(shapes):
            self.layout = tuple((name, shapes[name]) for name in dict.fromkeys([*listed, *shapes]))
        elif listed is not None:
            return listed
        return column_names(self.layout)

    def transform(self, state: Array) -> Array:
        u, x = cube.unfold(state), np.empty((len(state), self.columns))
        size = self.batch_size or max(len(u), 1)
        blocks = (slice(start, start + size) for start in range(0, len(u), size))
        for where in blocks if self.in_bulk else range(len(u)):
            given = padded(u[where], self.batch_size)
            result = self._read(self._call(given), given)
            if result.shape[-1] != self.columns:
                raise _wrong_shape(given.shape, result.shape)
            x[where] = result[: len(u[where])] if self.in_bulk else result
        if np.isnan(x).any():
            row = np.isnan(x).any(axis=1).argmax()
            raise ModelError(f"{SOURCE} NaN, {x[row].tolist()}, at u = {u[row].tolist()}")
        return x

    def _call(self, u: Array) -> Any:
        try:
            return self.function(u.copy())
        except Exception as error:
            at = np.atleast_2d(u)[0].tolist()
            message = f"the prior transform raised {error!r} at u = {at}"
            raise raised_by_user(message, error) from error

    def _read(self, output: Any, u: Array) -> Array:
        """The parameters (..., columns) for the points u (..., ndim)."""
        rows = u.shape[:-1]
        if type(output) is np.ndarray and output.dtype == float and output.shape == u.shape:
            return output
        if self.named:
            if not isinstance(output, Mapping) or set(output) != set(dict(self.layout)):
                raise ModelError(f"{SOURCE} other names than before: {output!r:.80}")
            parts = [(numbers(output[name], SOURCE), shape) for name, shape in self.layout]
            try:
                flat = [np.broadcast_to(a, rows + shape).reshape(*rows, -1) for a, shape in parts]
            except ValueError:
                raise _wrong_shape(u.shape, tuple(a.shape for a, _ in parts)) from None
            return np.concatenate(flat, axis=-1)
        if hasattr(output, "iloc"):  # pandas' labels count for more than their order
            if rows:
                require_rows_in_order(output, SOURCE)
            labels = set(output.keys())
            if labels == set(self.names):
                output = output[list(self.names)]
            elif any(label in self.names and label != name for label, name in self._pairs(output)):
                raise ModelError(
                    f"{SOURCE} the labels {list(output.keys())}, and names is {list(self.names)}; "
                    "spell them alike"
                )
        result = numbers(output, SOURCE)
        if self.ndim == 1 and result.size == u.size:
            return result.reshape(u.shape)
        if result.ndim != u.ndim or result.shape[:-1] != rows:
            raise _wrong_shape(u.shape, result.shape)
        return result

    def _pairs(self, output: Any) -> Iterator[tuple[Any, str]]:
        """Pair each of pandas' labels with the name in its place."""
        return zip(output.keys(), self.names, strict=False)

    @cached_property
    def _drivers(self) -> Drivers:
        try:
            with quietly():
                return find_drivers(self.transform, self.ndim)
        except ModelError:  # which the run reports, if it goes there itself
            return Drivers(list(range(self.ndim)), np.zeros(self.ndim))

    @property
    def columns_of_coordinates(self) -> list[int]:
        return self._drivers.columns

    @property
    def directions(self) -> Array:
        return self._drivers.signs

    def cut(self, state: Array) -> Array:
        """A transform that computes 2u - 1 or 1 - u loses the lower tail, as all lose the upper."""
        cut = (state >= 0) & (state < LOST_BY_ROUNDING)
        for i in np.flatnonzero(cut.any(axis=0)):
            trial = np.tile(self.fixed_trial, (2, 1))
            trial[:, i] = LOST_BY_ROUNDING**2, LOST_BY_ROUNDING**3
            with contextlib.suppress(ModelError), quietly():
                near, far = self.transform(trial)
                cut[:, i] &= np.array_equal(near, far) or not np.isfinite(far).all()
        return cut

    def as_dict(self, x: Array) -> dict[str, Any]:
        return by_name(self.layout, x) if self.named else super().as_dict(x)

    def _followed(self, column: int) -> Array:
        """List the coordinates that move this parameter."""
        start, other = self._trial[:2]
        changed = np.where(np.eye(self.ndim + 1, self.ndim, dtype=bool), other, start)
        x = self.transform(changed)[:, column]
        return np.flatnonzero(x[:-1] != x[-1])

    def is_derived(self, column: int) -> bool:
        return column not in self.columns_of_coordinates and len(self._followed(column)) != 1

    def coordinate_of(self, column: int) -> int:
        followed = self._followed(column)
        if len(followed) == 1:
            return int(followed[0])
        if self.named:
            raise ValueError(
                f"periodic has {self.names[column]!r}, which follows {len(followed)} coordinates "
                "of the cube; it must follow exactly one"
            )
        return self.columns_of_coordinates.index(column)

    def bounds(self) -> Array:
        return self.settled_ends()


def _wrong_shape(given: tuple[int, ...], returned: tuple[Any, ...]) -> ModelError:
    return ModelError(
        f"the prior transform was given shape {given} and returned shape {returned}; it must "
        f"return ndim = {given[-1]} values for each point, then any derived ones, and take "
        "(n, ndim) if vectorized=True"
    )
