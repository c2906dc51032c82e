"""Each model against its published posterior.

python -m benchmarks.studies.posteriordb FOLDER/posteriordb [NAME ...] [--seeds 3] [--gradient]
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks.studies.posteriordb import hierarchical, ordinary
from benchmarks.tools.store import Row, column, repeat, show, stored

MODELS = {make.__name__: make for make in (*hierarchical.MODELS, *ordinary.MODELS)}


def measure(tables: dict[str, Any], name: str, gradient: bool, seed: int) -> Row:
    """`mean` is the worst error of a posterior mean, in published standard deviations."""
    model = MODELS[name](lambda key: {k: np.array(v) for k, v in tables["data"][key].items()})
    reference, start = tables["reference"][model.reference or name], time.process_time()
    options: dict[str, Any] = {"vectorized": True, "progress": False, "seed": seed}
    slopes = model.gradient if gradient else None
    result = uns.evidence(model.loglike, model.prior, gradient=slopes, **options)
    means = np.exp(result.log_weights) @ model.quantities(result.samples)
    known = tables["logz"].get(name)
    return {
        "error": result.logz - known[0] if known and known[0] is not None else None,
        "quoted": result.logz_err,
        "mean": np.max(np.abs(means - reference["mean"]) / reference["sd"]),
        "ess": result.ess,
        "warned": int(bool(result.warnings)),
        "calls": result.ncall,
        "cpu": time.process_time() - start,
    }


def line(name: str, gradient: bool, rows: list[Row]) -> list[Any]:
    error = float(np.abs(column(rows, "error")).max())
    worst = [float(column(rows, "mean").max()), float(column(rows, "ess").min())]
    label, warned = name + ", gradient" * gradient, int(column(rows, "warned").sum())
    known = error if np.isfinite(error) else ""
    return [label, len(rows), known, *worst, warned, float(column(rows, "calls").max())]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, nargs="?", help="without it, what is stored is shown")
parser.add_argument("names", nargs="*", default=list(MODELS))
parser.add_argument("--seeds", type=int, default=1)
parser.add_argument("--gradient", action="store_true")
args = parser.parse_args()
if args.folder:
    tables = json.loads((args.folder / "posteriordb.json").read_text(encoding="utf-8"))
    for name in args.names:
        run = partial(measure, tables, name, args.gradient)
        repeat("posteriordb", {"model": name, "gradient": args.gradient}, args.seeds, run)
groups: dict[tuple[str, bool], list[Row]] = {}
for row in stored("posteriordb"):
    groups.setdefault((row["model"], row["gradient"]), []).append(row)
header = "model", "seeds", "error of ln Z", "of a mean", "effective samples", "warned", "calls"
show("posteriordb", header, [line(*key, rows) for key, rows in sorted(groups.items())])
