"""Fits by other packages, as their users would write them. `frameworks` runs this as a script.

python benchmarks/callers.py PACKAGE SAMPLER [MOST_CALLS]
"""

import json
import sys
from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]  # ln Z, its error, and draws of one parameter

RNG = np.random.default_rng(3)
DAY, ERROR = np.sort(RNG.uniform(0, 120, 40)), np.full(40, 1.5)
VELOCITY = -6 * np.sin(2 * np.pi * (DAY - 60) / 12.3) + RNG.normal(0, 2, 40)


def with_radvel(sampler: str, calls: int | None) -> Fit:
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
    limit = {"maxcall": calls} if calls else {}
    name = "dynesty-static" if sampler == "dynesty" else sampler
    found = nested_sampling.run(post, "out", proceed=True, sampler=name, run_kwargs=limit)
    return found["lnZ"], found["lnZerr"], found["samples"]["k1"]


def with_juliet(sampler: str, calls: int | None) -> Fit:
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
        out_folder="out",
    )
    found = data.fit(sampler=sampler).posteriors
    return found["lnZ"], found["lnZerr"], found["posterior_samples"]["K_p1"]


class Line:
    def __init__(self, centre: float = 0.0, width: float = 1.0, height: float = 1.0) -> None:
        self.centre, self.width, self.height = centre, width, height

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.height * np.exp(-0.5 * ((x - self.centre) / self.width) ** 2)


def with_autofit(sampler: str, calls: int | None) -> Fit:
    import autofit as af

    x = np.linspace(0, 10, 50)
    y = Line(5, 1, 3)(x) + 0.3 * np.sin(np.arange(50) ** 2)

    class Analysis(af.Analysis):
        def log_likelihood_function(self, instance: Line) -> float:
            return float(-0.5 * np.sum((y - instance(x)) ** 2) / 0.3**2)

    priors = {name: af.UniformPrior(0.1, 10.0) for name in ("centre", "width", "height")}
    chunks = {"iterations_per_full_update": calls} if calls else {}
    search = af.DynestyStatic(name="line", **chunks)
    samples = search.fit(af.Model(Line, **priors), Analysis()).samples
    weights, heights = np.array(samples.weight_list), np.array(samples.parameter_lists)[:, 2]
    return samples.log_evidence, None, RNG.choice(heights, 4000, p=weights / weights.sum())


def with_bagpipes(sampler: str, calls: int | None) -> Fit:
    import bagpipes

    filters = []
    for i, centre in enumerate(np.geomspace(4000, 40_000, 8)):
        filters.append(f"filter{i}.txt")
        np.savetxt(
            filters[-1], np.column_stack([centre * np.linspace(0.9, 1.1, 5), [0, 1, 1, 1, 0]])
        )
    burst, dust = (
        {"age": 1.0, "massformed": 10.0, "metallicity": 1.0},
        {"type": "Calzetti", "Av": 0.5},
    )
    truth = {"redshift": 1.0, "burst": burst, "dust": dust}
    flux = bagpipes.model_galaxy(truth, filt_list=filters, phot_units="mujy").photometry
    table = np.column_stack([flux, flux / 20])
    galaxy = bagpipes.galaxy("1", lambda _: table, spectrum_exists=False, filt_list=filters)
    free = {
        "burst": burst | {"age": (0.1, 4.0), "massformed": (8.0, 12.0)},
        "dust": dust | {"Av": (0.0, 2.0)},
    }
    fit = bagpipes.fit(galaxy, truth | free)
    if sampler == "direct":
        import unbiasedns

        model = fit.fitted_model
        result = unbiasedns.evidence(model.lnlike, model.prior.transform, model.ndim)
        return (
            result.logz,
            result.logz_err,
            result.samples_equal()[:, model.params.index("dust:Av")],
        )
    fit.fit(sampler=sampler)
    return fit.results["lnz"], fit.results["lnz_err"], fit.posterior.samples["dust:Av"]


if __name__ == "__main__":
    logz, error, draws = globals()[f"with_{sys.argv[1]}"](
        sys.argv[2], int(sys.argv[3]) if sys.argv[3:] else None
    )
    with open("found.json", "w", encoding="utf-8") as stream:
        json.dump(
            {"logz": logz, "error": error, "median": np.median(draws), "sd": np.std(draws)}, stream
        )
