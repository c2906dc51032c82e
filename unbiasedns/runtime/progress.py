"""What the user sees of a run: a bar or a line in a log, and the times of the callback."""

import datetime
import sys
import time
from collections.abc import Callable
from typing import Any

# A log gets a line every so many seconds.
LOG_INTERVAL = 30.0
# A bar is redrawn every so many.
BAR_INTERVAL = 0.2
# Beyond QUICK_OUTLOOK seconds a step, the sampler's figures take OUTLOOK_SHARE of the time.
QUICK_OUTLOOK, OUTLOOK_SHARE = 0.01, 0.05
# The callback is due when the calls have grown by this factor, or after so many seconds.
CALLBACK_GROWTH, CALLBACK_INTERVAL = 1.2, 10.0


class Callback:
    """The user's function, which is given the provisional result now and then."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self.ncall, self.last = function, 0, time.monotonic()

    def asks_to_stop(self, ncall: int, provisional: Callable[[], Any]) -> bool:
        """Call it, if that is due after so many calls."""
        waited = time.monotonic() - self.last > CALLBACK_INTERVAL
        if ncall <= self.ncall * (1 if waited else CALLBACK_GROWTH):
            return False
        answer = self.function(provisional())
        self.ncall, self.last = ncall, time.monotonic()
        return bool(answer)


class Progress:
    def __init__(self, shown: bool, ncall: int) -> None:
        self.shown, self.first_call = shown, ncall
        self.interactive = (
            sys.stderr is not None and sys.stderr.isatty()
        ) or "ipykernel" in sys.modules
        self.start = self.last = time.monotonic()
        self.bar: Any = None
        self.outlook: tuple[int, str, float | None] = ncall, "starting", None
        self.outlook_due, self.best = self.start, ""

    def look_ahead(self, ncall: int, figures: Callable[[], tuple[str, float | None]]) -> None:
        """Ask the sampler for its stage, and for the calls to come if it knows them.

        Summing millions of draws takes a while, and is then done only now and again.
        """
        if self.shown and (start := time.monotonic()) >= self.outlook_due:
            self.outlook = ncall, *figures()
            self.outlook_due = start + (time.monotonic() - start - QUICK_OUTLOOK) / OUTLOOK_SHARE

    def update(self, ncall: int) -> None:
        """Show the line, if it is time to."""
        now, (at, stage, left) = time.monotonic(), self.outlook
        if self.shown and now - self.last >= (BAR_INTERVAL if self.interactive else LOG_INTERVAL):
            self.last = now
            self._show(ncall, stage + self.best, left and max(left - (ncall - at), 1))

    def close(self, ncall: int, stage: str) -> None:
        if self.shown:
            self._show(ncall, stage, 0 if stage == "done" else None)
        if self.bar is not None:
            self.bar.close()

    def _show(self, ncall: int, stage: str, left: float | None) -> None:
        elapsed = time.monotonic() - self.start
        line = f"{stage}: {ncall:,} calls in {_clock(elapsed)}"
        if left and ncall > self.first_call:
            line += f", ETA {_clock(left * elapsed / (ncall - self.first_call))}"
        if not self.interactive:
            print(f"unbiasedns {line}", file=sys.stderr, flush=True)
            return
        if self.bar is None:
            from tqdm.auto import tqdm

            self.bar = tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar:24}| {desc}")
        self.bar.n = 0 if left is None else ncall / max(ncall + left, 1)
        self.bar.set_description_str(line)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))
