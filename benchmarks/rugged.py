"""Thin films, whose likelihood has hundreds of optima: is the highest found, or else warned of?

The injected parameters are a draw from the posterior. So a fit whose best ln L is far below theirs
has missed the top. Tune on numbers below 1000 only.

    python -m benchmarks.rugged FIRST LAST
"""

import argparse
from functools import partial
from typing import Any

import numpy as np

from benchmarks.families import film
from benchmarks.injections import UNSEEN, Injection
from benchmarks.store import Row, column, repeat, show, stored

# A fit has missed the top if its best ln L is so far below the injection's.
MISSED = 8.0


def measure(number: int, _: int = 0) -> Row:
    problem = Injection(number, [film])
    result = problem.fit(number)
    return {
        "ndim": problem.ndim,
        "best": float(result.logl.max() - problem.loglike(problem.truth)),
        "warned": int(bool(result.warnings)),
        "calls": result.ncall,
    }


def line(name: int | str, rows: list[Row]) -> list[Any]:
    found, warned = column(rows, "best") > -MISSED, column(rows, "warned") > 0
    kinds = found & ~warned, found & warned, ~found & warned, ~found & ~warned
    calls = float(np.median(column(rows, "calls")))
    return [name, len(rows), *(int(kind.sum()) for kind in kinds), calls]


def table() -> None:
    rows = [row for row in stored("rugged") if row["number"] >= UNSEEN]
    sizes = sorted({row["ndim"] for row in rows})
    lines = [line(d, [row for row in rows if row["ndim"] == d]) for d in sizes]
    outcomes = "found", "found, but warned", "missed and warned", "silent misses"
    show("rugged", ["parameters", "fits", *outcomes, "calls"], [*lines, line("all", rows)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    first, last = parser.parse_args().range or (1, 0)
    for number in range(first, last + 1):
        repeat("rugged", {"number": number}, 1, partial(measure, number))
    table()
