"""The state of importance sampling, and its draws.

Pilot draws improve the proposal and measure its variance. Then it is frozen, the number of draws
is fixed, and they are made afresh, so the pilots bias nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws, concatenate, weights_unreliable
from unbiasedns.core.points import Points
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.ascent.laplace import Peak
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check.twins import Twins
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.weighted import LEAST_DRAWS, MOST_POINTS, Weighted
from unbiasedns.samplers.targets import Rows, Target

BATCH = 5000
FEWEST_DRAWS = 2000
NEGLIGIBLE = -14.0  # ln of a weight, over the mean, that is not worth a call
OVERHANG = 0.6  # costs a Gaussian about a fifth of its efficiency, in any dimension
MOST_BOOST = 3.0  # nats; a heavy tail, once flattened, would have no end
MAX_POSTERIOR = 100_000  # the most effective posterior samples that are drawn for their own sake
OTHER_COLUMNS = 4  # numbers stored for a draw, beside its parameters
FEWEST_EFFECTIVE = 30
CLIPPED = 0.03  # of the weights; what is left lies between the proposal and the posterior
SHORTFALL_SIGMAS, SHORTFALL_FLOOR = 4, 0.02


class Fault(StrEnum):
    EMPTY = "none of its draws had any weight"
    HEAVY_TAILS = "its weights are heavy-tailed"
    SHORTFALL = "it fell short of the walk"


def log_integrand(targets: Sequence[Target], log_totals: Array, rows: Rows) -> Array:
    """The sum of the targets' integrands, each divided by its integral."""
    log_f = np.array([target.log_f(rows) for target in targets]) - log_totals[:, None]
    return np.logaddexp.reduce(log_f)


def flattened(context: Context, log_f: Array, state: Array, log_mass: Array) -> Array:
    """Log weights that overhang the integrand's, so that a fit keeps its thin tails."""
    log_weights = log_f + log_mass
    boost = context.target.overhang(log_f, state) * OVERHANG / np.sqrt(context.prior.ndim + 1)
    weights = np.exp(log_weights - log_weights.max())
    return log_weights + np.minimum(boost - weights @ boost / weights.sum(), MOST_BOOST)


@dataclass
class ImportanceSampler:
    targets: tuple[Target, ...]  # one, or one for each threshold
    walk_logs: Array  # (targets,) the walk's estimates, ln Z or ln p
    walk_errors: Array
    ladder_fits: list[Fit]
    log_peak: float  # a bound on ln of the integrand over the walk's estimate of its integral
    pool: list[Weighted]  # what the climbs found, then the points of each pilot
    finding_calls: int = 0  # what it cost to find the mass
    log_total: float = 0.0  # the latest estimate of the integral, over the walk's
    twins: Twins = field(default_factory=Twins)
    peaks: list[Peak] = field(default_factory=list)
    proposal: Proposal | None = None
    final: bool = False  # whether the draws in hand count, or are a pilot's
    wanted: int = 0  # draws in this stage
    began: int = 0  # calls made before them
    parts: list[Draws] = field(default_factory=list)
    states: list[Weighted] = field(default_factory=list)  # the draws in hand, thinned for a refit
    clipped: list[Weighted] = field(default_factory=list)  # the same, with no weight standing out
    variance: float = np.inf  # relative, of one draw
    failures: int = 0
    checks: int = 0  # looks for missed mass so far
    checked: bool = False  # whether the last of them found nothing, or no more are allowed
    fringe: bool = False  # whether it found uncovered points, but no new peak
    missed: float = 0.0  # the share of the scout's mass that the proposal does not cover
    late: float = 0.0  # the share that turned up in the last check allowed
    ended: bool = False
    fault: Fault | None = None  # what was wrong with the final draws

    @property
    def passed(self) -> bool:
        return self.ended and self.fault is None

    @property
    def drawn(self) -> int:
        return sum(part.total for part in self.parts)

    @property
    def hopeless(self) -> bool:
        """Whether so few of the last draws counted that their variance is itself unknown."""
        return self.variance > self.drawn / FEWEST_EFFECTIVE

    def sample(self) -> Draws:
        return concatenate(self.parts)

    def error(self) -> float:
        return float(np.sqrt(self.variance / max(self.drawn, 1)))

    def log_f(self, points: Points | Draws) -> Array:
        return log_integrand(self.targets, self.walk_logs, points)

    def surface(self, context: Context) -> Surface:
        return Surface(context, lambda points: self.log_f(points) - self.log_total)

    def calls_left(self, context: Context) -> float:
        return context.effort.allowance(self.finding_calls) - context.calls.ncall

    def done(self, context: Context) -> bool:
        return self.ended and (not self.passed or self.final_size(context, 1.0) <= self.drawn)

    def begin_draws(self, context: Context, wanted: int, final: bool) -> None:
        self.began = context.calls.ncall
        self.wanted, self.final = wanted, final
        self.parts, self.states, self.clipped = [], [], []

    def draw(self, context: Context) -> bool:
        """Make one batch, if any is left to make."""
        assert self.proposal is not None
        n = int(min(self.wanted - self.drawn, BATCH, context.calls_left))
        if n < 1:
            return False
        state = self.proposal.draw(n, context.prior, context.rng)
        log_ratio = self.proposal.log_ratio(state, context.prior)
        # Heavy tails reach absurd corners of the prior, where a user's model may well fail. Draws
        # that could not add a millionth of the mean weight count as zero, with no call.
        wanted = log_ratio + self.log_peak > NEGLIGIBLE
        points = context.evaluate(state[wanted])
        counted = self.log_f(points) > -np.inf
        points, log_ratio = points[counted], log_ratio[wanted][counted]
        self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, n))
        if len(points):
            log_mass = log_ratio - np.log(self.wanted)
            log_weights = flattened(context, self.log_f(points), points.state, log_mass)
            most = MOST_POINTS * n // self.wanted + LEAST_DRAWS
            self.states.append(Weighted.thinned(points.state, log_weights, context.rng, most))
            log_weights = np.minimum(log_weights, np.quantile(log_weights, 1 - CLIPPED))
            self.clipped.append(Weighted.thinned(points.state, log_weights, context.rng, most))
        return True

    def assess(self) -> Fault | None:
        """Take the variance and the integral from the draws in hand, and say what is wrong."""
        if not self.states:
            return Fault.EMPTY
        draws = self.sample()
        estimates = [draws.integrate(target.log_f(draws)) for target in self.targets]
        self.variance = min(max(e.relative_error for e in estimates) ** 2, 1.0) * draws.total
        self.log_total = draws.integrate(self.log_f(draws)).log
        for target, estimate, log, error in zip(
            self.targets, estimates, self.walk_logs, self.walk_errors, strict=True
        ):
            log_f = target.log_f(draws)
            if weights_unreliable((log_f + draws.log_ratio)[log_f > -np.inf]):
                return Fault.HEAVY_TAILS
            # Only a shortfall is a sign of lost mass: the walk itself errs low far more often.
            allowed = SHORTFALL_SIGMAS * np.hypot(error, estimate.relative_error) + SHORTFALL_FLOOR
            if log - estimate.log > allowed:
                return Fault.SHORTFALL
        return None

    def final_size(self, context: Context, margin: float) -> int:
        effort = context.effort
        n = effort.draws_for(self.variance)
        if context.target.posterior and effort.aim:
            n = max(n, min(effort.aim**-2, MAX_POSTERIOR) * (1 + self.variance))
        began = self.began if self.final else context.calls.ncall
        allowed = max(
            context.effort.allowance(self.finding_calls) - began,
            FEWEST_DRAWS,
            margin * effort.ess * (1 + self.variance),
        )
        most = min(allowed, self.drawn * self.final + context.calls_left, self.room(context))
        return math.ceil(min(max(margin * n, FEWEST_DRAWS), np.floor(most)))

    def room(self, context: Context) -> int:
        return MAX_BYTES // (np.dtype(float).itemsize * (len(context.prior.names) + OTHER_COLUMNS))
