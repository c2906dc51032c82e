"""What a checkpoint adds to each call, in a short run and in a long one.

python -m benchmarks.studies.checkpoints
"""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.tools.store import Row, column, repeat, show

PRIOR = [stats.uniform(-5, 10)] * 4
SEEDS = 3


def loglike(x: np.ndarray) -> Any:
    return -0.5 * (x * x).sum(axis=-1)


def with_and_without(budget: int, vectorized: bool, seed: int) -> Row:
    """Time one run twice. Both make the same calls."""
    fit = partial(uns.evidence, loglike, PRIOR, vectorized=vectorized, seed=seed, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        fit(checkpoint=Path(folder, "imports.h5"))
        start = time.process_time()
        result = fit(budget=budget)
        middle = time.process_time()
        fit(budget=budget, checkpoint=path)
        end = time.process_time()
        size = path.stat().st_size
    return {"calls": result.ncall, "without": middle - start, "with": end - middle, "bytes": size}


def main() -> None:
    table = []
    for vectorized in False, True:
        for budget in 10_000, 1_000_000:
            key = {"budget": budget, "vectorized": vectorized}
            rows = repeat("checkpoints", key, SEEDS, partial(with_and_without, budget, vectorized))
            calls, plain, kept, size = (
                np.median(column(rows, name)) for name in ("calls", "without", "with", "bytes")
            )
            function = "vectorised" if vectorized else "scalar"
            table.append([function, calls, 1e6 * (kept - plain) / calls, kept / plain, size / 1e6])
    header = ["function", "calls", "added µs a call", "CPU over that with none", "file, MB"]
    show("checkpoints", header, table)


if __name__ == "__main__":
    main()
