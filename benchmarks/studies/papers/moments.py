"""Walter, *Point process-based estimation of kth-order moment*, §4.3."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks import example
from benchmarks.problems.events import Pareto, first
from benchmarks.studies.papers import show
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms

BUDGET = 400_000


def _mean(score: Any, prior: Any, seed: int, **options: Any) -> Row:
    result = uns.expectation(score, prior, vectorized=True, seed=seed, progress=False, **options)
    return {"value": result.value, "quoted": result.err}


def _compare(name: str, score: Any, prior: list[Any], truth: float, seeds: int) -> None:
    def plain(seed: int) -> Row:
        rng = np.random.default_rng(seed)
        scores = score(np.column_stack([p.rvs(BUDGET, random_state=rng) for p in prior]))
        return {"value": scores.mean(), "quoted": stats.sem(scores)}

    def line(method: str, run: Any) -> list[Any]:
        rows = repeat("papers", {"result": name, "method": method}, seeds, run)
        values = column(rows, "value")
        return [
            method,
            mean_and_error(values),
            rms(values / truth - 1),
            rms(column(rows, "quoted")) / truth,
        ]

    runs = {"ours": partial(_mean, score, prior, budget=BUDGET), "plain Monte Carlo": plain}
    show(
        ["method", f"mean (truth {truth:.3f})", "relative RMS error", "quoted"],
        (line(*item) for item in runs.items()),
    )


def pareto(seeds: int = 30) -> None:
    """Moments, Figure 2: the mean of a Pareto(1.3) at 400,000 calls."""
    _compare("pareto", first, [stats.pareto(1.3)], 13 / 3, seeds)


def flood(seeds: int = 10) -> None:
    """Moments, Figure 4: the flood model's mean at 400,000 calls."""
    model = example("flood")
    _compare("flood", model.margin, list(model.PRIOR.values()), model.exact(), seeds)


def pareto_variance(seeds: int = 800) -> None:
    """Point processes, Propositions 10 and 13: the variance with exact draws, for a Pareto(3)."""
    n, m = 10, 1.5
    terminations = {
        "none": (uns.Shifted(remainder=1e-4), 2 * n),
        "geometric, β_app": (uns.Geometric(), n + 1),
    }

    def line(name: str, termination: Any, twice_gamma: int) -> list[Any]:
        run = partial(_mean, first, Pareto(3), method="classic", n_live=n, termination=termination)
        values = column(
            repeat("papers", {"result": "pareto variance", "stop": name}, seeds, run), "value"
        )
        return [
            name,
            mean_and_error(values),
            mean_and_error((values - m) ** 2, 4),
            m * (m - 1) ** 2 / (twice_gamma - m),
        ]

    show(
        ["stop", "mean (truth 1.5)", "variance", "formula"],
        (line(name, *pair) for name, pair in terminations.items()),
    )


RESULTS = pareto, flood, pareto_variance
