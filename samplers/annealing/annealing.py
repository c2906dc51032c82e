"""Temperatures and steps are fixed from a pilot; then fresh chains give unbiased weights."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.samplers.annealing.path import LEAPS, Gaussians, Particles, Path
from unbiasedns.samplers.annealing.pilot import Pilot, run_pilot
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import Context

PILOT_SHARE = 0.15  # of the calls left
LEAST_STAGES = 8
LOG_VARIANCE = 0.6  # of the weights: near the cheapest, and low enough for the error to be sound
FEWEST_CHAINS, BATCH = 64, 256
STEPS_AT_ONCE = 8
MARGIN = 1.3


@dataclass
class Annealing:
    gaussians: Gaussians
    finding_calls: int
    betas: Array = field(default_factory=lambda: np.zeros(0))  # rising to 1; none before the pilot
    angles: Array = field(default_factory=lambda: np.zeros(0))
    drift: float = 0.0
    wanted: int = 0  # chains
    particles: Particles | None = None
    stage: int = 0
    parts: list[Draws] = field(default_factory=list)

    def calls_left(self, context: Context) -> float:
        return context.effort.allowance(self.finding_calls) - context.calls.ncall

    def cost(self, context: Context) -> int:
        """Of one chain."""
        return len(self.betas) * _step_cost(context)

    def sample(self) -> Draws:
        return concatenate(self.parts)

    @property
    def drawn(self) -> int:
        return sum(part.total for part in self.parts)

    def variance(self, context: Context) -> float:
        """Relative, of one chain's weight."""
        draws = self.sample()
        return draws.relative_variance(context.target.log_f(draws))

    def more(self, context: Context, margin: float) -> int:
        """The chains that are still wanted, and can be paid for."""
        variance = self.variance(context) if self.parts else float(np.expm1(LOG_VARIANCE))
        needed = max(margin * context.effort.draws_for(variance), FEWEST_CHAINS) - self.drawn
        left = context.calls_left if context.effort.ess else self.calls_left(context)
        affordable = left / self.cost(context)
        return int(min(needed, affordable)) if affordable >= LEAST_STAGES or not self.parts else 0

    def done(self, context: Context) -> bool:
        return bool(self.parts) and self.drawn >= self.wanted and self.more(context, 1) < 1

    def pilot(self, context: Context) -> Pilot:
        """Run one, and fix the schedule by it."""
        path = Path(Surface(context, context.target.log_f), self.gaussians)
        pilot = run_pilot(path, PILOT_SHARE * self.calls_left(context) / _step_cost(context))
        affordable = self.calls_left(context) / FEWEST_CHAINS / _step_cost(context)
        stages = int(max(min(_stages(pilot), affordable), 1))
        grid = np.linspace(0, pilot.length[-1], stages + 1)[1:]
        self.betas = np.interp(grid, pilot.length, np.append(0, pilot.betas))
        self.angles, self.drift = np.interp(self.betas, pilot.betas, pilot.angles), pilot.drift
        return pilot

    def step(self, context: Context) -> None:
        path = Path(Surface(context, context.target.log_f), self.gaussians)
        if self.drawn >= self.wanted:
            self.wanted = self.drawn + max(self.more(context, MARGIN), 1)
        batch = max(BATCH, context.effort.n_live or 0)
        particles = self.particles or path.begin(min(self.wanted - self.drawn, batch))
        for t in range(self.stage, stop := min(self.stage + STEPS_AT_ONCE, len(self.betas))):
            width = self.betas[t] - (self.betas[t - 1] if t else 0)
            gained = particles.log_weight + max(width, np.finfo(float).tiny) * particles.excess
            particles = replace(particles, log_weight=gained)
            if t + 1 < len(self.betas):
                particles = path.moved(particles, self.betas[t], self.angles[t])[0]
        self.particles, self.stage = particles, stop
        if stop == len(self.betas):
            alive = particles.log_weight > -np.inf
            points, total = particles.points[alive], len(alive)
            log_ratio = particles.log_weight[alive] - context.target.log_f(points)
            self.parts.append(Draws(points.value, points.x, points.extra, log_ratio, total))
            self.particles, self.stage = None, 0


def sample_cost(context: Context, pilot: Pilot) -> float:
    """The calls that one effective sample will take."""
    return float(_stages(pilot) * _step_cost(context) * np.exp(LOG_VARIANCE))


def _stages(pilot: Pilot) -> float:
    return float(max(pilot.memory * pilot.length[-1] ** 2 / LOG_VARIANCE, LEAST_STAGES))


def _step_cost(context: Context) -> int:
    return 1 + LEAPS * context.calls.has_gradient
