"""Calls, CPU and memory against dimension, for a correlated Gaussian at the defaults."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.posteriors import gauss
from benchmarks.store import Row, repeat, show


def measure(ndim: int, seed: int = 0, **options: Any) -> Row:
    import scipy.special  # noqa: F401 (so that its import is not timed)

    problem, inside = gauss(ndim), 0.0

    def timed(function: Any) -> Any:
        def wrapped(x: np.ndarray) -> np.ndarray:
            nonlocal inside
            start = time.perf_counter()
            value = function(x)
            inside += time.perf_counter() - start
            return np.asarray(value)

        return wrapped

    cpu, wall = time.process_time(), time.perf_counter()
    result = uns.evidence(
        timed(problem.loglike),
        timed(problem.transform),
        ndim,
        vectorized=True,
        seed=seed,
        progress=False,
        **options,
    )
    row = {
        "error": result.logz - problem.logz,
        "quoted": result.logz_err,
        "calls": float(result.ncall),
    }
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return row | {
        "cpu": cpu,
        "MB": megabytes,
        "wall": wall,
        "inside": inside,
        "warnings": len(result.warnings),
    }


def alone(ndim: int, **options: Any) -> Row:
    """In a new process, whose peak memory is then this run's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, ndim, **options).result()


def line(ndim: int) -> list[Any]:
    (row,) = repeat("scaling", {"ndim": ndim}, 1, lambda seed: alone(ndim, seed=seed))
    own = 1e6 * (row["cpu"] - row["inside"]) / row["calls"]
    return [ndim, *(row[key] for key in ("error", "quoted", "calls", "cpu")), own, row["MB"]]


if __name__ == "__main__":
    header = "dimension", "error of ln Z", "quoted", "calls", "CPU (s)", "our µs a call", "peak MB"
    show("scaling", header, map(line, (3, 10, 30, 50, 100)))
