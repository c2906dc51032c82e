"""Rare events with known answers. Each score takes (d,) or (n, d)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import example

NORMAL = stats.norm()


@dataclass(frozen=True)
class Event:
    score: Callable[[np.ndarray], np.ndarray]
    prior: Any
    threshold: float
    p: float


@dataclass(frozen=True)
class Pareto:
    """A state space with exact draws of P[X > x] = x^-a."""

    a: float

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.draw_above(np.ones(n), rng)

    def draw_above(self, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        factor = np.exp(rng.standard_exponential(len(levels)) / self.a)
        return (np.maximum(levels, 1) * factor)[:, None]


def first(x: np.ndarray) -> np.ndarray:
    return x[..., 0]


def watermark(x: np.ndarray) -> np.ndarray:
    return np.abs(x[..., 0]) / np.linalg.norm(x, axis=-1)


def four_branches(x: np.ndarray) -> np.ndarray:
    """Minus the limit state of Walter's thesis, eq. 5.30."""
    along, across = np.abs(x[..., 0] + x[..., 1]), np.abs(x[..., 0] - x[..., 1])
    return -np.minimum(3 + across**2 / 10 - along / np.sqrt(2), 6 / np.sqrt(2) - across)


def series(x: np.ndarray) -> np.ndarray:
    """The likelier branch is so steep that the other hides it until it fails."""
    return np.maximum(1000 * (x[..., 0] - 4.5), x[..., 1] - 5.5)


def oblique_series(x: np.ndarray) -> np.ndarray:
    """The same, with the steep branch across 19 coordinates."""
    return series(np.stack([x[..., 1:].sum(axis=-1) / np.sqrt(19), x[..., 0]], axis=-1))


def oscillator6(x: np.ndarray) -> np.ndarray:
    """Minus the limit state of the thesis, eq. 5.29."""
    mass, spring1, spring2, limit, force, duration = x.T
    stiffness = spring1 + spring2
    swing = 2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)
    return np.abs(swing) - 3 * limit


def oscillator8(x: np.ndarray) -> np.ndarray:
    """Minus the limit state of the thesis, eq. A.13."""
    mp, ms, kp, ks, zp, zs, capacity, intensity = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    power = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return 3 * ks * np.sqrt(np.pi * intensity / (4 * zs * ws**3) * coupling * power) - capacity


def lognormal(mean: float, variation: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.sqrt(1 + variation**2))


PATH, BEAM = example("shortest_path"), example("beam")
EVENTS = {
    "normal6": Event(first, [NORMAL], 6, 9.8659e-10),
    "cauchy100": Event(first, [stats.cauchy()], 100, 3.1830e-3),
    "path2": Event(PATH.length, PATH.EDGES, 2, PATH.PUBLISHED[2]),
    "path3": Event(PATH.length, PATH.EDGES, 3, PATH.PUBLISHED[3]),
    "path4": Event(PATH.length, PATH.EDGES, 4, PATH.PUBLISHED[4]),
    "watermark": Event(watermark, [NORMAL] * 20, 0.95, 4.704e-11),
    "branch": Event(four_branches, [NORMAL] * 2, 4, 5.5965e-9),
    "beam": Event(BEAM.deflection, BEAM.GAPS, BEAM.LIMIT, 2.0671e-6),
}
HIDDEN = {
    "series": Event(series, [NORMAL] * 2, 0, 3.4167e-6),
    "series20": Event(oblique_series, [NORMAL] * 20, 0, 3.4167e-6),
}
_SIX = (1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (0.45, 0.075), (1, 0.2)
_EIGHT = (
    (1.5, 0.1),
    (0.01, 0.1),
    (1, 0.2),
    (0.01, 0.2),
    (0.05, 0.4),
    (0.02, 0.5),
    (27.5, 0.1),
    (100, 0.1),
)
# No exact values are known. These are ours at precision=0.005, good to about half a per cent; the
# thesis estimates 1.54e-8 and 3.75e-7.
OSCILLATORS = {
    "oscillator6": Event(oscillator6, [stats.norm(*pair) for pair in _SIX], 0, 1.514e-8),
    "oscillator8": Event(oscillator8, [lognormal(*pair) for pair in _EIGHT], 0, 3.78e-7),
}
