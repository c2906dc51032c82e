"""Walter's thesis on rare event simulation: chapters 3 and 5, and appendix A."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems.events import EVENTS, OSCILLATORS, Event, first
from benchmarks.studies import rare_events
from benchmarks.studies.papers import show
from benchmarks.studies.papers.surrogates import table
from benchmarks.tools.store import column, mean_and_error, repeat, rms


class OneJump:
    """Exact draws of a score that is 0 with probability 0.6, and otherwise exponential."""

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.draw_above(np.full(n, -1.0), rng)

    def draw_above(self, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        start = np.where(levels < 0, np.log(0.4), levels)
        return np.maximum(start + rng.standard_exponential(len(levels)), 0)[:, None]


def ties(seeds: int = 600) -> None:
    """Thesis, §3.6.1: the three tie rules, with its jump (Δ = 0.4), its p = 0.068 and N = 300."""
    event = Event(first, OneJump(), np.log(0.4 / 0.068), 0.068)
    published = {
        "strict": "5.18 (theory 5.09)",
        "nonstrict": "the least of the three",
        "poisson": "4.21 (theory 4.16)",
    }

    def line(rule: str) -> list[Any]:
        run = partial(rare_events.ours, event, method="classic", n_live=300, ties=rule)
        p = (
            column(repeat("papers", {"result": "ties", "rule": rule}, seeds, run), "error") + 1
        ) * event.p
        return [
            rule,
            mean_and_error(p, 4),
            mean_and_error(1e5 * (p - event.p) ** 2, 2),
            published[rule],
        ]

    show(["rule", "mean (truth 0.068)", "variance × 1e5", "the thesis'"], map(line, published))


def watermark(seeds: int = 20) -> None:
    """Thesis, §A.4: the watermark."""
    table({"watermark": EVENTS["watermark"]}, seeds, budget=100_000)


def oscillators(seeds: int = 10) -> None:
    """Thesis, eq. 5.29 and §A.4.1: both oscillators, on the true model."""
    table(OSCILLATORS, seeds, budget=100_000)


def kriging(seeds: int = 3) -> None:
    """Thesis, Table 5.2 and §5.3.1: Bayesian Moving Particles."""
    published = {
        ("branch", 100): "",
        ("oscillator6", 100): "",
        ("oscillator6", 75): "0.08 to 0.09",
        ("oscillator6", 55): "0.14 to 0.16",
    }

    def line(name: str, budget: int) -> list[Any]:
        run = partial(
            rare_events.ours, (EVENTS | OSCILLATORS)[name], method="kriging", budget=budget
        )
        rows = repeat("papers", {"result": f"kriging {name}", "budget": budget}, seeds, run)
        errors = (rms(column(rows, key)) for key in ("error", "quoted"))
        return [name, budget, published[name, budget], *errors, column(rows, "cpu").max()]

    header = "event", "true calls", "the thesis' RMS", "ours", "quoted", "most CPU (s)"
    show(header, (line(*key) for key in published))


RESULTS = ties, watermark, oscillators, kriging
