"""Does metallicity matter in the period-luminosity relation? A distance for each of 200 Cepheids.

    python examples/cepheids.py [--stars 200]

The stars are simulated. Each has a magnitude, and a parallax that is too noisy to be inverted, so
its distance modulus is a parameter. With the gradient, hundreds of parameters take seconds.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns

MODULUS = stats.norm(11.5, 0.9)  # the prior of each star: about 2 kpc
PARALLAX_ERROR, SCATTER = 0.03, 0.08  # in milliarcseconds, and in magnitudes about the relation
TRUTH = {"zero point": -5.9, "slope": -3.3, "metallicity term": -0.25}
RELATION = {
    "zero point": stats.norm(-6, 1),
    "slope": stats.norm(-3, 1),
    "metallicity term": stats.norm(0, 0.5),
}


def parallax_at(modulus: np.ndarray) -> np.ndarray:
    return 10 ** (2 - modulus / 5)


@dataclass
class Stars:
    design: np.ndarray  # (3, stars): 1, log10(period / 10 days), [Fe/H]
    magnitude: np.ndarray
    parallax: np.ndarray

    @staticmethod
    def simulated(n: int) -> "Stars":
        rng = np.random.default_rng(1)
        design = np.array([np.ones(n), rng.uniform(-0.5, 0.6, n), rng.normal(0, 0.2, n)])
        modulus = MODULUS.rvs(n, rng)
        magnitude = np.array([*TRUTH.values()]) @ design + modulus + rng.normal(0, SCATTER, n)
        return Stars(design, magnitude, parallax_at(modulus) + rng.normal(0, PARALLAX_ERROR, n))

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In standard deviations, for points (n, 3 + stars)."""
        light = (self.magnitude - x[:, :3] @ self.design - x[:, 3:]) / SCATTER
        return light, (self.parallax - parallax_at(x[:, 3:])) / PARALLAX_ERROR

    def loglike(self, x: np.ndarray) -> np.ndarray:
        light, angle = self.residuals(x)
        return -(0.5 * (light**2 + angle**2) + np.log(2 * np.pi * SCATTER * PARALLAX_ERROR)).sum(1)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        light, angle = self.residuals(x)
        pull = angle / PARALLAX_ERROR * parallax_at(x[:, 3:]) * np.log(10) / 5
        return np.hstack([light / SCATTER @ self.design.T, light / SCATTER - pull])

    def evidence(self, relation: dict[str, Any], seed: int) -> Any:
        prior = relation | {f"modulus {i}": MODULUS for i in range(len(self.parallax))}
        return uns.evidence(self.loglike, prior, gradient=self.gradient, vectorized=True, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    stars = Stars.simulated(args.stars)
    results = {
        "with metallicity": stars.evidence(RELATION, args.seed),
        "without": stars.evidence(RELATION | {"metallicity term": 0.0}, args.seed),
    }
    print(results["with metallicity"], f"The truth: {TRUTH}", uns.compare(results), sep="\n\n")


if __name__ == "__main__":
    main()
