"""All that a run has learned of its posterior."""

from dataclasses import dataclass, field, replace
from typing import TypeGuard

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws
from unbiasedns.core.modes import Separation
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Unbiased
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.hierarchy.density import Hierarchical
from unbiasedns.samplers.importance.measurement import Measurement
from unbiasedns.samplers.importance.sampler import Sampler
from unbiasedns.samplers.importance.screening import Screen
from unbiasedns.samplers.learning.episode import TOLERANCE
from unbiasedns.samplers.learning.region import Chart, Region
from unbiasedns.samplers.learning.walkers import Walkers
from unbiasedns.samplers.proposals.proposal import Proposal
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted
from unbiasedns.samplers.stopping_rules import USUAL_SAMPLES

# ln L is taken to lie at most UNSEEN nats above the highest value that has been seen. A draw that
# even then would have under a millionth of the mean weight is not worth a call.
UNSEEN, WEIGHTLESS = 20.0, -14.0
# A point is uncovered if one draw there would carry this share of a sample of the usual size.
UNCOVERED = 0.01
# An emulator foresees a value if it is within a nat, and this share of its depth below the top. The
# depth must be under DEEPEST for each of d + 5.
FORESIGHT, DEEPEST = 0.2, 4.0
# So many moves on the emulator bring a chain from there to the posterior.
DESCENT = 10
# A draw takes our own time, which is reckoned as this share of a call.
OWN_COST = 0.005
# A mixture is worth refitting only while an effective sample costs fewer calls than this.
HOPEFUL = 4.0
# ln Z is still rising if an episode has added so much.
RISING = 0.15
# So many points of the sample show how many modes it has.
GROUPED = 1000
# A sample shows a shape only with so many independent points for each of d + 2.
FEWEST_POINTS = 6


@dataclass(frozen=True)
class Test:
    """How the proposal has done on fresh draws."""

    screen: Screen  # that would serve it best
    draws_each: float  # that one effective sample would then take
    costs: Array  # (n,) the calls for one, if the posterior were all like each point of the sample
    price: float  # their mean over the posterior
    uncovered: float  # the share of the posterior that the draws would hardly reach

    @property
    def whole_price(self) -> float:
        """The price, with our own time for the draws that get no call."""
        return self.price + OWN_COST * self.draws_each

    @property
    def log_limit(self) -> float:
        """ln of the weight, over Z, beyond which a point is uncovered."""
        return float(np.log(UNCOVERED * USUAL_SAMPLES * self.draws_each))


@dataclass(frozen=True)
class Approximation:
    sample: Weighted  # of the posterior, whose mass is the best guess at Z
    top: float  # the highest ln L that is known
    proposal: Proposal = field(default_factory=Proposal)
    test: Test | None = None  # unless the proposal has changed since
    draws: Draws | None = None  # of the last test, for a provisional result
    ready: bool = False  # whether it is to be measured as it is
    forgets: bool = False  # whether it then leaves out a logged call that may stand for much
    surprises: Points | None = None  # the heaviest of counted draws that it has yet to take in
    history: tuple[float, ...] = ()  # ln Z, by each test
    region: Region | None = None
    hierarchy: Hierarchical | None = None
    may_be_hierarchy: bool | None = None  # None until scales have been looked for
    modes: tuple[int, float] = 0, 0.0  # how many it has taken in, and ln of their copies
    refits: int = 0  # of the mixture, with no region
    retries: int = 0  # the remedies that have taken in logged calls
    calls: int = 0  # that its tests and remedies have taken
    followed: Array = field(default_factory=lambda: np.zeros(0, int))  # calls that were uncovered

    @property
    def is_hard(self) -> bool:
        """Whether it has nothing but mixtures yet, and a price that no refit will mend."""
        plain = self.region is None and self.hierarchy is None
        return plain and self.test is not None and self.test.price > HOPEFUL

    @property
    def has_funnel(self) -> bool:
        """Whether optimisations would only go down into the neck of a hierarchy."""
        return self.hierarchy is not None

    @property
    def is_rising(self) -> bool:
        """Whether the walkers were still spreading in the last episode, or that has raised ln Z."""
        if self.region is None or self.region.age < len(self.history) - 1:
            return False
        raised = self.region.episodes > 1 and self.history[-1] > self.history[-2] + RISING
        return self.region.spreading or raised

    def has_ample_sample(self, context: Context) -> bool:
        """Say whether the sample is large enough to be fitted."""
        return self.sample.size > FEWEST_POINTS * (context.prior.ndim + 2)

    def sampler(self, screen: Screen | None = None) -> Sampler:
        """Freeze it, with this screen or else with that of its test."""
        screen = screen or (self.test.screen if self.test else Screen())
        least = self.sample.log_mass - self.top - UNSEEN + WEIGHTLESS
        return Sampler(self.proposal, self.region, screen, least)

    def freeze(
        self, context: Context, earlier: Measurement | None, unbiased: Unbiased | None
    ) -> Measurement:
        """Return a measurement that has made no draw. What was counted before it stays counted."""
        assert self.test is not None
        new = Measurement.after(earlier, self.sampler(), self.test.draws_each, context)
        return replace(new, unbiased=new.unbiased or unbiased, version=len(self.history))

    def is_measured_by(self, measurement: Measurement | None) -> TypeGuard[Measurement]:
        """Say whether it is ready, and these draws are from its proposal as that is now."""
        return self.ready and measurement is not None and measurement.version == len(self.history)

    def log_weights(self, state: Array, logl: Array, prior: Prior) -> Array:
        """Return ln of the importance weights (n,) of states (n, d), over Z."""
        return logl + self.proposal.log_ratio(state, prior) - self.sample.log_mass

    # What the search asks.

    def count_modes(self, context: Context, symmetry: Symmetry) -> float:
        """Return into how many groups its folded sample falls; infinity if that is too small."""
        if not self.has_ample_sample(context):
            return np.inf
        sample, prior = self.sample.evened(), context.prior
        chart = Chart.around(sample.state[sample.weights.argmax()], symmetry, prior)
        y = chart.enter(np.unique(sample.sample(GROUPED, context.rng), axis=0), prior)[0]
        return len(np.unique(Separation(y, np.ones(len(y))).label(y)))

    def covers(self, state: Array, logl: Array, prior: Prior) -> Array:
        """Say which of the states (n, d), with these ln L (n,), the draws would reach."""
        if self.test is None:
            return np.zeros(len(state), bool)
        return self.log_weights(state, logl, prior) < self.test.log_limit

    def foresees(self, state: Array, logl: Array, prior: Prior) -> Array:
        """Say which of the states (n, d) have the ln L (n,) that is expected on the way up to what
        is known. An optimisation that gets there has nothing more to find."""
        foreseen = _foresees(self.region, state, logl, prior)
        if self.hierarchy is not None:  # its optimisations would all go on into the neck
            high = logl > self.sample.quantile(self.sample.height, 0.05)
            foreseen[high] |= self.covers(state[high], logl[high], prior)
        return foreseen

    def finish(self, context: Context, state: Array, logl: Array) -> None:
        """Take foreseen states (n, d) on to the posterior by the emulator, and call where they end.

        If that is a lobe that the walkers have not reached, the log then has an uncovered point.
        """
        prior, region = context.prior, self.region
        if region is None or not (rows := _foresees(region, state, logl, prior)).any():
            return
        emulated = Walkers(context, region).emulated(region.emulator, 0.0)
        y, steps = region.chart.enter(state[rows], prior)[0], np.resize(region.steps, rows.sum())
        for _ in range(DESCENT):
            y, steps = emulated.move(y, steps)
        context.evaluate(region.chart.leave(y, prior)[1])


def _foresees(region: Region | None, state: Array, logl: Array, prior: Prior) -> Array:
    if region is None or region.error > 1.5 * TOLERANCE:
        return np.zeros(len(state), bool)
    guess, depth = region.guess(state, prior), np.maximum(region.walkers.height.max() - logl, 0)
    with np.errstate(invalid="ignore"):
        right = np.abs(guess - logl) < 1 + FORESIGHT * depth
    return right & (depth < DEEPEST * (prior.ndim + 5))
