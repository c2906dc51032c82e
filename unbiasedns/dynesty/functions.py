"""The functions for a restored sampler. A checkpoint holds their names, and never a pickle."""

import inspect
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from unbiasedns.dynesty.pool import WithArguments


def name_of(wrapped: WithArguments) -> str:
    """Empty for a function that its name alone would not give back."""
    function = wrapped.function
    if wrapped.args is not None or wrapped.kwargs or "<lambda>" in _name(function):
        return ""
    if inspect.ismethod(function):
        return f"{_name(type(function.__self__))}:{function.__name__}"
    return _name(function) if inspect.isfunction(function) else ""


def found(name: str) -> Callable[..., Any] | None:
    """A function of that name, or a method of an object, among the variables of the callers.

    Nothing is imported. The run then checks that it gives the values that the checkpoint holds.
    """
    owner, _, method = name.partition(":")
    for value in _variables() if name else ():
        if method and _name(type(value)) == owner and not method.startswith("__"):
            candidate = getattr(value, method, None)
            if inspect.ismethod(candidate):
                return candidate
        elif not method and type(value) is type(found) and _name(value) == owner:
            return value  # type: ignore[no-any-return,unused-ignore]
    return None


def _name(item: Any) -> str:
    return f"{getattr(item, '__module__', '')}.{getattr(item, '__qualname__', '')}"


def _variables() -> Iterator[Any]:
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        yield from [*frame.f_locals.values(), *frame.f_globals.values()]
        frame = frame.f_back
