"""The samples in other packages' objects. They are known by their attributes, with no import."""

from typing import Any, NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.returned import column_names

# This share of an emcee chain is taken for its burn-in.
BURN_IN = 0.5


class Chain(NamedTuple):
    names: list[str] | None
    x: Array  # (n, d)
    weights: Array | None = None  # (n,)


def read(source: Any) -> Chain | None:
    """Return the samples of another package's result, or None if it is none that we know.

    Parameters
    ----------
    source
        From emcee, GetDist, bilby, ArviZ or dynesty.
    """
    if hasattr(source, "get_chain"):
        return _emcee(source)
    if hasattr(source, "getParamNames"):
        return Chain(source.getParamNames().list(), source.samples, source.weights)
    if hasattr(source, "search_parameter_keys"):
        names = list(source.search_parameter_keys)
        return Chain(names, np.asarray(source.posterior[names], float))
    if hasattr(posterior := getattr(source, "posterior", source), "data_vars"):
        return _arviz(posterior)
    if hasattr(source, "to_dataset") and hasattr(source, "dims"):  # one variable of such a set
        return _arviz(source.to_dataset(name=source.name or "x"))
    if hasattr(source, "keys") and {"samples", "logwt"} <= set(source.keys()):
        return Chain(None, np.asarray(source["samples"]), np.exp(normalise(source["logwt"])))
    return None


def _emcee(source: Any) -> Chain:
    steps = source.iteration
    if not steps:
        raise ValueError("start is an emcee sampler that has made no step; call run_mcmc first")
    x = source.get_chain(discard=int(BURN_IN * steps), flat=True)
    columns = getattr(source, "parameter_names", None) or {}
    if not all(isinstance(column, int) for column in columns.values()):
        return Chain(None, x)
    return Chain(list(columns), x[:, list(columns.values())]) if columns else Chain(None, x)


def _arviz(posterior: Any) -> Chain:
    """An array's entries are named as ours are, as in `theta[0]`."""
    counters = [dim for dim in ("chain", "draw", "sample") if dim in posterior.dims]
    if not counters:
        raise ValueError(
            f"start has the dimensions {list(posterior.dims)}; it needs 'chain' and 'draw', or "
            "'sample' as arviz.extract gives"
        )
    n, arrays = int(np.prod([posterior.sizes[dim] for dim in counters])), {}
    for name, variable in posterior.data_vars.items():
        if set(counters) <= set(variable.dims):
            values = np.asarray(variable.transpose(*counters, ...), float)
            arrays[str(name)] = values.reshape(n, *values.shape[len(counters) :])
    names = column_names(tuple((name, array.shape[1:]) for name, array in arrays.items()))
    return Chain(names, np.hstack([array.reshape(n, -1) for array in arrays.values()]))
