"""Errors, silent misses and calls over many seeds, on every problem with a known answer.

python -m benchmarks.studies.survey suite smooth rough events --seeds 20
python -m benchmarks.studies.survey rough --keywords precision=0.01
"""

import argparse
import ast
import functools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import fits
from benchmarks.problems.events import EVENTS, HIDDEN, OSCILLATORS, Event
from benchmarks.problems.hard import HARD
from benchmarks.problems.posteriors import SUITE, Posterior, find
from benchmarks.tools.store import Row, column, repeat, rms, show, stored

ALL_EVENTS = EVENTS | HIDDEN | OSCILLATORS
GROUPS = {
    "suite": SUITE,
    "smooth": fits.SMOOTH,
    "rough": fits.ROUGH,
    "fresh": fits.FRESH,
    "events": ALL_EVENTS,
    "large": fits.LARGE,
    "hard": HARD,
}
FITS = fits.SMOOTH | fits.ROUGH | fits.FRESH | fits.LARGE | fits.HUGE | HARD
HEADER = "problem", "seeds", "RMS error", "median", "quoted", "silent 5σ", "warned", "calls", "most"
EVENT_SLACK = 0.005  # the published probabilities have three digits


@functools.cache
def problem_named(name: str, data: Path | None = None) -> Posterior | Event:
    return ALL_EVENTS.get(name) or (FITS[name]() if name in FITS else find(name, data))


def measure(problem: Posterior | Event, seed: int, **keywords: Any) -> Row:
    start, keywords = time.process_time(), keywords | {"vectorized": True, "progress": False}
    result: Any
    low = high = None  # the 68 % interval of the first parameter
    if isinstance(problem, Event):
        result = uns.probability(
            problem.score, problem.prior, problem.threshold, seed=seed, **keywords
        )
        error, quoted, slack = result.log_p - np.log(problem.p), result.rel_err, EVENT_SLACK
    else:
        prior: Any = problem.transform
        if problem.gradient or problem.distributions:
            prior = problem.distributions or [stats.norm()] * problem.ndim
            keywords["gradient"] = problem.gradient
        result = uns.evidence(
            problem.loglike, prior, problem.ndim, periodic=problem.periodic, seed=seed, **keywords
        )
        error, quoted, slack = result.logz - problem.logz, result.logz_err, problem.slack
        low, _, high = result._posterior.interval(0, 0.68)
    warned = len(result.warnings) > 0
    silent = bool(abs(error) > 5 * np.hypot(quoted, slack) and not warned)
    figures = {"error": error, "quoted": quoted, "silent": int(silent), "warned": int(warned)}
    return figures | {
        "calls": result.ncall,
        "cpu": time.process_time() - start,
        "low": low,
        "high": high,
    }


def line(name: str, rows: list[Row]) -> list[Any]:
    error, calls = column(rows, "error"), column(rows, "calls")
    errors = rms(error), float(np.median(np.abs(error))), rms(column(rows, "quoted"))
    counts = (int(column(rows, flag).sum()) for flag in ("silent", "warned"))
    return [name, len(rows), *errors, *counts, float(np.median(calls)), float(calls.max())]


def lines(names: list[str], keywords: str) -> Iterator[list[Any]]:
    for name in names:
        rows = [r for r in stored("survey") if (r["problem"], r["keywords"]) == (name, keywords)]
        if rows:
            yield line(name, rows)


def parsed(keywords: str) -> dict[str, Any]:
    """`a=1 b=text` as a dict."""
    pairs = (item.split("=") for item in keywords.split() if item != "defaults")
    return {key: value if value.isalpha() else ast.literal_eval(value) for key, value in pairs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help=f"problems, or the groups {', '.join(GROUPS)}")
    parser.add_argument("--seeds", type=int, default=20, help="0 shows what is stored")
    parser.add_argument("--keywords", default="defaults")
    parser.add_argument("--data", type=Path, help="the folder that holds eprv3/ and pantheon/")
    args = parser.parse_args()
    for group in args.names:
        names = list(GROUPS.get(group, [group]))
        for name in names * (args.seeds > 0):
            run = functools.partial(
                measure, problem_named(name, args.data), **parsed(args.keywords)
            )
            repeat("survey", {"problem": name, "keywords": args.keywords}, args.seeds, run)
        show(f"survey {group} {args.keywords}", HEADER, lines(names, args.keywords))
    orbits = [row for row in stored("survey") if row["problem"] == "short_arc"]
    if orbits:
        each = ([row[key] for key in ("seed", "error", "quoted", "low", "high")] for row in orbits)
        show("short arc", ["seed", "error of ln Z", "quoted", "from (au)", "to (au)"], each)


if __name__ == "__main__":
    main()
