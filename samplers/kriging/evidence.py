"""An evidence in few calls: climb to the peaks, learn an emulator, and correct it with true calls.

Everything before the last phase may adapt. The last phase freezes the emulator and the proposal,
fixes its size, and draws afresh, so it is unbiased whatever their faults.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, resample
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.core.errors import ModelError
from unbiasedns.core.modes import Modes
from unbiasedns.core.points import Points, join
from unbiasedns.core.run import Findings
from unbiasedns.samplers.ascent.bfgs import LENGTHS, USUAL_ITERATIONS, climb_cost
from unbiasedns.samplers.ascent.summits import Peaks
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check import leads
from unbiasedns.samplers.check.twins import Twins, find_twins
from unbiasedns.samplers.context import Calls, Context, FreeCalls, within
from unbiasedns.samplers.fit.proposal import Proposal, fit_proposal
from unbiasedns.samplers.fit.weighted import Weighted, combined
from unbiasedns.samplers.importance.importance import OVERHANG
from unbiasedns.samplers.importance.spreading import spread
from unbiasedns.samplers.kriging.likelihood import LikelihoodEmulator
from unbiasedns.samplers.kriging.two_phase import FLOORS, Candidates

MAX_NDIM = 40
MAX_CALLS = 100_000
CALLS, CALLS_PER_SQUARE = 4000, 20  # the most that a run with no budget makes
# Shares of those calls, or of the budget, by which each part of the work has ended.
DESIGN, SEARCH, FIRST_PEAK, LEARNING = 0.03, 0.33, 0.7, 0.65
MOST_SEARCH = 4000  # calls, plus 4 d², however large the budget
FRUITLESS = 4  # climbs in a row that find nothing new end the search, if there is an aim
ROUNDS = 12  # of learning, if the calls allow that many
FEWEST_IN_ROUND = 24
RIM = 0.5  # of a round's calls go where the emulator is least sure
RIM_TEMPER = 0.3  # the power of L by which such places are preferred
CLOUD = 1500  # points, which follow the emulated posterior and overhang it
WELL_FITTED = 0.3  # with a lower share of effective draws, chains fill in the cloud
MEMORY = 0.3  # the weight of the last cloud beside the new one
TRUSTED = 0.5  # nats; the cloud keeps away from where the emulator's error is larger
CANDIDATES_PER_CALL, FEWEST_CANDIDATES = 25, 3000
BATCH = 250
FEWEST_DRAWS, MARGIN = 100, 1.5
STEADY = 3  # rounds must agree before an aim ends the learning
LONELY = 0.1
POOR_VARIANCE = 6.0  # of one true call; so poor an emulator has not learnt the posterior's extent
GROWTH = 0.3  # nats
NARROW = "So few calls can miss a narrow mode. Peaks found by {} climbs: {}."
POOR = (
    "The emulator has not learnt this likelihood ({}), so the estimate is probably low and its "
    "error too small. Raise budget, or use the default method."
)
MANY_PEAKS = (
    "Some peaks were found by one climb only, so others are probably lost. Raise budget, or use "
    "the default method."
)


class Phase(StrEnum):
    SEARCH = "search"
    LEARN = "learn"
    MEASURE = "measure"


def least_budget(ndim: int) -> int:
    """One climb and one Gaussian, with as many calls again to learn and to measure."""
    return 2 * (ndim**2 + USUAL_ITERATIONS // 2 * (ndim + len(LENGTHS)))


@dataclass
class _Noted:
    """Keeps every true call, whichever search has made it."""

    calls: Calls
    seen: list[Points]

    def __call__(self, state: Array) -> Points:
        self.seen.append(self.calls(state))
        return self.seen[-1]

    def __getattr__(self, name: str) -> object:
        return getattr(self.calls, name)


def _emulated(emulator: LikelihoodEmulator, state: Array) -> Points:
    value, n = emulator.cautious(*emulator.predict(state), TRUSTED), len(state)
    return Points(state, state, value, np.zeros((n, 0)), np.zeros(n))


@dataclass
class KrigedEvidence:
    phase: Phase = Phase.SEARCH
    seen: list[Points] = field(default_factory=list)
    learnt: int = 0  # the emulator of the last phase knows so many of those batches
    peaks: Peaks = field(default_factory=Peaks)
    twins: Twins = field(default_factory=Twins)
    cloud: Weighted | None = None
    proposal: Proposal | None = None
    floor: float = float(FLOORS[2])
    estimates: list[float] = field(default_factory=list)  # ln Z by each round of learning
    variances: list[float] = field(default_factory=list)  # relative, of one of its true calls
    pilot: Draws | None = None  # the last of those rounds
    wanted: int = 0
    parts: list[Draws] = field(default_factory=list)
    first_phase: float = 0.0  # Σ n² × the relative variance that each part's scatter omits

    def step(self, context: Context) -> None:
        if self.phase == Phase.MEASURE and self._drawn() >= self.wanted:
            self._extend(context)
        seen = list(self.seen)
        noted = replace(context, calls=_Noted(context.calls, seen))  # type: ignore[arg-type]
        {Phase.SEARCH: self._search, Phase.LEARN: self._learn, Phase.MEASURE: self._measure}[
            self.phase
        ](context, noted)
        self.seen = seen

    def _planned(self, context: Context) -> float:
        return context.effort.planned_calls(CALLS + CALLS_PER_SQUARE * context.prior.ndim**2)

    def _search(self, context: Context, noted: Context) -> None:
        """Climbs from the best of some prior draws, and then from leads about the peaks found."""
        d, planned, rng = context.prior.ndim, self._planned(context), context.rng
        surface, peaks = Surface(noted, context.target.log_f), self.peaks
        room = min(SEARCH * planned, MOST_SEARCH + 4 * d**2)
        batch = int(max(DESIGN * room / SEARCH, 2 * d + 4))
        points = noted.evaluate(context.start[:batch]) if context.start is not None else None
        while points is None or points.value.max() == -np.inf:
            if context.calls.ncall + batch > FIRST_PEAK * planned:
                raise ModelError(
                    f"the likelihood was -inf at all {context.calls.ncall:,} points drawn from the "
                    "prior; give start= a point where it is allowed, or narrow the prior"
                )
            points = noted.draw(batch)
        starts, fruitless, cost = points.state[np.argsort(-points.value)], 0, float(climb_cost(d))
        starts = starts[: np.count_nonzero(points.value > -np.inf)]
        with within(context, FIRST_PEAK * planned - context.calls.ncall):
            peaks.climb(surface, starts[:1], self.twins)
        if not peaks.found:
            raise ValueError(
                f"{planned:,.0f} calls are too few to climb to a peak of this likelihood; raise "
                "budget, or give start="
            )
        with within(context, room - context.calls.ncall):
            while context.calls.ncall + cost / 2 < room:
                known, before = list(peaks.log_masses), context.calls.ncall
                n = context.kriging.batch // d + 1
                fresh = (
                    leads.beyond(surface, peaks, batch // 2, n)
                    if peaks.climbs % 2 == 0
                    else starts[:0]
                )
                if not len(fresh):
                    fresh = starts[peaks.climbs :][:n] if context.start is None else fresh
                peaks.climb(
                    surface, fresh if len(fresh) else context.prior.draw(n, rng), self.twins
                )
                cost = (cost + context.calls.ncall - before) / 2
                fruitless = fruitless + n if peaks.log_masses == known else 0
                if context.effort.aim and fruitless >= FRUITLESS * len(peaks.found):
                    break
        with within(context, DESIGN * planned):
            self.twins = find_twins(surface, peaks.sample(surface, CLOUD))
            peaks.without_twins(surface, self.twins)
        cloud = peaks.sample(surface, CLOUD)
        self.cloud = Weighted.even(cloud, len(cloud))
        self.proposal, self.phase = self._fitted(context), Phase.LEARN

    def _fitted(self, context: Context) -> Proposal:
        assert self.cloud is not None
        return fit_proposal(context, self.cloud, self.proposal, self.twins, self.peaks.found)

    def _emulator(self, context: Context, batches: int) -> LikelihoodEmulator:
        assert self.cloud is not None
        points, rng = join(self.seen[:batches]), np.random.default_rng(0)
        cloud = self.cloud.sample(CLOUD, rng)
        return LikelihoodEmulator(
            context.prior,
            self.twins,
            self.peaks.found,
            self._modes(context),
            cloud,
            points.state,
            points.value,
        )

    def _learn(self, context: Context, noted: Context) -> None:
        assert self.cloud is not None and self.proposal is not None
        emulator, planned = self._emulator(context, len(self.seen)), self._planned(context)
        free = replace(context, calls=FreeCalls(partial(_emulated, emulator)))
        state = self.proposal.draw(FEWEST_CANDIDATES, context.prior, context.rng)
        log_ratio = self.proposal.log_ratio(state, context.prior)
        temper = 1 - OVERHANG / np.sqrt(context.prior.ndim + 1)
        log_weights = temper * free.evaluate(state).value + log_ratio
        cloud = Weighted.thinned(state, log_weights, context.rng)
        if cloud.size < WELL_FITTED * FEWEST_CANDIDATES:
            cloud = spread(free, lambda points: temper * points.value, self.proposal, cloud)
        self.cloud = combined([cloud, self.cloud], np.log([1, MEMORY]), context.rng)
        self.proposal = self._fitted(context)

        n = int(max(planned * (LEARNING - SEARCH / 2) / ROUNDS, FEWEST_IN_ROUND))
        n = int(min(max(n, context.kriging.batch), context.calls_left / 4))
        drawn = Candidates.drawn(context, self.proposal, emulator, FEWEST_CANDIDATES)
        self.pilot, points, rows = drawn.evaluated(noted, n - int(RIM * n), self.floor)
        hope = np.minimum(drawn.mean + drawn.deviation, emulator.top)
        doubt = np.log(np.minimum(drawn.deviation, 1) + np.finfo(float).tiny) + RIM_TEMPER * (
            hope + drawn.log_ratio
        )
        doubt[rows] = -np.inf
        noted.evaluate(drawn.state[np.unique(resample(doubt, int(RIM * n), context.rng))])

        self.floor = float(np.sqrt(self.floor * drawn.best_floor(rows, points.value, self.floor)))
        self.estimates.append(self.pilot.integrate(self.pilot.value).log)
        self.variances.append(self.pilot.relative_variance(self.pilot.value))
        if len(self.pilot.value):  # true weights keep the fit honest where the emulator is not
            state = points.state[points.value > -np.inf]
            true = Weighted.thinned(state, self.pilot.value + self.pilot.log_ratio, context.rng)
            self.cloud = combined([self.cloud, true], np.log([1, self.floor]), context.rng)
        needed = self._needed(context, MARGIN)
        recent = self.estimates[-STEADY:]
        steady = len(recent) == STEADY and np.ptp(recent) < GROWTH and needed < context.calls.ncall
        if steady or context.calls.ncall + n / 2 > LEARNING * planned:
            self.phase, self.learnt = Phase.MEASURE, len(noted.calls.seen)  # type: ignore[attr-defined]
            self.wanted = int(min(needed, planned - context.calls.ncall))

    def _needed(self, context: Context, margin: float) -> float:
        variance = float(np.mean(self.variances[-STEADY:])) if not self.parts else self._variance()
        return max(margin * context.effort.draws_for(variance), FEWEST_DRAWS)

    def _variance(self) -> float:
        draws = concatenate(self.parts)
        return draws.relative_variance(draws.value)

    def _drawn(self) -> int:
        return sum(part.total for part in self.parts)

    def _more(self, context: Context, margin: float) -> int:
        """The true calls that are still wanted. A few left over by repeated choices are not."""
        left = self._planned(context) - context.calls.ncall
        return int(
            min(self._needed(context, margin) - self._drawn(), left * (left >= FEWEST_DRAWS))
        )

    def _extend(self, context: Context) -> None:
        self.wanted = self._drawn() + self._more(context, MARGIN)

    def _measure(self, context: Context, noted: Context) -> None:
        assert self.proposal is not None
        n = int(
            min(self.wanted - self._drawn(), max(BATCH, context.kriging.batch), context.calls_left)
        )
        total = max(CANDIDATES_PER_CALL * n, FEWEST_CANDIDATES)
        if "_frozen" not in vars(self):  # a resumed run makes the same one again
            self._frozen = self._emulator(context, self.learnt)
        drawn = Candidates.drawn(context, self.proposal, self._frozen, total)
        self.parts.append(drawn.evaluated(context, n, self.floor)[0])
        self.first_phase += n**2 * drawn.first_phase_variance(self.floor)
        self.first_phase += n * drawn.unseen_variance(self.parts[-1], self.floor)

    def done(self, context: Context) -> bool:
        if self.phase != Phase.MEASURE or not self.parts:
            return False
        ended = self._drawn() >= self.wanted and self._more(context, 1) < 1
        return ended or context.calls_left < 1

    def progress(self, context: Context) -> tuple[str, float | None]:
        if self.phase == Phase.MEASURE:
            return "true calls", max(self.wanted - self._drawn(), 1)
        left = context.effort.calls_to_come(context.calls.ncall, self._planned(context))
        return str(self.phase), left

    def _modes(self, context: Context) -> Array:
        """(peaks,) the mode of each, since climbs end at several places along a ridge."""
        assert self.cloud is not None and self.proposal is not None
        if len(self.peaks.found) == 1:
            return np.zeros(1, int)
        prior, chart = context.prior, self.proposal.charts[0]
        tops = np.concatenate(
            [peak.chart.leave(peak.mixture.means, prior) for peak in self.peaks.found]
        )
        cloud, tops = (chart.enter(self.twins.sorted(s), prior) for s in (self.cloud.state, tops))
        return Modes(cloud, self.cloud.weights).label(tops)

    def _signs(self, log_z: float) -> list[str]:
        """Of mass that the emulator does not know. Each round of learning measured Z too."""
        late, signs = len(self.estimates) // 2, []
        excess, variances = np.array(self.estimates[late:]) - log_z, np.array(self.variances[late:])
        noise = np.sqrt(np.mean(self.variances) / self.pilot.total) if self.pilot else 0
        if self._variance() > POOR_VARIANCE:
            signs.append(f"one true call has a variance of {self._variance():.2g}")
        if -np.median(excess) > GROWTH + 2 * noise:
            signs.append(f"ln Z was still rising, by {-np.median(excess):.2g}")
        if ((excess > GROWTH) & (variances > POOR_VARIANCE)).any():
            signs.append("a late round of learning met mass that the final draws did not")
        return signs

    def findings(self, context: Context) -> Findings:
        if not self.done(context):
            return Findings(draws=concatenate(self.parts) if self.parts else self.pilot)
        draws = concatenate(self.parts)
        notes = [POOR.format(sign) for sign in self._signs(draws.integrate(draws.value).log)[:1]]
        return Findings(
            draws=draws,
            notes=(
                *notes,
                *[MANY_PEAKS] * (self.peaks.lonely_share(self._modes(context)) > LONELY),
            ),
            model_error=float(np.sqrt(self.first_phase)) / draws.total,
            remarks=(NARROW.format(self.peaks.climbs, len(self.peaks.found)),),
        )
