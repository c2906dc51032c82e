"""A binary black hole through bilby's plug-in, and a second waveform that starts from the first.

python -m benchmarks.studies.bilby_merger   # with lalsuite installed
"""

import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import bilby
import numpy as np

import unbiasedns as uns
from benchmarks.tools.store import Row, repeat, show
from unbiasedns.diagnostics.numerals import with_error

WAVEFORMS = "IMRPhenomXAS", "IMRPhenomD"
SEGMENT = {"duration": 2, "sampling_frequency": 1024}
MERGER = 1126259462.4
TRUTH = {"chirp_mass": 30.0, "mass_ratio": 0.8, "chi_1": 0.1, "chi_2": -0.1, "geocent_time": MERGER}
TRUTH |= {
    "luminosity_distance": 2200,
    "theta_jn": 0.5,
    "psi": 2.6,
    "phase": 1.3,
    "ra": 1.4,
    "dec": -1.2,
}


def generator(waveform: str) -> Any:
    return bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": waveform, "minimum_frequency": 20},
        **SEGMENT,
    )


def prior() -> Any:
    laws, spin = bilby.core.prior, bilby.gw.prior.AlignedSpin
    priors = bilby.gw.prior.BBHPriorDict(aligned_spin=True)
    for name in "ra", "dec", "mass_1", "mass_2":
        del priors[name]
    priors["chirp_mass"] = laws.Uniform(20, 45)
    priors["chi_1"], priors["chi_2"] = (spin(laws.Uniform(0, 0.9), name=f"chi_{i}") for i in (1, 2))
    priors["luminosity_distance"] = laws.PowerLaw(2, 100, 6000)
    priors["geocent_time"] = laws.Uniform(MERGER - 0.1, MERGER + 0.1)
    priors["zenith"] = laws.Sine()
    priors["azimuth"] = laws.Uniform(0, 2 * np.pi, boundary="periodic")
    return priors


def measure(waveform: str, seed: int) -> Row:
    """In a folder that holds the first waveform's result, if this is the second."""
    bilby.core.utils.random.seed(seed)
    detectors, priors = bilby.gw.detector.InterferometerList(["H1", "L1"]), prior()
    detectors.set_strain_data_from_power_spectral_densities(start_time=MERGER - 1.5, **SEGMENT)
    detectors.inject_signal(waveform_generator=generator(WAVEFORMS[0]), parameters=TRUTH)
    marginalised = {f"{name}_marginalization": True for name in ("time", "phase", "distance")}
    likelihood = bilby.gw.GravitationalWaveTransient(
        detectors, generator(waveform), priors=priors, reference_frame="H1L1", **marginalised
    )
    start = None if waveform == WAVEFORMS[0] else f"outdir/{WAVEFORMS[0]}_result.json"
    result = bilby.run_sampler(
        likelihood, priors, sampler="unbiasedns", label=waveform, seed=seed, start=start
    )
    ours = uns.load(Path("outdir", f"{waveform}_unbiasedns.h5"))
    figures = {"logb": result.log_bayes_factor, "quoted": ours.logz_err, "ess": ours.ess}
    return figures | {"calls": ours.ncall, "warned": int(bool(ours.warnings))}


if __name__ == "__main__":
    lines = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for waveform, start in zip(WAVEFORMS, ("none", "the first fit"), strict=True):
            (row,) = repeat("merger", {"waveform": waveform}, 1, partial(measure, waveform))
            factor = with_error(row["logb"], row["quoted"]) + " (warns)" * row["warned"]
            lines.append([waveform, start, factor, float(row["calls"]), row["ess"]])
    show("merger", ["waveform", "`start`", "ln Bayes factor", "calls", "effective samples"], lines)
