"""One run's hold on its checkpoint file: the lock, the clock, and the refusal of a wrong file."""

import contextlib
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from unbiasedns.core.errors import AnotherRun, CheckpointError, InUse
from unbiasedns.core.run import Run
from unbiasedns.core.sameness import differences
from unbiasedns.runtime.evaluator import Entry
from unbiasedns.runtime.saved import Saved
from unbiasedns.runtime.sigterm import EXIT_STATUS, on_sigterm
from unbiasedns.storage import files

# At the default interval, at most this share of the wall time goes to writing.
MAX_SHARE = 0.02
DEFAULT_INTERVAL = 30.0


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], interval: float | None) -> None:
        self.path, self.interval = Path(os.path.realpath(Path(path).expanduser())), interval
        self.due = time.monotonic() + (DEFAULT_INTERVAL if interval is None else interval)

    @contextlib.contextmanager
    def held(self, save: Callable[[], None]) -> Iterator[None]:
        """The system releases the lock when the process ends, however it ends.

        SIGTERM becomes SystemExit, so that the run is saved on the way out; or by `save`, if a call
        is stuck. A handler of the user's own is left in place.
        """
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

        def rescue() -> str:
            save()
            return f"The run is saved in {self.path}, and will meet that point again."

        ours = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        try:
            with on_sigterm(_exit, rescue) if ours else contextlib.nullcontext():
                yield
        finally:
            lock.release()

    def load(self, identity: dict[str, str]) -> tuple[Run, Saved, list[Entry]] | None:
        if files.is_absent(self.path):
            return None
        run, state, journal = files.read(self.path, "run", "state", "journal")
        if state is None:
            raise CheckpointError(
                f"{self.path} holds a saved result with no sampler's state, so it cannot be "
                "resumed; open it with load, or use a new path"
            )
        stored = {"system": repr(run.system)} | dict(state.identity)
        # It changes the question only once a call has failed.
        if run.nfailed or any(entry.block.failed for entry in journal):
            stored["on_error"] = repr(run.on_error)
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
        return run, state, journal

    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def save(self, run: Run, state: Saved, journal: list[Entry]) -> None:
        start = time.monotonic()
        partial = self.path.with_name(f"{self.path.name}.partial")
        try:
            groups = {"run": run, "state": state, "journal": journal}
            files.write(self.path, groups, partial)
        except files.Busy as error:
            warnings.warn(f"{error}; the run goes on without this checkpoint", stacklevel=1)
        now = time.monotonic()
        automatic = max(DEFAULT_INTERVAL, (now - start) / MAX_SHARE)
        self.due = now + (automatic if self.interval is None else self.interval)


def _exit() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a queue may send it again during the write
    raise SystemExit(EXIT_STATUS)
