"""Silent misses, calls and our own CPU on the random posteriors, at one seed each.

python -m benchmarks.studies.zoo 6025 6224
python -m benchmarks.studies.zoo 0 59 --sampler older --checkout ../older
python -m benchmarks.studies.zoo 0 29 --sampler dynesty --most-ndim 10 --limit 60
"""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems.random_posteriors import RandomPosterior
from benchmarks.tools.contenders import PEERS
from benchmarks.tools.store import Row, column, repeat, show, stored
from benchmarks.tools.timing import timed_run

OURS = "unbiasedns"
SETS = {"from 0": 0, "from 6025": 6025}
RIGHT = 0.1


def measure(number: int, sampler: str, limit: float, _: int) -> Row:
    posterior, inside = RandomPosterior(number), 0.0

    def loglike(x: np.ndarray) -> np.ndarray:
        nonlocal inside
        start, value = time.process_time(), posterior.loglike(x)
        inside += time.process_time() - start
        return value

    problem = replace(posterior.problem(), loglike=loglike)
    row = timed_run(sampler if sampler in PEERS else OURS, problem, number, limit)
    far = row["error"] is not None and abs(row["error"]) > 5 * np.hypot(
        row["quoted"], posterior.slack
    )
    figures = {"warned": int(row["warned"]), "silent": int(far and not row["warned"])}
    return (
        {"ndim": posterior.ndim, "modes": len(posterior.modes)}
        | row
        | figures
        | {"own": row["cpu"] - inside}
    )


def geometric(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


def figures(rows: list[Row]) -> list[Any]:
    right, calls = np.abs(column(rows, "error")) < RIGHT, column(rows, "calls")
    counts = (
        right,
        column(rows, "silent"),
        right * column(rows, "warned"),
        np.isnan(column(rows, "error")),
    )
    own = 1e6 * column(rows, "own").sum() / calls.sum()
    return [len(rows), *(int(count.sum()) for count in counts), geometric(calls), own]


def lines(rows: list[Row], sets: dict[str, int]) -> Iterator[list[Any]]:
    for name, first in sets.items():
        chosen = [row for row in rows if first <= row["number"] < first + 200]
        for sampler in dict.fromkeys(row["sampler"] for row in chosen):
            yield [name, sampler, *figures([row for row in chosen if row["sampler"] == sampler])]


def tables() -> None:
    rows = stored("zoo")
    header = (
        "problems",
        "within 0.1",
        "silent 5σ",
        "right, but warned",
        "out of time",
        "calls",
        "own µs a call",
    )
    show("zoo", ["numbers", "sampler", *header], lines(rows, SETS))
    simple = [row for row in rows if row["ndim"] <= 3 and row["modes"] == 1]
    show("zoo simple", ["numbers", "sampler", *header], lines(simple, SETS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    parser.add_argument("--sampler", default=OURS, help="a peer, or a label for --checkout")
    parser.add_argument("--checkout", help="the folder of another version of this package")
    parser.add_argument("--limit", type=float, default=300, help="seconds of CPU for one run")
    parser.add_argument("--most-ndim", type=int, default=100)
    args = parser.parse_args()
    sys.path[:0] = [args.checkout] * bool(args.checkout)
    for number in range(args.range[0], args.range[1] + 1) if args.range else ():
        if RandomPosterior.dimension(np.random.default_rng([2026, number])) <= args.most_ndim:
            run = partial(measure, number, args.sampler, args.limit)
            repeat("zoo", {"sampler": args.sampler, "number": number}, 1, run)
    tables()
