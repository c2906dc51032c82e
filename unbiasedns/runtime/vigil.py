"""When the user's function is checked: before a run, between its stages, and at its end."""

import contextlib
from dataclasses import replace

from unbiasedns.core.errors import Disagreement, OutOfBudget
from unbiasedns.core.points import Points
from unbiasedns.runtime.evaluator import Evaluator, Serial
from unbiasedns.runtime.gradient_check import require_right_gradient
from unbiasedns.runtime.probes import Probes

CHECKS = "checks"  # what their calls are counted as
# A run of a costly function that has made fewer calls than this has none to spare for a check.
FEW_CALLS = 100


class Vigil:
    """It sees that the function keeps its values, and that every worker has the same function."""

    def __init__(self, calls: Evaluator, probes: Probes | None, *, costly: bool) -> None:
        self.calls, self.workers, self.probes, self.costly = calls, calls.workers, probes, costly
        self.latest: Points | None = None  # the largest batch of the stage in hand
        self.agreed = False  # whether the workers have reproduced points that lie off any plateau

    def begin(self) -> None:
        """Take the probes in this process, and hold the workers and any gradient against them."""
        self.calls.workers = Serial(self.calls.model)
        probes = Probes.take(self.calls, self.costly)
        self.calls.workers = self.workers
        self.probes = probes
        self.resume()
        if self.calls.has_gradient:
            require_right_gradient(self.calls)
        self.latest = None

    def resume(self) -> None:
        """Hold the workers of this segment against the probes."""
        if self.probes is not None:
            self.workers.agree(self.probes.witness())
            self.agreed = self.probes.telling

    def see(self, points: Points) -> None:
        """Take note of a batch."""
        if self.probes is not None:
            self.probes = self.probes.seeing(points)
        if self.latest is None or len(points) >= len(self.latest):
            self.latest = points

    def look(self) -> None:
        """Try earlier points again at the end of a stage, if that is due."""
        if self.probes is None:
            return
        if self.probes.telling and not self.agreed:
            self._agree_at_best(self.probes)
        if self.latest is not None and self.probes.due(self.calls):
            self._retry(self.probes, last=False)
        self.latest = None

    def end(self) -> None:
        """Try them for the last time. A narrow peak may show what nothing before it did."""
        assert self.probes is not None
        self._retry(self.probes, last=True)
        if not self.costly:
            self._agree_at_best(self.probes)
        self.latest = None

    def _retry(self, probes: Probes, *, last: bool) -> None:
        self.calls.purpose = CHECKS
        if self.costly and self.calls.ncall < FEW_CALLS:
            self.probes = replace(probes, checked=self.calls.ncall)
        else:
            with contextlib.suppress(OutOfBudget):  # if abandoned calls have used up its room
                self.probes = probes.retried(self.calls, self.latest, last)

    def _agree_at_best(self, probes: Probes) -> None:
        """That value came from a worker, so this process is asked too."""
        self.agreed, witness = True, probes.witness(fixed=0)
        if isinstance(self.workers, Serial):
            return
        self.workers.agree(witness)
        if difference := witness.difference(self.calls.model):
            raise Disagreement(
                f"the first process disagrees with its workers: it has {difference}. Give them "
                "all the same model, or pass pool=1"
            )
