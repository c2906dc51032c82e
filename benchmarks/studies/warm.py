"""The calls of a run that has an earlier fit as its `start`, over those of that blind fit.

python -m benchmarks.studies.warm
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.problems import fits
from benchmarks.studies.injections import Injection
from benchmarks.tools.store import Row, column, repeat, show

INJECTIONS = 5041, 5042, 5043, 5045, 5047


def smooth(name: str, seed: int, **options: Any) -> Any:
    problem = fits.SMOOTH[name]()
    options |= {"periodic": problem.periodic, "vectorized": True, "progress": False}
    prior = problem.distributions or problem.transform
    return uns.evidence(problem.loglike, prior, problem.ndim, seed=seed, **options)


def injection(number: int, seed: int, **options: Any) -> Any:
    return Injection(number).fit(seed, **options)


def measure(fit: Callable[..., Any], seed: int) -> Row:
    blind = fit(2 * seed)
    warm = fit(2 * seed + 1, start=blind)
    return {"blind": blind.ncall, "warm": warm.ncall, "difference": warm.logz - blind.logz}


if __name__ == "__main__":
    lines = []
    groups: Any = ("smooth", smooth, fits.SMOOTH), ("simulated observations", injection, INJECTIONS)
    for label, fit, names in groups:
        each = (repeat("warm", {"problem": n}, 1, partial(measure, partial(fit, n))) for n in names)
        rows = [row for (row,) in each]
        ratios = np.quantile(column(rows, "warm") / column(rows, "blind"), [0, 0.5, 1])
        apart = float(np.abs(column(rows, "difference")).max())
        lines.append([label, len(rows), *(f"{value:.2f}" for value in (*ratios, apart))])
    show("warm", ["fits", "number", "least", "median", "most", "largest change of ln Z"], lines)
