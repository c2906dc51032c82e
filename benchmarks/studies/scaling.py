"""Calls, CPU and memory against dimension, and on two hard fits, at the defaults."""

import resource
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import alone
from benchmarks.problems.posteriors import gauss
from benchmarks.studies import survey
from benchmarks.tools.store import Row, repeat, show

GAUSSIANS = {f"gauss{ndim}": ndim for ndim in (3, 10, 30, 50, 100)}
SEEDS = dict.fromkeys([*GAUSSIANS, "aliases", "ridge"], 1)


def measure(name: str, seed: int) -> Row:
    problem: Any = gauss(GAUSSIANS[name]) if name in GAUSSIANS else survey.problem_named(name)
    inside = 0.0

    def timed(function: Any) -> Any:
        def wrapped(x: np.ndarray) -> np.ndarray:
            nonlocal inside
            start = time.process_time()
            value = function(x)
            inside += time.process_time() - start
            return np.asarray(value)

        return function and wrapped

    functions = {key: timed(getattr(problem, key)) for key in ("loglike", "transform", "gradient")}
    row = survey.measure(replace(problem, **functions), seed)
    return row | {"inside": inside, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def lines(name: str) -> Iterator[list[Any]]:
    for row in repeat("scaling", {"problem": name}, SEEDS[name], partial(alone, measure, name)):
        own = 1e6 * (row["cpu"] - row["inside"]) / row["calls"]
        figures = (float(row[key]) for key in ("calls", "cpu"))
        yield [name, *figures, own, row["MB"]]


if __name__ == "__main__":
    header = "problem", "calls", "CPU (s)", "our µs a call", "peak MB"
    show("scaling", header, (line for name in SEEDS for line in lines(name)))
