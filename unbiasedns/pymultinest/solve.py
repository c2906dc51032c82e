"""`pymultinest.solve`, whose functions take and return arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.pymultinest.run import run


def _in_place(prior: Callable[..., Any], cube: Any, ndim: int, nparams: int) -> None:
    np.frombuffer(cube)[:] = np.ravel(prior(np.array(cube))[:nparams])


def _of_array(loglike: Callable[..., Any], cube: Any, ndim: int, nparams: int) -> Any:
    return loglike(np.array(cube[:ndim]))


def solve(
    LogLikelihood: Callable[..., Any], Prior: Callable[..., Any], n_dims: int, **keywords: Any
) -> dict[str, Any]:
    """Run with plain functions of arrays.

    Parameters
    ----------
    LogLikelihood, Prior
        ln L at the parameters; and the parameters at a point of the unit cube.
    n_dims
        The number of parameters.
    **keywords
        Those of `run`. With no `outputfiles_basename`, no files are written.

    Returns
    -------
    dict
        `logZ`, `logZerr` and equally weighted `samples`.
    """
    if "outputfiles_basename" not in keywords:
        keywords["write_output"] = False
    result = run(partial(_of_array, LogLikelihood), partial(_in_place, Prior), n_dims, **keywords)
    logz, error = result.allowed.normalised(result.logz, result.logz_err)
    return {"logZ": logz, "logZerr": error, "samples": result.samples_equal()}


class Solver:
    """A subclass with the methods `Prior` and `LogLikelihood` is solved when it is made."""

    Prior: Callable[..., Any]
    LogLikelihood: Callable[..., Any]

    def __init__(self, **keywords: Any) -> None:
        self.n_dims, found = keywords["n_dims"], solve(self.LogLikelihood, self.Prior, **keywords)
        self.logZ, self.logZerr, self.samples = found["logZ"], found["logZerr"], found["samples"]

    def __str__(self) -> str:
        rows = [f"  p{i}  {x.mean():.6g} ± {x.std():.2g}" for i, x in enumerate(self.samples.T, 1)]
        return "\n".join([f"ln Z = {self.logZ:.3f} ± {self.logZerr:.3f}", *rows])
