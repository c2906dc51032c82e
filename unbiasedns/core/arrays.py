"""The array type, and sums and resampling of weights that are held as logarithms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def centre(points: Array) -> Array:
    """The mean of points (n, d), in a half or a third of the time of NumPy's own."""
    return np.einsum("ij->j", points) / len(points)


def spread(points: Array) -> Array:
    """Their standard deviation, likewise."""
    offsets = points - centre(points)
    return np.sqrt(np.einsum("ij,ij->j", offsets, offsets) / len(points))


def times(matrices: Array, vectors: Array) -> Array:
    """Return each matrix (n, a, b) times its vector (n, b)."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def combined(weights: Array, rows: Array) -> Array:
    """Return the sum (n, b) of each set of rows (n, a, b), with its weights (n, a)."""
    return np.einsum("ni,nij->nj", weights, rows)


def solved(matrices: Array, vectors: Array) -> Array:
    """Return the inverse of each matrix (n, d, d) times its vector (n, d)."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def subset(points: Array, rows: Array) -> Array:
    """Rows of (n, d) by their indices, laid out so that sums over the points run along memory."""
    return points.T.take(rows, axis=1).T


def padded(rows: Array, size: int | None) -> Array:
    """With the last row repeated, up to so many rows."""
    return rows if size is None else rows[np.minimum(np.arange(size), len(rows) - 1)]


def log_sum(log_terms: Array) -> float:
    """ln Σ exp(terms). SciPy's version costs thirty times more on the short arrays of a round."""
    top = log_terms.max(initial=-np.inf)
    if not np.isfinite(top):
        return float(top)
    return float(top + np.log(np.exp(log_terms - top).sum()))


def log_of(x: Array) -> Array:
    """ln max(x, 0), with no warning at zero."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0))


def normalise(log_weights: Array) -> Array:
    """Logarithms of weights that sum to 1, shifted first so that a huge offset costs no digits."""
    top = log_weights.max(initial=-np.inf)
    if top == -np.inf:
        return log_weights
    return (log_weights - top) - log_sum(log_weights - top)


def effective_size(log_weights: Array) -> float:
    """Kish's effective sample size, (Σw)² / Σw²."""
    squares = (np.exp(normalise(log_weights)) ** 2).sum()
    return float(1 / squares) if squares else 0.0


def weighted_quantiles(values: Array, weights: Array, q: Array) -> Array:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order[np.searchsorted(cumulative[:-1], q * cumulative[-1])]]


def evenly(among: int, n: int, rng: np.random.Generator) -> Array:
    """Return n indices below `among`, as evenly spread as may be, in random order."""
    return rng.permutation(resample(np.zeros(among), n, rng))


def resample(log_weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Indices of n equally weighted draws, by systematic resampling, in random order."""
    cumulative = np.cumsum(np.exp(normalise(log_weights)))
    if not n or not cumulative.any():
        return np.zeros(0, int)
    grid = (rng.random() + np.arange(n)) * (cumulative[-1] / n)
    return rng.permutation(np.searchsorted(cumulative[:-1], grid, side="right"))


def just_above(value: float) -> float:
    """The next float. Beside zero it is a normal one, as some libraries flush the others to 0."""
    return float(np.nextafter(value, np.inf) if abs(value) > 1e-290 else value + 1e-290)
