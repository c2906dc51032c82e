"""The draws that count: fresh ones from a frozen proposal, annealed if there is a schedule."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws
from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.account import Account
from unbiasedns.samplers.annealing.path import Particles
from unbiasedns.samplers.annealing.schedule import Schedule
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop.bank import Bank
from unbiasedns.samplers.loop.learning import BATCH, Learning, draw, log_limit

# Fewer plain draws, or annealed ones, could not show their own variance.
FEWEST_DRAWS, FEWEST_CHAINS = 2000, 64
# With an aim of our own, the draws take at least this share of the calls before them. That costs
# little, and gives them more chances to hit what the proposal misses.
DRAW_SHARE = 0.2
# The chains that are annealed together hold at most so many numbers.
CHAIN_NUMBERS = 100_000
# A step takes them through so many stages.
STAGES_AT_ONCE = 8
# The effective samples that are drawn for their own sake are as many as the precision implies, up
# to this number. Annealed ones take no more calls for that than were made before them.
MAX_POSTERIOR = 100_000


@dataclass
class Measurement(Account):
    schedule: Schedule | None = None
    forecast: float = 0.0  # the relative variance of one draw, by the pilot
    expected: float = np.nan  # ln of the integral, by the pilot or by quicker annealing
    began: int = 0  # calls made before it
    chains: Particles | None = None  # that are being annealed
    log_weights: Array | None = None
    launched: int = 0  # of which those are the ones that have any weight
    stage: int = 0

    @property
    def cost(self) -> int:
        return self.schedule.cost if self.schedule else 1

    def variance(self, context: Context) -> float:
        return self.measured_variance(context.target) if self.parts else self.forecast

    def unseen(self, context: Context) -> float:
        """The share of the integral that the draws so far have probably not reached."""
        if not self.parts:
            return 0.0
        draws = self.sample()
        return draws.unseen_share(context.target.log_f(draws))

    def error(self, context: Context) -> float:
        """Relative, of the mean of the draws so far."""
        return float(np.sqrt(self.variance(context) / max(self.drawn, 1)))

    def rise(self, context: Context) -> float:
        """How far an annealed ln Z stands above the estimate before it, beyond its own noise.

        Longer chains reach more of the mass that a fit lacks. So an estimate that is still rising
        is probably still low, and the figures of the zoo put that at about half the last rise.
        """
        if not (self.schedule and self.parts and context.target.posterior):
            return 0.0
        draws = self.sample()
        found = draws.integrate(context.target.log_f(draws))
        return float(np.fmax(found.log - self.expected - found.relative_error, 0))

    def size(self, context: Context, finding_calls: int, margin: float = 1.0) -> float:
        """The draws in all that the effort calls for and can pay for."""
        effort, variance = context.effort, self.variance(context)
        # The unseen share shrinks so slowly that only a named precision is worth its cost.
        unseen = 0.0 if effort.thrifty else self.unseen(context)
        n = effort.draws_for(variance + self.drawn * unseen**2)
        if context.target.posterior and effort.aim:
            implied = min(effort.aim**-2, MAX_POSTERIOR) * (1 + variance)
            n = max(n, min(implied, self.began / self.cost) if self.schedule else implied)
        if effort.thrifty and not self.schedule:
            n = max(n, DRAW_SHARE * self.began)
        n = min(margin * n, effort.draws_worth(variance * margin, self.cost, self.began))
        n = max(n, FEWEST_CHAINS if self.schedule else FEWEST_DRAWS)
        # The runtime's checks take a few of the calls that are left.
        left = 0.98 * (effort.ceiling(finding_calls) - context.calls.ncall)
        # A few draws more would change nothing, and some of those before may have made no call.
        affordable = left / self.cost if left > self.drawn * self.cost / 20 else 0
        room = MAX_BYTES / np.dtype(float).itemsize / (len(context.prior.names) + 4)
        return float(np.floor(min(np.ceil(n), self.drawn + affordable, room)))

    def step(self, context: Context, learning: Learning, bank: Bank) -> None:
        """One batch of draws, or a few stages of one. The worst covered go to the bank."""
        if self.schedule is not None:
            self._anneal(context, learning, self.schedule, bank)
            return
        assert learning.proposal is not None
        n = min(self.wanted - self.drawn, BATCH)
        points, log_ratio = draw(context, learning, learning.proposal, n)
        self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, n))
        heavy = points[learning.integrand(points) + log_ratio - learning.log_z > log_limit(0)]
        bank.add(heavy.state, context.target.height(heavy))

    def _anneal(self, context: Context, learning: Learning, schedule: Schedule, bank: Bank) -> None:
        path, chains, log_weights = (
            learning.path(context, schedule.reference),
            self.chains,
            self.log_weights,
        )
        if chains is None or log_weights is None:
            left = self.wanted - self.drawn
            most = max(CHAIN_NUMBERS // context.prior.ndim, 256, context.effort.n_live or 0)
            self.launched = left // -(-left // most)
            chains = path.drawn(self.launched)
            log_weights = np.zeros(len(chains))
        stop = min(self.stage + STAGES_AT_ONCE, len(schedule.betas))
        for stage in range(self.stage, stop):
            chains, log_weights, _ = schedule.advanced(path, chains, log_weights, stage)
        self.chains, self.log_weights, self.stage = chains, log_weights, stop
        if stop == len(schedule.betas):
            points = chains.points
            log_ratio = log_weights - learning.integrand(points)
            self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, self.launched))
            self.chains, self.log_weights, self.stage = None, None, 0
            bank.add(points.state, context.target.height(points))
