"""Random hierarchical models in their centred form: how often a run is right, and what it costs.

python -m benchmarks.studies.funnels
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.problems import fits
from benchmarks.studies import survey
from benchmarks.tools.store import Row, column, repeat, show

# The models' numbers begin here; those below were used in tuning.
FIRST = 1000
# For each set: whether it has the gradient, its models, and their fewest and most members.
SETS = {"32 to 100 members, gradient": (True, 40, 32, 100), "8 to 60, none": (False, 20, 8, 60)}
RIGHT = 0.1


def measure(gradient: bool, fewest: int, most: int, seed: int) -> Row:
    rng = np.random.default_rng([FIRST + seed, 1])
    members, scatter = int(rng.integers(fewest, most + 1)), float(0.3 * 10 ** rng.random())
    problem = fits.groups_with_gradient(True, members, scatter, FIRST + seed)
    row = survey.measure(problem if gradient else replace(problem, gradient=None), seed)
    return {key: row[key] for key in ("error", "quoted", "silent", "warned", "calls")}


def line(rows: list[Row]) -> list[int | float]:
    error = np.abs(column(rows, "error"))
    counts = error < RIGHT, column(rows, "warned"), column(rows, "silent")
    calls = float(np.median(column(rows, "calls")))
    return [len(rows), *(int(each.sum()) for each in counts), float(error.max()), calls]


if __name__ == "__main__":
    lines = []
    for name, (gradient, models, *members) in SETS.items():
        rows = repeat("funnels", {"set": name}, models, partial(measure, gradient, *members))
        lines.append([name, *line(rows)])
    header = "set", "models", f"within {RIGHT}", "warned", "silent 5σ", "worst", "calls"
    show("funnels", header, lines)
