"""A run whose sampler was of another release. It goes on from its stored points, as from a
start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, resample
from unbiasedns.core.log import Calls
from unbiasedns.core.points import Points, join
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.inverse import inverted, states_of
from unbiasedns.core.run import Findings, Replica, Run, Unbiased
from unbiasedns.core.settings import Settings
from unbiasedns.runtime.evaluator import Entry

# So many of its points are the start.
START_POINTS = 1000
# A finished run is extended if it has left this share of the budget, as another replica needs.
ROOM = 0.25
# An error has reached a precision if it is within this factor of it.
NEAR = 1.05

REMARK = (
    "The checkpoint was written by another release, so the run went on from its stored points "
    "after {:,} calls{}."
)


@dataclass(frozen=True)
class Earlier:
    """What is kept of the work of the earlier sampler."""

    calls: int
    charged: int  # those of them that count against a budget: all, or none if too little is left
    start: Array | None  # (n, d) states of its posterior
    known: Points | None  # its true calls, if they were costly
    replicas: tuple[Replica, ...]  # that were counted
    unbiased: Unbiased | None

    @staticmethod
    def of(
        run: Run,
        before: "Earlier | None",
        log: Sequence[Calls],
        journal: list[Entry],
        settings: Settings,
        prior: Prior,
    ) -> "Earlier":
        """Take over a run, with its log, its journal, and what it had taken over itself."""
        findings, known = run.findings, None
        if settings.method == "kriging":
            parts = [before.known] if before and before.known else []
            parts += [calls.points for calls in log]
            parts += [_points_of(entry, prior) for entry in journal]
            known = join([replace(p, x=prior.transform(p.state)) for p in parts]) if parts else None
        # An emulator of a score needs nothing but the calls, so it goes on where it was.
        whole = known is not None and settings.kind != "evidence"
        roomy = 2 * run.ncall <= (settings.budget or np.inf) and settings.method != "kriging"
        counted = settings.method in ("nested", "classic") and not findings.adaptive
        return Earlier(
            run.ncall,
            run.ncall if whole or roomy else 0,
            _start(run, prior, known) if settings.kind == "evidence" and prior.in_cube else None,
            known,
            findings.replicas if counted and run.finished else (),
            findings.unbiased,
        )

    def added_to(self, findings: Findings) -> Findings:
        """Its counted replicas stand beside the new ones, and its first estimate stays the
        first."""
        anew = "; the budget was counted from there" * (self.charged < self.calls)
        kept = self.replicas if findings.replicas and not findings.adaptive else ()
        return replace(
            findings,
            replicas=(*kept, *findings.replicas),
            unbiased=self.unbiased or findings.unbiased,
            remarks=(*findings.remarks, REMARK.format(self.calls, anew)),
        )


def _points_of(entry: Entry, prior: Prior) -> Points:
    block = entry.block
    state = cube.from_normal(inverted(prior, block.x)[0]) if block.x.size else block.x
    kept = np.arange(len(state) * bool(block.x.size))  # a gradient's block has no parameters
    return Points(state, block.x, block.value, block.extra, np.zeros(len(state)))[kept]


def _start(run: Run, prior: Prior, known: Points | None) -> Array | None:
    posterior, rng = Posterior.of(run), np.random.default_rng(0)
    rows = np.unique(resample(posterior.log_weights, START_POINTS, rng))
    x = [posterior.samples[rng.permutation(rows)], *([run.highest.x] if run.highest else [])]
    if sum(map(len, x)) and len(states := states_of(prior, np.concatenate(x[::-1]))):
        return states
    return None if known is None else known.state[np.argsort(-known.value)[:START_POINTS]]


def is_enough(run: Run, settings: Settings) -> bool:
    """Whether a run is finished, and already is all that these settings ask for."""
    if not run.finished or (settings.ess or 0) > NEAR * Posterior.of(run).ess * (
        run.kind == "evidence"
    ):
        return False
    budget = settings.budget or np.inf
    least = 1 if settings.method == "kriging" else ROOM * budget
    if budget - run.ncall < least and budget < np.inf:
        return True
    if settings.precision is not None:
        return run.relative_error() <= NEAR * settings.precision
    return settings.budget is None
