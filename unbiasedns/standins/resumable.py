"""One run of `evidence`, made in as many segments as its caller likes."""

import dataclasses
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from unbiasedns import api
from unbiasedns.core.errors import AnotherRun
from unbiasedns.results import EvidenceResult, load
from unbiasedns.runtime import launch
from unbiasedns.runtime.job import Segment
from unbiasedns.standins.aliases import ask_for_citation
from unbiasedns.storage import files
from unbiasedns.storage.files import is_absent

T = TypeVar("T")


@dataclass
class ResumableRun:
    loglike: Callable[..., Any]
    transform: Any  # or a prior in any other form
    ndim: Any
    options: api.Options = field(default_factory=api.Options)
    labels: tuple[tuple[str, str], ...] = ()
    path: Path | None = None
    result: EvidenceResult | None = None
    ess: int | None = None  # the most that any segment has asked for
    slow: Sequence[int] | None = None

    def run(self, calls: Any = None, ess: Any = None, replace: bool = False) -> EvidenceResult:
        """Go on for so many calls at most, or as many more as it takes to have a sample to show.

        With `replace`, a checkpoint of another model makes way; otherwise it is an error.
        """
        ask_for_citation()
        if ess is not None and 1 <= ess < np.inf:
            self.ess = max(int(np.ceil(ess)), self.ess or 0)
        calls = np.inf if calls is None or calls > sys.maxsize else max(calls, 1)
        while True:
            segment = Segment(calls, self.result._run if self.result else None, self.labels)
            options = self.options | api.Options(checkpoint=self.path)
            try:
                result = self.result = api.segment_of_evidence(
                    self.loglike,
                    self.transform,
                    self.ndim,
                    segment,
                    options,
                    ess=self.ess,
                    slow=self.slow,
                )
            except AnotherRun:
                if not replace:
                    raise
                replace = False
                self.discard()
                continue
            if result.finished or len(result.samples):
                return result

    def stored_calls(self) -> int:
        return int(load(self.path).ncall) if self.path and not is_absent(self.path) else 0

    def take_up(self) -> None:
        """Read any checkpoint now, so that the run goes on even if that is then removed."""
        if self.path and not is_absent(self.path):
            run, state, _ = files.read(self.path, stages=True)
            self.result = EvidenceResult(dataclasses.replace(run, resumption=state))

    def write(self, path: Path) -> None:
        """Write the run as a checkpoint, in the place of any file there."""
        if self.result is None:
            raise ValueError("there is nothing to write before run has been called")
        files.write(path, self.result._run, self.result._run.resumption)

    def discard(self, unfinished_too: bool = True) -> None:
        """Remove the checkpoint. A file that is not ours is refused."""

        def remove() -> None:
            if self.path is None or is_absent(self.path):
                return
            if load(self.path).finished or unfinished_too:
                self.path.unlink(missing_ok=True)

        self.once(remove)

    @property
    def is_first(self) -> bool:
        """Whether this is the first of the ranks that share the run, or the only one."""
        comm = launch.world(self.options.get("pool"))
        return comm is None or not comm.Get_rank()

    def once(self, work: Callable[[], T]) -> T:
        """Under MPI the first rank does it, and all wait for its outcome."""
        return self.on_each_rank(lambda rank, _: None if rank else work())[0]  # type: ignore[return-value]

    def on_each_rank(self, work: Callable[[int, int], T]) -> list[T]:
        """The outcome on each, which is told its rank and their number. All ranks must call this.

        It has a communicator of its own, so that no message of the user's can be mistaken for it.
        """
        comm = launch.communicator(self.options.get("pool"))
        if comm is None:
            return [work(0, 1)]
        outcome: Any
        try:
            outcome = work(comm.Get_rank(), comm.Get_size()), None
        except Exception as error:
            outcome = None, error
        values, failures = zip(*comm.allgather(outcome), strict=True)
        comm.Free()
        for failure in filter(None, failures):
            raise failure
        return list(values)


def tell(texts: Sequence[str]) -> None:
    """Give warnings; or print them on stderr where they are silenced, as many fitting packages do.

    Parameters
    ----------
    texts
        One for each.
    """
    for text in texts:
        with warnings.catch_warnings(record=True) as shown:
            warnings.warn(text, stacklevel=3)
        if shown:
            warnings.warn(text, stacklevel=4)
        else:
            print(f"unbiasedns warning: {text}", file=sys.stderr, flush=True)


def doubts(result: EvidenceResult, cap: str, going_on: str) -> list[str]:
    """Return a result's warnings, with that of a paused run in the caller's words.

    Parameters
    ----------
    result
        Finished or not.
    cap
        The caller's name for the limit that may have paused it.
    going_on
        A sentence on how to go on.
    """
    if result.finished:
        return list(result.warnings)
    paused = f"{cap} has paused this run, so its figures are provisional and may be far off. "
    return [paused + going_on, *result.warnings[1:]]


def unheeded(**limits: bool) -> list[str]:
    """A sentence for each limit that is set, and that counts something which we do not have."""
    return [
        f"{name} has no effect here: the run goes on until its estimate is complete."
        for name, is_set in limits.items()
        if is_set
    ]
