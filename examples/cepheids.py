"""Does metallicity matter in the period-luminosity relation? A distance for each of 200 Cepheids.

    python examples/cepheids.py [--stars 200]

The stars are simulated. Each has a magnitude, and a parallax that is too noisy to be inverted, so
its distance modulus is a parameter. The moduli come from a population of unknown mean and width,
and the relation has an unknown scatter. The model is written just as it is stated, with the
population in the likelihood, and the run finds by itself which parameters are scales.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns

PARALLAX_ERROR, MAGNITUDE_ERROR = 0.02, 0.03  # in milliarcseconds, and in magnitudes
TRUTH = {
    "zero point": -5.9,
    "slope": -3.3,
    "metallicity term": -0.25,
    "scatter": 0.08,
    "mean modulus": 11.0,
    "modulus width": 0.7,
}
PRIOR = {
    "zero point": stats.norm(-6, 1),
    "slope": stats.norm(-3, 1),
    "metallicity term": stats.norm(0, 0.5),
    "scatter": stats.halfnorm(0, 0.2),
    "mean modulus": stats.norm(11, 2),
    "modulus width": stats.halfnorm(0, 2),
}
# A modulus may lie anywhere in this range. Its real prior is the population, in the likelihood.
NEAREST, FARTHEST = 5.0, 17.0


def parallax_at(modulus: np.ndarray) -> np.ndarray:
    return 10 ** (2 - modulus / 5)


def log_normal(residual: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    return -0.5 * (residual / sigma) ** 2 - np.log(np.sqrt(2 * np.pi) * sigma)


@dataclass
class Stars:
    design: np.ndarray  # (3, stars): 1, log10(period / 10 days), [Fe/H]
    magnitude: np.ndarray
    parallax: np.ndarray

    @staticmethod
    def simulated(n: int) -> "Stars":
        rng, (*relation, scatter, mean, width) = np.random.default_rng(1), TRUTH.values()
        design = np.array([np.ones(n), rng.uniform(-0.5, 0.6, n), rng.normal(0, 0.2, n)])
        modulus = rng.normal(mean, width, n)
        magnitude = rng.normal(relation @ design + modulus, np.hypot(scatter, MAGNITUDE_ERROR))
        return Stars(design, magnitude, rng.normal(parallax_at(modulus), PARALLAX_ERROR))

    def loglike(self, x: np.ndarray) -> np.ndarray:
        """For points (n, 6 + stars)."""
        relation, (scatter, mean, width), modulus = x[:, :3], x.T[3:6, :, None], x[:, 6:]
        residual = self.magnitude - relation @ self.design - modulus
        light = log_normal(residual, np.hypot(scatter, MAGNITUDE_ERROR))
        angle = log_normal(self.parallax - parallax_at(modulus), PARALLAX_ERROR)
        population = log_normal(modulus - mean, width) + np.log(FARTHEST - NEAREST)
        return (light + angle + population).sum(axis=1)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """It is not needed, and saves most of the calls."""
        relation, (scatter, mean, width), modulus = x[:, :3], x.T[3:6, :, None], x[:, 6:]
        variance, parallax = scatter**2 + MAGNITUDE_ERROR**2, parallax_at(modulus)
        light = (self.magnitude - relation @ self.design - modulus) / variance
        angle = (self.parallax - parallax) / PARALLAX_ERROR**2 * parallax * np.log(10) / 5
        z = (modulus - mean) / width
        shared = scatter * (light**2 - 1 / variance), z / width, (z**2 - 1) / width
        sums = np.sum(shared, axis=2).T
        return np.hstack([light @ self.design.T, sums, light - angle - z / width])

    def evidence(self, prior: dict[str, Any], seed: int) -> Any:
        anywhere = stats.uniform(NEAREST, FARTHEST - NEAREST)
        prior = prior | {f"modulus {i}": anywhere for i in range(len(self.parallax))}
        return uns.evidence(self.loglike, prior, gradient=self.gradient, vectorized=True, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    stars = Stars.simulated(args.stars)
    results = {
        "with metallicity": stars.evidence(PRIOR, args.seed),
        "without": stars.evidence(PRIOR | {"metallicity term": 0.0}, args.seed),
    }
    print(results["with metallicity"], f"The truth: {TRUTH}", uns.compare(results), sep="\n\n")


if __name__ == "__main__":
    main()
