"""The draws that count: fresh ones from a frozen sampler, until they are as many as was asked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from unbiasedns.core.arrays import effective_size, normalise
from unbiasedns.core.draws import Draws, weights_unreliable
from unbiasedns.core.run import Findings, Unbiased
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.importance.sample import ImportanceSample
from unbiasedns.samplers.importance.sampler import Batch
from unbiasedns.samplers.proposals.weighted import Weighted
from unbiasedns.samplers.stopping_rules import USUAL_SAMPLES

MEASUREMENT = "measurement"  # what its calls are counted as
# An order is this many times what the variance calls for, so that it is seldom short.
SPARE = 1.04
# This share of a budget's last calls is left for the runtime's checks.
RESERVE = 0.02
# Draws are a surprise if their variance is WORSE times the forecast, or if one has HEAVY times the
# weight of an effective sample. In a default run, that one alone would double the variance.
WORSE, HEAVY = 3.0, 50.0
# While a few draws carry the variance, more are made. Beyond this share of the calls before them,
# it is cheaper to learn from those few.
PATIENCE = 0.1
# So many of the heaviest draws are kept to learn from.
KEPT = 1000
# A batch has at most so many calls, so many draws, and so many numbers.
MOST_CALLS, MOST_DRAWS, MOST_NUMBERS = 5120, 32_000, 1_000_000
# Where each draw is a chain, which holds many arrays, it has so many numbers.
CHAIN_NUMBERS = 100_000
# The default precision is given up after so many screened draws, which take us half a minute.
MOST_SCREENED = 3_000_000
# A run makes at least so many draws, which matters where each is a whole chain.
FEWEST_DRAWS = 64
# It makes at most so many measurements because of surprises.
MOST_MEASUREMENTS = 4


class Source(Protocol):
    """What makes the draws, such as a `Sampler`."""

    @property
    def cost(self) -> float:
        """The calls that one draw takes."""

    def draw(self, context: Context, n: int) -> Batch:
        """Make n draws."""


@dataclass
class Measurement:
    source: Source
    forecast: float  # the draws that one effective sample is expected to take
    began: int  # the calls that were made before it
    unbiased: Unbiased | None  # the first order's estimate, of this or of an earlier measurement
    number: int = 1  # it is the first of its run, or follows so many surprises less one
    version: int = 0  # by which its maker knows the source
    counted: ImportanceSample = field(default_factory=ImportanceSample)
    heaviest: Weighted | None = None  # some of its draws, with the others thinned out

    @staticmethod
    def after(
        earlier: "Measurement | None", source: Source, forecast: float, context: Context
    ) -> "Measurement":
        """Return one that has made no draw. What an earlier one has counted stays counted."""
        unbiased, number = (earlier.unbiased, earlier.number + 1) if earlier else (None, 1)
        return Measurement(source, forecast, context.calls.ncall, unbiased, number)

    @property
    def may_be_repeated(self) -> bool:
        """Whether a surprise may still be met by learning from it, and measuring afresh."""
        return self.number < MOST_MEASUREMENTS

    def draws(self) -> Draws | None:
        """Return all that it has made, unless none has any weight."""
        draws = self.counted.sample() if self.counted.parts else None
        return draws if draws is not None and len(draws.value) else None

    def variance(self, context: Context) -> float:
        """Return that of one draw over Z², as measured, or else as forecast."""
        if not self.counted.parts:
            return self.forecast - 1
        return self.counted.measured_variance(context.estimand)

    def unseen_share(self, context: Context) -> float:
        """Return the share of Z that is expected at weights above the heaviest draw's."""
        draws = self.draws()
        return draws.unseen_share(context.estimand.log_f(draws)) if draws else 0.0

    def is_surprising(self, context: Context) -> bool:
        """Say whether the draws have met mass that their forecast knew nothing of."""
        if (draws := self.draws()) is None:
            return bool(self.counted.parts)
        log_weights = context.estimand.log_f(draws) + draws.log_ratio
        expected = min(draws.total / self.forecast, USUAL_SAMPLES)
        heavy = expected * np.exp(normalise(log_weights).max()) > HEAVY
        worse = 1 + self.variance(context) > WORSE * self.forecast
        stubborn = not self._may_wait and self._is_unreliable(context)
        return bool(heavy or worse or stubborn)

    @property
    def _may_wait(self) -> bool:
        """Whether more of the same draws are still cheaper than learning from the heaviest."""
        first, cost = self.counted.first, self.source.cost
        patience = PATIENCE * self.began if self.may_be_repeated else self.began
        return (self.counted.drawn - first) * cost < max(patience, first * cost / 4)

    def _is_unreliable(self, context: Context) -> bool:
        draws = self.draws()
        if draws is None:
            return False
        return weights_unreliable(context.estimand.log_f(draws) + draws.log_ratio)

    def shortfall(self, context: Context) -> int:
        """Return how many more draws the stopping rule calls for, and can pay for."""
        rule, drawn, cost = context.rule, self.counted.drawn, self.source.cost
        variance, unseen = self.variance(context), self.unseen_share(context)
        if rule.thrifty:  # that share shrinks too slowly to be pursued at any price
            unseen = min(unseen, rule.target_error / 2)
        samples = rule.samples * (1 + variance)
        if cost > 1:  # chains are too costly to be made for the posterior's sake alone
            samples = min(samples, self.began / cost)
        wanted = max(rule.draws_for(variance + drawn * unseen**2), samples, FEWEST_DRAWS)
        wanted = min(wanted, rule.draws_worth(variance, cost, self.began))
        if rule.thrifty and cost < 1:
            wanted = min(wanted, MOST_SCREENED)
        if drawn >= wanted and self._may_wait and self._is_unreliable(context):
            wanted = drawn + self.counted.first / 3
        if drawn >= wanted:
            return 0

        left = rule.ceiling(self.began) - context.calls.ncall
        left *= 1 - RESERVE
        if cost < 1 and left < np.inf:  # a screen's calls are random in number
            left -= 4 * np.sqrt(max(left, 0))
        affordable = min(left / cost, self._room(context) - drawn)
        if affordable < drawn / 20:  # so few more would change nothing
            return 0
        return int(min(max(SPARE * wanted - drawn, 1), affordable))

    def is_full(self, context: Context) -> bool:
        """Say whether its draws have nearly reached the limit of memory."""
        return self.counted.drawn > 0.9 * self._room(context)

    def _room(self, context: Context) -> float:
        each = np.dtype(float).itemsize * (len(context.prior.names) + 4)
        return MAX_BYTES / each / min(self.source.cost, 1)

    def draw_batch(self, context: Context) -> None:
        """Make some of the draws that are on order."""
        counted, cost = self.counted, self.source.cost
        most = min(MOST_CALLS / min(cost, 1), MOST_DRAWS, MOST_NUMBERS / context.prior.ndim)
        if cost > 1:
            most = max(CHAIN_NUMBERS / context.prior.ndim, context.batch)
        left = counted.wanted - counted.drawn
        batch = self.source.draw(context, left // -(-left // int(most)))
        counted.parts.append(batch.draws(context))
        self.unbiased = self.unbiased or counted.unbiased(context.estimand)

        logl = context.estimand.log_f(batch.points)
        log_weights = logl + batch.log_ratio - np.log(batch.chances)
        if log_weights.max(initial=-np.inf) > -np.inf:
            new = Weighted.of(batch.points.state, log_weights, logl)
            self.heaviest = new.joined(self.heaviest).at_most(KEPT, context.rng)
        if counted.filled:
            counted.parts = [counted.sample()]  # joined once, as the whole is now read often


def fill_order(
    run: Run, measurement: Measurement, findings: Callable[[Measurement], Findings]
) -> Measurement:
    """Order the draws that are lacking, and make them, with a stage for each batch.

    If the budget ends first, the order is left unfilled. `findings` gives the provisional result.
    """
    measurement = run.stage(MEASUREMENT, _ordered, measurement)
    run.publish(partial(findings, measurement), partial(_status, run.context, measurement))
    for state in run.repeated(MEASUREMENT, Measurement.draw_batch, measurement):
        measurement = state
        run.publish(partial(findings, measurement), partial(_status, run.context, measurement))
        if measurement.counted.filled:
            break
    return measurement


def _ordered(context: Context, measurement: Measurement) -> Measurement:
    measurement = snapshot(measurement)
    measurement.counted.order(measurement.counted.drawn + measurement.shortfall(context))
    return measurement


def _status(context: Context, measurement: Measurement) -> Status:
    counted, line = measurement.counted, "drawing"
    if draws := measurement.draws():
        log_f = context.estimand.log_f(draws)
        estimate, size = draws.integrate(log_f), effective_size(log_f + draws.log_ratio)
        line += f", ln Z = {estimate.log:.2f} ± {estimate.relative_error:.2f}, ESS {size:,.0f}"
    return line, max((counted.wanted - counted.drawn) * measurement.source.cost, 1)
