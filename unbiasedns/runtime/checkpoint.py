"""One run's hold on its checkpoint file: the lock, the clock, and the refusal of a wrong file.

Each block of calls and each stage is appended to the file as it ends, so a signal has nothing to
rescue. Now and then the file is written anew, which brings its provisional result up to date.
"""

import contextlib
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from unbiasedns.core.errors import AnotherRun, CheckpointError, InUse
from unbiasedns.core.log import Calls
from unbiasedns.core.run import Run
from unbiasedns.core.sameness import differences
from unbiasedns.runtime.evaluator import Entry
from unbiasedns.runtime.saved import Saved
from unbiasedns.storage import files
from unbiasedns.storage.appendix import Appender

# By default the file is written anew after so many seconds at first, and then twice as seldom each
# time, up to the second figure.
FIRST_INTERVAL, DEFAULT_INTERVAL = 1.0, 30.0
# That takes at most this share of the wall time, however large the file grows.
MAX_SHARE = 0.02


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], interval: float | None) -> None:
        self.path, self.interval = Path(os.path.realpath(Path(path).expanduser())), interval
        self.opened = self.due = time.monotonic()
        self.appender: Appender | None = None

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Hold the lock, which the system releases when the process ends, however it ends."""
        import filelock

        if self.path.is_dir() or not self.path.parent.is_dir():
            cause = "it is a folder" if self.path.is_dir() else "its folder does not exist"
            raise CheckpointError(f"cannot write the checkpoint {self.path}: {cause}")
        lock = filelock.FileLock(f"{self.path}.lock", fallback_to_soft=False)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InUse(
                f"another run is using the checkpoint {self.path}; give each run a path of its own"
            ) from None
        except (OSError, NotImplementedError):
            pass  # file systems refuse locks in many ways; a bad path shows at the first write
        try:
            yield
        finally:
            if self.appender:
                self.appender.close()
            lock.release()

    def load(self, identity: dict[str, str]) -> tuple[Run, Saved] | None:
        """Return the stored run and its state, unless its arguments differ from these."""
        if files.is_absent(self.path):
            return None
        run, state, _ = files.read(self.path, stages=True)
        if state is None:
            raise CheckpointError(
                f"{self.path} holds a saved result with no sampler's state, so it cannot be "
                "resumed; open it with load, or use a new path"
            )
        stored = dict(state.identity)
        blocks = [entry.block for entries in state.journal.values() for entry in entries]
        if state.nfailed or any(block.failed for block in blocks):
            stored["on_error"] = repr(run.on_error)  # only now is it a part of the question
        else:
            stored.pop("on_error", None)
        changes = [
            f"{name} was {old} and is now {new}" for name, old, new in differences(stored, identity)
        ]
        if changes:
            raise AnotherRun(
                f"{self.path} belongs to another run: {'; '.join(changes)}. Restore that, or use "
                "a new path"
            )
        return run, state

    def append_entry(self, entry: Entry) -> None:
        """Keep a block of calls."""
        if self.appender:
            self.appender.entry(entry)

    def append_stage(self, state: Saved, logged: Sequence[Calls]) -> None:
        """Keep the last stage of this state, and the stretch of the log that it has added."""
        if self.appender:
            self.appender.stage(state, logged)

    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def save(self, run: Run, state: Saved) -> None:
        """Write the file anew."""
        start = time.monotonic()
        if self.appender:
            self.appender.close()  # Windows replaces no file that is open
        try:
            files.write(self.path, run, state, partial=Path(f"{self.path}.partial"))
            self.appender = Appender(self.path)
        except files.Busy as error:
            warnings.warn(f"{error}; the run goes on without this checkpoint", stacklevel=1)
        now = time.monotonic()
        usual = min(max(now - self.opened, FIRST_INTERVAL), DEFAULT_INTERVAL)
        automatic = max(usual, (now - start) / MAX_SHARE)
        self.due = now + (automatic if self.interval is None else self.interval)
