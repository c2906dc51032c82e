"""radvel and juliet fit a planet, on dynesty and with only that module swapped for ours.

python -m benchmarks.frameworks   # with radvel and juliet installed
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.store import Row, repeat, show

RNG = np.random.default_rng(3)
DAY, ERROR = np.sort(RNG.uniform(0, 120, 40)), np.full(40, 1.5)
VELOCITY = -6 * np.sin(2 * np.pi * (DAY - 60) / 12.3) + RNG.normal(0, 2, 40)


def with_radvel(folder: str) -> tuple[float, float, Any]:
    import radvel
    from radvel import nested_sampling

    values = {"per1": 12.3, "tc1": 60, "e1": 0, "w1": 0, "k1": 6, "dvdt": 0, "curv": 0}
    bounds = {"per1": (11, 14), "tc1": (57, 63), "k1": (0, 20), "gamma": (-10, 10), "jit": (0, 5)}
    params = radvel.Parameters(1, basis="per tc e w k")
    for name, value in (values | {"gamma": 0, "jit": 1}).items():
        params[name] = radvel.Parameter(value=float(value), vary=name in bounds)
    like = radvel.likelihood.RVLikelihood(radvel.RVModel(params), DAY, VELOCITY, ERROR)
    like.params["gamma"].linear = False
    post = radvel.posterior.Posterior(like)
    post.priors += [radvel.prior.HardBounds(name, *ends) for name, ends in bounds.items()]
    found = nested_sampling._run_dynesty(
        post, f"{folder}/out", run_kwargs={"print_progress": False}
    )
    return found["lnZ"], found["lnZerr"], found["samples"][:, post.name_vary_params().index("k1")]


def with_juliet(folder: str) -> tuple[float, float, Any]:
    import juliet

    bounds = {
        "P_p1": [11, 14],
        "t0_p1": [57, 63],
        "K_p1": [0, 20],
        "mu_a": [-10, 10],
        "sigma_w_a": [0, 5],
    }
    priors: dict[str, Any] = {
        n: {"distribution": "uniform", "hyperparameters": b} for n, b in bounds.items()
    }
    for name, value in {"ecc_p1": 0.0, "omega_p1": 90.0}.items():
        priors[name] = {"distribution": "fixed", "hyperparameters": value}
    data = juliet.load(
        priors=priors,
        t_rv={"a": DAY},
        y_rv={"a": VELOCITY},
        yerr_rv={"a": ERROR},
        out_folder=folder,
    )
    found = data.fit(sampler="dynesty", print_progress=False).posteriors
    return found["lnZ"], found["lnZerr"], found["posterior_samples"]["K_p1"]


def fit(package: str, engine: str) -> Row:
    if engine == "unbiasedns":
        from unbiasedns import dynesty

        sys.modules.update({"dynesty": dynesty, "dynesty.utils": dynesty.utils})
    with tempfile.TemporaryDirectory() as folder:
        logz, error, amplitude = {"radvel": with_radvel, "juliet": with_juliet}[package](folder)
    return {"logz": logz, "error": error, "K": np.median(amplitude), "sd": np.std(amplitude)}


def alone(package: str, engine: str, seed: int) -> Row:
    """In a new process, since a package keeps the module that it first imported."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(fit, package, engine).result()


if __name__ == "__main__":
    lines = []
    for package in "radvel", "juliet":
        for engine in "unbiasedns", "dynesty":
            key = {"package": package, "engine": engine}
            (row,) = repeat("frameworks", key, 1, partial(alone, package, engine))
            evidence = f"{row['logz']:.3f} ± {row['error']:.3f}"
            lines.append([package, engine, evidence, f"{row['K']:.2f} ± {row['sd']:.2f}"])
    show("frameworks", ["package", "engine", "ln Z", "K (m/s)"], lines)
