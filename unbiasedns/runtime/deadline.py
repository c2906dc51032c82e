"""A time limit that also holds in the middle of a long computation of our own.

A run is looked at after each block of calls. But with a thousand parameters one fit can take a
minute and make no call, so a timer breaks that off. Nothing is lost by it: the run goes on from the
state before the step, and from the journal of the step's values.
"""

import contextlib
import ctypes
import threading
import time
from collections.abc import Iterator

from unbiasedns.runtime.evaluator import Paused

# A computation gets so many seconds past the limit to end by itself, and is then tried as often.
GRACE = 1.0


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds, self.end = seconds, time.monotonic() + seconds
        self._thread, self._lock = threading.get_ident(), threading.Lock()
        self._breakable = False

    @property
    def passed(self) -> bool:
        return time.monotonic() > self.end

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The timer lives for as long as this block."""
        over = threading.Event()
        if self.seconds < threading.TIMEOUT_MAX:
            threading.Thread(target=self._watch, args=(over,), daemon=True).start()
        try:
            yield
        finally:
            over.set()
            self.allow(False)

    def allow(self, breakable: bool) -> None:
        """Say whether this thread may now be broken off, by `Paused` raised wherever it is."""
        with self._lock:
            self._breakable = breakable

    def _watch(self, over: threading.Event) -> None:
        wait = self.seconds + GRACE
        while not over.wait(wait):
            wait = GRACE
            with self._lock:
                if self._breakable and self.passed:
                    self._breakable = False
                    thread = ctypes.c_ulong(self._thread)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Paused))
