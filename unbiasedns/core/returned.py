"""What a user's function returns, read as its own library means it.

`np.array` would read a masked value as 0 and drop a unit's scale. The libraries are recognised by
their methods, so none of them is imported.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError

# The name and shape of each quantity, in the order of their columns.
Layout = tuple[tuple[str, tuple[int, ...]], ...]
Parsed = tuple[Array, Array, Layout]  # values (n,), derived quantities (n, b), and their layout

# A value at or below this is a stand-in for -inf.
FORBIDDEN = -1e20
# A system's margins are kept as the derived quantity of this name.
MARGINS = "margins"
# A likelihood of data keeps χ², with its expected mean and variance, as its last derived quantity.
# It has this name, and users do not see it.
CHI2 = "unbiasedns chi2"
# A float holds every integer up to this.
EXACT_INTEGERS = 2**53


def width(layout: Layout) -> int:
    """Return the number of columns that some quantities take.

    Parameters
    ----------
    layout
        The name and shape of each.
    """
    return sum(math.prod(shape) for _, shape in layout)


def column_names(layout: Layout) -> list[str]:
    """Return a name for each column, such as "a[0,1]" for an entry of an array.

    Parameters
    ----------
    layout
        The name and shape of each quantity.
    """
    return [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, shape in layout
        for index in np.ndindex(shape)
    ]


def is_named(column: str, name: str) -> bool:
    """Say whether a column is a quantity, or an entry of it.

    Parameters
    ----------
    column
        Its name, as `column_names` gives it.
    name
        Of the quantity.
    """
    return column == name or column.startswith(f"{name}[")


def by_name(layout: Layout, columns: Array) -> dict[str, Any]:
    """Split columns into named quantities, each (..., *shape).

    Parameters
    ----------
    layout
        The name and shape of each.
    columns
        (..., b).
    """
    named, start = {}, 0
    for name, shape in layout:
        stop = start + math.prod(shape)
        named[name] = columns[..., start:stop].reshape(columns.shape[:-1] + shape)[()]
        start = stop
    return named


def numbers(item: Any, source: str, units: dict[str, str] | None = None) -> Array:
    """Return a new array of floats, with NaN for what is masked or missing.

    A quantity with a dimension is refused, unless `units` is given; it is then taken in its own
    unit, which must never change.

    Parameters
    ----------
    item
        What the user's function returned.
    source
        The start of a message.
    units
        Those seen so far, which are added to.
    """
    if isinstance(item, float) or (type(item) is np.ndarray and item.dtype == float):
        return np.array(item)
    if isinstance(item, list | tuple):
        plain = all(isinstance(part, float) for part in item)
        return np.array(item, float) if plain else _stacked(item, source, units)
    item = _without_unit(item, source, units)
    if hasattr(item, "detach"):  # torch, which has types that NumPy lacks
        item = item.detach().cpu()
        item = (item.double() if item.is_floating_point() else item).numpy()
    elif hasattr(item, "isna") and hasattr(item, "to_numpy"):  # pandas, with its own missing value
        item = np.ma.array(item.fillna(0).to_numpy().tolist(), mask=np.asarray(item.isna()))
    elif type(item).__name__ == "NAType":
        item = np.nan
    masked = item.mask if hasattr(item, "filled") else False
    try:
        array = np.array(getattr(item, "unmasked", item))
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" and "float" not in array.dtype.name:  # as JAX's bfloat16
        raise ModelError(f"{source} {item!r:.80}; it must be real numbers")
    floats = array.astype(float)
    if array.dtype.kind in "iu" and units is not None:
        large = np.abs(floats) >= EXACT_INTEGERS
        if array[large].tolist() != floats[large].tolist():
            raise ModelError(
                f"{source} the integer {array[large].max()}, which a float would round; return it "
                "in two parts, as divmod(n, 10**9) gives, or return an index into your table"
            )
    return np.where(masked, np.nan, floats)


def _stacked(items: Any, source: str, units: dict[str, str] | None) -> Array:
    """A derived quantity may be None at some of the points."""
    parts = [None if i is None and units is not None else numbers(i, source, units) for i in items]
    shapes = {part.shape for part in parts if part is not None} or {()}
    if len(shapes) > 1:
        raise ModelError(f"{source} parts of the shapes {sorted(shapes)}; they must all have one")
    missing = np.full(shapes.pop(), np.nan)
    return np.array([missing if part is None else part for part in parts])


def unit_of(item: Any) -> Any:
    """Return the unit of a quantity or of a table's column; None if it has none."""
    if not any(hasattr(type(item), name) for name in ("to_value", "m_as", "quantity")):
        return None
    return getattr(item, "unit", getattr(item, "units", None))


def _without_unit(item: Any, source: str, units: dict[str, str] | None) -> Any:
    if hasattr(item, "quantity") and getattr(item, "unit", None) is not None:  # a table's column
        return np.ma.array(_without_unit(item.quantity, source, units), mask=np.ma.getmask(item))
    convert = getattr(type(item), "to_value", None) or getattr(type(item), "m_as", None)
    if convert is None or (unit := unit_of(item)) is None:
        return item
    try:
        return convert(item, "")
    except Exception:  # astropy, pint and unyt each have an error of their own
        if units is None:
            raise ModelError(
                f"{source} a quantity in {unit}; it must be a pure number, so divide by a unit"
            ) from None
    if units.setdefault(source, str(unit)) != str(unit):
        raise ModelError(f"{source} in {units[source]} and then in {unit}; keep to one unit")
    return convert(item, unit)


def margins_of(output: Any) -> tuple[Array, Mapping[str, Any]]:
    """Split a system's output into its margins, as they lie, and its derived quantities."""
    named = isinstance(output, tuple) and len(output) > 1 and isinstance(output[-1], Mapping)
    derived, given = (output[-1], output[:-1]) if named else ({}, output)
    given = given[0] if named and len(given) == 1 else given
    given = tuple(given.values()) if isinstance(given, Mapping) else given
    return numbers(given, "the score returned"), derived


def _of_system(
    output: Any, system: str, n: int | None, points_axis: Callable[[Array], int]
) -> tuple[Array, dict[str, Any]]:
    """Return the score of a system, and its derived quantities with the margins first."""
    margins, derived = margins_of(output)
    if n and margins.ndim == 2 and points_axis(margins) == 1:
        margins = margins.T
    if n == 1 and margins.ndim == 1:
        margins = margins[None]
    if margins.ndim > 1 + bool(n) or not margins.size or (n and margins.shape[:1] != (n,)):
        wanted = f"shape ({n}, margins) for {n} points" if n else "one number for each margin"
        raise ModelError(f"the score returned shape {margins.shape}; a system needs {wanted}")
    if MARGINS in derived:
        raise ModelError(f"a system keeps its margins as {MARGINS!r}; give yours another name")
    margins = margins.reshape((n, -1) if n else -1)
    score = margins.max(axis=-1) if system == "series" else margins.min(axis=-1)
    return score, {MARGINS: margins, **derived}


def parse(
    output: Any,
    role: str,
    n: int | None,
    units: dict[str, str],
    system: str = "",
    points_axis: Callable[[Array], int] = lambda margins: 0,
) -> Parsed:
    """Read the output for n points; n is None for a function that takes a single one.

    `points_axis` says along which axis a system's table of margins has its points.
    """
    derived: Mapping[str, Any] = {}
    if system:
        output, derived = _of_system(output, system, n, points_axis)
    elif isinstance(output, tuple) and output:
        output, *rest = output
        named = len(rest) == 1 and isinstance(rest[0], Mapping)
        derived = rest[0] if named else {f"blob{i}": item for i, item in enumerate(rest)}
    value, rows = numbers(output, f"the {role} returned"), n or 1
    if value.size != rows:
        wanted = f"shape ({n},) for {n} points, as vectorized=True" if n else "one number"
        hint = ", or margins with system=" * (role == "score")
        raise ModelError(f"the {role} returned shape {value.shape}; it must return {wanted}{hint}")
    for item in (output, *derived.values()) if n else ():
        require_rows_in_order(item, f"the {role} returned")
    # Whatever stands in for the derived quantities of a forbidden point is of no use to anyone.
    if all(item is None for item in derived.values()) or not (value > FORBIDDEN).any():
        return value.reshape(rows), np.zeros((rows, 0)), ()
    arrays = {
        str(name): numbers(item, f"the derived quantity {name!r} was", units)
        for name, item in derived.items()
    }
    for name, array in arrays.items():
        if n and array.shape[:1] != (n,):
            raise ModelError(
                f"the derived quantity {name!r} has shape {array.shape}; with vectorized=True it "
                f"needs one row for each of the {n} points"
            )
    layout = tuple((name, array.shape[bool(n) :]) for name, array in arrays.items())
    extra = np.concatenate([array.reshape(rows, -1) for array in arrays.values()], axis=1)
    return value.reshape(rows), extra, layout


def require_rows_in_order(item: Any, source: str) -> None:
    """pandas matches rows by their labels, and we match them by their places."""
    if hasattr(item, "iloc"):
        labels, places = list(item.index), list(range(len(item)))
        if labels != places and set(labels) == set(places):
            raise ModelError(
                f"{source} a pandas object whose index is out of order; return its sort_index() "
                "if the labels number the points, or its to_numpy() if the rows are in order"
            )


def stack(outputs: list[Any]) -> Parsed:
    """The outputs for single points, each a float or already parsed, as those of a block."""
    if len(outputs) == 1:  # as every block is, of a run that has a checkpoint
        return (
            (np.array(outputs), np.zeros((1, 0)), ())
            if isinstance(outputs[0], float)
            else outputs[0]
        )
    parsed = {i: output for i, output in enumerate(outputs) if not isinstance(output, float)}
    layout = common_layout([layout for _, _, layout in parsed.values()])
    extra = np.full((len(outputs), width(layout)), np.nan)
    for i, (value, row, _) in parsed.items():
        outputs[i], extra[i, : row.shape[1]] = value[0], row[0]
    return np.array(outputs), extra, layout


def common_layout(layouts: list[Layout]) -> Layout:
    """Return the one layout of the points that returned derived quantities, or raise ModelError.

    Parameters
    ----------
    layouts
        One for each point or block; empty where there were none.
    """
    distinct = list(dict.fromkeys(layout for layout in layouts if layout))
    counts = [layout[0][1] for layout in distinct if layout[0][0] == MARGINS]
    if len(set(counts)) > 1:
        raise ModelError(
            f"the number of margins changed from {math.prod(counts[0])} to "
            f"{math.prod(next(c for c in counts if c != counts[0]))}; return the same margins, in "
            "the same order, at every point"
        )
    if len(distinct) > 1:
        raise ModelError(
            f"the derived quantities changed from {dict(distinct[0])} to {dict(distinct[1])}; "
            "return the same names and shapes, in the same order, at every point"
        )
    return distinct[0] if distinct else ()


def leading_columns(layout: Layout, smaller: Layout) -> list[int]:
    """Return the first columns of each quantity.

    A variable may have fewer coordinates than values, as a correlation matrix has.

    Parameters
    ----------
    layout
        The name and shape of each.
    smaller
        The same names, with the sizes that are wanted.
    """
    starts = np.cumsum([0, *(width((entry,)) for entry in layout)]).tolist()
    sizes = [width((entry,)) for entry in smaller]
    return [i for start, n in zip(starts, sizes, strict=False) for i in range(start, start + n)]
