"""SIGTERM, even while the user's function is stuck in compiled code.

Python runs a signal's handler only between two of its own instructions, so a call that never
returns would have the run killed with its work unsaved. A small process therefore watches for
SIGTERM, and if the run is still there a few seconds later it sends a second signal. That one is
handled in C, on top of the stuck call, whether or not that holds the interpreter's lock.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from unbiasedns.core.model import call_in_progress

# A call gets so many seconds after SIGTERM to return by itself. Slurm allows 30 in all.
GRACE = 4.0
EXIT_STATUS = 128 + signal.SIGTERM

WATCHER = """
import os, select, signal, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
parent, grace, asked = int(sys.argv[1]), float(sys.argv[2]), False
while os.getppid() == parent:
    if not select.select([0], [], [], grace)[0]:
        if asked and os.getppid() == parent:
            os.kill(parent, signal.SIGURG)
    elif not (numbers := os.read(0, 64)):
        break
    else:
        asked = asked or signal.SIGTERM in numbers
"""
STUCK = (
    "unbiasedns was told to stop, but {} has not returned for {:g} s. {} Give the function a time "
    "limit of its own, or keep the prior away from that point."
)


@contextlib.contextmanager
def on_sigterm(stop: Callable[[], None], rescue: Callable[[], str]) -> Iterator[None]:
    """Call `stop` at SIGTERM. If a call is stuck, call `rescue`, print its sentence, and exit.

    It does nothing outside the main thread.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    asked: list[int] = []

    def handle(number: int, frame: FrameType | None) -> None:
        asked.append(number)
        while frame is not None and frame.f_code is not last_resort.__code__:
            frame = frame.f_back
        if frame is None:  # an exception could not leave the handler in C
            stop()

    def last_resort(_: int) -> None:
        call = call_in_progress(sys._getframe())
        if asked and call:
            try:
                print(STUCK.format(call, GRACE, rescue()), file=sys.stderr, flush=True)
            finally:
                os._exit(EXIT_STATUS)

    previous = signal.signal(signal.SIGTERM, handle)
    try:
        with _watched(last_resort):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextlib.contextmanager
def _watched(last_resort: Callable[[int], None]) -> Iterator[None]:
    """Unless the system lacks the means, or the program has its own use for them."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix" and signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
            with contextlib.suppress(OSError):
                _watch(stack, last_resort)
        yield


def _watch(stack: contextlib.ExitStack, last_resort: Callable[[int], None]) -> None:
    reading, writing = os.pipe()
    stack.callback(os.close, writing)
    with open(reading, "rb") as pipe:
        os.set_blocking(writing, False)
        earlier = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, earlier)
        if earlier != -1:
            signal.set_wakeup_fd(earlier)
            return
        command = [sys.executable, "-I", "-S", "-c", WATCHER, str(os.getpid()), str(GRACE)]
        silent = subprocess.DEVNULL
        watcher = subprocess.Popen(
            command, stdin=pipe, stdout=silent, stderr=silent, start_new_session=True
        )
    install, handler = ctypes.CDLL(None).signal, ctypes.CFUNCTYPE(None, ctypes.c_int)(last_resort)
    install.argtypes, install.restype = (ctypes.c_int, ctypes.c_void_p), ctypes.c_void_p
    before = install(signal.SIGURG, handler)
    stack.callback(lambda alive=handler: install(signal.SIGURG, before))  # type: ignore[misc]
    stack.callback(watcher.wait)
    stack.callback(watcher.kill)
