"""Error against calls: `method="kriging"` and `start=`, beside the peers' rows of the suite.

python -m benchmarks.few_calls --data FOLDER
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import unbiasedns as uns
from benchmarks import ROOT, survey
from benchmarks.store import Row, column, repeat, show, stored
from benchmarks.suite import typical_error

BUDGETS = {
    "rv1-0": 400,
    "wCDM": 600,
    "gauss10": 1000,
    "polynomial": 3000,
    "logistic": 5000,
    "decays": 5000,
    "rv1-1": 10_000,
    "rv2-1": 10_000,
    "bananas": 5000,
    "funnel10": 5000,
    "loggamma10": 5000,
    "student": 5000,
}
COMPARED = "rv1-0", "wCDM", "gauss10"
PEERS = {"pyvbmc": "v", "nautilus": "D", "unbiasedns": "s"}


def kriged(name: str, seeds: int, data: Path | None) -> list[Row]:
    def run(seed: int) -> Row:
        problem = survey.problem_named(name, data)
        return survey.measure(problem, seed, method="kriging", budget=BUDGETS[name])

    return repeat("few_calls", {"problem": name}, seeds, run)


def started(seeds: int) -> list[Row]:
    """`logistic`, from a run whose likelihood was shifted by 0.03 and raised to the power 0.9."""
    problem: Any = survey.problem_named("logistic")

    @functools.cache
    def earlier() -> Any:
        def loglike(x: Any) -> Any:
            return 0.9 * problem.loglike(x - 0.03)

        return uns.evidence(
            loglike, problem.transform, 25, vectorized=True, seed=seeds, progress=False
        )

    def run(seed: int) -> Row:
        return survey.measure(problem, seed, start=earlier(), precision=0.03, budget=30_000)

    return repeat("few_calls", {"problem": "logistic, with `start=`"}, seeds, run)


def plot(results: dict[str, list[Row]]) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        1, 3, sharey=True, sharex=True, figsize=(9, 3.4), layout="constrained"
    )
    ever = [row for row in stored("suite") if row["error"] is not None]
    for panel, name in zip(axes, COMPARED, strict=True):
        ended = [row for row in ever if row["problem"] == name]
        sets = {'method="kriging"': results[name]} | {
            p: [r for r in ended if r["sampler"] == p] for p in PEERS
        }
        for (label, rows), marker in zip(sets.items(), ["o", *PEERS.values()], strict=True):
            point = ([column(rows, "calls").mean()], [typical_error(rows)]) if rows else ([], [])
            panel.scatter(*point, marker=marker, label=label.replace("unbiasedns", "our defaults"))
        panel.set(title=name, xscale="log", yscale="log", xlabel="likelihood calls")
    axes[0].set_ylabel("error of ln Z")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(ROOT / "docs" / "figures" / "few_calls.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", type=Path, help="the folder that holds eprv3/ and pantheon/")
    args = parser.parse_args()
    results = {name: kriged(name, args.seeds, args.data) for name in BUDGETS}
    results["logistic, with `start=`"] = started(args.seeds)
    lines = (
        [*survey.line(name, rows), float(1e3 * (column(rows, "cpu") / column(rows, "calls")).max())]
        for name, rows in results.items()
    )
    show("few_calls", [*survey.HEADER, "most CPU, ms a call"], lines)
    plot(results)
