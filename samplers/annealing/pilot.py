"""A few chains that tune their steps as they anneal, and show what schedule is needed.

The variance of ln w is about τΛ²/T over T stages, if each covers an equal part of the length
Λ = ∫ sd(r) dβ, and a chain forgets in τ steps.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.samplers.annealing.path import QUARTER_TURN, Particles, Path

CHAINS, STAGES = 32, 60
HELD_STAGES = 40  # more at β = 1, to see whether the chains had arrived
ACCEPTANCE = {True: 0.7, False: 0.3}  # with a gradient, and without
WIDEST_TURN = 1.2 * QUARTER_TURN
SLOWEST = 100.0  # steps for a chain to forget, as far as a pilot can tell
ONE_SIGMA, OUTLYING = [84, 16], 3  # per cent; and standard deviations
DRIFT = 1.0  # standard deviations of r, by which chains at β = 1 may go on moving
WIDENING = 0.25  # of the variance of a centred Gaussian counts as that much drift


@dataclass(frozen=True)
class Pilot:
    betas: Array  # (stages,) rising to 1
    angles: Array  # (stages,)
    length: Array  # (stages + 1,) Λ up to each
    memory: float  # τ
    drift: float
    log_z: float  # rough, and biased by the tuning
    chains: Particles  # as they ended
    held: Array  # (stages, chains, d) their whitened positions, once they had been at β = 1 a while


def run_pilot(path: Path, steps: float) -> Pilot:
    """With at most so many steps, over all the chains."""
    n = int(np.clip(steps / CHAINS * STAGES / (STAGES + HELD_STAGES), 2, STAGES))
    late, gradient = n * HELD_STAGES // STAGES, path.surface.context.calls.has_gradient
    betas = np.append((np.arange(1, n + 1) / n) ** 2, np.ones(late))
    chains, angles, excesses, trail = path.begin(CHAINS), [QUARTER_TURN], [], []
    alive = chains.excess > -np.inf
    for beta in betas:
        excesses.append(chains.excess[alive] if alive.sum() > 1 else np.zeros(2))
        chains, taken = path.moved(chains, beta, angles[-1])
        trail.append(chains.white)
        angles.append(min(angles[-1] * np.exp(taken - ACCEPTANCE[gradient]), WIDEST_TURN))
    excess, widths = np.array(excesses), np.diff(betas[:n], prepend=0)
    # A chain that began far out would set the schedule by itself, and has no weight anyway.
    middle = np.median(excess, axis=1, keepdims=True)
    scatter = np.subtract(*np.percentile(excess, ONE_SIGMA, axis=1)) / 2 + np.finfo(float).eps
    offsets = np.clip(excess - middle, -OUTLYING * scatter[:, None], OUTLYING * scatter[:, None])
    memory = np.var(widths @ offsets[:n]) / ((widths * scatter[:n]) ** 2).sum()
    drift = abs(middle[-(late // 4 + 1) :].mean() - middle[n - 1, 0]) / max(scatter[n - 1], 1)
    log_z = -np.inf
    if alive.sum() > 1:
        log_z = log_sum(widths @ excess[:n] + chains.log_weight[alive]) - np.log(CHAINS)
        if gradient:  # in a funnel they widen, too slowly for r to show it
            drift = max(drift, (np.mean(chains.white[alive] ** 2) - 1) / WIDENING)
    return Pilot(
        betas[:n],
        np.array(angles[:n]),
        np.append(0, np.cumsum(widths * scatter[:n])),
        float(np.clip(memory, 1, SLOWEST)),
        float(drift),
        float(log_z),
        chains,
        np.array(trail[n - 1 + late // 4 :]),
    )
