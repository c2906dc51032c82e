"""The draws that count, from a frozen proposal and with fresh random numbers."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws, weights_unreliable
from unbiasedns.core.run import Findings, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.events.limit_state import MOST_NUMBERS, evaluate
from unbiasedns.samplers.events.pilots import Pilots
from unbiasedns.samplers.events.proposal import Proposal
from unbiasedns.samplers.importance.sample import ImportanceSample

MEASUREMENT = "measurement"  # what its calls are counted as
# There are at least so many draws: by default, and for a named precision. Fewer would not show
# their own variance, nor give the report its shares.
FEWEST = 2000, 500
# By default there are also so many for each way to fail.
PER_WAY = 20
# An order is this many times what the variance calls for, so that it is seldom short.
SPARE = 1.15
# While a few of them carry the variance, there are more, up to this many times as many.
HEAVY = 8
# Draws are a surprise if their variance is so many times the pilots' forecast, plus as much.
SURPRISE = 3.0
# The first order takes at most this share of a budget, which leaves room to learn from a surprise.
FIRST_SHARE = 0.5
# A batch has at most so many draws.
BATCH = 20_000


@dataclass
class Measurement:
    proposal: Proposal
    forecast: float  # the pilots' variance
    log_p: float  # and their estimate
    ways: int
    began: int  # the calls that were made before it
    unbiased: Unbiased | None = None  # the first order's estimate, of this or an earlier one
    counted: ImportanceSample = field(default_factory=ImportanceSample)
    z: list[Array] = field(default_factory=list)  # of the failures of each of the account's parts

    @staticmethod
    def after(pilots: Pilots, context: Context, unbiased: Unbiased | None) -> "Measurement":
        """Return one that has made no draw."""
        return Measurement(
            pilots.frozen[-1],
            pilots.variance,
            pilots.log_p,
            len(pilots.ways),
            context.calls.ncall,
            unbiased,
        )

    @property
    def full(self) -> bool:
        """Whether its failures have reached the limit of memory."""
        parts = self.counted.parts
        return sum(2 * part.x.nbytes + part.extra.nbytes for part in parts) > MAX_BYTES

    def variance(self, context: Context) -> float:
        """Return that of one draw over p², as measured, or else as forecast."""
        return self.counted.measured_variance(context.estimand) if self.z else self.forecast

    def is_surprising(self, context: Context) -> bool:
        """Say whether the draws have met failures that the pilots had not."""
        return self.variance(context) > SURPRISE * (self.forecast + 1)

    def could_be_repeated(self, context: Context) -> bool:
        """Say whether the calls that are left would pay for the draws so far again."""
        left = context.rule.ceiling(self.began) - context.calls.ncall
        return left >= context.calls.ncall - self.began

    def _has_heavy_weights(self, context: Context) -> bool:
        if not self.z:
            return False
        draws = self.counted.sample()
        return weights_unreliable(draws.log_ratio[draws.value > context.estimand.ceiling])

    def shortfall(self, context: Context) -> int:
        """Return how many more draws the stopping rule calls for, and can pay for."""
        rule, drawn, variance = context.rule, self.counted.drawn, self.variance(context)
        if self.forecast < np.inf:  # draws that have missed a tail would stop early, and low
            variance = max(variance, self.forecast)
        wanted = min(rule.draws_for(variance), rule.draws_worth(variance, 1.0, self.began))
        if variance == np.inf and rule.target_error:
            wanted = 10 * FEWEST[0]
        fewest = max(FEWEST[0], PER_WAY * self.ways) if rule.thrifty else FEWEST[1]
        wanted = max(wanted, fewest / SPARE)
        if self._has_heavy_weights(context):
            wanted = max(wanted, min(2 * drawn, HEAVY * wanted))
        left = rule.ceiling(self.began) - context.calls.ncall
        if drawn >= wanted or self.full or left < drawn / 100:
            return 0
        if not drawn:
            left = max(FIRST_SHARE * left, min(left, FEWEST[0])) if rule.cap < np.inf else left
        return int(min(SPARE * wanted - drawn, left))

    def draw_batch(self, context: Context) -> None:
        """Make some of the draws that are on order."""
        counted, lowest = self.counted, min(part.ceiling for part in context.estimand.parts())
        n = min(counted.wanted - counted.drawn, BATCH, 4 * MOST_NUMBERS // context.prior.ndim)
        z = self.proposal.draw(n, self.log_p, context.rng)
        points = evaluate(context, z)
        z, points = z[points.value > lowest], points[points.value > lowest]
        log_ratio = context.prior.log_factor(points.state) - self.proposal.log_gain(z)
        counted.parts.append(Draws(points.value, points.x, points.extra, log_ratio, n))
        self.z.append(z)
        self.unbiased = self.unbiased or counted.unbiased(context.estimand)

    def failures(self, context: Context) -> tuple[Array, Array]:
        """Return the states (n, d) and ln of the masses (n,) of those at the highest threshold."""
        draws = self.counted.sample()
        rows = draws.value > context.estimand.ceiling
        return cube.from_normal(np.vstack(self.z)[rows]), draws.log_mass[rows]

    def provisional(self, found: Findings) -> Findings:
        """Add the draws so far to what was found before them."""
        if not any(len(z) for z in self.z):
            return found
        draws = self.counted.sample()
        return replace(found, draws=draws, corrected=True, model_error=0.0, unbiased=self.unbiased)


def fill_order(run: Run, measurement: Measurement, found: Findings) -> Measurement:
    """Order the draws that are lacking, and make them, with a stage for each batch."""
    measurement = run.stage(MEASUREMENT, _ordered, measurement)
    run.publish(partial(measurement.provisional, found), partial(_status, measurement))
    for state in run.repeated(MEASUREMENT, Measurement.draw_batch, measurement):
        measurement = state
        run.publish(partial(measurement.provisional, found), partial(_status, measurement))
        if measurement.counted.filled or measurement.full:
            break
    return measurement


def with_draws_as_pilot(context: Context, pilots: Pilots, measurement: Measurement) -> Pilots:
    """Return the pilots with these draws as one more, so that they begin to learn afresh.

    This is for draws that were a surprise, and are not going to count.
    """
    pilots, draws = snapshot(pilots), measurement.counted.sample()
    pilot = measurement.proposal, draws.total, np.vstack(measurement.z), draws.value
    pilots.sample = pilots.sample.with_pilot(*pilot, context.rng)
    pilots.frozen, pilots.gaining, pilots.idle = [], True, 0
    return pilots


def _ordered(context: Context, measurement: Measurement) -> Measurement:
    measurement = snapshot(measurement)
    measurement.counted.order(measurement.counted.drawn + measurement.shortfall(context))
    return measurement


def _status(measurement: Measurement) -> Status:
    counted = measurement.counted
    return "measuring", max(counted.wanted - counted.drawn, 1)
