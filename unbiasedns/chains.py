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
    """From emcee, GetDist, bilby, ArviZ or dynesty; None for anything else."""
    if hasattr(source, "get_chain"):
        return _emcee(source)
    if hasattr(source, "getParamNames"):
        return Chain(source.getParamNames().list(), source.samples, source.weights)
    if hasattr(source, "search_parameter_keys"):
        names = list(source.search_parameter_keys)
        return Chain(names, np.asarray(source.posterior[names], float))
    if hasattr(posterior := getattr(source, "posterior", source), "data_vars"):
        return _arviz(posterior)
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
    arrays = {
        str(name): np.asarray(variable.transpose("chain", "draw", ...), float)
        for name, variable in posterior.data_vars.items()
    }
    names = column_names(tuple((name, array.shape[2:]) for name, array in arrays.items()))
    return Chain(names, np.hstack([a.reshape(np.prod(a.shape[:2]), -1) for a in arrays.values()]))
