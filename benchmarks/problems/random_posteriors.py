"""Random posteriors without end, each with its exact evidence and exact draws.

The likelihood is a normalised density, so Z is its mass inside the unit cube. A mode is a product
of one-dimensional laws that is bent, turned and scaled, and is the highest of the modes on at least
2 % of the prior. Only numbers below 1000 may be used to tune the sampler.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.problems.posteriors import Posterior

Array = np.ndarray

LAWS = {  # ln density, and n draws
    "normal": (lambda z: -0.5 * z**2 - 0.5 * np.log(2 * np.pi), lambda rng, n: rng.normal(size=n)),
    "heavy": (
        lambda z: np.log(0.375) - 2.5 * np.log1p(z**2 / 4),
        lambda rng, n: rng.standard_t(4, n),
    ),
    "skewed": (
        lambda z: 2 * z - 3 * np.logaddexp(0, z) + np.log(2),
        lambda rng, n: special.logit(np.sqrt(rng.random(n))),
    ),
    "cusp": (lambda z: -abs(z) - np.log(2), lambda rng, n: rng.laplace(size=n)),
    "shelf": (
        lambda z: np.log(1 / 6) - np.logaddexp(0, 4 * (z - 3)) - np.logaddexp(0, -4 * (z + 3)),
        lambda rng, n: rng.uniform(-3, 3, n) + rng.logistic(0, 0.25, n),
    ),
    "double": (
        lambda z: np.logaddexp(-2 * (z - 1.5) ** 2, -2 * (z + 1.5) ** 2) - 0.5 * np.log(2 * np.pi),
        lambda rng, n: rng.choice([-1.5, 1.5], n) + rng.normal(0, 0.5, n),
    ),
}
BENDS = {  # the shift and the ln stretch of one coordinate, given another
    "banana": lambda z: (z**2 / np.sqrt(1 + z**2 / 16), 0 * z),
    "wave": lambda z: (2.5 * np.sin(1.5 * z), 0 * z),
    "funnel": lambda z: (0 * z, 2 * np.tanh(z / 3)),
}
LEAST_BASIN = 0.02


@dataclass
class Mode:
    laws: np.ndarray  # a name for each coordinate
    bends: list[Any]  # of (name, source, target)
    centre: np.ndarray
    axes: np.ndarray

    def __post_init__(self) -> None:
        self.inverse, self.log_volume = np.linalg.inv(self.axes), np.linalg.slogdet(self.axes)[1]

    def log_density(self, x: Array) -> Array:
        z, total = (x - self.centre) @ self.inverse, -self.log_volume
        for name, source, target in reversed(self.bends):
            shift, stretch = BENDS[name](z[..., source])
            z[..., target], total = (z[..., target] - shift) * np.exp(-stretch), total - stretch
        return total + sum(
            LAWS[name][0](z[..., self.laws == name]).sum(-1) for name in sorted(set(self.laws))
        )

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        z = np.stack([LAWS[name][1](rng, n) for name in self.laws], -1)
        for name, source, target in self.bends:
            shift, stretch = BENDS[name](z[:, source])
            z[:, target] = z[:, target] * np.exp(stretch) + shift
        return self.centre + z @ self.axes


class RandomPosterior:
    def __init__(self, number: int) -> None:
        rng = np.random.default_rng([2026, number])
        d = self.ndim = self.dimension(rng)
        laws = np.where(
            rng.random(d) < rng.choice([0, 0.2, 0.6]), rng.choice(list(LAWS), d), "normal"
        )
        pairs = [rng.choice(d, 2, replace=False) for _ in range(rng.choice([0, 1, 1 + d // 4]))]
        bends = [(rng.choice(list(BENDS)), *sorted(pair)) for pair in pairs]
        widths = 0.03 * 10 ** -rng.uniform(0, rng.choice([0.5, 1.5, 3]), d)
        turned, walls, count = (
            rng.random() < 0.6,
            rng.choice([0, 0, 1, 2]),
            rng.choice([1, 1, 2, 3, 6]),
        )
        middle, apart = rng.uniform(0.25, 0.75, d), rng.random(d) < rng.choice([0.3, 1])
        apart[rng.integers(d)] = True
        middle[:walls], alike = 0, rng.random() < 0.5
        self.modes, turn = [], np.eye(d)
        for k in range(count):
            turn = (
                stats.ortho_group.rvs(d, random_state=rng) if turned and not (alike and k) else turn
            )
            centre = np.where(apart & (np.arange(d) >= walls), rng.uniform(0.15, 0.85, d), middle)
            self.modes.append(
                Mode(laws, bends, centre, widths[:, None] * np.exp(rng.normal(0, 0.15)) * turn)
            )
        self.weights = rng.dirichlet(np.full(count, 3))
        basins = np.bincount(self._terms(rng.random((4000, d))).argmax(0), minlength=count) / 4000
        self.modes = [
            mode for mode, basin in zip(self.modes, basins, strict=True) if basin >= LEAST_BASIN
        ]
        self.weights = (
            self.weights[basins >= LEAST_BASIN] / self.weights[basins >= LEAST_BASIN].sum()
        )
        self.logz = np.log(np.mean([len(self.draws(100_000, seed)) for seed in range(8)]) / 100_000)
        self.slack = np.sqrt(np.expm1(-self.logz) / 800_000) + 1e-4
        shapes = sorted({*laws, *(bend[0] for bend in bends)} - {"normal"})
        self.name = (
            f"{d}-d, {len(self.modes)} mode{'s' * (len(self.modes) > 1)}"
            + ", turned" * turned
            + ", walls" * bool(walls)
            + "".join(f", {s}" for s in shapes)
        )

    @staticmethod
    def dimension(rng: np.random.Generator) -> int:
        return int(np.exp(rng.uniform(np.log(2), np.log(41))))

    def _terms(self, x: Array) -> Array:
        return np.array(
            [
                np.log(weight) + mode.log_density(x)
                for weight, mode in zip(self.weights, self.modes, strict=True)
            ]
        )

    def loglike(self, x: Array) -> Array:
        return np.logaddexp.reduce(self._terms(x))

    def problem(self) -> Posterior:
        return Posterior(self.loglike, lambda u: u, self.ndim, self.logz, slack=self.slack)

    def draws(self, n: int, seed: int = 0) -> Array:
        """Exact posterior draws: those of n that fall inside the cube."""
        rng = np.random.default_rng(seed)
        x = np.concatenate(
            [
                mode.draw(rng, m)
                for mode, m in zip(self.modes, rng.multinomial(n, self.weights), strict=True)
            ]
        )
        return x[((x > 0) & (x < 1)).all(1)]
