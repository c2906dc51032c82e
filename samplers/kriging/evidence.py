"""An evidence in few calls: find the modes, learn an emulator, and correct it with true calls.

Everything before the last phase may adapt. The last phase freezes the emulator and the proposal,
fixes its size, and draws afresh, so it is unbiased whatever their faults.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, normalise, resample
from unbiasedns.core.cautions import Caution
from unbiasedns.core.draws import Draws
from unbiasedns.core.modes import Separation
from unbiasedns.core.points import Points, join
from unbiasedns.core.run import Findings
from unbiasedns.samplers.account import Account
from unbiasedns.samplers.annealing.moving import move_from
from unbiasedns.samplers.context import Context, FreeCalls, within
from unbiasedns.samplers.fit.proposal import OVERHANG, Proposal, fit_proposal
from unbiasedns.samplers.fit.weighted import Weighted, combined
from unbiasedns.samplers.kriging.likelihood import LikelihoodEmulator
from unbiasedns.samplers.kriging.searching import DESIGN, SEARCH, find_modes
from unbiasedns.samplers.kriging.two_phase import FLOORS, Candidates
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.search.modes import Modes
from unbiasedns.samplers.search.symmetries import find_symmetry

# The method refuses more parameters than this.
MAX_NDIM = 40
# It refuses a larger budget than this.
MAX_CALLS = 100_000
# A run with no budget makes at most CALLS + CALLS_PER_SQUARE d² calls.
CALLS, CALLS_PER_SQUARE = 4000, 20
# The learning has ended by this share of those calls, or of the budget.
LEARNING = 0.65
# There are so many rounds of learning, if the calls allow.
ROUNDS = 12
# Each makes at least so many calls.
FEWEST_IN_ROUND = 24
# This share of a round's calls go where the emulator is least sure.
RIM = 0.5
# Such places are preferred by L to this power.
RIM_TEMPER = 0.3
# The cloud has so many points, which follow the emulated posterior and overhang it.
CLOUD = 1500
# With a lower share of effective draws than this, chains fill in the cloud.
WELL_FITTED = 0.3
# The last cloud keeps this weight beside the new one.
MEMORY = 0.3
# The cloud keeps away from where the emulator's error is more than so many nats.
TRUSTED = 0.5
# So many draws are emulated for each true call, and FEWEST_CANDIDATES at least.
CANDIDATES_PER_CALL, FEWEST_CANDIDATES = 25, 3000
# A step of the last phase makes so many true calls.
BATCH = 250
# That phase makes at least FEWEST_DRAWS, and orders MARGIN times what the variance calls for.
FEWEST_DRAWS, MARGIN = 100, 1.5
# So many rounds must agree before an aim ends the learning.
STEADY = 3
# A round has been misled if it takes so many times the calls for an effective sample, by wasting
# them.
MISLED = 1.3
# It is worth a warning if modes that were reached only once hold this share of the mass.
LONELY = 0.1
# If one true call has a larger variance than this, the emulator has not learnt the posterior's
# extent.
POOR_VARIANCE = 6.0
# Rounds agree if their ln Z lie within so many nats.
GROWTH = 0.3
POOR = Caution(
    "emulator-poor",
    "The emulator has not learnt this likelihood ({}), so the estimate is probably low and its "
    "error too small. Raise budget, or use the default method.",
)
MANY_MODES = Caution(
    "lonely-modes",
    "Some modes were reached from one starting point only, so others are probably lost. Raise "
    "budget, or use the default method.",
)


class Phase(StrEnum):
    SEARCH = "search"
    LEARN = "learn"
    MEASURE = "measure"


# What the calls of each are counted as.
PURPOSES = {Phase.SEARCH: "search", Phase.LEARN: "learning", Phase.MEASURE: "measurement"}


def least_budget(ndim: int) -> int:
    """One optimisation and one Gaussian, with as many calls again to learn and to measure."""
    return 2 * (ndim**2 + 12 * (ndim + 4))


def _emulated(emulator: LikelihoodEmulator, state: Array) -> Points:
    value, n = emulator.cautious(*emulator.predict(state), TRUSTED), len(state)
    return Points(state, state, value, np.zeros((n, 0)), np.zeros(n))


@dataclass
class KrigedEvidence(Account):
    phase: Phase = Phase.SEARCH
    seen: list[Points] = field(default_factory=list)
    learnt: int = 0  # the emulator of the last phase knows so many of those batches
    modes: Modes = field(default_factory=Modes)
    cloud: Weighted | None = None
    proposal: Proposal | None = None
    floor: float = float(FLOORS[2])
    estimates: list[float] = field(default_factory=list)  # ln Z by each round of learning
    variances: list[float] = field(default_factory=list)  # relative, of one of its true calls
    pilot: Draws | None = None  # the last of those rounds
    first_phase: float = 0.0  # Σ n² × the relative variance that each part's scatter omits

    def step(self, context: Context) -> None:
        """One short piece of work, after which the run can be checkpointed."""
        if self.phase == Phase.MEASURE and self.drawn >= self.wanted:
            self._extend(context)
        context.calls.purpose = PURPOSES[self.phase]
        seen = list(self.seen or filter(None, [context.known]))
        noted = replace(context, watch=seen.append)
        if self.phase == Phase.SEARCH:
            self._search(noted, seen)
        elif self.phase == Phase.LEARN:
            self._learn(context, noted)
        else:
            self._measure(context)
        self.seen = seen
        if self.phase == Phase.MEASURE and not self.learnt:
            self.learnt = len(seen)

    def _planned(self, context: Context) -> float:
        return context.effort.planned_calls(CALLS + CALLS_PER_SQUARE * context.prior.ndim**2)

    def _search(self, context: Context, seen: list[Points]) -> None:
        planned = self._planned(context)
        self.modes = modes = find_modes(context, planned, seen)
        surface = Surface(context, context.target.log_f)
        with within(context, DESIGN * planned):
            modes.fold(surface, find_symmetry(surface, modes.sample(surface, CLOUD)))
        cloud = modes.sample(surface, CLOUD)
        self.cloud = Weighted.even(cloud, len(cloud))
        self.proposal, self.phase = self._fitted(context), Phase.LEARN

    def _fitted(self, context: Context) -> Proposal:
        assert self.cloud is not None
        return fit_proposal(
            context, self.cloud, self.proposal, self.modes.symmetry, self.modes.found
        )

    def _emulator(self, context: Context, batches: int) -> LikelihoodEmulator:
        assert self.cloud is not None
        points, rng = join(self.seen[:batches]), np.random.default_rng(0)
        cloud = self.cloud.sample(CLOUD, rng)
        return LikelihoodEmulator(
            context.prior,
            self.modes.symmetry,
            self.modes.found,
            self._ridges(context),
            cloud,
            points.state,
            points.value,
        )

    def _learn(self, context: Context, noted: Context) -> None:
        assert self.cloud is not None and self.proposal is not None
        emulator, planned = self._emulator(context, len(self.seen)), self._planned(context)
        before = self.cloud, self.proposal, self.floor
        free = replace(context, calls=FreeCalls(partial(_emulated, emulator)))
        state = self.proposal.draw(FEWEST_CANDIDATES, context.prior, context.rng)
        log_ratio = self.proposal.log_ratio(state, context.prior)
        temper = 1 - OVERHANG / np.sqrt(context.prior.ndim + 1)
        log_weights = temper * free.evaluate(state).value + log_ratio
        cloud = Weighted.thinned(state, log_weights, context.rng)
        if cloud.size < WELL_FITTED * FEWEST_CANDIDATES:
            cloud = move_from(free, lambda points: temper * points.value, self.proposal, cloud)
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
        if self._misled():
            self.cloud, self.proposal, self.floor = before
            self.estimates[-1], self.variances[-1] = self.estimates[-2], self.variances[-2]
        needed = self._needed(context, MARGIN)
        recent = self.estimates[-STEADY:]
        steady = len(recent) == STEADY and np.ptp(recent) < GROWTH and needed < context.calls.ncall
        if steady or context.calls.ncall + n / 2 > LEARNING * planned:
            self.phase = Phase.MEASURE
            self.order(int(min(needed, planned - context.calls.ncall)))

    def _misled(self) -> bool:
        """Whether the last round went after mass that only the emulator saw. Its calls have taught
        the emulator better, so the fit goes back to what it was."""
        if len(self.variances) < 2 or self.pilot is None:
            return False
        useful = (
            np.exp(normalise(self.pilot.value + self.pilot.log_ratio)) > 0.01 / self.pilot.total
        )
        worse = 1 + self.variances[-1] > MISLED * (1 + self.variances[-2])
        return bool(worse and useful.sum() < self.pilot.total / MISLED)

    def _needed(self, context: Context, margin: float) -> float:
        variance = (
            float(np.mean(self.variances[-STEADY:]))
            if not self.parts
            else self.measured_variance(context.target)
        )
        return max(margin * context.effort.draws_for(variance), FEWEST_DRAWS)

    def _more(self, context: Context, margin: float) -> int:
        """The true calls that are still wanted. A few left over by repeated choices are not."""
        left = self._planned(context) - context.calls.ncall
        return int(min(self._needed(context, margin) - self.drawn, left * (left >= FEWEST_DRAWS)))

    def _extend(self, context: Context) -> None:
        self.order(self.drawn + self._more(context, MARGIN))

    def _measure(self, context: Context) -> None:
        assert self.proposal is not None
        n = int(
            min(self.wanted - self.drawn, max(BATCH, context.kriging.batch), context.calls_left)
        )
        total = max(CANDIDATES_PER_CALL * n, FEWEST_CANDIDATES)
        if "_frozen" not in vars(self):  # a resumed run makes the same one again
            self._frozen = self._emulator(context, self.learnt)
        drawn = Candidates.drawn(context, self.proposal, self._frozen, total)
        self.parts.append(drawn.evaluated(context, n, self.floor)[0])
        self.first_phase += n**2 * drawn.first_phase_variance(self.floor)
        self.first_phase += n * drawn.unseen_variance(self.parts[-1], self.floor)

    def done(self, context: Context) -> bool:
        """Whether the aim is met or the calls are spent."""
        if self.phase != Phase.MEASURE or not self.parts:
            return False
        ended = self.drawn >= self.wanted and self._more(context, 1) < 1
        return ended or context.calls_left < 1

    def progress(self, context: Context) -> tuple[str, float | None]:
        """A line for the user, and the calls to come if they can be foreseen."""
        if self.phase == Phase.MEASURE:
            return "true calls", max(self.wanted - self.drawn, 1)
        left = context.effort.calls_to_come(context.calls.ncall, self._planned(context))
        return str(self.phase), left

    def _ridges(self, context: Context) -> Array:
        """(modes,) which are parts of one, since optimisations end at several places on a ridge."""
        assert self.cloud is not None and self.proposal is not None
        if len(self.modes.found) == 1:
            return np.zeros(1, int)
        prior, coordinates = context.prior, self.proposal.fine.coordinates
        tops = np.concatenate([mode.centre(prior) for mode in self.modes.found])
        cloud, tops = (
            coordinates.enter(self.modes.symmetry.folded(s), prior)
            for s in (self.cloud.state, tops)
        )
        return Separation(cloud, self.cloud.weights).label(tops)

    def _signs(self, context: Context, log_z: float) -> list[str]:
        """Of mass that the emulator does not know. Each round of learning measured Z too."""
        late, signs = len(self.estimates) // 2, []
        excess, variances = np.array(self.estimates[late:]) - log_z, np.array(self.variances[late:])
        noise = np.sqrt(np.mean(self.variances) / self.pilot.total) if self.pilot else 0
        if self.measured_variance(context.target) > POOR_VARIANCE:
            signs.append(
                f"one true call has a variance of {self.measured_variance(context.target):.2g}"
            )
        if -np.median(excess) > GROWTH + 2 * noise:
            signs.append(f"ln Z was still rising, by {-np.median(excess):.2g}")
        if ((excess > GROWTH) & (variances > POOR_VARIANCE)).any():
            signs.append("a late round of learning met mass that the final draws did not")
        return signs

    def findings(self, context: Context) -> Findings:
        """What the run has to show now."""
        if not self.done(context):
            return Findings(draws=self.sample() if self.parts else self.pilot)
        draws = self.sample()
        notes = [
            POOR.format(sign) for sign in self._signs(context, draws.integrate(draws.value).log)[:1]
        ]
        return Findings(
            draws=draws,
            notes=(
                *notes,
                *[MANY_MODES] * (self.modes.lonely_share(self._ridges(context)) > LONELY),
            ),
            model_error=float(np.sqrt(self.first_phase)) / draws.total,
            remarks=(self.modes.account(context.search == 0),),
            unbiased=self.unbiased(context.target),
            switching=self.modes.symmetry.switching,
            optima=self.modes.optima(),
        )
