"""A bar on a terminal or in a notebook, and a line now and then in a log."""

import datetime
import sys
import time
from typing import Any

# A log gets a line every so many seconds.
LOG_INTERVAL = 30.0
# A bar is redrawn every so many.
BAR_INTERVAL = 0.2


class Progress:
    def __init__(self, shown: bool, ncall: int) -> None:
        self.shown, self.first_call = shown, ncall
        self.interactive = (
            sys.stderr is not None and sys.stderr.isatty()
        ) or "ipykernel" in sys.modules
        self.start = self.last = time.monotonic()
        self.bar: Any = None

    def update(self, ncall: int, stage: str, left: float | None) -> None:
        """`left` is the number of calls to come, if it is known."""
        now = time.monotonic()
        if self.shown and now - self.last >= (BAR_INTERVAL if self.interactive else LOG_INTERVAL):
            self.last = now
            self._show(ncall, stage, left)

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
