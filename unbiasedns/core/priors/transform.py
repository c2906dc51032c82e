"""A prior given as a transform of the unit cube, as for dynesty, UltraNest and nautilus."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, padded
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.returned import Layout, by_name, column_names, numbers, require_rows_in_order

SOURCE = "the prior transform returned"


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
            if set(output.keys()) == set(self.names):
                output = output[list(self.names)]
        result = numbers(output, SOURCE)
        if self.ndim == 1 and result.size == u.size:
            return result.reshape(u.shape)
        if result.ndim != u.ndim or result.shape[:-1] != rows:
            raise _wrong_shape(u.shape, result.shape)
        return result

    def as_dict(self, x: Array) -> dict[str, Any]:
        return by_name(self.layout, x) if self.named else super().as_dict(x)

    def coordinate_of(self, column: int) -> int:
        if not self.named and column < self.ndim:
            return column
        start, other = self._trial[:2]
        changed = np.where(np.eye(self.ndim + 1, self.ndim, dtype=bool), other, start)
        x = self.transform(changed)[:, column]
        followed = np.flatnonzero(x[:-1] != x[-1])
        if len(followed) != 1:
            raise ValueError(
                f"periodic has {self.names[column]!r}, which follows {len(followed)} coordinates "
                "of the cube; it must follow exactly one"
            )
        return int(followed[0])

    def bounds(self) -> Array:
        return self.settled_ends()


def _wrong_shape(given: tuple[int, ...], returned: tuple[Any, ...]) -> ModelError:
    return ModelError(
        f"the prior transform was given shape {given} and returned shape {returned}; it must "
        f"return ndim = {given[-1]} values for each point, then any derived ones, and take "
        "(n, ndim) if vectorized=True"
    )
