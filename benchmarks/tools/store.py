"""Rows of results, kept in benchmarks/rows so that a long benchmark can be stopped and go on."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from benchmarks import ROOT

Row = dict[str, Any]
ROWS = ROOT / "benchmarks" / "rows"
DIGITS = 7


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
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _append(name: str, row: Row) -> None:
    """A row with a new column makes the file be written afresh."""
    old = stored(name)
    columns = list(dict.fromkeys([*(old[0] if old else ()), *row]))
    grown = not old or len(columns) > len(old[0])
    with open(ROWS / f"{name}.csv", "w" if grown else "a", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, columns, lineterminator="\n")
        if grown:
            writer.writeheader()
        for each in [*old, row] if grown else [row]:
            writer.writerow({column: _written(value) for column, value in each.items()})


def repeat(name: str, key: Row, seeds: int, run: Callable[[int], Row]) -> list[Row]:
    """One row for each seed, run only if it is not stored. Delete the file to start afresh."""
    ROWS.mkdir(exist_ok=True)
    known = {row["seed"]: row for row in stored(name) if key.items() <= row.items()}
    for seed in range(seeds):
        if seed not in known:
            row = known[seed] = key | {"seed": seed} | run(seed)
            _append(name, row)
    return [known[seed] for seed in range(seeds)]


def column(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def mean_and_error(values: np.ndarray, digits: int = 3) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def publish(name: str, text: str) -> None:
    """Put the text between the marks `<!-- NAME -->` and `<!-- end -->` in the manual."""
    marked = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.S)
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        old = page.read_text(encoding="utf-8")
        new = marked.sub(lambda found: f"{found[1]}\n{text}\n\n{found[2]}", old)
        if new != old:
            page.write_text(new, encoding="utf-8")


def show(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, and put it in its place in the manual if it has one."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"

    lines = ["| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|"]
    lines += ["| " + " | ".join(map(cell, row)) + " |" for row in rows]
    print(*lines, "", sep="\n", flush=True)
    publish(name, "\n".join(lines))
