"""Bias and error bars over many seeds. Name the studies to run, or none for all of them."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import NORMAL, first
from benchmarks.problems.posteriors import gauss_covariance
from benchmarks.studies import survey
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms, show

CASES = [
    ("gauss10", 400, "defaults"),
    ("gauss10", 200, "termination=shifted"),
    ("normal6", 100, "defaults"),
    ("normal6", 100, "termination=shifted"),
]
QUIET: dict[str, Any] = {"vectorized": True, "progress": False}


def study(name: str, seeds: int, run: Callable[[int], Row]) -> list[Row]:
    return repeat("calibration", {"study": name}, seeds, run)


def line(name: str, seeds: int, keywords: str) -> list[Any]:
    problem = survey.problem_named(name)
    rows = study(
        f"{name} {keywords}", seeds, partial(survey.measure, problem, **survey.parsed(keywords))
    )
    error, quoted = column(rows, "error"), column(rows, "quoted")
    covered = np.abs(error + quoted**2 / 2) < 1.96 * quoted
    figures = mean_and_error(np.exp(error), 4), rms(error), rms(quoted) / rms(error)
    return [name, f"`{keywords}`", seeds, *figures, f"{covered.mean():.1%}"]


def bias() -> None:
    header = "problem", "keywords", "seeds", "mean over the truth", "RMS error", "quoted over real"
    show("bias", [*header, "95 % covers"], (line(*case) for case in CASES))


def quantile() -> None:
    def run(seed: int) -> Row:
        result, truth = uns.quantile(first, [NORMAL], 1e-9, seed=seed, **QUIET), NORMAL.isf(1e-9)
        low, high = result.interval()
        return {"error": result.value - truth, "covered": bool(low <= truth <= high)}

    rows = study("quantile", 50, run)
    error, covered = rms(column(rows, "error")), column(rows, "covered").mean()
    show(
        "quantile",
        ["quantile", "seeds", "RMS error", "95 % covers"],
        [["N(0, 1) at 1e-9", 50, error, f"{covered:.0%}"]],
    )


def ranks() -> None:
    """Simulation-based calibration: the truth's rank in the posterior must be uniform."""
    noise = np.linalg.cholesky(0.1 * gauss_covariance(3))
    prior, whiten = [stats.uniform(-2, 4), stats.norm(), stats.expon()], np.linalg.inv(noise).T

    def signal(x: np.ndarray) -> np.ndarray:
        return x + 0.5 * np.roll(x, 1, axis=-1) ** 2

    def run(seed: int) -> Row:
        rng = np.random.default_rng([seed, 1])
        truth = np.array([marginal.rvs(random_state=rng) for marginal in prior])
        data = signal(truth) + noise @ rng.standard_normal(3)
        result = uns.evidence(
            lambda x: -0.5 * (((signal(x) - data) @ whiten) ** 2).sum(axis=1),
            prior,
            seed=seed,
            **QUIET,
        )
        return {"ranks": (np.exp(result.log_weights) @ (result.samples < truth)).tolist()}

    values = [
        f"{stats.kstest(r, 'uniform').pvalue:.2f}"
        for r in column(study("ranks", 100, run), "ranks").T
    ]
    show(
        "ranks", ["data sets", "Kolmogorov-Smirnov p of each parameter"], [[100, ", ".join(values)]]
    )


STUDIES: dict[str, Callable[[], None]] = {
    "bias": bias,
    "quantile": quantile,
    "ranks": ranks,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(STUDIES):
        raise SystemExit(f"{__doc__} They are: {', '.join(STUDIES)}")
    for chosen in sys.argv[1:] or STUDIES:
        STUDIES[chosen]()
