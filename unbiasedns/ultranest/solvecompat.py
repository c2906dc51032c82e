"""`ultranest.solvecompat`: UltraNest under the arguments of `pymultinest.solve`."""

import string
from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedns.ultranest.integrator import ReactiveNestedSampler


def pymultinest_solve_compat(
    LogLikelihood: Callable[..., Any],
    Prior: Callable[..., Any],
    n_dims: int,
    paramnames: Any = None,
    outputfiles_basename: Any = None,
    resume: bool = False,
    n_live_points: Any = 400,
    evidence_tolerance: Any = 0.5,
    seed: int = -1,
    max_iter: int = 0,
    wrapped_params: Any = None,
    verbose: bool = True,
    speed: Any = "safe",
    min_ess: Any = None,
    **ignored: Any,
) -> dict[str, Any]:
    """`logZ`, `logZerr`, equally weighted `samples` and `weighted_samples`."""
    names = np.resize(list(string.ascii_lowercase), n_dims) if paramnames is None else paramnames
    if len(names) != n_dims:
        raise ValueError(f"there are {n_dims} dimensions and {len(names)} paramnames")
    if seed >= 0:
        np.random.seed(seed)  # noqa: NPY002 (UltraNest is seeded by the global state)
    sampler = ReactiveNestedSampler(
        [str(name) for name in names],
        LogLikelihood,
        Prior,
        wrapped_params=wrapped_params,
        resume="resume" if resume else "overwrite",
        log_dir=outputfiles_basename,
    )
    found = sampler.run(show_status=verbose, min_ess=min_ess, max_iters=max_iter or None)
    if verbose:
        sampler.print_results()
    if outputfiles_basename is not None:
        sampler.plot()
    figures = {"logZ": found["logz"], "logZerr": found["logzerr"]}
    return figures | {key: found[key] for key in ("samples", "weighted_samples")}
