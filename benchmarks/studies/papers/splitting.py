"""Birge, Chang and Polson, *Split sampling*, §5."""

from functools import partial
from typing import Any

from benchmarks.problems.events import EVENTS
from benchmarks.problems.posteriors import spike
from benchmarks.studies import rare_events
from benchmarks.studies.papers import show
from benchmarks.tools import contenders
from benchmarks.tools.store import Row, column, repeat, rms

# Relative RMS errors of cross-entropy, the product estimator and split sampling, by calls.
TABLE_1 = {
    ("path2", 10**5): (0.040, 0.044, 0.055),
    ("path2", 10**6): (0.011, 0.015, 0.015),
    ("path3", 10**5): (0.066, 0.076, 0.091),
    ("path3", 10**6): (0.017, 0.025, 0.026),
    ("path4", 10**5): (0.113, 0.098, 0.133),
    ("path4", 10**6): (0.028, 0.033, 0.036),
}


def shortest_path(seeds: int = 30, budgets: tuple[int, ...] = (100_000,)) -> None:
    """Split sampling, Table 1: the shortest path."""

    def line(name: str, budget: int) -> list[Any]:
        run = partial(rare_events.ours, EVENTS[name], method="split", budget=budget)
        rows = repeat("papers", {"result": f"split {name}", "budget": budget}, seeds, run)
        return [
            name,
            f"{budget:,}",
            *TABLE_1[name, budget],
            rms(column(rows, "error")),
            rms(column(rows, "quoted")),
            seeds,
        ]

    header = "event", "calls", "cross-entropy", "product", "split", "our split", "quoted", "seeds"
    show(header, (line(*key) for key in TABLE_1 if key[1] in budgets))


def _spike(centre: float, seeds: int, published: str) -> None:
    problem = spike(centre)

    def run(seed: int) -> Row:
        logz, quoted, warned = contenders.ours(problem, seed, method="split", budget=10**7)
        return {"error": logz - problem.logz, "quoted": quoted, "warned": warned}

    rows = repeat("papers", {"result": "split spike", "centre": centre}, seeds, run)
    error = column(rows, "error")
    show(
        ["the paper's RMS of ln Z", "our split", "mean error", "quoted", "seeds"],
        [(published, rms(error), float(error.mean()), rms(column(rows, "quoted")), seeds)],
    )


def centred_spike(seeds: int = 10) -> None:
    """Split sampling, Table 2: the centred spike at ten million calls."""
    _spike(0.0, seeds, "split 0.207; nested 0.174 to 3.647")


def offset_spike(seeds: int = 20) -> None:
    """Split sampling, Table 3: the spike off centre at ten million calls."""
    _spike(0.031, seeds, "split 0.591; diffusive 0.763; nested 2.338 to 2.620")


RESULTS = shortest_path, centred_spike, offset_spike
