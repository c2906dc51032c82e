"""Fits to real observations, each with a reference ln Z and a part that samplers tend to lose.

    python -m benchmarks.studies.observed FOLDER NAME SEEDS

The folder holds `pantheon/` (Scolnic et al. 2018), `hd164922/` (Fulton et al. 2016, as radvel ships
it) and `eprv3/` (Nelson et al. 2020). `parallax` needs MulensModel, which has its own data.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate, stats

import unbiasedns as uns
from benchmarks import example
from benchmarks.tools.store import Row, column, repeat, show, stored
from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult

# Lower seeds had a part in the tuning.
FIRST_SEED = 2000
TURN, LIGHT = 2 * np.pi, 299792.458
# Acoustic-scale distances like DESI's, which serve as a test only: the redshift, the distances
# across and along the line of sight with their errors, and the correlation of the two.
SHELLS = np.array(
    [
        [0.510, 13.588, 0.167, 21.863, 0.425, -0.459],
        [0.706, 17.351, 0.177, 19.455, 0.330, -0.404],
        [0.934, 21.576, 0.152, 17.641, 0.193, -0.416],
        [1.321, 27.601, 0.318, 14.176, 0.221, -0.434],
        [1.484, 30.512, 0.760, 12.817, 0.516, -0.500],
        [2.330, 38.988, 0.531, 8.632, 0.101, -0.431],
    ]
)
NEAREST_SHELL = 0.295, 7.942, 0.075  # its redshift, and its mean distance with the error


@dataclass(frozen=True)
class Observed:
    loglike: Callable[[Array], Array]  # of points (n, d)
    prior: list[Any]
    logz: float
    part: Callable[[Array], Array]  # which of the points (n, d) lie in that part
    share: float
    keywords: dict[str, Any] = field(default_factory=dict)

    def fit(self, seed: int, **options: Any) -> EvidenceResult:
        options |= self.keywords | {"vectorized": True, "progress": False}
        return uns.evidence(self.loglike, self.prior, seed=seed, **options)


def between(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def dark_energy(folder: Path) -> Observed:
    """w0 and wa from Pantheon's 40 bins and the acoustic scale. The part is a bent arm."""
    z, magnitude, error = np.loadtxt(folder / "pantheon/lcparam_DS17f.txt", usecols=(1, 4, 5)).T
    systematic = np.loadtxt(folder / "pantheon/sys_DS17f.txt")[1:].reshape(40, 40)
    weights = np.linalg.inv(systematic + np.diag(error**2))
    _, across, across_error, along, along_error, correlation = SHELLS.T
    shells, folds = np.append(NEAREST_SHELL[0], SHELLS[:, 0]), np.linspace(0, np.log(3.34), 16)
    grid, spline = np.expm1(folds), interpolate.CubicSpline(folds, np.eye(len(folds)))
    to_stars = spline.antiderivative()(np.log1p(z)).T
    to_shells, at_shells = spline.antiderivative()(np.log1p(shells)).T, spline(np.log1p(shells)).T

    def loglike(x: Array) -> Array:
        hubble, baryons, dark, absolute, w0, wa = x.T[..., None]
        matter = (baryons + dark + 0.00064) / (hubble / 100) ** 2
        energy = np.exp(3 * (1 + w0 + wa) * folds - 3 * wa * grid / (1 + grid))
        squared = matter * (1 + grid) ** 3 + (1 - matter) * energy
        step = LIGHT / hubble * (1 + grid) / np.sqrt(np.abs(squared))
        horizon = 147.05 * (baryons / 0.02236) ** -0.13 * ((baryons + dark) / 0.1432) ** -0.23
        far, deep = step @ to_shells / horizon, step @ at_shells / (1 + shells) / horizon

        mean = np.cbrt(shells[0] * far[:, 0] ** 2 * deep[:, 0])
        chi2 = ((mean - NEAREST_SHELL[1]) / NEAREST_SHELL[2]) ** 2
        a, b = (far[:, 1:] - across) / across_error, (deep[:, 1:] - along) / along_error
        chi2 += ((a * a + b * b - 2 * correlation * a * b) / (1 - correlation**2)).sum(axis=1)
        off = magnitude - absolute - 25 - 5 * np.log10(np.abs((1 + z) * (step @ to_stars)))
        chi2 += (off @ weights * off).sum(axis=1)
        return np.where((squared > 0).all(axis=1), -chi2 / 2, -np.inf)

    prior = [between(40, 100), stats.norm(0.02218, 0.00055), between(0.01, 0.4)]
    prior += [between(-21, -18), between(-3, 1), between(-3, 2)]
    keywords = {"prior_factor": lambda x: np.where(x[:, 4] + x[:, 5] < 0, 0.0, -np.inf)}
    return Observed(loglike, prior, -42.990, lambda x: x[:, 2] < 0.07, 0.059, keywords)


def parallax(_: Path) -> Observed:
    """OGLE-2014-BLG-0939 from the ground and from Spitzer (Yee et al. 2015). The part is the second
    mode."""
    import MulensModel as mulens

    folder = Path(mulens.__file__).parent / "data"
    photometry = folder / "photometry_files/OB140939"
    ground = mulens.MulensData(file_name=str(photometry / "ob140939_OGLE.dat"))
    space = mulens.MulensData(
        file_name=str(photometry / "ob140939_Spitzer.dat"),
        ephemerides_file=str(folder / "ephemeris_files/Spitzer_ephemeris_01.dat"),
    )
    first = {"t_0": 2456836.22, "u_0": 0.92, "t_E": 22.9, "pi_E_N": -0.25, "pi_E_E": 0.23}
    place = mulens.Coordinates("17:47:12.25 -21:22:58.7")
    model = mulens.Model(first | {"t_0_par": 2456836.06}, coords=place)
    event = mulens.Event([ground, space], model)

    def loglike(x: Array) -> Array:
        chi2 = []
        for point in x:
            for name, value in zip(first, point, strict=True):
                setattr(model.parameters, name, float(value))
            chi2.append(event.get_chi2())
        return -np.array(chi2) / 2

    prior = [between(2456800, 2456870), between(-2, 2), stats.loguniform(2, 200)]
    prior += [between(-2, 2)] * 2
    return Observed(loglike, prior, -2142.89, lambda x: x[:, 1] < 0, 0.09)


def two_planets(folder: Path) -> Observed:
    """HD 164922's 401 velocities, with periods from 2 to 5,000 days. The part has the planet of
    75.7 days."""
    orbit = example("radial_velocity").orbit
    table = np.loadtxt(folder / "hd164922/164922_fixed.txt", str, skiprows=1, usecols=range(4))
    day, speed, error = table[:, :3].astype(float).T
    instrument = np.unique(table[:, 3], return_inverse=True)[1]

    def block(x: Array) -> Array:
        planets = x[:, 6:].reshape(-1, 2, 5).copy()
        planets[..., 4] -= planets[..., 3]  # from the mean longitude to the mean anomaly
        residual = speed - x[:, instrument] - orbit(day - 2456000, planets).sum(axis=1)
        variance = error**2 + x[:, 3 + instrument] ** 2
        return -0.5 * (residual**2 / variance + np.log(TURN * variance)).sum(axis=1)

    def loglike(x: Array) -> Array:
        return np.concatenate([block(part) for part in np.array_split(x, 1 + len(x) // 32)])

    def has_inner(x: Array) -> Array:
        return (np.abs(x[:, [6, 11]] - 75.7) < 0.5).any(axis=1)

    planet = [stats.loguniform(2, 5000), between(0, 20), between(0, 0.8)] + [between(0, TURN)] * 2
    prior = [between(-10, 10)] * 3 + [between(0, 10)] * 3 + 2 * planet
    return Observed(loglike, prior, -1047.12, has_inner, 1.0, {"periodic": [9, 10, 14, 15]})


def eprv3(folder: Path) -> Observed:
    """The challenge's first data set, with two planets of 1.25 to 10,000 days. The part has the
    planet of 12.1 days."""
    model = example("radial_velocity")
    table, instruments = model.read_velocities(folder / "eprv3/rvs_0001.txt")
    prior = list(model.prior(1.25, 10_000, instruments, 2).values())

    def has_inner(x: Array) -> Array:
        return (np.abs(x[:, [2, 7]] - 12.1) < 0.2).any(axis=1)

    keywords = {"periodic": [5, 6, 10, 11]}
    plain = model.make_likelihood(*table).__call__  # like the other fits, it hides its residuals
    return Observed(plain, prior, -398.789, has_inner, 1.0, keywords)


FITS = {make.__name__: make for make in (dark_energy, parallax, two_planets, eprv3)}


def measure(folder: Path, name: str, seed: int) -> Row:
    """A run is right if ln Z is within 0.1 or four of its errors, and the part has between half and
    twice its share."""
    problem = FITS[name](folder)
    result = problem.fit(FIRST_SEED + seed)
    error = result.logz - problem.logz
    share = float(np.exp(result.log_weights) @ problem.part(result.samples))
    right = abs(error) < max(0.1, 4 * result.logz_err) and 0.5 < share / problem.share < 2
    figures = {"error": error, "quoted": result.logz_err, "share": share, "right": int(right)}
    return figures | {"warned": int(bool(result.warnings)), "calls": result.ncall}


def line(name: str) -> list[Any]:
    rows = [row for row in stored("observed") if row["name"] == name]
    counts = [int(column(rows, key).sum()) for key in ("right", "warned")]
    calls = column(rows, "calls")
    return [f"`{name}`", len(rows), *counts, float(np.median(calls)), float(calls.max())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, what is stored is shown")
    parser.add_argument("name", choices=FITS, nargs="?")
    parser.add_argument("seeds", type=int, nargs="?", default=30)
    args = parser.parse_args()
    if args.name:
        repeat(
            "observed", {"name": args.name}, args.seeds, partial(measure, args.folder, args.name)
        )
    names = [name for name in FITS if any(row["name"] == name for row in stored("observed"))]
    show("observed", ["fit", "seeds", "right", "warned", "median calls", "most"], map(line, names))
