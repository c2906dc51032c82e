"""Moments at which a run may be paused, inside a computation of our own that makes no call."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_CHECK: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


class Paused(BaseException):
    """This segment of the run has had its time, or its calls. No handler of errors may take it."""


def may_pause() -> None:
    """Raise Paused if the run's time is up. A loop that can take seconds calls this as it goes."""
    if check := _CHECK.get():
        check()


@contextlib.contextmanager
def pausing(check: Callable[[], None]) -> Iterator[None]:
    """Have `may_pause` call a function, in this thread and for as long as this block.

    Parameters
    ----------
    check
        It raises `Paused` when it is time to stop.
    """
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)
