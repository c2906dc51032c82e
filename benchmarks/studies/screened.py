"""Is the estimate unbiased, and its error bar right, where a flow and an emulator are in use?

The posterior is small and curved. In the second row the emulator that screens the first draws is
wrong on purpose, though their test had found it good.

    python -m benchmarks.studies.screened
"""

import contextlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.posteriors import log_normal
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms, show
from unbiasedns.samplers.importance.measurement import Measurement
from unbiasedns.samplers.learning.approximation import Approximation

SEEDS = {"trained": 200, "wrong": 60}
PRIOR, LOGZ = [stats.uniform(-10, 20)] * 3, -3 * np.log(20)
FREEZE = Approximation.freeze


def loglike(x: np.ndarray) -> np.ndarray:
    a, b, c = x.T
    return log_normal(a, 0, 0.7) + log_normal(b, a**2 - 5, 0.1) + log_normal(c, np.sin(2 * a), 0.1)


@dataclass(frozen=True)
class Mistaken:
    """An emulator of a posterior that lies beside the true one."""

    def guess(self, state: np.ndarray, prior: Any) -> np.ndarray:
        return loglike(prior.transform(state) + [0, 0.1, 0.1])


def mistaken(*arguments: Any) -> Measurement:
    measurement = FREEZE(*arguments)
    if measurement.number > 1:  # only the first counts toward the unbiased estimate
        return measurement
    return replace(measurement, source=replace(measurement.source, emulator=Mistaken()))


def measure(wrong: bool, seed: int, **options: Any) -> Row:
    with (
        mock.patch.object(Approximation, "freeze", mistaken) if wrong else contextlib.nullcontext()
    ):
        result = uns.evidence(loglike, PRIOR, vectorized=True, progress=False, seed=seed, **options)
    return {
        "unbiased": result.logz_unbiased - LOGZ,
        "error": result.logz - LOGZ,
        "quoted": result.logz_err,
        "screened": int("Horvitz" in result.methods()),
    }


if __name__ == "__main__":
    lines = []
    for name, wrong in ("trained", False), ("wrong", True):
        rows = repeat("screened", {"emulator": name}, SEEDS[name], partial(measure, wrong))
        real, mean = rms(column(rows, "error")), mean_and_error(np.exp(column(rows, "unbiased")), 4)
        screened = int(column(rows, "screened").sum())
        lines.append([name, len(rows), screened, mean, real, rms(column(rows, "quoted")) / real])
    header = "emulator", "seeds", "screened", "mean over the truth", "RMS error", "quoted over real"
    show("screened", header, lines)
