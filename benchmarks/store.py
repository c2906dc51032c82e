"""Rows of results, kept in benchmarks/rows so that a long benchmark can be stopped and go on."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from benchmarks import ROOT

Row = dict[str, Any]
ROWS = ROOT / "benchmarks" / "rows"
DIGITS = 6


def stored(name: str) -> list[Row]:
    path = ROWS / f"{name}.csv"
    if not path.exists():
        return []
    with open(path, newline="", encoding="utf-8") as stream:
        return [{key: _read(cell) for key, cell in row.items()} for row in csv.DictReader(stream)]


def _read(cell: str) -> Any:
    try:
        return json.loads(cell or "null")
    except ValueError:
        return cell


def _written(value: Any) -> str:
    if isinstance(value, float | np.floating):
        value = float(f"{value:.{DIGITS}g}")
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def repeat(name: str, key: Row, seeds: int, run: Callable[[int], Row]) -> list[Row]:
    """One row for each seed, run only if it is not stored. Delete the file to start afresh."""
    ROWS.mkdir(exist_ok=True)
    known = {row["seed"]: row for row in stored(name) if key.items() <= row.items()}
    for seed in range(seeds):
        if seed not in known:
            row = known[seed] = key | {"seed": seed} | run(seed)
            columns = list(next(iter(stored(name)), row))
            with open(ROWS / f"{name}.csv", "a", newline="", encoding="utf-8") as stream:
                writer = csv.DictWriter(stream, columns, lineterminator="\n")
                if not stream.tell():
                    writer.writeheader()
                writer.writerow({column: _written(value) for column, value in row.items()})
    return [known[seed] for seed in range(seeds)]


def column(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def mean_and_error(values: np.ndarray, digits: int = 3) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as it is made."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"

    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
    print()
