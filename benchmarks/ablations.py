"""What each of the scout's heuristics is worth: the same runs, with one of them switched off.

python -m benchmarks.ablations
"""

import argparse
import contextlib
import functools
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.store import Row, column, repeat, show, stored
from benchmarks.survey import measure, parsed, problem_named
from unbiasedns.samplers.explore import tuning
from unbiasedns.samplers.fit import charts, region

PROBLEMS = "spike20 rosen10 bananas funnel10 path4 branch"
EFFORTS = "defaults", "walk"
SWITCHES: dict[str, list[tuple[Any, str, Any]]] = {
    "nothing": [],
    "look-ahead": [(region, "_look_ahead", lambda *_: None)],
    "ridge creeping": [(tuning.Tuning, "ridge", 0.0)],
    "round shapes": [(region, name, lambda *_: False) for name in ("isotropic", "uncorrelated")],
    "bends": [(charts, "fit_bend", lambda *_: None)],
}


def run(switch: str, name: str, effort: str, seed: int) -> Row:
    problem = problem_named(name)
    walk = "termination=shifted" if hasattr(problem, "logz") else "budget=100000"
    with contextlib.ExitStack() as patches:
        for patch in SWITCHES[switch]:
            patches.enter_context(mock.patch.object(*patch))
        return measure(problem, seed, **parsed(walk if effort == "walk" else effort))


def line(switch: str) -> list[Any]:
    """Geometric means over the problems, against the runs with nothing switched off."""

    def of(off: str, effort: str, name: str) -> np.ndarray:
        rows = [r for r in stored("ablations") if (r["off"], r["effort"]) == (off, effort)]
        each = [[r for r in rows if r["problem"] == problem] for problem in PROBLEMS.split()]
        return np.array([np.mean(np.nan_to_num(column(part, name)) ** 2) ** 0.5 for part in each])

    cells: list[Any] = [switch]
    for effort in EFFORTS:
        for name in "calls", "error":
            cells.append(
                float(np.exp(np.log(of(switch, effort, name) / of("nothing", effort, name)).mean()))
            )
    rows = [row for row in stored("ablations") if row["off"] == switch]
    return [*cells, int(column(rows, "silent").sum()), int(column(rows, "warned").sum())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--efforts", nargs="+", default=EFFORTS)
    args = parser.parse_args()
    for effort in args.efforts:
        for switch in SWITCHES:
            for name in PROBLEMS.split():
                key = {"off": switch, "effort": effort, "problem": name}
                repeat("ablations", key, args.seeds, functools.partial(run, switch, name, effort))
    header = "switched off", "calls", "error", "walk's calls", "walk's error", "silent 5σ", "warned"
    show("ablations", header, map(line, SWITCHES))
