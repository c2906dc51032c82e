"""The temperatures and steps of annealing, which are frozen from pilot chains that tune them.

Over T stages the variance of ln w is about τΛ²/T, if each covers an equal part of the length
Λ = ∫ sd(r) dβ and a chain forgets in τ steps. A short pilot cannot see a long memory, so pilots
grow until one is about as long as the schedule that it calls for.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.samplers.annealing.path import QUARTER_TURN, Particles, Path, Reference

# A pilot has so many chains, and the first so many stages.
CHAINS, STAGES = 48, 40
# Steps are tuned to these rates of acceptance, without a gradient and with one.
ACCEPTANCE = 0.3, 0.7
# A variance of ln w near this is the cheapest, and low enough for the error to be sound.
LOG_VARIANCE = 0.6
# A schedule has at least so many stages with a gradient, and so many for each dimension without.
FEWEST_STAGES, PER_DIMENSION = 8, 4


@dataclass(frozen=True)
class Schedule:
    reference: Reference
    betas: Array  # (stages,) rising to 1
    angles: Array  # (stages,)
    log_variance: float = LOG_VARIANCE  # that is expected of ln w

    @property
    def cost(self) -> int:
        """Calls for one chain."""
        return len(self.betas) * self.reference.calls_per_step

    @property
    def variance(self) -> float:
        """Relative, of one chain's weight, were it log-normal."""
        return float(np.expm1(min(self.log_variance, 100)))

    def slower(self, times: int) -> "Schedule":
        stages = np.arange(1, len(self.betas) * times + 1) / times
        betas = np.interp(stages, np.arange(len(self.betas) + 1), np.append(0, self.betas))
        return replace(self, betas=betas, angles=self.angles.repeat(times))

    def advanced(
        self, path: Path, chains: Particles, log_weights: Array, stage: int
    ) -> tuple[Particles, Array, Array]:
        """The chains and their weights after one more stage, and who moved in it."""
        width = self.betas[stage] - (self.betas[stage - 1] if stage else 0)
        log_weights = log_weights + width * chains.excess
        if stage + 1 == len(self.betas) or not len(chains):
            return chains, log_weights, np.full(1, np.nan)
        moved, took = turned(path, chains, self.betas[stage], self.angles[stage])
        return moved, log_weights, took


@dataclass(frozen=True)
class Pilot:
    schedule: Schedule  # that it calls for, as far as the calls allow
    log_z: float  # rough, and biased by the tuning
    chains: Particles  # as they ended


def turned(path: Path, chains: Particles, beta: float, angle: float) -> tuple[Particles, Array]:
    """One step, of a random size: no one size suits every place, or every period of a leap."""
    spread = 0.4 if path.reference.kicked else 1.0
    angles = angle * np.exp(spread * path.rng.uniform(-1, 1, len(chains)))
    return path.moved(chains, beta, np.minimum(angles, (1 + path.reference.kicked) * QUARTER_TURN))


def retuned(path: Path, angle: float, took: Array) -> float:
    excess = np.nan_to_num(took.mean() - ACCEPTANCE[path.reference.kicked])
    return float(min(angle * np.exp(excess), 1.2 * QUARTER_TURN))


def tuned(path: Path, most_stages: float, most_tried: float) -> Pilot | None:
    """With limits on the stages of the schedule and of a pilot; None if no draw has any weight."""
    length, betas, stages = np.zeros(0), np.zeros(0), int(np.clip(most_tried, 2, STAGES))
    while True:
        chains = path.drawn(CHAINS)
        if len(chains) < CHAINS / 10:
            return None
        if len(length):
            betas = _evenly(betas, length, stages)
        else:  # sd(r) falls about as 1/β, from where β sd(r) is 1
            growth = np.log(2 + scatter(chains.excess))
            betas = np.expm1(growth * np.arange(1, stages + 1) / stages) / np.expm1(growth)
        schedule = Schedule(path.reference, betas, np.zeros(stages))
        alive, log_weights, angle, scatters = len(chains), np.zeros(len(chains)), 1.0, []
        for stage in range(stages):
            scatters.append(scatter(chains.excess))
            schedule.angles[stage] = angle
            chains, log_weights, took = schedule.advanced(path, chains, log_weights, stage)
            angle = retuned(path, angle, took)
        length = np.cumsum(np.diff(betas, prepend=0) * scatters)
        product = max(scatter(log_weights) ** 2 * stages, length[-1] ** 2)
        fewest = min(FEWEST_STAGES, stages) if path.reference.kicked else PER_DIMENSION * path.ndim
        wanted = int(min(max(product / LOG_VARIANCE, fewest), max(most_stages, 2)))
        longer = int(min(wanted / 2, 5 * stages, most_tried))
        if longer <= 1.5 * stages:
            break
        stages = longer
    final = _evenly(betas, length, wanted)
    variance = max(product / wanted, LOG_VARIANCE / 2 * (not path.reference.kicked))
    variance += np.log(CHAINS / alive)
    schedule = replace(
        schedule,
        betas=final,
        angles=np.interp(final, betas, schedule.angles),
        log_variance=variance,
    )
    return Pilot(schedule, log_sum(log_weights) - np.log(CHAINS), chains)


def _evenly(betas: Array, length: Array, stages: int) -> Array:
    """Temperatures at equal steps of the length, which is given up to each of the old ones."""
    grid = length[-1] * np.arange(1, stages + 1) / stages
    return np.append(np.interp(grid[:-1], np.append(0, length), np.append(0, betas)), 1.0)


def scatter(values: Array) -> float:
    """A standard deviation that a chain far out, which has no weight anyway, does not sway."""
    ordered, n = np.sort(values), len(values)
    return float(ordered[n - 1 - n // 7] - ordered[n // 7]) / 2 + np.finfo(float).eps
