"""Evidences: our runs beside the peers', each at its defaults.

python -m benchmarks.studies.suite --problems gauss10   # beside dynesty, in a minute
python -m benchmarks.studies.suite --stored  # the table and the plot of the manual
"""

import argparse
from functools import partial
from pathlib import Path

from benchmarks import ROOT
from benchmarks.problems.posteriors import CHALLENGE, SUITE, find
from benchmarks.tools.contenders import OURS, PEERS
from benchmarks.tools.store import Row, column, repeat, rms, show, stored
from benchmarks.tools.timing import timed_run

HEADER = (
    "problem",
    "sampler",
    "seeds",
    "RMS error",
    "quoted",
    "calls",
    "CPU (s)",
    "error² × calls",
)


def typical_error(rows: list[Row]) -> float:
    """The RMS error; with under five seeds that is mostly luck, and the quoted one stands in."""
    error, quoted = rms(column(rows, "error")), rms(column(rows, "quoted"))
    return quoted if len(rows) < 5 and error < 3 * quoted else error  # unless it is refuted


def line(problem: str, sampler: str, rows: list[Row]) -> list[object]:
    ended = [row for row in rows if row["error"] is not None]
    if not ended:
        calls, cpu = (float(column(rows, name).mean()) for name in ("calls", "cpu"))
        return [
            problem,
            sampler,
            len(rows),
            "out of time",
            "",
            f"> {calls:,.0f}",
            f"> {cpu:.0f}",
            "",
        ]
    error, quoted = rms(column(ended, "error")), rms(column(ended, "quoted"))
    calls, cpu = (float(column(ended, name).mean()) for name in ("calls", "cpu"))
    seeds = f"{len(ended)}" + (f" of {len(rows)}" if len(ended) < len(rows) else "")
    variance = typical_error(ended) ** 2
    return [problem, sampler, seeds, error, quoted, calls, cpu, variance * calls]


def plot(results: dict[tuple[str, str], list[Row]], path: Path) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, sharey=True, figsize=(9, 4.2), layout="constrained")
    for sampler, marker in zip(["unbiasedns", "unbiasedns-nested", *PEERS], "oo^sD", strict=True):
        tried = [results[problem, sampler] for problem in SUITE if (problem, sampler) in results]
        if not tried:
            continue
        ended = [rows for rows in tried if all(row["error"] is not None for row in rows)]
        for panel, cost in zip(axes, ("calls", "cpu"), strict=True):
            panel.scatter(
                [column(rows, cost).mean() for rows in ended],
                [typical_error(rows) for rows in ended],
                marker=marker,
                alpha=0.8,
                label=f"{sampler} (ended {len(ended)} of {len(tried)})",
            )
    axes[0].set(xscale="log", yscale="log", xlabel="likelihood calls", ylabel="error of ln Z")
    axes[1].set(xscale="log", xlabel="CPU seconds")
    axes[0].tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=90)


def take_turns(problem: str, samplers: list[str], args: argparse.Namespace) -> None:
    """A few of our seeds, then one of each peer's, so that all meet the same load."""
    posterior = find(problem, args.data)
    for turn in range(1, args.peer_seeds + 1):
        for sampler in samplers:
            run = partial(timed_run, sampler, posterior, limit=args.limit)
            seeds = args.seeds * turn // args.peer_seeds if sampler in OURS else turn
            key = {"sampler": sampler, "problem": problem}
            if all(
                row["error"] is not None for row in stored("suite") if key.items() <= row.items()
            ):
                repeat("suite", key, seeds, run)  # one that has run out of time is not tried again


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--problems", nargs="+")
    parser.add_argument(
        "--samplers",
        nargs="+",
        choices=[*OURS, *PEERS],
        default=["unbiasedns", "dynesty"],
    )
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--peer-seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=45, help="CPU seconds for one run")
    parser.add_argument("--data", type=Path, help="the folder that holds eprv3/")
    parser.add_argument("--stored", action="store_true", help="run nothing; show what is stored")
    args = parser.parse_args()
    fits = [f"rv{data}-{planets}" for data, planets in CHALLENGE if args.data or args.stored]
    results, samplers = {}, [*OURS, *PEERS] if args.stored else args.samplers
    for problem in args.problems or [*SUITE, *fits]:
        if not args.stored:
            take_turns(problem, samplers, args)
        for sampler in samplers:
            key = {"sampler": sampler, "problem": problem}
            if rows := [row for row in stored("suite") if key.items() <= row.items()]:
                results[problem, sampler] = rows
    show("suite", HEADER, (line(*key, rows) for key, rows in results.items()))
    if args.stored:
        plot(results, ROOT / "docs" / "figures" / "benchmarks.png")


if __name__ == "__main__":
    main()
