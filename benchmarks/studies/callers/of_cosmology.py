"""Distances from CAMB, through Cobaya."""

import functools
import os
from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]

COUNTS: dict[str, Any] = {}  # which `fit` adds to its figures
REDSHIFTS, SURVEYS = np.geomspace(0.02, 1.5, 60), np.arange(60) % 4
RNG = np.random.default_rng(3)
COLOURS, STRETCHES = RNG.normal(0, 0.1, 60), RNG.normal(0, 1, 60)
SAMPLERS = {
    "plug-in": {"unbiasedns.cobaya.Unbiasedns": {"seed": 0}},
    "plug-in, no split": {"unbiasedns.cobaya.Unbiasedns": {"seed": 0, "slow": []}},
    "polychord": {"polychord": {"seed": 0, "path": "global"}},
    "mcmc": {"mcmc": {"seed": 0}},
}


def with_cobaya(sampler: str, calls: int | None) -> Fit:
    """Supernovae of four surveys: the matter and w are slow, and six nuisances are fast."""
    import camb
    import cobaya
    from getdist import loadMCSamples
    from scipy.integrate import quad

    truth = [quad(lambda z: (0.3 * (1 + z) ** 3 + 0.7) ** -0.5, 0, end)[0] for end in REDSHIFTS]
    seen = 5 * np.log10(4283 * (1 + REDSHIFTS) * truth) + 3.1 * COLOURS - 0.14 * STRETCHES
    seen += RNG.normal(0, 0.05, 60)

    def supernovae(
        alpha: float, beta: float, m0: float, m1: float, m2: float, m3: float, _self: Any = None
    ) -> float:
        distances = (1 + REDSHIFTS) ** 2 * _self.provider.get_angular_diameter_distance(REDSHIFTS)
        made = 5 * np.log10(distances) + beta * COLOURS - alpha * STRETCHES
        return -0.5 * np.sum((seen - made - np.array([m0, m1, m2, m3])[SURVEYS]) ** 2) / 0.05**2

    ends = {"omch2": (0.02, 0.3), "w": (-2.5, -0.4), "alpha": (0, 0.3), "beta": (2, 4)}
    ends |= {f"m{i}": (-0.5, 0.5) for i in range(4)}
    params = {name: {"prior": [a, b], "proposal": (b - a) / 50} for name, (a, b) in ends.items()}
    requires = {"angular_diameter_distance": {"z": REDSHIFTS}}
    info = {
        "theory": {"camb": {"path": "global"}},
        "likelihood": {"supernovae": {"external": supernovae, "requires": requires}},
        "params": params | {"H0": 70, "ombh2": 0.022},
        "sampler": SAMPLERS[sampler],
        "output": "out/fit",
    }

    @functools.wraps(solve := camb.get_background)
    def counting(*args: Any, **kwargs: Any) -> Any:
        COUNTS["calls"] = COUNTS.get("calls", 0) + 1
        return solve(*args, **kwargs)

    camb.get_background = counting
    products = cobaya.run(info)[1].products()
    burn_in = {"ignore_rows": 0.3 * (sampler == "mcmc")}
    samples = loadMCSamples(os.path.abspath("out/fit"), no_cache=True, settings=burn_in)
    draws = RNG.choice(samples["w"], 4000, p=samples.weights / samples.weights.sum())
    return products.get("logZ"), products.get("logZstd"), draws
