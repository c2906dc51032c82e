"""Two planets that swap labels: K2-24, from the table `epic203771098.csv` in the radvel package.

python -m benchmarks.k2_24 TABLE
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks import example
from benchmarks.store import Row, repeat, show


def fit(table: Path, planets: int, seed: int, **keywords: Any) -> Any:
    (day, velocity, error, _), _ = example("radial_velocity").read_velocities(table)
    day = day - day.mean()
    prior = {"offset": stats.uniform(-20, 40), "jitter": stats.uniform(0, 15)}
    for k in range(1, planets + 1):
        prior[f"per{k}"], prior[f"k{k}"] = stats.loguniform(1.25, 100), stats.uniform(0, 20)
        prior[f"phase{k}"] = stats.uniform(0, 2 * np.pi)

    def loglike(x: np.ndarray) -> np.ndarray:
        period, amplitude, phase = (x[:, i::3, None] for i in (2, 3, 4))
        model = x[:, :1] + (amplitude * np.sin(2 * np.pi * day / period + phase)).sum(axis=1)
        variance = error**2 + x[:, 1:2] ** 2
        return -0.5 * ((velocity - model) ** 2 / variance + np.log(2 * np.pi * variance)).sum(
            axis=1
        )

    angles = [name for name in prior if name.startswith("phase")]
    options: dict[str, Any] = {"vectorized": True, "progress": False, "periodic": angles} | keywords
    return uns.evidence(loglike, prior, seed=seed, **options)


def inner_contour(result: Any, other: Any) -> tuple[float, float]:
    """The mass of another run inside the 68 % contour of the periods, and its lowest period."""
    from matplotlib import path, pyplot

    panel = result.plot(parameters=["per1", "per2"])[1, 0]
    rings = [ring for ring in panel.collections[0].get_paths()[-1].to_polygons()]
    pyplot.close("all")
    periods = other.samples[:, [2, 5]]
    inside = sum(path.Path(ring).contains_points(periods) * 1 for ring in rings) % 2 == 1
    return float(np.exp(other.log_weights) @ inside), float(min(ring.min() for ring in rings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    other = functools.cache(lambda: fit(args.table, 2, args.seeds))

    def row(seed: int) -> Row:
        result = fit(args.table, 2, seed)
        mass, lowest = inner_contour(result, other())
        first, second = (mode.weight for mode in result.modes()[:2])
        figures = {"logz": result.logz, "quoted": result.logz_err, "warned": len(result.warnings)}
        return figures | {"first": first, "second": second, "contour": mass, "lowest": lowest}

    rows = repeat("k2_24", {}, args.seeds, row)
    header = "seed", "ln Z", "warnings", "first mode", "second", "in the contour", "lowest period"
    lines = (
        [r["seed"], f"{r['logz']:.3f} ± {r['quoted']:.3f}", *list(r.values())[3:]] for r in rows
    )
    show("k2_24", header, lines)
