"""The `start=` argument: an earlier result, its path, another package's chain, or points."""

import os
from typing import Any

import numpy as np

from unbiasedns import chains
from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.inverse import states_of
from unbiasedns.core.returned import numbers
from unbiasedns.results import EvidenceResult, ProbabilityResult, Result, load

# A larger start is thinned to so many points.
MOST_POINTS = 1500


def start_states(start: Any, prior: Prior) -> Array | None:
    """Return the user's `start` as points (n, ndim) of the folded cube, in random order.

    Parameters
    ----------
    start
        A result, a path, a chain, a table or None.
    prior
        Points that it cannot give are left out.
    """
    if start is None:
        return None
    if not prior.in_cube:
        raise ValueError("start cannot be used with your own states; leave it out")
    start = load(start) if isinstance(start, str | os.PathLike) else start
    rng = np.random.default_rng(0)
    if isinstance(start, Result):
        x = _by_name(start.names, _points_of(start, rng), prior, rng)
    elif (chain := chains.read(start)) is not None:
        x = chain.x if chain.weights is None else chain.x[_picked(log_of(chain.weights), rng)]
        x = x if chain.names is None else _by_name(chain.names, x, prior, rng)
    elif hasattr(start, "keys") and set(start.keys()) & set(prior.names):
        names = [name for name in prior.names if name in start]
        columns = [numbers(start[name], "start has").ravel() for name in names]
        if len({len(column) for column in columns}) > 1:
            lengths = {name: len(column) for name, column in zip(names, columns, strict=True)}
            raise ValueError(f"start has columns of the lengths {lengths}; they must all have one")
        x = _by_name(names, np.column_stack(columns), prior, rng)
    else:
        x = np.atleast_2d(numbers(start, "start has"))
        x = x.T if len(prior.names) == 1 and len(x) == 1 else x
    if x.ndim != 2 or x.shape[1] != len(prior.names) or not len(x):
        raise ValueError(
            "start must be a result, its path, a chain, or points of shape (n, "
            f"{len(prior.names)}), not of shape {x.shape}; flatten a chain of several walkers first"
        )
    if len(faults := np.argwhere(~np.isfinite(x))):
        row, column = faults[0]
        raise ValueError(
            f"start has {prior.names[column]}={x[row, column]} in row {row}, counted from 0, and "
            f"{len(set(faults[:, 0]))} such row(s) in all; every value must be finite, so drop them"
        )
    return states_of(prior, x[rng.permutation(len(x))[:MOST_POINTS]])


def _picked(log_weights: Array, rng: np.random.Generator) -> Array:
    return np.unique(resample(log_weights, MOST_POINTS, rng))


def _points_of(result: Result, rng: np.random.Generator) -> Array:
    if isinstance(result, EvidenceResult):
        return result.samples[_picked(result.log_weights, rng)]
    if isinstance(result, ProbabilityResult):
        return result.samples
    return result.record.x[-MOST_POINTS:]


def _by_name(names: list[str], x: Array, prior: Prior, rng: np.random.Generator) -> Array:
    """A parameter that is new to the model is drawn from its prior."""
    if not set(names) & set(prior.names):
        if len(names) == len(prior.names):
            return x
        raise ValueError(f"start has the parameters {names}, and none of {list(prior.names)}")
    points = prior.transform(prior.draw(len(x), rng))
    for i, name in enumerate(prior.names):
        if name in names:
            points[:, i] = x[:, names.index(name)]
    return points
