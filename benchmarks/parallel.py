"""Pools and MPI: the measured speed-up, and a simulation of many ranks."""

import heapq
import json
import os
import subprocess
import sys
import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import unbiasedns as uns
from benchmarks.posteriors import gauss
from benchmarks.store import Row, column, repeat, show
from unbiasedns.runtime.evaluator import shrinking_cuts

LATENCY = 20e-6  # seconds of the first rank's time for each block that it hands out
OVERHEAD = 15e-6  # and for each call
DELAY = 5e-4
RANKS = 16, 64, 256, 1024


def fit(delay: float = 0.0, ndim: int = 3, **options: Any) -> Any:
    problem = gauss(ndim)

    def loglike(x: np.ndarray) -> np.ndarray:
        end = time.perf_counter() + delay
        value = problem.loglike(x)
        while time.perf_counter() < end:
            pass
        return value

    return uns.evidence(loglike, problem.transform, ndim, seed=0, progress=False, **options)


def command(ranks: int = 1, **options: Any) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "benchmarks.parallel", "fit", json.dumps(options)]


def speed() -> None:
    def timed(**options: Any) -> dict[str, Any]:
        output = subprocess.run(command(**options), capture_output=True, text=True, check=True)
        return dict(json.loads(output.stdout.splitlines()[0]))

    def measure(choice: dict[str, Any], seed: int) -> Row:
        serial, shared = timed(delay=DELAY), timed(delay=DELAY, **choice)
        return {
            "speedup": serial["seconds"] / shared["seconds"],
            "same": serial["output"] == shared["output"],
        }

    rows = []
    for label, choice in {"2 MPI ranks": {"ranks": 2}, "`pool=2`": {"pool": 2}}.items():
        (row,) = repeat("parallel", {"workers": label}, 1, partial(measure, choice))
        rows.append([label, row["speedup"], row["same"]])
    show("speed", ["workers", "speed-up", "same output"], rows)


def simulate() -> None:
    """A 30-dimensional fit: its real batches and our real cuts, with calls of 0.1 s ± 30 %."""

    def batches_of(seed: int, **options: Any) -> list[int]:
        problem = gauss(30)
        # Progress is told of every batch.
        with mock.patch("unbiasedns.runtime.progress.Progress.update") as update:
            uns.evidence(
                problem.loglike,
                problem.transform,
                30,
                vectorized=True,
                seed=seed,
                progress=False,
                **options,
            )
        return list(np.diff([call.args[0] for call in update.call_args_list], prepend=0))

    def seconds(batches: list[int], ranks: int) -> float:
        rng, wall = np.random.default_rng(0), 0.0
        for n in batches:
            times, free = 0.1 * rng.lognormal(0, 0.3, n), [0.0] * ranks
            for i, cost in enumerate(np.add.reduceat(times, shrinking_cuts(n, ranks)[:-1])):
                heapq.heapreplace(free, max(free[0], i * LATENCY) + cost)
            wall += max(free) + n * OVERHEAD
        return wall

    def measure(n_live: int | None, seed: int) -> Row:
        alone, batches = seconds(batches_of(seed), 1), batches_of(seed, n_live=n_live)
        return {"calls": sum(batches)} | {f"{n} ranks": alone / seconds(batches, n) for n in RANKS}

    lines, names = [], ["calls", *(f"{n} ranks" for n in RANKS)]
    for n_live in None, 1000:
        rows = repeat("simulated", {"n_live": n_live or "default"}, 3, partial(measure, n_live))
        lines.append([n_live or "default", *(float(column(rows, name).mean()) for name in names)])
    show("simulated", ["`n_live`", *names], lines)


def fingerprint(result: Any) -> list[float]:
    return [result.logz, result.logz_err, result.ncall, float(result.samples.sum())]


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        start = time.perf_counter()
        output = fingerprint(fit(**json.loads(sys.argv[2])))
        os.write(
            1,
            (
                json.dumps({"seconds": time.perf_counter() - start, "output": output}) + "\n"
            ).encode(),
        )
    else:
        parts = {part.__name__: part for part in (speed, simulate)}
        for name in sys.argv[1:] or parts:
            parts[name]()
