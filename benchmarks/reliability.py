"""Two tests of honesty for rare events: hidden ways to fail on a budget, and kriging.

python -m benchmarks.reliability series
python -m benchmarks.reliability kriging
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks import limit_states, rare_events
from benchmarks.events import Event
from benchmarks.store import Row, column, repeat, rms, show

# The systems' numbers begin here; those below were used in tuning.
FIRST, SYSTEMS = 1000, 20
KRIGING = {"method": uns.Kriging(batch=5), "budget": 150}


def series() -> None:
    def measure(seed: int) -> Row:
        return rare_events.ours(limit_states.series_system(FIRST + seed), seed, budget=100_000)

    rows = repeat("series", {}, SYSTEMS, measure)
    error, quoted = np.log1p(column(rows, "error")), column(rows, "quoted")
    warned = column(rows, "warned") > 0
    silent = int(((np.abs(error) > 5 * quoted) & ~warned).sum())
    figures = [len(rows), rms(error), rms(quoted), int(warned.sum()), silent]
    show("series", ["systems", "RMS error", "quoted", "warned", "silent 5σ"], [figures])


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

    def rows_of(name: str, event: Event, seeds: int) -> list[Row]:
        return repeat(
            "kriging", {"event": name}, seeds, partial(rare_events.ours, event, **KRIGING)
        )

    named = limit_states.quartic_slot, limit_states.mixed_units
    lines = [line(make.__name__, rows_of(make.__name__, make(), 3)) for make in named]
    lines.append(line("otbenchmark", [rows_of(*each, 1)[0] for each in challenge()]))
    header = "events", "runs", "within 30 %", "warned", "over 3 times off, in silence"
    show("kriging", header, lines)


if __name__ == "__main__":
    for part in series, kriging:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
