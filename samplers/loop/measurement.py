"""The draws that count: fresh ones from a frozen proposal, annealed if there is a schedule."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.draws import Draws, weights_unreliable
from unbiasedns.core.record import Record, average
from unbiasedns.samplers.account import Account
from unbiasedns.samplers.annealing.reference import drawn
from unbiasedns.samplers.annealing.schedule import Schedule
from unbiasedns.samplers.bridge import Particles, carry
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop.learning import Learning, batch_size, draw, log_limit
from unbiasedns.samplers.loop.ledger import Fault, Measured
from unbiasedns.samplers.loop.reading import RISING
from unbiasedns.samplers.search.bank import Bank

# Draws fall short of a pilot or a nested run if they are so many standard errors below it.
SHORT = 4
# The chains that are annealed together hold at most so many numbers.
CHAIN_NUMBERS = 100_000
# A step takes them through so many stages.
STAGES_AT_ONCE = 8


@dataclass(kw_only=True)
class Measurement(Account):
    plan: Measured  # its figures before any draw
    schedule: Schedule | None = None
    expected: float = np.nan  # ln of the integral, by the pilot or by quicker annealing
    chains: Particles | None = None  # that are being annealed
    launched: int = 0  # of which those are the ones that have any weight
    stage: int = 0

    def figures(self, context: Context, learning: Learning, nested: list[Record]) -> Measured:
        """How the draws so far have done, beside the pilot and any nested runs."""
        if not self.parts:
            return self.plan
        draws, target = self.sample(), context.target
        log_f, rise = target.log_f(draws), 0.0
        if self.schedule:
            found = draws.integrate(log_f)
            rise = float(np.fmax(found.log - self.expected - found.relative_error, 0))
        return replace(
            self.plan,
            variance=float(self.measured_variance(target)),
            drawn=self.drawn,
            first=self.drawn <= self.first,
            unseen=float(draws.unseen_share(log_f)),
            rise=rise,
            faults=tuple(dict.fromkeys(self._faults(context, learning, draws, nested))),
        )

    def _faults(
        self, context: Context, learning: Learning, draws: Draws, nested: list[Record]
    ) -> list[Fault]:
        if not len(draws.value):
            return [Fault.EMPTY]
        found = []
        if trial := learning.trial:
            ours = draws.integrate(context.target.log_f(draws))
            error = np.hypot(ours.relative_error, np.sqrt(trial.variance / trial.size) / 2)
            short = self.expected - ours.log > SHORT * error + RISING
            if short or (self.schedule and learning.leaves_out(context, draws)):
                found.append(Fault.SHORTFALL)
        target = learning.integrand.target
        log_f = target.log_f(draws)
        if weights_unreliable((log_f + draws.log_ratio)[log_f > -np.inf]):
            found.append(Fault.HEAVY_TAILS)
        if nested:
            ours, shares = draws.integrate(log_f), np.full(len(nested), 1 / len(nested))
            theirs = average([target.estimate(record) for record in nested], shares)
            error = np.hypot(theirs.relative_error, min(ours.relative_error, 1))
            # Only a shortfall is a sign of lost mass: a nested run errs low far more often.
            found += [Fault.SHORTFALL] * bool(theirs.log - ours.log > SHORT * error + 0.02)
        return found

    def step(self, context: Context, learning: Learning, bank: Bank) -> None:
        """One batch of draws, or a few stages of one. The worst covered go to the bank."""
        if self.schedule is not None:
            self._anneal(context, learning, self.schedule, bank)
            return
        n = min(self.wanted - self.drawn, batch_size(self.plan.cost, context.prior.ndim))
        points, log_ratio, log_chance = draw(context, learning, n, self.plan.cost)
        log_ratio = log_ratio - log_chance
        self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, n))
        heavy = points[learning.integrand(points) + log_ratio - learning.log_z > log_limit(0)]
        bank.add(heavy.state, context.target.height(heavy))

    def _anneal(self, context: Context, learning: Learning, schedule: Schedule, bank: Bank) -> None:
        if self.chains is None:
            left = self.wanted - self.drawn
            most = max(CHAIN_NUMBERS // context.prior.ndim, 256, context.effort.n_live or 0)
            self.launched = left // -(-left // most)
            self.chains = drawn(context, schedule.reference, learning.goal, self.launched)
        stages = range(self.stage, min(self.stage + STAGES_AT_ONCE, len(schedule.betas)))
        ends = carry(context, self.chains, schedule.legs(learning.goal, stages)).particles
        self.chains, self.stage = ends, stages.stop
        if stages.stop == len(schedule.betas):
            points, self.chains, self.stage = ends.points, None, 0
            log_ratio = ends.log_weights - learning.integrand(points)
            self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, self.launched))
            bank.add(points.state, context.target.height(points))
