"""What split sampling has kept of its sweeps, and whether that is enough."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.record import Record
from unbiasedns.core.run import Findings, Replica
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.split.chains import MAX_STORED, MIN_SWEEPS, OTHER_COLUMNS, Sweep
from unbiasedns.samplers.split.visits import Visits, record

# So many sweeps are dropped after levels have been added, and half as many after an early refit.
SETTLING = 4
# If the top level's ln Z(m) changes by this much, the exploration has missed something.
LARGE_CHANGE = 4.0
# The balance between modes may then take so many sweeps to come right.
RECOVERY = 30
# The error is looked at every so many sweeps, as that takes a sort of all the visits.
ERROR_INTERVAL = 5


@dataclass(frozen=True)
class History:
    exploration: Exploration  # with the levels as the sweeps have refitted them
    visits: tuple[Visits, ...] = ()  # of the sweeps that count
    trace: tuple[Array, ...] = ()  # the levels of some chains, after every sweep
    depths: tuple[float, ...] = ()  # the top level's ln Z(m), before every sweep
    live: Array | None = None  # the chains' parameters
    unsettled: int = 0  # sweeps that are still to be dropped
    error: float = np.inf

    def after(self, context: Context, sweep: Sweep) -> "History":
        """Return the history with one more sweep."""
        unsettled = self.unsettled
        if sweep.higher_ground is not None:
            unsettled = SETTLING
        elif sweep.refitted and len(self.visits) < SETTLING:
            unsettled = max(unsettled, SETTLING // 2)
        levels = [sweep.refitted.get(i, old) for i, old in enumerate(self.exploration.levels)]
        history = History(
            replace(self.exploration, levels=levels),
            (sweep.visits,) if unsettled else (*self.visits, sweep.visits),
            (*self.trace, sweep.chains.level[sweep.chains.traced]),
            (*self.depths, sweep.depth),
            sweep.chains.points.x,
            max(unsettled - 1, 0),
            self.error,
        )
        n = len(history.visits)
        if (
            context.rule.target_error
            and n >= MIN_SWEEPS
            and n % ERROR_INTERVAL == 0
            and history.settled
        ):
            estimate = self.exploration.estimand.estimate(history.record())
            return replace(history, error=estimate.relative_error)
        return history

    @property
    def settled(self) -> bool:
        """Whether enough sweeps have passed since the levels or their weights last changed."""
        shaken = len(self.depths) > 0 and np.ptp(self.depths) > LARGE_CHANGE
        return len(self.visits) >= (RECOVERY if shaken else 2 * SETTLING)

    def suffices(self, context: Context, routine: float) -> bool:
        """Say whether the target error is met, or with none, the `routine` calls are made."""
        if not self.visits:
            return False
        stored = sum(visits.x.size + OTHER_COLUMNS * len(visits.value) for visits in self.visits)
        error = 0.0 if stored > 4 * MAX_STORED else self.error
        return context.rule.enough(error, context.calls.ncall > routine)

    def record(self) -> Record:
        """Return the visits as a record; before the first sweep, the exploration's."""
        exploration = self.exploration
        if not self.visits:
            return exploration.closed().record()
        return record(list(self.visits), exploration.frozen().heights, exploration.estimand)

    def findings(self, context: Context) -> Findings:
        """Return what the run has to show now."""
        exploration = self.exploration
        return Findings(
            (Replica(exploration.estimand.recorded(self.record()), float(context.calls.ncall)),),
            notes=tuple(endings.explain(exploration)),
            upper_bound=endings.log_upper_bound(exploration),
            visits=np.array(self.trace) if self.trace else None,
            live=self.live,
            levels=exploration.frozen().summary(),
        )
