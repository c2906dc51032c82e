"""Read named columns of numbers from a text table, for the examples. What is unclear is refused."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

# The names that each column may have, by its position in a table that has no header.
Columns = Mapping[int, Sequence[str]]

MAX_BYTES = 50_000_000
UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
SUMMARY = r"((grand|sub) ?)?(totals?|sum|mean|average|median)\b"


class TableError(ValueError):
    """A table cannot be read; the message names the file and the cause."""


def read_table(path: Path, columns: Columns) -> tuple[pd.DataFrame, list[str]]:
    """Return a table whose first columns are the wanted ones, as numbers; and the unit of each.

    The header is the first line, which may begin with #. The other columns keep their names, in
    lower case, and stay text. The index holds the line numbers.
    """
    cells = _cells(path, {name for known in columns.values() for name in known})
    header = cells.iloc[0].str.lower()
    names = header.str.replace(UNIT, "", regex=True).tolist()
    found = [[i for i, name in enumerate(names) if name in known] for known in columns.values()]
    used, units = list(columns), [""] * len(columns)
    if _numbers(header).isna().all():
        for places, known in zip(found, columns.values(), strict=True):
            if len(places) != 1:
                raise TableError(
                    f"{path}: its first line, {names}, must name one column {' or '.join(known)}"
                )
        used = [places[0] for places in found]
        units = header.iloc[used].str.extract(UNIT)[0].fillna("").tolist()
        cells = cells.iloc[1:].set_axis(names, axis=1)
    elif cells.shape[1] <= max(used) or _numbers(header)[max(used) + 1 :].notna().any():
        raise TableError(
            f"{path} has {cells.shape[1]} columns and no header; add one that names them: "
            + ", ".join(known[0] for known in columns.values())
        )
    if cells.empty:
        raise TableError(f"{path} has no rows of numbers")
    wanted = cells.iloc[:, used].set_axis([known[0] for known in columns.values()], axis=1)
    numbers = wanted.apply(_numbers)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        raise TableError(
            f"{path}, line {cells.index[row]}: the {wanted.columns[column]} should be a finite "
            f"number with a decimal point, but is {wanted.iloc[row, column]!r}"
        )
    totals = cells.iloc[:, 0].str.match(SUMMARY, case=False).to_numpy(copy=True)
    sums = np.isclose(numbers.iloc[-1], numbers.iloc[:-1].sum(), rtol=1e-4, atol=0)
    totals[-1] |= len(numbers) > 3 and sums.sum() > 1
    if totals.any():
        line = cells.index[totals.argmax()]
        raise TableError(f"{path}, line {line}: this looks like a row of totals; remove it")
    others = cells.iloc[:, np.setdiff1d(range(cells.shape[1]), used)]
    return pd.concat([numbers, others], axis=1), units


def read_columns(path: Path, columns: Columns) -> np.ndarray:
    """Return the wanted columns alone, one in each row of an array."""
    return read_table(path, columns)[0].iloc[:, : len(columns)].to_numpy().T


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(float)


def _cells(path: Path, names: set[str]) -> pd.DataFrame:
    """Split the file into text cells, by line number, without comments and empty rows."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise TableError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise TableError(f"{path} is not UTF-8 text; save it as that") from None
    lines = pd.Series(
        text.replace("\N{MINUS SIGN}", "-").split("\n"), range(1, text.count("\n") + 2)
    )
    lines = lines[lines.str.strip(" \t,;|") != ""]
    # A spreadsheet's #N/A is no comment. The last comment above bare numbers may be their header.
    comments = lines.str.match(r"\s*#(?!N/A|[A-Z/0]+[!?])")
    if comments.all():
        raise TableError(f"{path} has no rows of numbers")
    above, lines = lines[: comments.argmin()].tail(1).str.lstrip(" #"), lines[~comments]
    separator = next((s for s in ";\t|," if s in lines.iloc[0]), r"\s+")
    cells = _split(path, lines, separator)
    named = len(above) and names & set(re.findall(r"\w+", above.iloc[0].lower()))
    if named and _numbers(cells.iloc[0]).notna().any():
        header = _split(path, above, separator).reindex(columns=cells.columns, fill_value="")
        cells = pd.concat([header, cells])
    return cells


def _split(path: Path, lines: pd.Series, separator: str) -> pd.DataFrame:
    stream = io.StringIO("\n".join(lines))
    try:
        cells = pd.read_csv(stream, sep=separator, header=None, dtype=str, keep_default_na=False)
    except pd.errors.ParserError as error:
        raise TableError(
            f"{path}: a row has more columns than line {lines.index[0]}; begin a title or a note "
            f"with #, and put no spaces in a name ({str(error).strip()})"
        ) from None
    if len(cells) != len(lines):
        raise TableError(f"{path} has a quoted cell that spans lines; keep each row on one")
    return cells.set_axis(lines.index).fillna("").apply(lambda column: column.str.strip())
