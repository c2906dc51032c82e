"""Data, errors and predictions as plain arrays in one unit. A complaint names the first bad row."""

import numbers as scalars
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.returned import numbers, unit_of

# A covariance may differ from its transpose by this share of the errors, as a printed one does.
ASYMMETRY = 1e-5


@dataclass(frozen=True)
class Observations:
    """The data, with what is needed to line other arrays up with them.

    Attributes
    ----------
    values : ndarray
        (m,) flattened, in the data's own unit.
    shape : tuple of int
        As they were given.
    unit
        Of astropy, pint or unyt; None for pure numbers.
    index
        That of a pandas object, or None.
    """

    values: Array
    shape: tuple[int, ...]
    unit: Any = None
    index: Any = None

    @staticmethod
    def of(given: Any, name: str) -> "Observations":
        """Read an array, a column or a quantity, which messages call by this name."""
        values = _floats(given, name, unit := unit_of(given))
        if not values.size or not values.ndim:
            raise ValueError(f"{name} must be an array with at least one row, not {given!r:.80}")
        data = Observations(values.ravel(), values.shape, unit, _index_of(given))
        data.require_finite(data.values, name)
        return data

    def read(self, given: Any, name: str, power: int = 1) -> Array:
        """Return something that goes with the data as floats, in a power of the data's unit.

        A plain number is taken to be in that unit already.
        """
        if type(given) is np.ndarray and given.dtype == float:
            return given
        index = _index_of(given)
        if index is not None and self.index is not None and _is_shuffled(index, self.index):
            row = int(np.argmax(index != self.index))
            raise ValueError(
                f"row {row} of {name} has the label {index[row]!r}, where the data have "
                f"{self.index[row]!r}; put both in one order"
            )
        return _floats(given, name, None if self.unit is None else self.unit**power)

    def errors(self, sigma: Any) -> Array:
        """Return the standard deviations (m,), from one number or one for each datum."""
        values = self.read(sigma, "sigma")
        if values.ndim and not self.is_shaped(values.shape):
            raise ValueError(f"sigma {self.mismatch(values.shape)}; give one number, or one each")
        values = np.broadcast_to(values.ravel(), self.values.shape).copy()
        self.require_finite(values, "sigma")
        self.require(values > 0, values, "sigma", "errors must be positive")
        return values

    def cholesky(self, cov: Any) -> Array:
        """Return the lower triangular factor (m, m) of the data's covariance."""
        from scipy.linalg.lapack import dpotrf

        matrix, m = self.read(cov, "cov", power=2), len(self.values)
        if matrix.shape != (m, m):
            raise ValueError(
                f"cov has shape {matrix.shape}, and {m} data need ({m}, {m}); give errors that are "
                "independent as sigma"
            )
        _require_entries(np.isfinite(matrix), "is masked, missing or infinite")
        scale = np.sqrt(np.abs(matrix.diagonal()))
        symmetric = np.abs(matrix - matrix.T) <= ASYMMETRY * np.outer(scale, scale)
        _require_entries(symmetric, "differs from its transpose")
        factor, failed = dpotrf(matrix, lower=True, clean=True)
        if failed:
            raise ValueError(
                f"cov is not positive definite: row {failed - 1} has no variance left, given the "
                "rows before it. Check for a repeated datum, or a correlation of 1 or more"
            )
        return np.asarray(factor)

    def is_shaped(self, shape: tuple[int, ...]) -> bool:
        """Say whether an array of this shape has one entry for each datum."""
        return shape in (self.shape, self.values.shape)

    def mismatch(self, shape: tuple[int, ...]) -> str:
        """Describe a shape that is not the data's, with the first row that has no partner."""
        text = f"has shape {shape}, and the data have {self.shape}"
        if len(shape) == len(self.shape) == 1:
            return f"{text}, so row {min(shape[0], self.shape[0])} has no partner"
        return text

    def place(self, i: int) -> str:
        """Name a datum, by its number in the flattened array."""
        if len(self.shape) > 1:
            row, *rest = (int(k) for k in np.unravel_index(i, self.shape))
            return f"row {row}, column {', '.join(map(str, rest))}"
        labelled = self.index is not None and self.index[i] != i
        return f"row {i} (label {self.index[i]})" if labelled else f"row {i}"

    def require(
        self,
        good: Array,
        values: Array,
        name: str,
        remedy: str,
        error: Callable[[str], Exception] = ValueError,
    ) -> None:
        """Raise at the first of the values (..., m) that is not `good` (..., m)."""
        if good.all():
            return
        first = int(good.argmin())
        value = float(values.flat[first])
        shown = "masked, missing or NaN" if np.isnan(value) else f"{value:g}"
        raise error(f"{name} is {shown} in {self.place(first % len(self.values))}; {remedy}")

    def require_finite(self, values: Array, name: str) -> None:
        """Raise at the first of the values (m,) that is masked, missing or infinite."""
        remedy = "leave such rows out of the data, their errors and the model"
        self.require(np.isfinite(values), values, name, remedy)


def _floats(given: Any, name: str, unit: Any) -> Array:
    """Return floats in this unit, with NaN for what is masked or missing."""
    own = unit_of(given)
    if own is not None:
        given = _converted(given, name, own, unit)
    try:
        return numbers(given, f"{name} is")
    except ModelError as error:
        raise ValueError(_first_non_number(given, name) or str(error)) from None


def _converted(given: Any, name: str, own: Any, unit: Any) -> Any:
    if hasattr(given, "quantity"):  # a table's column, whose quantity has lost the mask
        values = _converted(given.quantity, name, own, unit)
        return np.ma.array(values, mask=np.ma.getmask(given))
    convert = getattr(given, "to_value", None) or given.m_as
    try:
        return convert("" if unit is None else unit)
    except Exception:  # astropy, pint and unyt each have an error of their own
        theirs = "no unit" if unit is None else f"a unit that calls for {unit}"
        raise ValueError(f"{name} is in {own}, and the data have {theirs}") from None


def _first_non_number(given: Any, name: str) -> str | None:
    """Describe the first entry that is no real number, such as text that stands for a gap."""
    entries = np.asarray(given, object)
    wrong = [i for i, entry in enumerate(entries.flat) if not isinstance(entry, scalars.Real)]
    if not (wrong and entries.ndim):
        return None
    # One word turns a whole column of a file into text.
    first = next((i for i in wrong if not _spells_a_number(entries.flat[i])), wrong[0])
    row = np.unravel_index(first, entries.shape)[0]
    return f"{name} is {entries.flat[first]!r:.40} in row {row}; it must be real numbers"


def _spells_a_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True


def _index_of(given: Any) -> Any:
    return given.index if hasattr(given, "iloc") else None


def _is_shuffled(index: Any, other: Any) -> bool:
    """pandas matches rows by their labels, and we match them by their places."""
    return len(index) == len(other) and not index.equals(other) and set(index) == set(other)


def _require_entries(good: Array, complaint: str) -> None:
    if not good.all():
        row, column = np.argwhere(~good)[0]
        raise ValueError(f"cov {complaint} in row {row}, column {column}")
