"""Fast and slow parameters: the slow calls that `slow=` saves, and whether ln Z stays right.

python -m benchmarks.studies.fast_and_slow calls FIRST LAST
python -m benchmarks.studies.fast_and_slow calibration
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms, show, stored
from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult

SEEDS = 100
UNSEEN = 1000
WIDTH = 60.0  # of the prior, in units of about a standard deviation


class Bent:
    """Slow parameters in bananas, and correlated fast ones whose best values bend with those.

    Each is normal given those before it, so ln Z is known. The prior reaches far beyond them.
    """

    def __init__(self, number: int, slow: int = 6, fast: int = 20) -> None:
        rng, d = np.random.default_rng([49, number]), slow + fast
        self.slow, self.centre = list(range(slow)), rng.uniform(-5, 5, d)
        mixing = np.tril(rng.normal(size=(d, d)), -1) / np.sqrt(np.arange(d) + 1)[:, None]
        self.whitening = np.linalg.inv(np.eye(d) + mixing)
        # The squares of every other slow parameter bend the next, and some of the fast ones.
        self.bends, self.straight = np.zeros((slow // 2, d)), np.arange(0, slow - 1, 2)
        self.bends[np.arange(slow // 2), self.straight + 1] = rng.uniform(0.3, 0.6, slow // 2)
        self.bends[rng.integers(slow // 2, size=fast), np.arange(slow, d)] = rng.normal(
            0, 0.15, fast
        )
        self.prior, self.logz = [stats.uniform(-WIDTH / 2, WIDTH)] * d, -d * np.log(WIDTH)

    def loglike(self, x: Array) -> Array:
        offsets = x - self.centre
        z = (offsets - (offsets[:, self.straight] ** 2 - 1) @ self.bends) @ self.whitening.T
        return np.asarray(-(z**2 + np.log(2 * np.pi)).sum(axis=1) / 2)

    def fit(self, seed: int, **options: Any) -> EvidenceResult:
        options |= {"vectorized": True, "progress": False, "seed": seed}
        return uns.evidence(self.loglike, self.prior, **options)


def calls(number: int, split: bool, _: int = 0) -> Row:
    problem, start = Bent(number), time.process_time()
    result = problem.fit(number, slow=problem.slow if split else None)
    row = {"error": result.logz - problem.logz, "quoted": result.logz_err, "calls": result.ncall}
    row |= {"slow_calls": result.ncall_slow, "warned": int(bool(result.warnings))}
    return row | {"cpu": time.process_time() - start}


def calibration(seed: int) -> Row:
    problem = Bent(0, slow=2, fast=3)
    result = problem.fit(seed, slow=problem.slow, precision=0.05, search=10)
    errors = {"error": result.logz - problem.logz, "first": result.logz_unbiased - problem.logz}
    return errors | {"quoted": result.logz_err}


def tables() -> None:
    rows, lines = [row for row in stored("slow_calls") if row["number"] >= UNSEEN], []
    for split, name in (False, "without"), (True, "`slow=`"):
        if own := [row for row in rows if row["split"] == split]:
            errors = rms(column(own, "error")), float(np.median(column(own, "quoted")))
            medians = (float(np.median(column(own, key))) for key in ("slow_calls", "calls", "cpu"))
            lines.append([name, len(own), *errors, int(column(own, "warned").sum()), *medians])
    header = "run", "problems", "RMS error", "quoted", "warned", "slow calls", "all calls", "CPU s"
    show("slow calls", header, lines)
    if rows := stored("slow_calibration"):
        mean = mean_and_error(np.exp(column(rows, "first")))
        line = [len(rows), mean, rms(column(rows, "error")), rms(column(rows, "quoted"))]
        show("slow calibration", ["seeds", "mean of Ẑ/Z", "RMS error", "quoted"], [line])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", help="without it, what is stored is shown")
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    args = parser.parse_args()
    first, last = args.range or (1, 0)
    for number in range(first, last + 1):
        for split in True, False:
            key = {"number": number, "split": split}
            repeat("slow_calls", key, 1, partial(calls, number, split))
    if args.study == "calibration":
        repeat("slow_calibration", {}, SEEDS, calibration)
    tables()
