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
from benchmarks.store import Row, column, repeat, rms, show
from unbiasedns.runtime.evaluator import shrinking_cuts

LATENCY = 20e-6  # seconds of the first rank's time for each block that it hands out
DELAY = 1e-3
BATCH_SIZE = 256
RANKS = 1, 16, 64, 256, 1024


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
        serial, shared = timed(delay=DELAY, ndim=20), timed(delay=DELAY, ndim=20, **choice)
        return {
            "speedup": serial["seconds"] / shared["seconds"],
            "same": serial["output"] == shared["output"],
        }

    rows = []
    for label, choice in {"2 MPI ranks": {"ranks": 2}, "`pool=2`": {"pool": 2}}.items():
        (row,) = repeat("parallel", {"workers": label}, 1, partial(measure, choice))
        rows.append([label, row["speedup"], row["same"]])
    show("speed", ["workers", "speed-up", "same output"], rows)


def batches_of(seed: int, method: str) -> tuple[list[int], float, float]:
    """The sizes of a 30-dimensional fit's batches, our own CPU seconds, and its error."""
    problem, start = gauss(30), time.process_time()
    options: dict[str, Any] = {"vectorized": True, "progress": False, "method": method}
    # Progress is told of every batch.
    with mock.patch("unbiasedns.runtime.progress.Progress.update") as update:
        result = uns.evidence(problem.loglike, problem.transform, 30, seed=seed, **options)
    sizes = np.diff([call.args[0] for call in update.call_args_list], prepend=0)
    return list(sizes[sizes > 0]), time.process_time() - start, result.logz - problem.logz


def seconds(batches: list[int], own: float, ranks: int) -> float:
    """With our real cuts, and calls of 0.1 s that scatter by 30 %."""
    rng, wall = np.random.default_rng(0), own
    for n in batches:
        times, free = 0.1 * rng.lognormal(0, 0.3, n), [0.0] * ranks
        for i, cost in enumerate(np.add.reduceat(times, shrinking_cuts(n, ranks, 0.1)[:-1])):
            heapq.heapreplace(free, max(free[0], i * LATENCY) + cost)
        wall += max(free)
    return wall


def simulate() -> None:
    def measure(method: str, seed: int) -> Row:
        batches, own, error = batches_of(seed, method)
        figures = {"calls": sum(batches), "batches": sum(-(-n // BATCH_SIZE) for n in batches)}
        return figures | {"error": error} | {str(n): seconds(batches, own, n) for n in RANKS}

    rows = {
        method: repeat("simulated", {"method": method}, 3, partial(measure, method))
        for method in ("nested", "kriging")
    }
    alone = column(rows["nested"], "1").mean()
    lines = (
        [f'`"{method}"`', rms(column(found, "error"))]
        + [float(column(found, name).mean()) for name in ("calls", "batches")]
        + [float(alone / column(found, str(n)).mean()) for n in RANKS]
        for method, found in rows.items()
    )
    ranks = [f"{n} rank{'s' * (n > 1)}" for n in RANKS]
    show(
        "simulated",
        ["`method`", "RMS error", "calls", f"batches of up to {BATCH_SIZE}", *ranks],
        lines,
    )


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
