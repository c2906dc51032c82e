"""All that a run needs to go on."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unbiasedns.core.draws import Draws
from unbiasedns.core.log import Calls
from unbiasedns.core.returned import Layout
from unbiasedns.core.stages import Stage
from unbiasedns.runtime.earlier import Earlier
from unbiasedns.runtime.evaluator import Journal
from unbiasedns.runtime.probes import Probes


@dataclass(frozen=True)
class Saved:
    """The run as it was when its last stage ended, and the calls that have come in since."""

    identity: tuple[tuple[str, str], ...]  # the arguments that a resumed run must repeat
    entropy: tuple[int, ...] = ()  # of its generators
    ncall: int = 0
    layout: Layout = ()
    probes: Probes | None = None
    seconds: float = 0.0  # on the clock, over all the segments of the run
    earlier: Earlier | None = None
    nfailed: int = 0  # of those calls, the ones that `on_error` has dealt with
    spent: tuple[tuple[str, int], ...] = ()  # those calls, by the names of their stages
    nfast: int = 0  # of those calls, the ones that changed no slow parameter
    # These three have groups of their own in a file.
    log: tuple[Calls, ...] = ()
    journal: Journal = field(default_factory=dict)  # of the stage in hand
    stages: tuple[Stage, ...] | None = ()  # None if another release has stored them

    @property
    def in_hand(self) -> int:
        """The calls of the stage that has not ended."""
        return sum(len(entry.rows) for entries in self.journal.values() for entry in entries)

    def calls_by_stage(self) -> tuple[tuple[str, int], ...]:
        """Say where all the run's calls went."""
        calls = Counter({"earlier release": self.earlier.calls if self.earlier else 0})
        calls.update(dict(self.spent))
        calls["unfinished stage"] = self.in_hand
        return tuple((+calls).items())

    def best(self) -> Draws | None:
        """Return the highest point that has been evaluated, if any is allowed."""
        blocks = [entry.block for entries in self.journal.values() for entry in entries]
        known = [block for block in blocks if block.x.size]
        parts: list[Any] = [self.probes.best, *known] if self.probes else []
        best = max(parts, key=lambda part: part.value.max(), default=None)
        if best is None or best.value.max() == -np.inf:
            return None
        row = [best.value.argmax()]
        return Draws(best.value[row], best.x[row], best.extra[row], np.zeros(1), 1)
