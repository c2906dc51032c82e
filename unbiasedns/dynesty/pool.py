"""`dynesty.pool`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class WithArguments:
    """A function of a point, with the further arguments that follow it."""

    function: Callable[..., Any]
    args: Any = None
    kwargs: Any = None

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        own = () if self.args is None else self.args
        return self.function(x, *own, *args, **(self.kwargs or {}), **kwargs)


class Pool:
    """So many processes. A sampler that is given it starts them, for as long as it runs."""

    def __init__(
        self,
        njobs: int,
        loglike: Callable[..., Any],
        prior_transform: Callable[..., Any],
        logl_args: Any = None,
        logl_kwargs: Any = None,
        ptform_args: Any = None,
        ptform_kwargs: Any = None,
    ) -> None:
        self.njobs = self.size = njobs
        self.loglike = WithArguments(loglike, logl_args, logl_kwargs)
        self.prior_transform = WithArguments(prior_transform, ptform_args, ptform_kwargs)

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        from loky import ProcessPoolExecutor

        with ProcessPoolExecutor(self.size) as executor:
            return list(executor.map(function, items))
