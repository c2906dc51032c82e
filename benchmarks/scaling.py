"""Calls, CPU and memory against dimension, at the defaults."""

import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks import survey
from benchmarks.posteriors import gauss
from benchmarks.store import Row, repeat, show

GAUSSIANS = 3, 10, 30, 50, 100


def measure(ndim: int, seed: int) -> Row:
    problem, inside = gauss(ndim), 0.0

    def timed(function: Any) -> Any:
        def wrapped(x: np.ndarray) -> np.ndarray:
            nonlocal inside
            start = time.process_time()
            value = function(x)
            inside += time.process_time() - start
            return np.asarray(value)

        return function and wrapped

    functions = {
        name: timed(getattr(problem, name)) for name in ("loglike", "transform", "gradient")
    }
    row = survey.measure(replace(problem, **functions), seed)
    return row | {"inside": inside, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def alone(ndim: int, seed: int) -> Row:
    """In a new process, whose peak memory is then this run's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, ndim, seed).result()


def lines(ndim: int) -> Iterator[list[Any]]:
    for row in repeat("scaling", {"ndim": ndim}, 3 if ndim == 100 else 1, partial(alone, ndim)):
        own = 1e6 * (row["cpu"] - row["inside"]) / row["calls"]
        figures = (float(row[key]) for key in ("error", "quoted", "calls", "cpu"))
        yield [ndim, *figures, own, row["MB"]]


if __name__ == "__main__":
    header = "dimension", "error of ln Z", "quoted", "calls", "CPU (s)", "our µs a call", "peak MB"
    show("scaling", header, (line for ndim in GAUSSIANS for line in lines(ndim)))
