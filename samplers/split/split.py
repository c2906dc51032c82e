"""Split sampling (Birge, Chang and Polson): chains that go down the levels as well as up.

A chain's state is a point and a level m below its value, with joint density ω(m) 1{value > m}
prior. The point moves above its level, and then the level is drawn afresh. With the cumulative
weight Ω(m) = 1/Z(m) every e-fold of volume is visited alike, and Z(m) is re-estimated after each
sweep, so the weights balance themselves. The exploration lays the first levels, and goes on from
the top one whenever chains arrive there with more of the mass above them.

The weights and the moves keep adapting to the chains, so the estimate is consistent but not
unbiased.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum, resample
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.points import Points, join
from unbiasedns.core.record import Record
from unbiasedns.core.run import Findings, Replica
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.fit.region import Fit, fit_region
from unbiasedns.samplers.levels.frozen import KEPT, Ending, Level, last_below
from unbiasedns.samplers.search import lost
from unbiasedns.samplers.search.bank import Bank
from unbiasedns.samplers.search.modes import Modes
from unbiasedns.samplers.split.visits import Visits, count, log_volumes, record

# With no budget, a run makes so many times the calls of its first exploration.
DEFAULT_EFFORT = 10
# The chains are few enough for at least so many sweeps.
MIN_SWEEPS = 20
# A level has at most so many chains.
MAX_PER_LEVEL = 500
# Visits are thinned so as to take about so many numbers at most.
MAX_STORED = 20_000_000
# At least this share of the counts that set the weights is kept from one sweep to the next.
MEMORY = 0.6
# Later on, the weights rest on about the last one in this many of the sweeps.
FORGETTING = 8
# So many sweeps are dropped after the chains have found something new.
SETTLING = 4
# If the top level's ln Z(m) changes by this much, the exploration has missed something.
LARGE_CHANGE = 4.0
# The balance between modes may then take so many sweeps to come right.
RECOVERY = 30
# The levels of so many chains are kept, for a plot.
TRACED = 200
# With no budget, a run makes at least so many calls.
LEAST_ALLOWANCE = 200_000
# A level has at least so many chains.
FEWEST_PER_LEVEL = 8
# So many numbers are stored for a visit, beside its parameters.
OTHER_COLUMNS = 4
# A fresh nested run, for the chains' starts, is made only if the calls left would pay for so many
# sweeps.
FRESH_RUN = 4
# The error is looked at every so many sweeps, as that takes a sort of all the visits.
ERROR_INTERVAL = 5
# Levels are added if a chain stands above the exploration's highest value by so many times the
# spread of its last ones.
HIGHER_GROUND = 10
# A point is outside a fit if it is so many nats, plus d/4, below the typical density.
OUTSIDE = 10
# With this share of the points outside it, a fit is made anew.
STRANGERS = 0.04


@dataclass
class Split:
    exploration: Exploration | None = None
    seeds: list[Points] = field(default_factory=list)  # from each level that has no chains yet
    points: Points | None = None
    level: Array = field(default_factory=lambda: np.zeros(0, int))  # of each chain
    family: Array = field(default_factory=lambda: np.zeros(0, int))  # each chain's first ancestor
    counts: Array = field(default_factory=lambda: np.zeros((0, 2)))  # on each level, and above it
    visits: list[Visits] = field(default_factory=list)
    trace: list[Array] = field(default_factory=list)
    traced: Array = field(default_factory=lambda: np.zeros(0, int))  # the chains in the trace
    depths: Array = field(default_factory=lambda: np.zeros(0))  # the top's ln Z(m) at each sweep
    per_level: int = 0
    allowance: int = 0  # calls, when there is no budget
    stride: float = 1.0  # one state in this many is stored
    unsettled: int = 0  # sweeps still to be dropped
    error: float = np.inf
    spent_cap: float = 0  # the budget that has run out, if one has
    bank: Bank = field(default_factory=Bank)
    scouting: bool = True  # whether the search for modes is still to come

    def step(self, context: Context) -> None:
        """One short piece of work, after which the run can be checkpointed."""
        exploration = self.exploration = self.exploration or Exploration.start(
            context, context.target
        )
        watch = self.bank.watcher(context) if self.scouting else None
        context = replace(context, watch=watch).toward(exploration.target)
        try:
            if not exploration.ending:
                exploration.step(context)
                if exploration.live is None:  # it has begun again
                    self.seeds = []
                else:
                    points = exploration.live.points
                    self.seeds.append(points[_picked(len(points), MAX_PER_LEVEL, context.rng)])
            elif self.scouting:
                self._scout(context, exploration)
            elif self.seeds:
                self._add_chains(context, exploration.levels)
            else:
                self._sweep(context, exploration)
        except OutOfBudget:
            if self.points is None:
                endings.out_of_budget(context, exploration)
            self.spent_cap = context.effort.cap

    def done(self, context: Context) -> bool:
        """Whether the aim is met or the calls are spent."""
        if context.effort.cap <= self.spent_cap:
            return True
        if self.exploration is None or not self.visits:
            return self.exploration is not None and endings.hopeless(self.exploration)
        error = 0.0 if self._full() else self.error
        return context.effort.enough(error, context.calls.ncall > self.allowance)

    def _scout(self, context: Context, exploration: Exploration) -> None:
        """Search for modes, and lay the levels again with a component for each on every level.

        Without one, chains cross to a mode so seldom that its share could be anything. That holds
        for a mode that the exploration found late, too, so it is not asked whether any was lost.
        """
        self.scouting, calls = False, context.calls.ncall
        self.allowance = max(DEFAULT_EFFORT * calls, LEAST_ALLOWANCE)
        left = context.effort.planned_calls(self.allowance) - calls
        if not endings.searchable(context, exploration) or left < lost.ROOM * calls:
            return
        modes = Modes()
        with within(context, lost.SHARE * left):
            lost.has_lost_modes(context, exploration.closed(), modes, self.bank)
        if modes.found:
            fresh = Exploration.start(context, exploration.target)
            self.exploration, self.seeds = replace(fresh, modes=tuple(modes.found)), []

    def _add_chains(self, context: Context, levels: list[Level]) -> None:
        cost = sum(level.recipe.cost if level.recipe else KEPT for level in levels)
        calls = context.effort.planned_calls(self.allowance) - context.calls.ncall
        self.per_level = self.per_level or int(
            np.clip(calls / cost / MIN_SWEEPS, FEWEST_PER_LEVEL, MAX_PER_LEVEL)
        )
        self.stride = max(
            calls / cost * len(levels) * KEPT * (context.prior.ndim + OTHER_COLUMNS) / MAX_STORED, 1
        )
        first = len(levels) - len(self.seeds)
        fresh = [seeds[: self.per_level] for seeds in self.seeds]
        if not first and calls > FRESH_RUN * cost * self.per_level:
            fresh = _fresh_run(context, levels, fresh)
        self.points = join(fresh if self.points is None else [self.points, *fresh])
        self.level = np.append(self.level, np.repeat(np.arange(first, len(levels)), self.per_level))
        self.family = np.arange(len(self.level))
        if not len(self.traced):
            self.traced = _picked(len(self.level), TRACED, context.rng)
        explored = [
            (self.per_level, self.per_level * level.share) for level in levels[max(first - 1, 0) :]
        ]
        self.counts, self.seeds = np.vstack([self.counts[: max(first - 1, 0)], explored]), []

    def _sweep(self, context: Context, exploration: Exploration) -> None:
        """Move every chain above its level, from the top level down; then draw new levels."""
        assert self.points is not None
        levels, parts, above, news = list(exploration.levels), [], None, False
        occupied = np.unique(self.level)[::-1].tolist()
        members = [np.flatnonzero(self.level == t) for t in occupied]
        for t, rows in zip(occupied, members, strict=True):
            recipe, starts = levels[t].recipe, self.points[rows]
            if recipe is None:
                parts.append(context.draw(KEPT * len(rows)))
                continue
            fit = _widened(context, recipe.fit, starts, above)
            if fit is not recipe.fit:
                recipe, news = replace(recipe, fit=fit), True
                levels[t] = replace(levels[t], recipe=recipe)
            parts.append(above := join(recipe.run(context, levels[t].contour, starts, KEPT).trail))

        states, chain = join(parts), np.concatenate([np.tile(rows, KEPT) for rows in members])
        born, reached = self.level[chain], last_below(exploration.frozen().heights, states.value)
        self.depths = np.append(self.depths, log_volumes(self.counts)[-1])
        # Stale weights would hold the chains in a wrong balance between modes, and confirm it.
        memory = max(MEMORY, 1 - FORGETTING / max(len(self.visits), 1))
        self.counts = memory * self.counts + count(born, reached, len(levels))

        last = np.zeros(len(self.level), int)
        np.maximum.at(last, chain, np.arange(len(chain)))
        self.points, self.level = states[last], self._draw_levels(reached[last], context.rng)
        family = self.family[chain]
        self._rebalance(context.rng)
        self.trace.append(self.level[self.traced])
        exploration.levels = levels
        self._reopen(context, exploration, states, reached, news)
        stored = context.rng.random(len(chain)) * self.stride < 1
        kept = states[stored]
        if self.unsettled:
            self.visits, self.unsettled = [], self.unsettled - 1
        self.visits.append(Visits(kept.value, kept.x, kept.extra, born[stored], family[stored]))
        if (
            context.effort.aim
            and len(self.visits) >= MIN_SWEEPS
            and len(self.visits) % ERROR_INTERVAL == 0
            and self._settled()
        ):
            self.error = exploration.target.estimate(self._record()).relative_error

    def _draw_levels(self, reached: Array, rng: np.random.Generator) -> Array:
        """m = Ω⁻¹(U) for U uniform up to Ω(value), as in step 2(b) of the paper's §3.2.1."""
        log_omega = -log_volumes(self.counts)
        return np.searchsorted(
            log_omega, log_omega[reached] - rng.standard_exponential(len(reached))
        )

    def _rebalance(self, rng: np.random.Generator) -> None:
        """Give each level the chains that its weight calls for, ω(m) Z(m), by cloning its own.

        They would get there by themselves, but while they flow, the points on a level lean toward
        the side that they came from.
        """
        assert self.points is not None
        wanted = np.append(1, -np.expm1(np.diff(log_volumes(self.counts))))
        present = np.bincount(self.level, minlength=len(wanted))
        wanted = np.where(present > 0, wanted, 0)
        edges = np.cumsum(wanted) * (len(self.level) / wanted.sum())
        quota = np.diff(np.floor(edges + rng.random()).astype(int), prepend=0)
        spare, sources = [], []
        for t in np.flatnonzero(present):
            rows = rng.permutation(np.flatnonzero(self.level == t))
            spare.append(rows[quota[t] :])
            sources.append(np.resize(rows, max(quota[t] - len(rows), 0)))
        rows = np.arange(len(self.level))
        rows[np.concatenate(spare)] = rng.permutation(np.concatenate(sources))
        self.points, self.level, self.family = (
            self.points[rows],
            self.level[rows],
            self.family[rows],
        )

    def _reopen(
        self, context: Context, exploration: Exploration, states: Points, reached: Array, news: bool
    ) -> None:
        """Add levels if the chains on the top one stand below more of the mass."""
        target, top = exploration.target, states[reached == len(exploration.levels) - 1]
        if news and len(self.visits) < SETTLING:
            self.unsettled = max(self.unsettled, 2)
        if (
            len(top) < 2 * KEPT
            or exploration.ending not in (Ending.REACHED, Ending.TIED)
            or target.ceiling < np.inf
        ):
            return
        log_volume = log_volumes(self.counts)
        mass = (log_volume - np.log(KEPT * self.per_level))[reached]
        so_far = replace(
            exploration.tally,
            log_volume=float(log_volume[-1]),
            log_integral=log_sum(target.log_f(states) + mass),
        )
        assert exploration.live is not None
        known = exploration.live.points.value
        if top.value.max() > known.max() + HIGHER_GROUND * (known.max() - np.median(known)):
            self.exploration = exploration.continued(context, so_far, top)
            self.unsettled = SETTLING

    def _settled(self) -> bool:
        shaken = len(self.depths) and np.ptp(self.depths) > LARGE_CHANGE
        return len(self.visits) >= (RECOVERY if shaken else 2 * SETTLING)

    def _full(self) -> bool:
        return (
            sum(visits.x.size + OTHER_COLUMNS * len(visits.value) for visits in self.visits)
            > 4 * MAX_STORED
        )

    def _record(self) -> Record:
        assert self.exploration is not None
        return record(self.visits, self.exploration.frozen().heights, self.exploration.target)

    def progress(self, context: Context) -> tuple[str, float | None]:
        """A line for the user, and the calls to come if they can be foreseen."""
        if self.exploration is None or not self.exploration.ending:
            return f"adding level {len(self.exploration.levels) if self.exploration else 0}", None
        left = context.effort.calls_to_come(context.calls.ncall, self.allowance)
        return f"sweep {len(self.trace) + 1}", None if left is None else max(left, 1)

    def findings(self, context: Context) -> Findings:
        """What the run has to show now."""
        exploration, finished = self.exploration, self.done(context)
        if exploration is None or exploration.live is None:
            return Findings()
        notes = endings.explain(exploration) if exploration.ending else []
        if (
            finished
            and not endings.unseen(exploration)
            and not (self._settled() and exploration.ending)
        ):
            notes.append(
                "The chains had too few sweeps to settle after the levels or their weights last "
                "changed, so the estimate may be far off. Raise budget."
            )
        seen = self._record() if self.visits else exploration.closed().record()
        return Findings(
            (Replica(exploration.target.recorded(seen), float(context.calls.ncall)),),
            notes=tuple(notes),
            upper_bound=endings.log_upper_bound(exploration),
            visits=np.array(self.trace) if self.trace else None,
            live=None if finished else (self.points or exploration.live.points).x,
            levels=exploration.frozen().summary(),
        )


def _picked(among: int, n: int, rng: np.random.Generator) -> Array:
    """(n,) indices, as evenly spread as may be, in random order."""
    return rng.permutation(resample(np.zeros(among), n, rng))


def _fresh_run(context: Context, levels: list[Level], seeds: list[Points]) -> list[Points]:
    """Starts for each level from a fresh run, or the exploration's `seeds` where that dies out.

    The moves were fitted to the exploration's points, and from those they drift upward for many
    sweeps.
    """
    n = len(seeds[0])
    points = context.draw(KEPT * n)
    starts = [points[:n]]
    for level, explored in zip(levels[1:], seeds[1:], strict=True):
        assert level.recipe is not None
        survivors = points[points.above(level.contour)]
        parents = survivors if len(survivors) > n / KEPT else explored
        points = join(level.recipe.run(context, level.contour, parents, KEPT, n).trail)
        starts.append(points[-n:])
    return starts


def _widened(context: Context, fit: Fit | None, own: Points, above: Points | None) -> Fit | None:
    """The fit, or a new one if many of a level's chains, or of the next level's, lie outside it.

    Since a sweep runs downward, a mode found at the top gets a component on every level at once.
    """
    if fit is None:
        return None
    prior, d = context.prior, context.prior.ndim
    points = own if above is None else join([own, above])
    inside = np.median(fit.mixture.log_density(fit.donors))
    strange = (
        fit.mixture.log_density(fit.coordinates.enter(points.state, prior))
        < inside - OUTSIDE - d / 4
    )
    distinct = len(np.unique(points.value[strange]))
    if strange.mean() < STRANGERS or distinct < d + 4:
        return fit
    # The donors stand for the region that the fit did cover.
    donors = fit.coordinates.leave(fit.coordinates.unshear(fit.donors), prior)
    state = np.concatenate([donors, points.state[strange]])
    return fit_region(context, state, None, len(state), 0.5, fit, search=True)
