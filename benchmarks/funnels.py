"""Random hierarchical models with their gradient: how often a run is right, and how often it warns.

python -m benchmarks.funnels
"""

from functools import partial

import numpy as np

from benchmarks import fits, survey
from benchmarks.store import Row, column, repeat, show

MODELS = 40
FORMS = {"centred": True, "non-centred": False}
SETTINGS = "budget=20000", "budget=60000", "defaults"
RIGHT = 0.1


def measure(centred: bool, keywords: str, seed: int) -> Row:
    rng = np.random.default_rng([seed, 1])
    members, scatter = int(rng.integers(32, 101)), float(0.3 * 10 ** rng.random())
    problem = fits.groups_with_gradient(centred, members, scatter, seed)
    row = survey.measure(problem, seed, **survey.parsed(keywords))
    return {key: row[key] for key in ("error", "quoted", "silent", "warned", "calls")}


def line(rows: list[Row]) -> list[int | float]:
    error, warned = np.abs(column(rows, "error")), column(rows, "warned") > 0
    counts = error < RIGHT, warned, warned & (error < RIGHT), column(rows, "silent")
    worst = error[~warned].max(initial=0), error.max(), np.median(column(rows, "calls"))
    return [*(int(each.sum()) for each in counts), *map(float, worst)]


if __name__ == "__main__":
    lines = []
    for form, centred in FORMS.items():
        for keywords in SETTINGS:
            key = {"form": form, "keywords": keywords}
            rows = repeat("funnels", key, MODELS, partial(measure, centred, keywords))
            lines.append([form, keywords, *line(rows)])
    header = f"within {RIGHT}", "warned", "right but warned", "silent 5σ", "worst unwarned", "worst"
    show("funnels", ["form", "setting", *header, "calls"], lines)
