"""Spectra by PyAutoFit, BAGPIPES, prospector, BXA and gammapy."""

from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]

RNG = np.random.default_rng(3)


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
    search = (af.Nautilus if sampler == "nautilus" else af.DynestyStatic)(name="line", **chunks)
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


def with_prospector(sampler: str, calls: int | None) -> Fit:
    """A dusty power law stands for the stellar library, which is too large to ship."""
    from prospect.fitting import fit_model
    from prospect.io import write_results
    from prospect.models import priors
    from prospect.models.parameters import ProspectorParams
    from sedpy.observate import load_filters

    wave = np.geomspace(0.4, 4, 12)

    class Model(ProspectorParams):
        def predict(self, theta: Any, obs: Any = None, **extras: Any) -> Any:
            return None, theta[0] * wave ** theta[1] * np.exp(-theta[2] / wave), 1.0

    ends = {"mass": (0.1, 10), "slope": (-3, 3), "dust2": (0, 2)}
    free = {"N": 1, "isfree": True, "init": 1.0}
    model = Model(
        {k: free | {"prior": priors.TopHat(mini=a, maxi=b)} for k, (a, b) in ends.items()}
    )
    flux = model.predict([2, -1, 0.5])[1]
    obs = {"maggies": flux * RNG.normal(1, 0.05, 12), "maggies_unc": flux / 20}
    obs |= {
        "filters": load_filters(["sdss_r0"] * 12),
        "spectrum": None,
        "wavelength": None,
        "unc": None,
    }
    found, seconds = fit_model(obs, model, None, dynesty=True, print_progress=False)["sampling"]
    write_results.write_hdf5("fit.h5", {}, model, obs, found, tsample=seconds)
    return found.logz[-1], found.logzerr[-1], found.samples_equal()[:, 2]


def with_bxa(sampler: str, calls: int | None) -> Fit:
    """Through Sherpa. With `warm`, a second fit starts from the first."""
    import bxa.sherpa as bxa
    from sherpa.astro import ui

    edges = np.linspace(0.5, 8, 101)
    counts = RNG.poisson(-300 * np.diff(edges**-0.8) / 0.8)
    ui.load_arrays(1, edges[:-1], edges[1:], counts, ui.Data1DInt)
    ui.set_stat("cstat")
    ui.set_source(law := ui.create_model_component("powlaw1d", "law"))
    law.gamma.set(2, min=1, max=3)
    law.ampl.set(100, min=1, max=1e4)
    parts = [bxa.create_uniform_prior_for(law.gamma), bxa.create_loguniform_prior_for(law.ampl)]
    model = {"prior": bxa.create_prior_function(parts), "parameters": [law.gamma, law.ampl]}
    found = bxa.BXASolver(outputfiles_basename="first/", **model).run()
    if sampler == "warm":
        found = bxa.BXASolver(outputfiles_basename="second/", resume_from="first", **model).run()
    return found["logz"], found["logzerr"], found["samples"][:, 0]


def with_gammapy(sampler: str, calls: int | None) -> Fit:
    """Two sources, whose parameters have the same names."""
    from gammapy.datasets import Datasets, SpectrumDataset
    from gammapy.maps import MapAxis, RegionGeom
    from gammapy.modeling import Sampler, models

    axis, sets, sources = MapAxis.from_energy_bounds("1 TeV", "30 TeV", 8), [], []
    for name, index in {"hard": 2.0, "soft": 2.8}.items():
        data = SpectrumDataset.create(
            RegionGeom.create("icrs;circle(0,0,1)", axes=[axis]), name=name
        )
        data.exposure.data[...], data.background.data[...], data.mask_safe.data[...] = 1e10, 2, True
        law = models.PowerLawSpectralModel(index=index)
        law.index.prior = models.UniformPrior(min=1, max=4)
        law.amplitude.prior = models.LogUniformPrior(min=1e-13, max=1e-11)
        data.models = source = models.SkyModel(law, name=name, datasets_names=[name])
        data.fake(random_state=3)
        sets, sources = [*sets, data], [*sources, source]
    both = Datasets(sets)
    both.models = sources
    found = Sampler(run_opts={"show_status": False, "viz_callback": None}).run(both).sampler_results
    assert len(found["weighted_samples"]["upoints"]) == len(found["weighted_samples"]["points"])
    return found["logz"], found["logzerr"], found["samples"][:, 2]
