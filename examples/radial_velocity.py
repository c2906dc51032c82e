"""Does this star have a planet? Compare the numbers of planets on radial velocities.

    python examples/radial_velocity.py                               # simulated data
    python examples/radial_velocity.py rvs.txt --periods 39.8 44.7
    python examples/radial_velocity.py rvs.txt --planets 2 --periods 1.25 10000

The table's columns are the day, the velocity and its error: in m/s, unless the header gives a unit
in brackets, as in "rv (km/s)". The model and the priors are
those of the EPRV3 Evidence Challenge (Nelson et al., arXiv:1806.04683). Beside its rvs_0001.txt,
the range of periods is read from prior_bounds_0001.txt.

If a column names each row's instrument, each instrument gets an offset and a jitter of its own, and
the star's noise is taken as correlated within an instrument only.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from columns import TableError, read_columns, read_table
from scipy import stats

import unbiasedns as uns

MAX_ROWS = 5000  # the covariance of the noise is a dense matrix
COLUMNS = {
    0: ("day", "days", "t", "time", "jd", "bjd", "mjd"),
    1: ("velocity", "v", "rv", "vel", "mnvel", "vrad"),
    2: ("error", "err", "sigma", "rv_err", "e_rv", "errvel", "vel_err", "svrad"),
}
# In m/s, by the letters of each unit.
SPEEDS = {"": 1.0, "ms": 1.0, "kms": 1e3, "cms": 1e-2}
DAYS = "", "d", "day", "days", "jd", "bjd", "mjd", "tdb", "utc"
INSTRUMENT = "instrument", "inst", "ins", "tel", "telescope", "spectrograph"
MAX_INSTRUMENTS = 10
MODELS = "no planet", "one planet", "two planets", "three planets", "four planets"


def read_velocities(path: Path) -> tuple[np.ndarray, list[str]]:
    """Day, velocity, error and the number of the instrument, (4, n); and the instruments' names."""
    read, (day, velocity, error) = read_table(path, COLUMNS)
    names, instrument = np.unique(_instruments(path, read), return_inverse=True)
    table = np.vstack([read.iloc[:, :3].to_numpy().T, instrument])
    if day not in DAYS:
        raise TableError(f"{path}: the unit {day!r} is not known; give the time in days")
    table[1] *= _metres_per_second(path, velocity or error)  # one unit that is given serves both
    table[2] *= _metres_per_second(path, error or velocity)
    if len(names) > MAX_INSTRUMENTS:
        raise TableError(f"{path} names {len(names)} instruments; the limit is {MAX_INSTRUMENTS}")
    if table.shape[1] > MAX_ROWS:
        raise TableError(f"{path} has {table.shape[1]} rows; the limit is {MAX_ROWS}")
    if (table[2] <= 0).any():
        raise TableError(f"{path}: the errors must be positive, but one is {table[2].min():g}")
    table[0] -= 100 * np.floor(table[0].min() / 100)  # phases far from day 0 are hard to sample
    return table, names.tolist()


def _instruments(path: Path, read: pd.DataFrame) -> list[str]:
    """Return the column that is named for the instrument, or else one of a few repeated words."""
    others = [read.iloc[:, i].str.casefold() for i in range(3, read.shape[1])]
    named = [labels for labels in others if labels.name in INSTRUMENT]
    words = [labels for labels in others if labels.str.match(r"[^\W\d]").all()]
    for labels in named + [labels for labels in words if labels.nunique() <= len(labels) / 2]:
        if not labels.all():
            raise TableError(f"{path}, line {(labels == '').idxmax()}: the instrument is missing")
        return labels.tolist()
    return [""] * len(read)


def _metres_per_second(path: Path, unit: str) -> float:
    letters = re.sub(r"[^a-z]", "", unit)
    if letters not in SPEEDS:
        raise TableError(f"{path}: the unit {unit!r} is not known; use m/s, km/s or cm/s")
    return SPEEDS[letters]


def read_bounds(path: Path) -> tuple[float, float]:
    low, high = read_columns(path, {2: ("lowest",), 3: ("highest",)})[:, 0]
    return low, high


def activity(day: np.ndarray) -> np.ndarray:
    """Covariance of the star's own noise: spots that rotate in 20 days and last for 50."""
    lag = np.subtract.outer(day, day)
    return 3 * np.exp(-0.5 * (np.sin(np.pi * lag / 20) ** 2 / 0.25 + lag**2 / 2500))


def orbit(day: np.ndarray, planet: np.ndarray) -> np.ndarray:
    """Velocity (..., days) due to planets (..., 5): P, K, e, omega, mean anomaly at day 0."""
    period, amplitude, e, omega, phase = np.moveaxis(planet, -1, 0)[..., None]
    turns = day / period + phase / (2 * np.pi)
    mean = 2 * np.pi * (turns - np.rint(turns))
    # Kepler's equation: by Halley's method in single precision, which is quick, and then one step
    # of Newton's in double.
    rough, rough_e = mean.astype(np.float32), e.astype(np.float32)
    anomaly = rough + 0.85 * rough_e * np.sign(rough)
    for _ in range(50):
        bend, slope = rough_e * np.sin(anomaly), 1 - rough_e * np.cos(anomaly)
        miss = anomaly - bend - rough
        if np.abs(miss).max(initial=0) < 2e-6:
            break
        anomaly -= (np.abs(miss) >= 2e-6) * miss / (slope - 0.5 * miss * bend / slope)
    half = np.tan(anomaly / 2, dtype=float)
    sin, cos = 2 * half / (1 + half**2), 2 / (1 + half**2) - 1
    step = (anomaly - e * sin - mean) / (1 - e * cos)
    sin, cos = sin - step * cos, cos + step * sin
    along = np.cos(omega) * (cos - e) - np.sin(omega) * np.sqrt(1 - e**2) * sin
    return amplitude * (along / (1 - e * cos) + e * np.cos(omega))


def make_likelihood(
    day: np.ndarray, velocity: np.ndarray, error: np.ndarray, instrument: np.ndarray
) -> uns.GaussianLikelihood:
    """Of an offset and a jitter for each instrument, and then of five for each planet."""
    offsets = 2 * instrument.astype(int)  # the parameter that is each row's own

    def model(x: np.ndarray) -> np.ndarray:
        starts = range(offsets.max() + 2, x.shape[-1], 5)
        return x[..., offsets] + sum(orbit(day, x[..., i : i + 5]) for i in starts)

    def jitter(x: np.ndarray) -> np.ndarray:
        return x[..., offsets + 1]

    noise = activity(day) * np.equal.outer(instrument, instrument) + np.diag(error**2)
    return uns.GaussianLikelihood(model, velocity, jitter, cov=noise)


def prior(low: float, high: float, instruments: list[str], planets: int) -> dict[str, Any]:
    star = {}
    for name in instruments:
        suffix = f" {name}" * (len(instruments) > 1)
        star[f"offset{suffix}"] = stats.uniform(-1000, 2000)
        star[f"jitter{suffix}"] = stats.loguniform(1, 100, loc=-1)
    scale = 0.2 * np.sqrt(2)  # a Rayleigh distribution of scale 0.2, cut at 1
    planet = {
        "period": stats.loguniform(low, high),
        "amplitude": stats.loguniform(1, 1000, loc=-1),
        "eccentricity": stats.truncweibull_min(2, 0, 1 / scale, scale=scale),
        "omega": stats.uniform(0, 2 * np.pi),
        "phase": stats.uniform(0, 2 * np.pi),
    }
    numbers = [f" {k}" * (planets > 1) for k in range(1, planets + 1)]
    return star | {name + number: law for number in numbers for name, law in planet.items()}


def fit(likelihood: uns.GaussianLikelihood, prior: dict[str, Any], seed: int) -> Any:
    angles = [name for name in prior if name.startswith(("omega", "phase"))]
    return uns.evidence(likelihood, prior, periodic=angles, vectorized=True, seed=seed)


def simulate() -> np.ndarray:
    """Eighty nights of a star with a planet of 42 days and 4 m/s."""
    rng = np.random.default_rng(1)
    day, error = np.sort(rng.uniform(0, 500, 80)), rng.uniform(0.8, 1.3, 80)
    noise = np.linalg.cholesky(activity(day) + np.diag(error**2 + 0.5**2)) @ rng.normal(size=80)
    velocity = orbit(day, np.array([42.0, 4.0, 0.2, 1.0, 2.0])) + noise
    return np.array([day, velocity, error, np.zeros(80)])


def plot(table: np.ndarray, result: Any, path: Path) -> None:
    """Each planet's curve, on the velocities less the other planets; the fit; and a corner plot."""
    from matplotlib import pyplot

    day, velocity, error, instrument = table
    best, draws = result.samples[result.logl.argmax()], result.samples_equal(50)
    starts = [i for i, name in enumerate(result.names) if name.startswith("period")]
    signals = [orbit(day, best[i : i + 5]) for i in starts]
    residual = velocity - best[2 * instrument.astype(int)] - sum(signals)
    size = 7, 1 + 3 * len(starts)
    figure, panels = pyplot.subplots(len(starts), figsize=size, layout="constrained", squeeze=False)
    for (panel,), i, signal in zip(panels, starts, signals, strict=True):
        period = best[i]
        grid, cycle = np.linspace(0, period, 200), period * np.round(day.mean() / period)
        panel.plot(grid, orbit(grid + cycle, draws[:, i : i + 5]).T, "C1", alpha=0.15)
        panel.errorbar(day % period, residual + signal, error, fmt=".", linewidth=0.6)
        panel.set(xlabel=f"day, folded at {period:.2f} days", ylabel="velocity (m/s)")
    figure.savefig(path)
    result.plot("fit", x=pd.Series(day, name="day"))[0].figure.savefig(
        path.with_stem(f"{path.stem}_fit")
    )
    shown = [result.names[j] for i in starts for j in range(i, i + 3)] + [result.names[1]]
    corner = result.plot("corner", parameters=shown)
    corner[0, 0].figure.savefig(path.with_stem(f"{path.stem}_corner"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", nargs="?", type=Path)
    parser.add_argument("bounds", nargs="?", type=Path, help="a prior_bounds file of the challenge")
    parser.add_argument("--periods", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in days")
    parser.add_argument("--planets", type=int, choices=range(1, len(MODELS)), default=1)
    parser.add_argument("--plot", type=Path, default=Path("radial_velocity.png"))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        table, instruments = read_velocities(args.table) if args.table else (simulate(), [""])
        bounds, usual = args.bounds, (30.0, 60.0) if args.planets == 1 else (1.25, 10_000.0)
        if args.table and not bounds and args.planets == 1 and args.table.name.startswith("rvs_"):
            sibling = args.table.with_name(args.table.name.replace("rvs_", "prior_bounds_"))
            bounds = sibling if sibling.exists() else None
        low, high = args.periods or (read_bounds(bounds) if bounds else usual)
    except TableError as error:
        raise SystemExit(f"error: {error}") from None
    if not 0 < low < high:
        raise SystemExit(f"error: the periods must rise from above zero, not run {low} to {high}")
    print(f"{table.shape[1]} velocities; periods from {low:g} to {high:g} days (see --periods)")
    if len(instruments) > 1:
        print(f"An offset and a jitter for each of the instruments {', '.join(instruments)}")

    likelihood = make_likelihood(*table)
    results = {
        name: fit(likelihood, prior(low, high, instruments, planets), args.seed)
        for planets, name in enumerate(MODELS[: args.planets + 1])
    }
    for name, result in results.items():
        log10 = result.logz / np.log(10), result.logz_err / np.log(10)
        print(f"\n{name}: log10 Z = {log10[0]:.4f} ± {log10[1]:.4f}\n{result}")
    print(f"\n{uns.compare(results)}")
    plot(table, results[MODELS[args.planets]].relabelled(), args.plot)
    print(f"\nPlots are in {args.plot} and beside it.")


if __name__ == "__main__":
    main()
