"""Beside nautilus, on two fits to real data and on the first four injections from 6120 on that have
at most 12 parameters.

    python -m benchmarks.studies.beside_nautilus FOLDER [NAME ...]

The folder is that of `benchmarks.studies.observed`.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.studies.injections import Injection
from benchmarks.studies.observed import FITS
from benchmarks.tools.store import Row, column, repeat, show, stored
from unbiasedns.core.arrays import Array
from unbiasedns.diagnostics.numerals import with_error

OBSERVED = "dark_energy", "parallax"
FIRST, INJECTIONS, MOST_PARAMETERS = 6120, 4, 12
LIMIT = 600  # seconds for one run of nautilus
# At its defaults it needs longer, so it gets a quarter of the live points, and our aim for samples.
LIVE, SAMPLES = 500, 2500


@dataclass
class Fit:
    """A problem as both samplers take it, which counts the calls and the time of its likelihood."""

    label: str
    function: Callable[[Array], Array]
    transform: Callable[[Array], Array]
    ndim: int
    keywords: dict[str, Any]
    calls: int = 0
    seconds: float = 0.0

    def loglike(self, x: Array) -> Array:
        start, values = time.process_time(), self.function(x)
        self.calls += len(x)
        self.seconds += time.process_time() - start
        return values


def fit_of(folder: Path, name: str) -> Fit:
    if name not in OBSERVED:
        made = Injection(int(name))
        label = f"{made.family} {name}"
        return Fit(label, made.loglike, made.transform, made.ndim, {"periodic": made.periodic})
    problem = FITS[name](folder)

    def transform(u: Array) -> Array:
        return np.transpose([law.ppf(share) for law, share in zip(problem.prior, u.T, strict=True)])

    return Fit(f"`{name}`", problem.loglike, transform, len(problem.prior), problem.keywords)


def ours(fit: Fit) -> Row:
    options = fit.keywords | {"vectorized": True, "progress": False, "seed": 0}
    result = uns.evidence(fit.loglike, fit.transform, fit.ndim, **options)
    figures = {"logz": result.logz, "quoted": result.logz_err, "ess": result.ess}
    return figures | {"remark": "warns" * bool(result.warnings)}


def theirs(fit: Fit) -> Row:
    """A point that a constraint forbids costs it no call, and its ln Z is normalised as ours is."""
    from nautilus import Sampler

    factor = fit.keywords.get("prior_factor", lambda x: np.zeros(len(x)))
    trial = fit.transform(np.random.default_rng(0).random((400_000, fit.ndim)))
    log_share = np.log(np.exp(factor(trial)).mean())

    def loglike(x: Array) -> Array:
        values = factor(x) - log_share
        if (allowed := values > -np.inf).any():
            values[allowed] += fit.loglike(x[allowed])
        return values

    periodic = np.array(fit.keywords["periodic"]) if fit.keywords.get("periodic") else None
    options = {"n_dim": fit.ndim, "periodic": periodic, "vectorized": True, "seed": 0}
    sampler = Sampler(fit.transform, loglike, n_live=LIVE, **options)
    ended = sampler.run(n_eff=SAMPLES, discard_exploration=True, timeout=LIMIT)
    figures = {"logz": sampler.log_z, "quoted": sampler.n_eff**-0.5, "ess": sampler.n_eff}
    return figures | {"remark": "" if ended else "out of time"}


def ours_as_data(fit: Fit) -> Row:
    """Only an injection can be given as a model and data."""
    made = Injection(int(fit.label.split()[-1]))
    result = made.fit(0, as_data=True)
    fit.calls, fit.seconds = result.ncall, made.seconds
    figures = {"logz": result.logz - made.log_norm(), "quoted": result.logz_err, "ess": result.ess}
    return figures | {"remark": "warns" * bool(result.warnings)}


SAMPLERS = {"unbiasedns": ours, "nautilus": theirs, "as data": ours_as_data}


def measure(folder: Path, name: str, sampler: str, _: int) -> Row:
    fit, start = fit_of(folder, name), time.process_time()
    row = SAMPLERS[sampler](fit)
    own = time.process_time() - start - fit.seconds
    return {"label": fit.label, "ndim": fit.ndim} | row | {"calls": fit.calls, "cpu": own}


def names() -> list[str]:
    problems = ((number, Injection(number)) for number in itertools.count(FIRST))
    small = (str(number) for number, made in problems if made.ndim <= MOST_PARAMETERS)
    return [*OBSERVED, *itertools.islice(small, INJECTIONS)]


def cells(row: Row) -> list[Any]:
    remark = f" ({row['remark']})" if row["remark"] else ""
    return [with_error(row["logz"], row["quoted"]) + remark, float(row["calls"]), row["cpu"]]


def table(title: str, ours: str) -> None:
    rows = {(row["name"], row["sampler"]): row for row in stored("nautilus")}
    pairs = [[rows.get((f"fit {name}", each)) for each in (ours, "nautilus")] for name in names()]
    both = [(one, other) for one, other in pairs if one and other]
    lines = [[one["label"], one["ndim"], *cells(one), *cells(other)] for one, other in both]
    if both:
        ratios = [
            np.divide(*(column(side, key) for side in zip(*both, strict=True)))
            for key in ("calls", "cpu")
        ]
        means = [f"{np.exp(np.log(each).mean()):.2f} of its" for each in ratios]
        lines.append(["geometric mean", "", "", *means, "", "", ""])
    header = "fit", "parameters", "our ln Z", "calls", "own CPU s"
    show(title, [*header, "nautilus' ln Z", "calls", "own CPU s"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, what is stored is shown")
    parser.add_argument("names", nargs="*")
    args = parser.parse_args()
    for name in args.names or names() if args.folder else ():
        for sampler in list(SAMPLERS)[: 2 if name in OBSERVED else 3]:
            key = {"name": f"fit {name}", "sampler": sampler}
            repeat("nautilus", key, 1, partial(measure, args.folder, name, sampler))
    table("nautilus", "unbiasedns")
    table("nautilus as data", "as data")
