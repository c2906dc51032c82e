"""The temperatures and steps of annealing, which are frozen from pilot chains that tune them.

Over T stages the variance of ln w is about τΛ²/T, if each covers an equal part of the length
Λ = ∫ sd(r) dβ and a chain forgets in τ steps. A short pilot cannot see a long memory, so pilots
grow until one is about as long as the schedule that it calls for.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.samplers.annealing.reference import drawn
from unbiasedns.samplers.bridge import Particles, Step, Transition, carry
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.importance.sampler import Batch
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.split_hamiltonian import LEAPS, SplitHamiltonian
from unbiasedns.samplers.mcmc.target_densities import Tempered
from unbiasedns.samplers.proposals.region import Fit

# A pilot has so many chains, and the first so many stages.
CHAINS, STAGES = 48, 40
# A variance of ln w near this is the cheapest, and low enough for the error to be sound.
LOG_VARIANCE = 0.6
# A schedule has at least so many stages.
FEWEST_STAGES = 8
# A step makes one call of the likelihood, and one of the gradient for each leap.
CALLS_PER_STEP = 1 + LEAPS
# Its size varies by so many e-folds, as no one size suits every period of the motion.
SPREAD = 0.4


def annealing_step(angle: float, chains: Chains) -> Step:
    """Return one step of HMC, of about this size."""
    return Step(SplitHamiltonian(), angle * np.exp(SPREAD * chains.rng.uniform(-1, 1, len(chains))))


@dataclass(frozen=True)
class Schedule:
    reference: Fit  # in the coordinates of a Surface
    betas: Array  # (stages,) rising to 1
    angles: Array  # (stages,)
    log_variance: float = LOG_VARIANCE  # that is expected of ln w

    @property
    def cost(self) -> int:
        """The calls that one chain makes."""
        return len(self.betas) * CALLS_PER_STEP

    @property
    def variance(self) -> float:
        """The relative variance of one chain's weight, were it log-normal."""
        return float(np.expm1(min(self.log_variance, 100)))

    def slower(self, times: int) -> "Schedule":
        """With each stage cut into so many."""
        stages = np.arange(1, len(self.betas) * times + 1) / times
        betas = np.interp(stages, np.arange(len(self.betas) + 1), np.append(0, self.betas))
        return replace(self, betas=betas, angles=self.angles.repeat(times))

    def draw(self, context: Context, n: int) -> Batch:
        """Anneal n chains. Their ends count as draws, with their weights."""
        target = Tempered(context.estimand.log_f)
        ends = carry(
            context, drawn(context, self.reference, target, n), self._transitions(target)
        ).particles
        return Batch(
            ends.points, ends.log_weights - target.log_f(ends.points), np.ones(len(ends)), n
        )

    def _transitions(self, target: Tempered) -> Iterator[Transition]:
        """No step follows the last weight, as it would add nothing."""

        def plan(stage: int, chains: Chains) -> list[Step]:
            last = stage + 1 == len(self.betas)
            return [] if last else [annealing_step(self.angles[stage], chains)]

        for i in range(len(self.betas)):
            yield Transition(
                replace(target, beta=float(self.betas[i])), self.reference, partial(plan, i)
            )


@dataclass
class Tuner:
    """An adaptive plan of one step a transition, which notes what a schedule needs to know."""

    angle: float = 1.0
    angles: list[float] = field(default_factory=list)
    scatters: list[float] = field(default_factory=list)  # of ln(Lπ/q), before each step

    def plan(self, chains: Chains) -> Iterator[Step]:
        """One step, after which the angle is tuned."""
        self.angles.append(self.angle)
        self.scatters.append(scatter(chains.excess))
        yield (step := annealing_step(self.angle, chains))
        self.angle = float(step.kernel.tune_scale(self.angle, chains.acceptance, 1.0))


@dataclass(frozen=True)
class Pilot:
    schedule: Schedule  # that it calls for, as far as the calls allow
    log_z: float  # rough, and biased by the tuning
    particles: Particles  # as they ended


def tune_schedule(
    context: Context,
    reference: Fit,
    target: Tempered,
    most_stages: float,
    most_tried: float,
) -> Pilot | None:
    """The schedule that pilot chains call for; None if no draw of the reference has any weight.

    It has at most `most_stages`, and a pilot at most `most_tried`.
    """
    length, betas, stages = np.zeros(0), np.zeros(0), int(np.clip(most_tried, 2, STAGES))
    while True:
        starts, tuner = drawn(context, reference, target, CHAINS), Tuner()
        if len(starts) < CHAINS / 10 or starts.excess is None:
            return None
        if len(length):
            betas = _evenly(betas, length, stages)
        else:  # sd(r) falls about as 1/β, from where β sd(r) is 1
            growth = np.log(2 + scatter(starts.excess))
            betas = np.expm1(growth * np.arange(1, stages + 1) / stages) / np.expm1(growth)
        transitions = (
            Transition(replace(target, beta=float(beta)), reference, tuner.plan) for beta in betas
        )
        ends = carry(context, starts, transitions).particles
        length = np.cumsum(np.diff(betas, prepend=0) * tuner.scatters)
        product = max(scatter(ends.log_weights) ** 2 * stages, length[-1] ** 2)
        fewest = min(FEWEST_STAGES, stages)
        wanted = int(min(max(product / LOG_VARIANCE, fewest), max(most_stages, 2)))
        longer = int(min(wanted / 2, 5 * stages, most_tried))
        if longer <= 1.5 * stages:
            break
        stages = longer
    final = _evenly(betas, length, wanted)
    variance = product / wanted + np.log(CHAINS / len(starts))
    schedule = Schedule(reference, final, np.interp(final, betas, tuner.angles), variance)
    return Pilot(schedule, log_sum(ends.log_weights) - np.log(CHAINS), ends)


def _evenly(betas: Array, length: Array, stages: int) -> Array:
    """Temperatures at equal steps of the length, which is given up to each of the old ones."""
    grid = length[-1] * np.arange(1, stages + 1) / stages
    return np.append(np.interp(grid[:-1], np.append(0, length), np.append(0, betas)), 1.0)


def scatter(values: Array) -> float:
    """A standard deviation that a chain far out, which has no weight anyway, does not sway."""
    ordered, n = np.sort(values), len(values)
    return float(ordered[n - 1 - n // 7] - ordered[n // 7]) / 2 + np.finfo(float).eps
