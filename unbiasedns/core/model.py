"""The user's function behind one checked interface: a block of points in, arrays out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError, raised_by_user
from unbiasedns.core.priors import Prior
from unbiasedns.core.returned import Layout, Parsed, parse, stack

DESCRIBED = 100  # the most parameters that a message lists


@dataclass(frozen=True)
class Block:
    x: Array  # (n, ...)
    value: Array  # (n,)
    extra: Array  # (n, b)
    layout: Layout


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
    units: dict[str, str] = field(default_factory=dict)  # of the derived quantities seen so far

    def __call__(self, given: Array) -> Block:
        x = given if self.prior.in_bulk else self.prior.transform(given)
        value, extra, layout = self._evaluate(self.function, self.role, x)
        if self.surrogate is not None:
            extra = np.column_stack([value, extra])
            value = self._evaluate(self.surrogate, "surrogate", x)[0]
        return Block(x, value, extra, layout)

    def describe(self, point: Array) -> str:
        shown = zip(self.prior.names[:DESCRIBED], point.ravel().tolist(), strict=False)
        return ", ".join(f"{name}={value!r}" for name, value in shown)

    def _evaluate(self, function: Callable[..., Any], role: str, x: Array) -> Parsed:
        if self.vectorized:
            parsed = parse(self._call_in_bulk(function, role, x), role, len(x), self.units)
        else:
            parsed = stack(self._call_each(function, role, x))
        value = parsed[0]
        usable = np.isfinite(value) if self.finite else value < np.inf
        if not usable.all():
            row = usable.argmin()
            remedy = "a finite number" if self.finite else "a number, or -inf at a forbidden point"
            raise ModelError(
                f"the {role} returned {str(value[row]).replace('nan', 'NaN')} at "
                f"{self.describe(x[row])}; it must return {remedy}, and nothing masked or missing"
            )
        return parsed

    def _argument(self, x: Array) -> Any:
        return self.prior.as_dict(x) if self.pass_dict else x

    def _call_each(self, function: Callable[..., Any], role: str, x: Array) -> list[Any]:
        outputs: list[Any] = []
        rows = x.copy()  # the function may overwrite its argument
        for row in map(self._argument, rows) if self.pass_dict else rows:
            try:
                output = function(row)
            except Exception as error:
                at = self.describe(x[len(outputs)])
                raise raised_by_user(f"the {role} raised {error!r} at {at}", error) from error
            # Parsed at once, as it may be a buffer that the next call fills again.
            plain = isinstance(output, float)
            outputs.append(output if plain else parse(output, role, None, self.units))
        return outputs

    def _call_in_bulk(self, function: Callable[..., Any], role: str, x: Array) -> Any:
        try:
            return function(self._argument(x.copy()))
        except Exception as error:
            # Halve the block until the guilty point stands alone, unless time is what ran out.
            if len(x) > 1 and not isinstance(error, TimeoutError):
                for half in np.array_split(x, 2):
                    self._call_in_bulk(function, role, half)
            message = (
                f"the {role} raised {error!r} at {self.describe(x[0])} (with vectorized=True it "
                f"is given many points at once, here shape {x.shape})"
            )
            raise raised_by_user(message, error) from error
