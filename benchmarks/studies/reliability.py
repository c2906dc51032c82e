"""Tests of honesty for rare events: random systems, the mean over seeds, and kriging.

python -m benchmarks.studies.reliability systems unbiased kriging
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.problems import limit_states
from benchmarks.problems.events import EVENTS, Event
from benchmarks.problems.systems import system
from benchmarks.studies import rare_events
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms, show

# The systems' numbers begin here; those below were used in tuning.
FIRST, SYSTEMS = 2000, 200
# A listed way to fail is a real one if their design points lie within this distance.
SAME = 0.3
KRIGING = {"method": uns.Kriging(batch=5), "budget": 150}


def our_system(seed: int) -> Row:
    """With the shares of p in real ways that are not listed, and in listed ones not real."""
    problem = system(FIRST + seed)
    options = {"vectorized": True, "seed": seed, "progress": False} | problem.options
    result = uns.probability(problem.score, problem.prior, 0, **options)
    (shares, points), listed = problem.ways(), result._run.findings.failures
    near = np.linalg.norm(points[:, None] - listed.z, axis=2) < SAME
    return {
        "error": result.p / problem.p - 1,
        "quoted": result.rel_err,
        "warned": bool(result.warnings),
        "calls": result.ncall,
        "unlisted": shares[~near.any(axis=1)].sum(),
        "unreal": listed.shares[~near.any(axis=0)].sum(),
        "misplaced": np.abs(near @ listed.shares - shares).max(),
    }


def their_system(seed: int) -> Row:
    """OpenTURNS takes one score, in which a crash is given as a failure."""
    problem = system(FIRST + seed)

    def score(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(problem.margins(x).max(axis=1), nan=1.0)

    return rare_events.subset_sampling(Event(score, problem.prior, 0.0, problem.p), seed)


def systems() -> None:
    table, samplers = [], {"the defaults": our_system, "OpenTURNS": their_system}
    for sampler, run in samplers.items():
        rows = repeat("systems", {"sampler": sampler}, SYSTEMS, run)
        error, warned = column(rows, "error"), column(rows, "warned") > 0
        far = np.abs(np.log(np.maximum(1 + error, 1e-300))) > 4 * column(rows, "quoted")
        counts = (int(each.sum()) for each in (np.abs(error) < 0.1, warned, far & ~warned))
        table.append([sampler, len(rows), *counts, np.median(column(rows, "calls"))])
    header = (
        "sampler",
        "systems",
        "within 10 %",
        "warned",
        "over 4σ off, in silence",
        "median calls",
    )
    show("systems", header, table)

    rows = repeat("systems", {"sampler": "the defaults"}, SYSTEMS, our_system)
    shares = {
        "real ways that are not listed": "unlisted",
        "listed ways that are not real": "unreal",
        "the largest error of one way's share": "misplaced",
    }
    table = [
        [words, *(f"{f(column(rows, name)):.2%}" for f in (np.mean, np.max))]
        for words, name in shares.items()
    ]
    show("ways", ["share of p", "mean", "worst"], table)


def unbiased() -> None:
    def measure(event: Event, seed: int) -> Row:
        options = {"vectorized": True, "seed": seed, "progress": False}
        result = uns.probability(event.score, event.prior, event.threshold, **options)
        first, last = result.p_unbiased / event.p, result.p / event.p
        return {"first": first, "last": last, "quoted": result.rel_err}

    table = []
    for name in "normal6", "branch", "path2", "beam", "watermark":
        rows = repeat("event_means", {"event": name}, 200, partial(measure, EVENTS[name]))
        first, last = column(rows, "first"), column(rows, "last")
        ratio = rms(column(rows, "quoted")) / rms(last - 1)
        table.append([name, len(rows), mean_and_error(first, 4), mean_and_error(last, 4), ratio])
    header = "event", "seeds", "`p_unbiased` over the truth", "`p` over it", "quoted over real"
    show("event_means", header, table)


def challenge() -> Iterator[tuple[str, Event]]:
    """The problems of the package otbenchmark that have few enough inputs, and can be run."""
    import openturns
    import otbenchmark

    vars(openturns).setdefault("ComposedDistribution", openturns.JointDistribution)  # its old name

    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event = problem.getEvent()
        prior, function = event.getAntecedent().getDistribution(), event.getFunction()
        sign = 1 if event.getOperator()(1.0, 0.0) else -1

        def score(x: np.ndarray, sign: int = sign, function: Any = function) -> np.ndarray:
            return sign * np.ravel(function(x))

        try:
            function(prior.getMean())
        except TypeError:  # a formula that this release of OpenTURNS cannot read
            continue
        if prior.getDimension() <= 20:
            threshold = sign * event.getThreshold()
            yield problem.getName(), Event(score, prior, threshold, problem.getProbability())


def kriging() -> None:
    def line(name: str, rows: list[Row]) -> list[Any]:
        factor = np.exp(np.abs(np.log1p(np.maximum(column(rows, "error"), 1e-300 - 1))))
        warned = column(rows, "warned") > 0
        counts = factor < 1.3, warned, (factor > 3) & ~warned
        return [name, len(rows), *(int(each.sum()) for each in counts)]

    def rows_of(name: str, event: Event, seeds: int, **options: Any) -> list[Row]:
        return repeat(
            "kriging", {"event": name}, seeds, partial(rare_events.ours, event, **KRIGING | options)
        )

    named = limit_states.quartic_slot, limit_states.mixed_units
    lines = [
        line(make.__name__, rows_of(make.__name__, make(), 40, method="kriging")) for make in named
    ]
    lines.append(line("otbenchmark", [rows_of(*each, 1)[0] for each in challenge()]))
    header = "events", "runs", "within 30 %", "warned", "over 3 times off, in silence"
    show("kriging", header, lines)


if __name__ == "__main__":
    for part in systems, unbiased, kriging:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
