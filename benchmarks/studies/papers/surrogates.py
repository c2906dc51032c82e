"""Latz, Schneider and Wacker, *Nested sampling for uncertainty quantification …*, §4."""

from functools import partial
from typing import Any

from benchmarks import example
from benchmarks.problems.events import EVENTS, Event
from benchmarks.studies import rare_events
from benchmarks.studies.papers import show
from benchmarks.tools.store import column, mean_and_error, repeat, rms


def table(events: dict[str, Event], seeds: int, **options: Any) -> None:
    def line(name: str, event: Event) -> list[Any]:
        rows = repeat(
            "papers",
            {"result": name, "options": str(options)},
            seeds,
            partial(rare_events.ours, event, termination="shifted", **options),
        )
        error = column(rows, "error")
        return [
            name,
            f"{event.p:.4g}",
            mean_and_error(error + 1),
            rms(error),
            rms(column(rows, "quoted")),
            column(rows, "calls").mean(),
            seeds,
        ]

    header = "event", "p", "ours over p", "relative RMS error", "quoted", "calls", "seeds"
    show(header, (line(*item) for item in events.items()))


def densities(seeds: int = 20) -> None:
    """Surrogates, §4.1: the tails of a normal and of a Cauchy variable."""
    table({name: EVENTS[name] for name in ("normal6", "cauchy100")}, seeds, budget=100_000)


def double_well(seeds: int = 50) -> None:
    """Surrogates, §4.2: a diffusion that leaves its well."""
    model = example("double_well")
    table(
        {"double well": Event(model.progress, model.Brownian(), -model.GOAL, model.exact())},
        seeds,
        budget=100_000,
    )


def beam(seeds: int = 100) -> None:
    """Surrogates, §4.3: the loaded beam."""
    table({"beam": EVENTS["beam"]}, seeds, budget=100_000)


def labyrinth(seeds: int = 10) -> None:
    """Surrogates, §4.4: a random walk that finds the exit."""
    model = example("labyrinth")
    table(
        {"labyrinth": Event(model.closeness, model.Choices(), -0.5, model.exact())},
        seeds,
        budget=100_000,
    )


RESULTS = densities, double_well, beam, labyrinth
