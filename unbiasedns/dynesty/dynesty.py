"""`dynesty.dynesty`, from which some packages import the samplers."""

from typing import Any

from unbiasedns.dynesty.pool import WithArguments
from unbiasedns.dynesty.samplers import DynamicNestedSampler, NestedSampler

__all__ = ["DynamicNestedSampler", "NestedSampler"]


class _function_wrapper:
    """PyAutoFit tests for this class by its name."""

    def __init__(self, func: Any, args: Any, kwargs: Any, name: str = "input") -> None:
        self._function, self.name = WithArguments(func, args, kwargs), name

    def __call__(self, x: Any) -> Any:
        return self._function(x)
