"""Planets by radvel, juliet and PyORBIT, and an atmosphere by TauREx."""

import json
from pathlib import Path
from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]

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
    sizes = {"n_live": 500} if sampler == "nautilus" else {}
    found = nested_sampling.run(
        post, "out", proceed=True, sampler=name, sampler_kwargs=sizes, run_kwargs=limit
    )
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


def with_pyorbit(sampler: str, calls: int | None) -> Fit:
    import pyorbit

    zeros = np.zeros((len(DAY), 2))
    np.savetxt("rv.dat", np.column_stack([DAY, VELOCITY, ERROR, zeros, zeros[:, 0] - 1]))
    planet = {"orbit": "circular", "boundaries": {"P": [11, 14], "K": [0.1, 20]}}
    bounds = {"offset": [-10, 10], "jitter": [0.1, 5]}
    config = {
        "inputs": {"RV": {"file": "rv.dat", "kind": "RV", "models": ["rv"], "boundaries": bounds}},
        "common": {
            "planets": {"b": planet | {"spaces": {"P": "Linear", "K": "Linear"}}},
            "star": {"star_parameters": {"priors": {"mass": ["Gaussian", 1.0, 0.1]}}},
        },
        "models": {"rv": {"model": "radial_velocities", "planets": ["b"]}},
        "parameters": {"Tref": 60.0, "cpu_threads": 1},
        "solver": {"nested_sampling": {"nlive": 400}},
    }
    Path("fit.yaml").write_text(json.dumps(config), encoding="utf-8")
    fit = getattr(pyorbit, f"pyorbit_{sampler}")
    fit(pyorbit.yaml_parser("fit.yaml"))
    if sampler == "polychord":
        return _of_polychord("fit/polychord", "pyorbit", column=1)
    found = json.loads(Path(f"fit/{sampler}/info/results.json").read_text(encoding="utf-8"))
    draws = np.loadtxt(f"fit/{sampler}/chains/equal_weighted_post.txt", skiprows=1)
    return found["logz"], found["logzerr"], draws[:, found["paramnames"].index("b-K")]


def _of_polychord(folder: str, root: str, column: int) -> Fit:
    """Read a run's files, with GetDist for its samples."""
    from pypolychord.output import PolyChordOutput

    output = PolyChordOutput(folder, root)
    output.make_paramnames_files([(name, name) for name in output.samples.columns[2:]])
    samples = output.posterior
    draws = RNG.choice(samples.samples[:, column], 4000, p=samples.weights / samples.weights.sum())
    return output.logZ, output.logZerr, draws


def with_taurex(sampler: str, calls: int | None) -> Fit:
    """With a made-up opacity. Where the water's share is over 1 the model is invalid."""
    from pymultinest import Analyzer
    from taurex.cache import OpacityCache
    from taurex.chemistry import ConstantGas, TaurexChemistry
    from taurex.contributions import AbsorptionContribution
    from taurex.data.spectrum.array import ArraySpectrum
    from taurex.model import TransmissionModel
    from taurex.opacity import InterpolatingOpacity
    from taurex.optimizer.multinest import MultiNestOptimizer

    grid = np.linspace(5000, 10_000, 100)

    class Water(InterpolatingOpacity):
        moleculeName, resolution, wavenumberGrid = "H2O", 50.0, grid
        temperatureGrid, pressureGrid = np.array([100.0, 4000.0]), np.array([1e-5, 1e7])
        xsecGrid = np.tile(1e-22 * np.exp(3 * np.sin(grid / 300)), (2, 2, 1))

    OpacityCache().add_opacity(Water("made up"))
    chemistry = TaurexChemistry().addGas(ConstantGas("H2O", 1e-4))
    model = TransmissionModel(chemistry=chemistry, nlayers=15)
    model.add_contribution(AbsorptionContribution())
    model.build()
    depth = model.model()[1][5:-5:3] + RNG.normal(0, 5e-5, 30)
    seen = ArraySpectrum(np.column_stack([1e4 / grid[5:-5:3], depth, np.full(30, 5e-5)]))
    kind = MultiNestOptimizer
    if sampler == "polychord":
        from taurex.optimizer.polychord import PolyChordOptimizer as kind
    optimizer = kind("out", seen, model, num_live_points=200, sigma_fraction=0.01)
    for name, ends in {"planet_radius": [0.9, 1.1], "T": [500, 3000], "H2O": [1e-8, 10]}.items():
        optimizer.enable_fit(name)
        optimizer.set_boundary(name, ends)
    if sampler == "polychord":
        # `fit` goes on to give the model the best point as arrays of shape (1, 1), which the
        # radius cannot be. That fault is TauREx's own, whichever PolyChord has run.
        optimizer.compile_params()
        optimizer.compute_fit()
        return _of_polychord("out", "1-", column=1)
    solution = optimizer.fit()["solution0"]
    stats = Analyzer(3, "out/1-").get_stats()
    weights, trace = solution["weights"], solution["fit_params"]["T"]["trace"]
    name, draws = (
        "nested sampling global log-evidence",
        RNG.choice(trace, 4000, p=weights / weights.sum()),
    )
    return stats[name], stats[f"{name} error"], draws
