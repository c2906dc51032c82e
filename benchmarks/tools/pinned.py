"""A digest of the output of seeded runs of every kind, and their CPU time.

A change that should alter no result must print the same digests before and after, on one machine:

    python -m benchmarks.tools.pinned > before.txt
"""

import hashlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks import example
from benchmarks.problems.events import EVENTS, Pareto, first
from benchmarks.problems.posteriors import SUITE

COMMON: dict[str, Any] = {"vectorized": True, "progress": False, "seed": 5}
EFFORTS: list[dict[str, Any]] = [
    {},
    {"termination": "shifted", "budget": 150_000},
    {"precision": 0.03},
]
VARIANTS: list[dict[str, Any]] = [
    {"termination": "shifted"},
    {"termination": "geometric", "n_live": 30, "budget": 40_000},
    {"termination": "dlogz"},
    {"ties": "poisson", "termination": "shifted"},
    {"method": "classic", "n_live": 20},
    {"method": "split"},
    {"method": "split", "precision": 0.05},
    {"precision": 0.02, "budget": 30_000},
    {"surrogate": SUITE["gauss3"].loglike, "termination": "shifted"},
]


def runs() -> Iterator[tuple[str, Callable[..., Any]]]:
    for name, problem in SUITE.items():
        fit = partial(uns.evidence, problem.loglike, problem.transform, problem.ndim)
        for options in VARIANTS if name == "gauss3" else [VARIANTS[0], EFFORTS[2]]:
            yield f"{name} {sorted(options)}", partial(fit, **options)
    for name, event in EVENTS.items():
        estimate = partial(uns.probability, event.score, event.prior, event.threshold)
        for options in [*EFFORTS, {"method": "split", "budget": 100_000}]:
            yield f"{name} {sorted(options)}", partial(estimate, **options)
    normal, beam = [stats.norm()], example("beam")
    for options in [*EFFORTS, {"method": "classic", "n_live": 20}]:
        yield f"quantile {options}", partial(uns.quantile, first, normal, 1e-6, **options)
        yield f"mean {options}", partial(uns.expectation, first, [stats.t(3)], **options)
        yield f"exact {options}", partial(uns.expectation, first, Pareto(3), **options)
    for ties in "strict", "nonstrict", "poisson":
        steps = partial(uns.probability, lambda x: np.floor(x[:, 0]), normal, 3.5, ties=ties)
        yield f"steps {ties}", partial(steps, budget=50_000)
    yield "unseen", partial(uns.probability, beam.deflection, beam.GAPS, 1e9, budget=30_000)
    kriging: dict[str, Any] = {"method": uns.Kriging(4), "budget": 18}
    yield "kriging", partial(uns.probability, first, normal * 2, 3, **kriging)
    yield "kriging quantile", partial(uns.quantile, first, normal * 2, 1e-3, **kriging)


def digest(result: Any) -> str:
    arrays = [result.record.value, result.record.x, result.record.n_live]
    arrays += [getattr(result, name, 0) for name in ("samples", "logz", "logz_err", "p", "value")]
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()[:16]


if __name__ == "__main__":
    for label, run in runs():
        result = run(**COMMON)
        print(digest(result), result.ncall, len(result.warnings), label, flush=True)
    print(f"{time.process_time():.1f} s of CPU")
