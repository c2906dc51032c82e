"""Whether `logz_unbiased` is unbiased, on a posterior with 30 % of its mass where few runs look."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems import hard
from benchmarks.tools.store import Row, column, mean_and_error, repeat, show
from unbiasedns import evidence

SEEDS = 300
OPTIONS: dict[str, dict[str, Any]] = {
    "the default": {},
    "nested sampling": {"termination": "shifted"},
}


def measure(options: dict[str, Any], seed: int) -> Row:
    disc, hits = hard.disc(), []
    watched = replace(disc, loglike=lambda x: hits.append(hard.in_disc(x).any()) or disc.loglike(x))  # type: ignore[func-returns-value]
    options = options | {"vectorized": True, "progress": False, "seed": seed}
    result = evidence(watched.loglike, disc.transform, 2, **options)
    kept = hard.in_disc(result.samples).any()
    return {
        "unbiased": np.exp(result.logz_unbiased - disc.logz),
        "best": np.exp(result.logz - disc.logz),
        "touched": int(any(hits)),
        "forgot": int(any(hits) and not kept and not result.warnings),
    }


if __name__ == "__main__":
    lines = []
    for name, options in OPTIONS.items():
        rows = repeat("disc", {"run": name}, SEEDS, partial(measure, options))
        means = (mean_and_error(column(rows, key), 2) for key in ("unbiased", "best"))
        lines.append([name, *means, *(int(column(rows, k).sum()) for k in ("touched", "forgot"))])
    header = (
        "run",
        "mean Z by `logz_unbiased`",
        "by `logz`",
        "runs that touched the disc",
        "and lost it in silence",
    )
    show("disc", header, lines)
