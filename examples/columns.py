"""Read numeric columns from a text table, however it was saved. Shared by the examples."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

Columns = dict[int, Sequence[str]]  # each usual position, and the names that the column may have

MAX_BYTES = 50_000_000
TOTAL = 1e-4  # how near to the sum of a column its rounded total lies
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)")
QUOTED = re.compile(r'"[^"]*"')
UNIT = re.compile(r"\([^)]*\)|\[[^\]]*\]")
# A unit of speed may also follow a name with no brackets, as in rv_kms.
BARE_UNIT = re.compile(r"(^|[ _])[kc]?m ?(/ ?s|_?s|s\^?-1|ps)$", re.IGNORECASE)
SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|median)\b", re.IGNORECASE)
COMMENT = "#", "%", "!", "//"


class TableError(ValueError):
    """A table cannot be read; the message names the file, the line and the cause."""


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise TableError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Digits are the same in every 8-bit code page, and a label that cannot be read is refused.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise TableError(f"{path} is not a text table; save it as UTF-8 text or CSV")
    return text.replace("\N{MINUS SIGN}", "-")


def split(line: str) -> list[str]:
    """The cells of one line. A comma separates only where no semicolon or tab does."""
    present = [separator for separator in ";\t|," if separator in QUOTED.sub("", line)]
    ways = [next(csv.reader([line], delimiter=s, skipinitialspace=True)) for s in present]
    # One that leaves no number whole is only part of a cell's text.
    ways.sort(key=lambda cells: all(number(cell.replace(",", ".")) is None for cell in cells))
    if ways:
        return [cell.strip() for cell in ways[0]]
    # A unit belongs to the name before it, whatever spaces it holds.
    joined = re.sub(rf"\s*({UNIT.pattern})", lambda unit: re.sub(r"\s+", "", unit[1]), line)
    cells = re.findall(r'"[^"]*"|\S+', joined)
    return [cell.strip('"') for cell in cells]


def number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


@dataclass
class Table:
    header: list[str]  # the first word of each column's name, in lower case; empty if none
    rows: list[list[str]]
    used: list[int]  # the positions of the columns that were asked for
    numbers: np.ndarray  # one row for each of those
    units: list[str]  # of each of those, as the header gives them; empty if it does not

    def labels(self, names: Sequence[str]) -> list[str] | None:
        """The column with one of these names, or else one of a few words, often repeated."""
        spare = [i for i in range(min(map(len, self.rows))) if i not in self.used]
        columns = {i: [row[i] for row in self.rows] for i in spare}
        named = [i for i in spare if i < len(self.header) and self.header[i] in names]
        worded = [
            i
            for i, cells in columns.items()
            if all(cell and number(cell) is None for cell in cells)
            and 1 < len(set(cells)) <= len(cells) / 2
        ]
        return next((_one_spelling(columns[i]) for i in named + worded), None)


def _one_spelling(labels: list[str]) -> list[str]:
    """Labels that differ only in case, Unicode form or a last full stop become the first."""
    if unread := [label for label in labels if "\N{REPLACEMENT CHARACTER}" in label]:
        raise TableError(f"the label {unread[0]!a} cannot be read; save the table as UTF-8")
    first: dict[str, str] = {}
    keys = (unicodedata.normalize("NFKC", label).casefold().rstrip(".") for label in labels)
    return [first.setdefault(key, label) for key, label in zip(keys, labels, strict=True)]


def read_columns(path: Path, columns: Columns) -> np.ndarray:
    return read_table(path, columns).numbers


def read_table(path: Path, columns: Columns) -> Table:
    """Comments, lines of words above the data, and rows of totals or means are skipped."""
    above, rows = list[list[str]](), dict[int, list[str]]()
    for line_number, line in enumerate(read_text(path).splitlines(), start=1):
        if failed := SPREADSHEET_ERROR.search(line):  # which would pass for a comment
            raise TableError(f"{path}, line {line_number}: a cell holds the error {failed[0]}")
        comment = line.lstrip().startswith(COMMENT)
        cells = split(line.lstrip(" #%!/") if comment else re.sub(r'#[^"]*$', "", line))
        picked = [cells[i].replace(",", ".") for i in columns if i < len(cells)]
        if not rows and (comment or all(number(cell) is None for cell in picked)):
            above.append(cells)
        elif any(cells) and not comment and not any(map(SUMMARY.match, cells[:1])):
            rows[line_number] = cells
    if not rows:
        wanted = ", ".join(f"{names[0]} in column {i + 1}" for i, names in columns.items())
        raise TableError(f"{path} has no rows of numbers; expected {wanted}")
    width = len(next(iter(rows.values())))
    indexed = _is_row_index([cells[0] for cells in rows.values()])
    # R and pandas print the rows' labels, and no name above them.
    unnamed = len({len(cells) for cells in rows.values()}) == 1 and (indexed or _is_text(rows))
    above = [[""] * (unnamed and len(cells) == width - 1) + cells for cells in above]
    names = [[_name(cell) for cell in cells] for cells in above]
    header, used = _positions(path, names, columns, width, indexed)
    units = _units(above[names.index(header) :] if header else [], used, width)
    numbers = np.array([_row(path, n, cells, used, columns) for n, cells in rows.items()])
    if len(numbers) > 3 and np.isclose(numbers[-1], numbers[:-1].sum(axis=0), TOTAL, 0).sum() > 1:
        raise TableError(f"{path}, line {max(rows)}: this looks like a row of totals; remove it")
    return Table(header, list(rows.values()), used, numbers.T, units)


def _name(cell: str) -> str:
    """Its first word in lower case, without a unit."""
    return (BARE_UNIT.sub("", UNIT.sub("", cell)).lower().split() or [""])[0]


def _is_row_index(cells: list[str]) -> bool:
    """Whether a column holds distinct whole numbers, as the labels of a table's rows do."""
    return all(cell.isdigit() for cell in cells) and len(set(cells)) == len(cells)


def _is_text(rows: dict[int, list[str]]) -> bool:
    return all(number(cells[0]) is None for cells in rows.values())


def _units(lines: list[list[str]], used: list[int], width: int) -> list[str]:
    """From the header, which is the first of the lines; or else from a line of units beneath it."""

    def unit(position: int) -> str:
        for k, cells in enumerate(lines):
            cell = (
                cells[position] if position < len(cells) and (not k or len(cells) == width) else ""
            )
            if found := UNIT.search(cell) or BARE_UNIT.search(cell):
                return found[0].strip("()[] _")
        return ""

    return [unit(position) for position in used]


def _positions(
    path: Path, above: list[list[str]], columns: Columns, width: int, indexed: bool
) -> tuple[list[str], list[int]]:
    """The header, and where each column is: by name as far as the names are known."""

    def found(header: list[str]) -> list[int | None]:
        places = ([i for i, c in enumerate(header) if c in names] for names in columns.values())
        return [matches[0] if matches else None for matches in places]

    # A title may hold one of the names, but it has not one word for each column.
    headers = [h for h in reversed(above) if len(h) == width or None not in found(h)]
    header = min(headers, key=lambda h: found(h).count(None), default=[])
    places = found(header)
    spare = [i for i, name in enumerate(header) if name and i not in places]
    if places.count(None) == len(spare) == 1:
        return header, [spare[0] if place is None else place for place in places]
    if None not in places:
        return header, [place for place in places if place is not None]
    shift = int(indexed and len(header) == width and not header[0])
    if shift and all(p in (None, usual + 1) for p, usual in zip(places, columns, strict=True)):
        return header, [usual + 1 for usual in columns]
    if all(place in (None, usual) for place, usual in zip(places, columns, strict=True)):
        return header, list(columns)
    names = list(columns.values())[places.index(None)]
    raise TableError(
        f"{path}: its header {header} does not say which column is the {names[0]}; call that one "
        f"of {', '.join(names)}"
    )


def _row(path: Path, line: int, cells: list[str], used: list[int], columns: Columns) -> list[float]:
    row = []
    for position, names in zip(used, columns.values(), strict=True):
        cell = cells[position] if position < len(cells) else ""
        value = number(cell)
        if value is None or not math.isfinite(value):
            raise TableError(
                f"{path}, line {line}: column {position + 1} ({names[0]}) should be a finite "
                f"number with a decimal point, but is {cell!r}"
            )
        row.append(value)
    return row
