"""`dynesty.dynesty`, from which some packages import the samplers."""

from typing import Any

from unbiasedns.dynesty.pool import WithArguments
from unbiasedns.dynesty.samplers import DynamicNestedSampler, NestedSampler

__all__ = ["DynamicNestedSampler", "NestedSampler"]


def _function_wrapper(func: Any, args: Any, kwargs: Any, name: str = "input") -> WithArguments:
    return WithArguments(func, args, kwargs)
