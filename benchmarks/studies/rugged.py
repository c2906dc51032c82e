"""Thin films, whose likelihood has hundreds of optima: is the highest found, or else warned of?

Each fit is held against one that starts around the injection and makes no search. It has missed the
top if its ln Z is lower by five of their errors, or by 0.1 if that is more. Tune on numbers below
1000 only.

    python -m benchmarks.studies.rugged FIRST LAST
"""

import argparse
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems.families import film
from benchmarks.studies.injections import GOOD_ERROR, UNSEEN, Injection
from benchmarks.tools.store import Row, column, repeat, show, stored


def measure(number: int, _: int = 0, *, as_data: bool = False) -> Row:
    problem = Injection(number, [film])
    result = problem.fit(number, as_data=as_data)
    guided = problem.fit(number, as_data=as_data, start=problem.around_truth(), search=0)
    error, both = result.logz - guided.logz, np.hypot(result.logz_err, guided.logz_err)
    return {
        "ndim": problem.ndim,
        "error": error,
        "found": int(error > -max(5 * both, GOOD_ERROR)),
        "best": float(
            result.logl.max() - problem.loglike(problem.truth) - as_data * problem.log_norm()
        ),
        "warned": int(bool(result.warnings)),
        "calls": result.ncall,
    }


def line(name: int | str, rows: list[Row]) -> list[Any]:
    found, warned = column(rows, "found") > 0, column(rows, "warned") > 0
    kinds = found & ~warned, found & warned, ~found & warned, ~found & ~warned
    calls = float(np.median(column(rows, "calls")))
    return [name, len(rows), *(int(kind.sum()) for kind in kinds), calls]


def table(name: str = "rugged") -> None:
    if not (rows := [row for row in stored(name) if row["number"] >= UNSEEN]):
        return
    sizes = sorted({row["ndim"] for row in rows})
    lines = [line(d, [row for row in rows if row["ndim"] == d]) for d in sizes]
    outcomes = "found", "found, but warned", "missed and warned", "silent misses"
    show(
        name.replace("_", " "),
        ["parameters", "fits", *outcomes, "calls"],
        [*lines, line("all", rows)],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    first, last = parser.parse_args().range or (1, 0)
    for number in range(first, last + 1):
        repeat("rugged", {"number": number}, 1, partial(measure, number))
    table()
