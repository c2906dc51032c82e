"""Error against calls: `method="kriging"` and `start=`.

python -m benchmarks.studies.few_calls --data FOLDER
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import emcee
import numpy as np

from benchmarks.studies import survey
from benchmarks.tools.store import Row, column, repeat, show

BUDGETS = {
    "rv1-0": 400,
    "wCDM": 600,
    "gauss10": 1000,
    "polynomial": 3000,
    "logistic": 5000,
    "decays": 5000,
    "rv1-1": 10_000,
    "rv2-1": 10_000,
    "bananas": 5000,
    "funnel10": 5000,
    "loggamma10": 5000,
    "student": 5000,
}
# Of the Gaussian prior of each problem that is started from a chain; 0 for a wide box.
PRECISIONS = {"gauss10": 0.0, "logistic": 1 / 9}


def kriged(name: str, seeds: int, data: Path | None) -> list[Row]:
    def run(seed: int) -> Row:
        problem = survey.problem_named(name, data)
        return survey.measure(problem, seed, method="kriging", budget=BUDGETS[name])

    return repeat("few_calls", {"problem": name}, seeds, run)


def started(name: str, seeds: int) -> list[Row]:
    """With `search=0`, from one emcee chain of 3,000 steps, whose calls are not counted."""
    problem: Any = survey.problem_named(name)

    @functools.cache
    def chain() -> emcee.EnsembleSampler:
        def log_posterior(x: np.ndarray) -> np.ndarray:
            return problem.loglike(x) - PRECISIONS[name] * (x**2).sum(axis=1) / 2

        sampler = emcee.EnsembleSampler(
            4 * problem.ndim, problem.ndim, log_posterior, vectorize=True
        )
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(
            0.1 * np.random.default_rng(0).normal(size=(sampler.nwalkers, problem.ndim)), 3000
        )
        return sampler

    def run(seed: int) -> Row:
        return survey.measure(problem, seed, start=chain(), search=0, precision=0.03)

    return repeat("few_calls", {"problem": f"{name}, from a chain"}, seeds, run)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="the folder that holds eprv3/ and pantheon/")
    args = parser.parse_args()
    results = {name: kriged(name, args.seeds, args.data) for name in BUDGETS}
    chains = (survey.line(name, started(name, 20)) for name in PRECISIONS)
    show("from chains", survey.HEADER, chains)
    lines = (
        [*survey.line(name, rows), float(1e3 * (column(rows, "cpu") / column(rows, "calls")).max())]
        for name, rows in results.items()
    )
    show("few_calls", [*survey.HEADER, "most CPU, ms a call"], lines)
