"""The user's function behind one checked interface: a block of points in, arrays out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, padded
from unbiasedns.core.data.reporting import Reporting
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.points import widen
from unbiasedns.core.priors import Prior
from unbiasedns.core.returned import (
    Layout,
    Parsed,
    column_names,
    common_layout,
    is_named,
    margins_of,
    numbers,
    parse,
    stack,
    width,
)

# A message lists at most so many parameters.
DESCRIBED = 100
# This stands for the output of a block in which some call raised an exception.
FAILED = object()


@dataclass(frozen=True)
class Block:
    x: Array  # (n, ...)
    value: Array  # (n,)
    extra: Array  # (n, b)
    layout: Layout
    failed: int = 0  # the calls that raised an exception or returned NaN
    residuals: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (n, k) if asked for


@dataclass(frozen=True)
class Slopes:
    """Points at which the gradient is wanted. It comes back as the `extra` of a block."""

    x: Array


@dataclass(frozen=True)
class Residuals:
    """Points at which a likelihood of data is to give its residuals too."""

    given: Array


@dataclass(frozen=True)
class Model:
    """Everything that a worker needs. Its input is x if the prior works in bulk, else states."""

    function: Callable[..., Any]
    prior: Prior
    vectorized: bool = False
    pass_dict: bool = False
    role: str = "likelihood"  # what messages call the function
    surrogate: Callable[..., Any] | None = None
    finite: bool = False  # whether -inf is refused too
    gradient: Callable[..., Any] | None = None
    batch_size: int | None = None  # the rows that a vectorised function always gets
    units: dict[str, str] = field(default_factory=dict)  # of the derived quantities seen so far
    system: str = ""  # "series" or "parallel", if the function returns several margins
    on_failure: float | None = None  # the value of a call that fails; None if that is an error
    slow: tuple[int, ...] = ()  # the parameters that are costly to change
    learnt: dict[str, int] = field(default_factory=dict)  # about how the function lays out arrays

    def __call__(self, given: Array | Slopes | Residuals) -> Block:
        if isinstance(given, Residuals):
            return self._with_residuals(given.given)
        if isinstance(given, Slopes):
            return Block(given.x[:, :0], np.zeros(len(given.x)), self._slopes(given.x), ())
        x = given if self.prior.in_bulk else self.prior.transform(given)
        value, extra, layout = self._parsed(self.function, self.role, x)
        failed, value = int(np.isnan(value).sum()), self._checked(value, self.role, x)
        if self.surrogate is not None:
            extra = np.column_stack([value, extra])
            value = self._values(self.surrogate, "surrogate", x)
        return Block(x, value, extra, layout, failed)

    @property
    def data(self) -> Reporting | None:
        """The function, if it is a likelihood of data."""
        return self.function if isinstance(self.function, Reporting) else None

    def _with_residuals(self, given: Array) -> Block:
        """They come as the last derived quantity, unless every point is forbidden."""
        assert self.data is not None
        block = replace(self, function=replace(self.data, with_residuals=True))(given)
        extra, residuals = np.hsplit(block.extra, [width(block.layout[:-1])])
        return replace(block, extra=extra, layout=block.layout[:-1], residuals=residuals)

    def require_angles(self, layout: Layout) -> None:
        """Refuse a name in `periodic` that is no parameter, now that the derived ones are known."""
        known = [*self.prior.names, *column_names(layout)]
        for name in self.prior.angles:
            if not any(is_named(column, name) for column in known):
                raise ValueError(
                    f"periodic has {name!r}, which is neither a parameter nor a derived quantity; "
                    f"the names are {known!r:.500}"
                )

    def values_of(self, x: Array) -> Array:
        """At parameters, whether or not the prior works in bulk."""
        return self._values(self.function, self.role, x)

    def values_at(self, state: Array) -> Array:
        if not len(state):
            return np.zeros(0)
        return self._values(self.function, self.role, self.prior.transform(state))

    def describe(self, point: Array) -> str:
        shown = zip(self.prior.names[:DESCRIBED], point.ravel().tolist(), strict=False)
        return ", ".join(f"{name}={value!r}" for name, value in shown)

    def _values(self, function: Callable[..., Any], role: str, x: Array) -> Array:
        return self._checked(self._parsed(function, role, x)[0], role, x)

    def _parsed(self, function: Callable[..., Any], role: str, x: Array) -> Parsed:
        if self.vectorized:
            return _joined([self._parsed_block(function, role, rows) for rows in self._blocks(x)])
        return stack(self._call_each(function, role, x))

    def _tolerates(self, role: str) -> bool:
        return self.on_failure is not None and role in (self.role, "gradient")

    def _checked(self, value: Array, role: str, x: Array) -> Array:
        failed = np.isnan(value) & self._tolerates(role)
        usable = failed | (np.isfinite(value) if self.finite else value < np.inf)
        if not usable.all():
            row = usable.argmin()
            remedy = "a finite number" if self.finite else "a number, or -inf at a forbidden point"
            raise ModelError(
                f"the {role} returned {str(value[row]).replace('nan', 'NaN')} at "
                f"{self.describe(x[row])}; it must return {remedy}, and nothing masked or missing"
            )
        return np.where(failed, self.on_failure, value) if self.on_failure is not None else value

    def _blocks(self, x: Array) -> list[Array]:
        size = self.batch_size or (self.data.likelihood.most_points if self.data else len(x))
        return [x[start : start + size] for start in range(0, len(x), size)]

    def _parsed_block(self, function: Callable[..., Any], role: str, x: Array) -> Parsed:
        output = self._call_in_bulk(function, role, x)
        if output is FAILED and len(x) > 1:
            return _joined([self._parsed_block(function, role, h) for h in np.array_split(x, 2)])
        if output is FAILED:
            return np.full(1, np.nan), np.zeros((1, 0)), ()
        n = self.batch_size or len(x)
        axis = partial(self._points_axis, x)
        value, extra, layout = parse(output, role, n, self.units, self.system, axis)
        return value[: len(x)], extra[: len(x)], layout

    def _points_axis(self, x: Array, margins: Array) -> int:
        """Find the axis of a system's margins (2-d) that runs over the points x.

        A shape tells, unless it is square. Then earlier shapes tell, and if there were none, the
        function is given the same points in another order, to see which axis follows them.
        """
        x = padded(x, self.batch_size)
        if margins.shape != (len(x), len(x)):
            self.learnt["points axis"] = int(len(margins) != len(x))
        elif len(x) > 1 and "points axis" not in self.learnt:
            output = self._call_in_bulk(self.function, self.role, np.roll(x, 1, axis=0))
            again = margins if output is FAILED else margins_of(output)[0]
            rolled = [np.roll(margins, 1, axis) for axis in (0, 1)]
            alike = np.isclose(again, rolled, equal_nan=True)
            if alike[0].sum() != alike[1].sum():
                self.learnt["points axis"] = int(alike[1].sum() > alike[0].sum())
        return self.learnt.get("points axis", 0)

    def _slopes(self, x: Array) -> Array:
        """(n, columns), from an array or a dict, with or without the fixed parameters."""
        assert self.gradient is not None
        names, free, parts = self.prior.names, self.prior.columns_of_coordinates, []
        for rows in self._blocks(x) if self.vectorized else x:
            call = self._call_in_bulk if self.vectorized else self._call_once
            output = call(self.gradient, "gradient", rows)
            if output is FAILED and len(rows) > 1:
                parts += [self._slopes(half) for half in np.array_split(rows, 2)]
                continue
            if output is FAILED or (self._tolerates("gradient") and output is np.nan):
                parts.append(np.zeros((1, len(names))))  # which does no harm: moves are tested
                continue
            if isinstance(output, Mapping):
                zero = 0 * numbers(next(iter(output.values())), "the gradient returned")
                output = numbers(
                    [output.get(name, zero) for name in names], "the gradient returned"
                ).T
            slopes = numbers(output, "the gradient returned")
            n = (self.batch_size or len(rows)) if self.vectorized else 1
            if slopes.size not in (n * len(names), n * len(free)) or (
                slopes.ndim > 1 and len(slopes) != n
            ):
                raise ModelError(
                    f"the gradient was given shape {rows.shape} and returned shape {slopes.shape}; "
                    "it must return ∂ ln L/∂x for each parameter"
                )
            slopes = slopes.reshape(n, -1)[: len(np.atleast_2d(rows))]
            parts.append(np.zeros((len(slopes), len(names))))
            parts[-1][:, free if slopes.shape[1] != len(names) else slice(None)] = slopes
        return np.concatenate(parts)

    def _call_once(self, function: Callable[..., Any], role: str, row: Array) -> Any:
        try:  # on a copy, as the function may overwrite its argument
            return function(self._argument(row.copy()))
        except Exception as error:
            if self._tolerates(role):
                return np.nan
            message = f"{_blamed(role, error)} at {self.describe(row)}"
            raise raised_by_user(message, error) from error

    def _argument(self, x: Array) -> Any:
        return self.prior.as_dict(x) if self.pass_dict else x

    def _call_each(self, function: Callable[..., Any], role: str, x: Array) -> list[Any]:
        outputs: list[Any] = []
        for row in x:
            output = self._call_once(function, role, row)
            # Parsed at once, as it may be a buffer that the next call fills again.
            plain = isinstance(output, float) and (not self.system or np.isnan(output))
            outputs.append(output if plain else parse(output, role, None, self.units, self.system))
        return outputs

    def _call_in_bulk(self, function: Callable[..., Any], role: str, x: Array) -> Any:
        try:
            return function(self._argument(padded(x, self.batch_size).copy()))
        except Exception as error:
            if self._tolerates(role):
                return FAILED
            # Halve the block until the guilty point stands alone, unless time is what ran out.
            if len(x) > 1 and not isinstance(error, TimeoutError):
                for half in np.array_split(x, 2):
                    self._call_in_bulk(function, role, half)
            message = (
                f"{_blamed(role, error)} at {self.describe(x[0])} (with vectorized=True it "
                f"is given many points at once, here shape {x.shape})"
            )
            raise raised_by_user(message, error) from error


def _blamed(role: str, error: Exception) -> str:
    """Our own complaints, such as of a model's shape, are sentences already."""
    return f"{error}. That was" if type(error) is ModelError else f"the {role} raised {error!r}"


def _joined(parts: list[Parsed]) -> Parsed:
    if len(parts) == 1:
        return parts[0]
    values, extras, layouts = zip(*parts, strict=True)
    layout = common_layout(list(layouts))
    return np.concatenate(values), np.vstack([widen(e, width(layout)) for e in extras]), layout
