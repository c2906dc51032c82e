"""A pilot fixes the temperatures and the steps; then fresh chains give unbiased weights."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.samplers.annealing.path import LEAPS, QUARTER_TURN, Gaussians, Particles, Path
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import Context

PILOT_CHAINS, PILOT_STAGES = 32, 60
HELD_STAGES = 40  # more at β = 1, to see whether the chains had arrived
PILOT_SHARE = 0.15  # of the calls left
LEAST_STAGES = 8
ACCEPTANCE = {True: 0.7, False: 0.3}  # with a gradient, and without
WIDEST_TURN = 1.2 * QUARTER_TURN
LOG_VARIANCE = 0.6  # of the weights: near the cheapest, and low enough for the error to be sound
SLOWEST = 100.0  # steps for a chain to forget, as far as a pilot can tell
FEWEST_CHAINS, BATCH = 64, 256
STEPS_AT_ONCE = 8
MARGIN = 1.3
DRIFT = 1.0  # standard deviations of r, by which chains at β = 1 may go on moving
WIDENING = 0.25  # of the variance of a centred Gaussian, counts as much as that


class Pilot(NamedTuple):
    cost: float  # calls for one effective sample
    log_z: float  # rough, and biased by the tuning
    chains: Particles  # as they ended
    held: Array  # (stages, chains, d) their whitened positions over the last stages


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
        """Fix the schedule.

        The variance of ln w is about τΛ²/T over T stages, if each covers an equal part of the
        length Λ = ∫ sd(r) dβ, and a chain forgets in τ steps.
        """
        path = Path(Surface(context, context.target.log_f), self.gaussians)
        room = PILOT_SHARE * self.calls_left(context) / PILOT_CHAINS / _step_cost(context)
        n = int(np.clip(room * PILOT_STAGES / (PILOT_STAGES + HELD_STAGES), 2, PILOT_STAGES))
        betas = np.append((np.arange(1, n + 1) / n) ** 2, np.ones(n * HELD_STAGES // PILOT_STAGES))
        particles, angle, angles, excesses = path.begin(PILOT_CHAINS), QUARTER_TURN, [], []
        alive, trail = particles.excess > -np.inf, []
        for beta in betas:
            excesses.append(particles.excess[alive] if alive.sum() > 1 else np.zeros(2))
            particles, taken = path.moved(particles, beta, angle)
            angles.append(angle)
            trail.append(particles.white)
            angle = min(angle * np.exp(taken - ACCEPTANCE[context.calls.has_gradient]), WIDEST_TURN)
        excess, widths = np.array(excesses), np.diff(betas[:n], prepend=0)
        # A chain that began far out would set the schedule by itself, and has no weight anyway.
        middle = np.median(excess, axis=1, keepdims=True)
        scatter = np.subtract(*np.percentile(excess, [84, 16], axis=1)) / 2 + np.finfo(float).eps
        offsets = np.clip(excess - middle, -3 * scatter[:, None], 3 * scatter[:, None])
        memory = np.clip(
            np.var(widths @ offsets[:n]) / ((widths * scatter[:n]) ** 2).sum(), 1, SLOWEST
        )
        length = np.append(0, np.cumsum(widths * scatter[:n]))
        late = len(betas) - n
        self.drift = float(
            abs(middle[-(late // 4 + 1) :].mean() - middle[n - 1, 0]) / max(scatter[n - 1], 1)
        )
        if context.calls.has_gradient:  # in a funnel they widen, too slowly for r to show it
            self.drift = (
                max(self.drift, float(np.mean(particles.white[alive] ** 2) - 1) / WIDENING)
                if alive.any()
                else self.drift
            )

        stages = max(memory * length[-1] ** 2 / LOG_VARIANCE, LEAST_STAGES)
        affordable = self.calls_left(context) / FEWEST_CHAINS / _step_cost(context)
        grid = np.linspace(0, length[-1], int(max(min(stages, affordable), 1)) + 1)[1:]
        self.betas = np.interp(grid, length, np.append(0, betas[:n]))
        self.angles = np.interp(self.betas, betas[:n], angles[:n])
        log_weights = widths @ excess[:n] + (
            particles.log_weight[alive] if alive.sum() > 1 else -np.inf
        )
        cost = float(stages * _step_cost(context) * np.exp(LOG_VARIANCE))
        return Pilot(
            cost,
            float(log_sum(log_weights) - np.log(PILOT_CHAINS)),
            particles,
            np.array(trail[n - 1 + late // 4 :]),
        )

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
            points = particles.points[particles.log_weight > -np.inf]
            log_ratio = particles.log_weight[particles.log_weight > -np.inf] - context.target.log_f(
                points
            )
            self.parts.append(
                Draws(points.value, points.x, points.extra, log_ratio, len(particles.peak))
            )
            self.particles, self.stage = None, 0


def _step_cost(context: Context) -> int:
    return 1 + LEAPS * context.calls.has_gradient
