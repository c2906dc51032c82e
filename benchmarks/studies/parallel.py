"""Pools and MPI: the measured speed-up, and a simulation of many ranks."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.problems.posteriors import gauss
from benchmarks.studies.injections import Injection
from benchmarks.tools import ranks
from benchmarks.tools.store import Row, column, repeat, show

DELAY = 1e-3
INJECTIONS = range(5040, 5049)  # one of each family but the neural network


def fit(delay: float = 0.0, ndim: int = 3, **options: Any) -> Any:
    problem = gauss(ndim)

    def loglike(x: np.ndarray) -> np.ndarray:
        end = time.perf_counter() + delay
        value = problem.loglike(x)
        while time.perf_counter() < end:
            pass
        return value

    return uns.evidence(loglike, problem.transform, ndim, seed=0, progress=False, **options)


def command(size: int = 1, **options: Any) -> list[str]:
    launcher = ["mpiexec", "-n", str(size)] if size > 1 else []
    return [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.studies.parallel",
        "fit",
        json.dumps(options),
    ]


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
    for label, choice in {"2 MPI ranks": {"size": 2}, "`pool=2`": {"pool": 2}}.items():
        (row,) = repeat("parallel", {"workers": label}, 1, partial(measure, choice))
        rows.append([label, row["speedup"], row["same"]])
    show("speed", ["workers", "speed-up", "same output"], rows)


def gaussian(method: str, seed: int) -> Row:
    problem, start = gauss(30), time.process_time()
    options: dict[str, Any] = {"vectorized": True, "progress": False, "method": method}
    with ranks.watched() as batches:
        uns.evidence(problem.loglike, problem.transform, 30, seed=seed, **options)
    return {"calls": sum(batches)} | ranks.times(batches, time.process_time() - start)


def observed(seed: int) -> Row:
    problem, start = Injection(INJECTIONS[seed]), time.process_time()
    with ranks.watched() as batches:
        problem.fit(INJECTIONS[seed])
    own = time.process_time() - start - problem.seconds
    return {"calls": sum(batches)} | ranks.times(batches, own)


def simulate() -> None:
    fits = {
        "simulated observations": repeat(
            "simulated", {"method": "observed"}, len(INJECTIONS), observed
        ),
        **{
            label: repeat("simulated", {"method": method}, 3, partial(gaussian, method))
            for method, label in (("nested", "a Gaussian"), ("kriging", "it, by kriging"))
        },
    }
    lines = (
        [label, float(np.median(column(rows, "calls")))]
        + [float(np.median(column(rows, "1") / column(rows, str(n)))) for n in ranks.RANKS[1:]]
        for label, rows in fits.items()
    )
    show("simulated", ["fit", "calls", *(f"{n:,} ranks" for n in ranks.RANKS[1:])], lines)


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
