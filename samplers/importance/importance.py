"""Importance sampling after the walk, for `precision=`.

Pilot draws improve the proposal and measure its variance. Then it is frozen, the number of draws
is fixed, and they are made afresh, so the pilots bias nothing. A sample that fails its checks is
fed back as one more pilot; if that keeps happening, the walk's answer stands, with a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, effective_size, log_sum, normalise, resample
from unbiasedns.core.draws import Draws, concatenate, weights_unreliable
from unbiasedns.core.points import Points
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.proposal import Proposal, fit_proposal
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.targets import Rows, Target

BATCH = 5000
FEWEST_DRAWS = 2000
NEGLIGIBLE = -14.0
OVERHANG = 0.6
UNCOVERED = 200  # times the mean weight
SCAN = 500  # calls for each coordinate
MIRRORED = 0.2  # of those go to the same quantile of the other tail, which no draw would reach
MAX_FIT_POINTS = 12_000
MAX_PILOTS = 7
MAX_FAILURES = 2
MAX_POSTERIOR = 100_000  # the most effective posterior samples that are drawn for their own sake


class Fault(StrEnum):
    EMPTY = "none of its draws had any weight"
    HEAVY_TAILS = "its weights are heavy-tailed"
    SHORTFALL = "it fell short of the walk"


@dataclass(frozen=True)
class Weighted:
    """States with normalised weights, worth `size` independent points."""

    state: Array
    weights: Array
    size: float

    @staticmethod
    def thinned(
        state: Array, log_weights: Array, most: int, rng: np.random.Generator
    ) -> "Weighted":
        size = effective_size(log_weights)
        rows, counts = np.unique(
            resample(log_weights, int(min(3 * size + 50, most)), rng), return_counts=True
        )
        return Weighted(state[rows], counts / counts.sum(), min(size, len(rows)))


def log_integrand(targets: Sequence[Target], log_totals: Array, rows: Rows) -> Array:
    """The sum of the targets' integrands, each divided by its integral."""
    log_f = np.array([target.log_f(rows) for target in targets]) - log_totals[:, None]
    return np.logaddexp.reduce(log_f)


def flattened(context: Context, log_f: Array, state: Array) -> Array:
    """What the proposal is fitted to: ln of the integrand, flattened to overhang the mass.

    The likelihood is raised to a power below 1; for an event, whose integrand is flat already, the
    prior is, in the latent space. That costs a Gaussian about a fifth of its efficiency in any
    dimension, and keeps thin tails and faint ridges.
    """
    slack = OVERHANG / np.sqrt(context.prior.ndim + 1)
    return context.target.flattened(log_f, state, slack)


@dataclass
class ImportanceSampler:
    targets: tuple[Target, ...]  # one, or one for each threshold
    walk_logs: Array  # (targets,) the walk's estimates, ln Z or ln p
    walk_errors: Array
    ladder_fits: list[Fit]
    lowest_level: float  # the value above which the walk found nearly all of the mass
    log_peak: float  # a bound on ln of the integrand over its integral
    pool: list[Weighted]  # the walk's points, then those of each pilot
    proposal: Proposal | None = None
    final: bool = False  # whether the draws in hand count, or are a pilot's
    wanted: int = 0  # draws in this stage
    parts: list[Draws] = field(default_factory=list)
    states: list[Weighted] = field(default_factory=list)  # the draws in hand, thinned for a refit
    masses: list[float] = field(default_factory=list)  # ln of the weight that each of those holds
    variance: float = np.inf  # relative, of one draw
    failures: int = 0
    ended: bool = False
    fault: Fault | None = None  # what was wrong with the final draws

    @property
    def passed(self) -> bool:
        return self.ended and self.fault is None

    def progress(self) -> tuple[str, float | None]:
        return ("importance", max(self.wanted - self.drawn, 0)) if self.final else ("pilot", None)

    @property
    def drawn(self) -> int:
        return sum(part.total for part in self.parts)

    def sample(self) -> Draws:
        return concatenate(self.parts)

    def error(self) -> float:
        return float(np.sqrt(self.variance / self.drawn))

    def done(self, context: Context) -> bool:
        if not self.ended:
            return False
        return not self.passed or self._final_size(context, 1.0) <= self.drawn

    def step(self, context: Context) -> None:
        if self.ended:  # more precision or more budget than before
            self.ended, self.wanted = False, self._final_size(context, 1.1)
        elif self.proposal is None:
            self._refit(context)
            if self._scan(context):
                self.proposal = None
                self._refit(context)
        elif self.drawn < self.wanted and context.calls_left >= 1:
            self._draw(context, int(min(self.wanted - self.drawn, BATCH, context.calls_left)))
        else:
            self._review(context)

    def _scan(self, context: Context) -> bool:
        """Look for light modes that the walk lost, by drawing or mirroring single coordinates.

        Mirror images and aliases often differ from the main mode in one parameter alone. Finds
        that the proposal does not cover are added to the walk's points.
        """
        assert self.proposal is not None
        seeds, d, rng = self.pool[0], context.prior.ndim, context.rng
        n = int(min(SCAN * max(d, 8), context.calls_left / 20))
        state = seeds.state[resample(np.log(seeds.weights), n, rng)]
        where = np.arange(n), rng.integers(d, size=n)
        state[where] = np.where(
            rng.random(n) < MIRRORED, -state[where], cube.draw((n, 1), rng)[:, 0]
        )
        points = context.evaluate(state)
        points = points[points.value > self.lowest_level]
        log_weights = self._log_integrand(points) + self.proposal.log_ratio(points.state, context)
        lost = points.state[log_weights > np.log(UNCOVERED)]
        if len(lost):
            weights = np.append(seeds.weights, np.full(len(lost), min(0.1 / len(lost), 0.005)))
            state = np.concatenate([seeds.state, lost])
            self.pool[0] = Weighted(state, weights / weights.sum(), seeds.size)
        return bool(len(lost))

    def _log_integrand(self, points: Points) -> Array:
        return log_integrand(self.targets, self.walk_logs, points)

    def _draw(self, context: Context, n: int) -> None:
        assert self.proposal is not None
        state = self.proposal.draw(n, context)
        log_ratio = self.proposal.log_ratio(state, context)
        # Heavy tails reach absurd corners of the prior, where a user's model may well fail. Draws
        # that could not add a millionth of the mean weight count as zero, with no call.
        wanted = log_ratio + self.log_peak > NEGLIGIBLE
        points = context.evaluate(state[wanted])
        log_f = self._log_integrand(points)
        counted = log_f > -np.inf
        points, log_ratio = points[counted], log_ratio[wanted][counted]
        widened = flattened(context, log_f[counted], points.state)
        self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, n))
        if len(points):
            most = MAX_FIT_POINTS * n // self.wanted + 20
            self.states.append(
                Weighted.thinned(points.state, widened + log_ratio, most, context.rng)
            )
            self.masses.append(log_sum(widened + log_ratio))

    def _refit(self, context: Context) -> None:
        # The walk's points keep a share, so that a mode that the pilots missed is not forgotten.
        sizes = np.array([part.size for part in self.pool])
        shares = sizes / sizes.sum() + 0.1 * (np.arange(len(sizes)) == 0)
        merged = _merge(self.pool, np.log(shares), context)
        self.proposal = fit_proposal(
            context, merged.state, merged.weights, sizes.sum(), self.proposal, self.ladder_fits
        )
        pilot = max(2000, 20 * context.prior.ndim**2) * 1.7 ** (len(self.pool) - 1)
        self.wanted = int(max(min(pilot, context.calls_left / 12, self._room(context) / 4), 1))
        self.final, self.parts, self.states, self.masses = False, [], [], []

    def _review(self, context: Context) -> None:
        """After a stage: refit, begin the final draws, add to them, or give a verdict."""
        if not self.states:
            self.ended, self.fault = True, Fault.EMPTY
            return
        draws, before = self.sample(), self.variance
        errors = [draws.integrate(target.log_f(draws)).relative_error for target in self.targets]
        self.variance = min(max(errors) ** 2, 1.0) * draws.total
        fault = self._fault(draws)
        affordable = context.calls_left > 4 * draws.total
        # Drawing on would be dearer than mending the proposal.
        worse = self.variance > 4 * max(before, 1) and affordable and self.failures < MAX_FAILURES
        if self.final and not fault and not worse:
            self.ended = True
        elif self.final and (self.failures == MAX_FAILURES or not affordable):
            # A doubtful sample still beats a walk that is far noisier. Its check will warn.
            rougher = self.walk_errors.max() > max(3 * max(errors), 0.25)
            self.ended, self.fault = True, None if rougher and fault == Fault.HEAVY_TAILS else fault
        elif self.final or (affordable and self._worth_refitting(context, before, bool(fault))):
            self.failures += self.final
            self.pool.append(_merge(self.states, np.array(self.masses), context))
            self._refit(context)
        else:
            self.final, self.parts, self.states, self.masses = True, [], [], []
            # One freak weight in a pilot must not set the size. And the poorer the proposal, the
            # more of its variance a pilot has not seen.
            self.variance = min(self.variance, 3 * before)
            self.wanted = self._final_size(context, 1.3 * min(max(self.variance, 1), 3))

    def _worth_refitting(self, context: Context, before: float, fault: bool) -> bool:
        if len(self.pool) >= MAX_PILOTS:
            return False
        dear = self.variance / context.effort.aim**2 > 4 * self.wanted
        improving = self.variance < 0.8 * before or len(self.pool) < 4
        return len(self.pool) == 1 or fault or (dear and improving and self.variance > 0.4)

    def _fault(self, draws: Draws) -> Fault | None:
        for target, log, error in zip(self.targets, self.walk_logs, self.walk_errors, strict=True):
            log_f = target.log_f(draws)
            log_weights = (log_f + draws.log_ratio)[log_f > -np.inf]
            if weights_unreliable(log_weights):
                return Fault.HEAVY_TAILS
            estimate = draws.integrate(log_f)
            # Only a shortfall is a sign of lost mass: the walk itself errs low far more often.
            if log - estimate.log > 4 * np.hypot(error, estimate.relative_error) + 0.02:
                return Fault.SHORTFALL
        return None

    def _final_size(self, context: Context, margin: float) -> int:
        precision = context.effort.aim
        n = margin * self.variance / precision**2
        if context.target.posterior:
            n = max(n, min(precision**-2, MAX_POSTERIOR) * (1 + self.variance) * min(margin, 1.2))
        return int(min(max(n, 2000), self.drawn + context.calls_left, self._room(context)))

    def _room(self, context: Context) -> int:
        return MAX_BYTES // (8 * (context.prior.ndim + 4))


def _merge(parts: list[Weighted], log_shares: Array, context: Context) -> Weighted:
    log_weights = np.concatenate(
        [np.log(part.weights) + share for part, share in zip(parts, log_shares, strict=True)]
    )
    state = np.concatenate([part.state for part in parts])
    return Weighted.thinned(state, normalise(log_weights), MAX_FIT_POINTS, context.rng)
