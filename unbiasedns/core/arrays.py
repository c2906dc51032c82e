"""The array type, and sums and resampling of weights that are held as logarithms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def centre(points: Array) -> Array:
    """Return the mean (d,), in a half or a third of the time of NumPy's own.

    Parameters
    ----------
    points
        (n, d).
    """
    return np.einsum("ij->j", points) / len(points)


def spread(points: Array) -> Array:
    """Return the standard deviation (d,), faster than NumPy's own.

    Parameters
    ----------
    points
        (n, d).
    """
    offsets = points - centre(points)
    return np.sqrt(np.einsum("ij,ij->j", offsets, offsets) / len(points))


def times(matrices: Array, vectors: Array) -> Array:
    """Return each matrix times its vector, (n, a).

    Parameters
    ----------
    matrices
        (n, a, b).
    vectors
        (n, b).
    """
    return np.einsum("nij,nj->ni", matrices, vectors)


def combined(weights: Array, rows: Array) -> Array:
    """Return the weighted sum (n, b) of each set of rows.

    Parameters
    ----------
    weights
        (n, a).
    rows
        (n, a, b).
    """
    return np.einsum("ni,nij->nj", weights, rows)


def solved(matrices: Array, vectors: Array) -> Array:
    """Return the inverse of each matrix times its vector, (n, d).

    Parameters
    ----------
    matrices
        (n, d, d).
    vectors
        (n, d).
    """
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def subset(points: Array, rows: Array) -> Array:
    """Return some rows, laid out so that sums over the points run along memory.

    Parameters
    ----------
    points
        (n, d).
    rows
        (m,) indices.
    """
    return points.T.take(rows, axis=1).T


def padded(rows: Array, size: int | None) -> Array:
    """Repeat the last row until there are enough.

    Parameters
    ----------
    rows
        (n, ...).
    size
        How many are wanted; None leaves them as they are.
    """
    return rows if size is None else rows[np.minimum(np.arange(size), len(rows) - 1)]


def log_sum(log_terms: Array) -> float:
    """Return ln Σ exp(terms). SciPy's version costs thirty times more on short arrays.

    Parameters
    ----------
    log_terms
        (n,), which may be empty.
    """
    top = log_terms.max(initial=-np.inf)
    if not np.isfinite(top):
        return float(top)
    return float(top + np.log(np.exp(log_terms - top).sum()))


def log_of(x: Array) -> Array:
    """Return ln max(x, 0), with no warning at zero.

    Parameters
    ----------
    x
        Of any shape.
    """
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0))


def normalise(log_weights: Array) -> Array:
    """Return the logarithms of weights that sum to 1. A huge offset costs no digits.

    Parameters
    ----------
    log_weights
        (n,). If all are -inf they are returned as they are.
    """
    top = log_weights.max(initial=-np.inf)
    if top == -np.inf:
        return log_weights
    return (log_weights - top) - log_sum(log_weights - top)


def effective_size(log_weights: Array) -> float:
    """Return Kish's effective sample size, (Σw)² / Σw².

    Parameters
    ----------
    log_weights
        (n,), with any offset.
    """
    squares = (np.exp(normalise(log_weights)) ** 2).sum()
    return float(1 / squares) if squares else 0.0


def weighted_quantiles(values: Array, weights: Array, q: Array) -> Array:
    """Return quantiles of a weighted sample. Each is one of its values.

    Parameters
    ----------
    values, weights
        (n,). The weights need not sum to 1.
    q
        (m,) shares, from 0 to 1.
    """
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order[np.searchsorted(cumulative[:-1], q * cumulative[-1])]]


def evenly(among: int, n: int, rng: np.random.Generator) -> Array:
    """Return indices that are as evenly spread as may be, in random order.

    Parameters
    ----------
    among
        They are below this.
    n
        How many.
    rng
        The source of randomness.
    """
    return rng.permutation(resample(np.zeros(among), n, rng))


def resample(log_weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Return the indices of equally weighted draws, by systematic resampling, in random order.

    Parameters
    ----------
    log_weights
        (m,), with any offset. If all are -inf there are no draws.
    n
        How many draws.
    rng
        The source of randomness.
    """
    cumulative = np.cumsum(np.exp(normalise(log_weights)))
    if not n or not cumulative.any():
        return np.zeros(0, int)
    grid = (rng.random() + np.arange(n)) * (cumulative[-1] / n)
    return rng.permutation(np.searchsorted(cumulative[:-1], grid, side="right"))


def just_above(value: float) -> float:
    """Return the next float.

    Beside zero it is a normal one, as some libraries flush the others to 0.

    Parameters
    ----------
    value
        The float to exceed.
    """
    return float(np.nextafter(value, np.inf) if abs(value) > 1e-290 else value + 1e-290)
