"""`pymultinest.run`, with its keywords spelt out, since packages find them by inspection."""

import ctypes
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.derived import as_parameters
from unbiasedns.pymultinest import forbidden, outputs
from unbiasedns.pymultinest.forbidden import FILE, allowed_share
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.forbidden import Allowed, Floor
from unbiasedns.standins.resumable import ResumableRun, tell, unheeded
from unbiasedns.storage.files import is_absent


@dataclass
class Callbacks:
    """A likelihood on the bare cube, with the parameters as its derived quantities.

    The two callbacks get one buffer, one straight after the other, as some pass state that way.
    """

    loglike: Callable[..., Any]
    prior: Callable[..., Any] | None
    n_params: int
    floor: Floor
    takes_lnew: bool

    def __call__(self, u: Array) -> tuple[float, dict[str, Array]]:
        # As MultiNest's is, the cube is a C array: a slice of it is a new list.
        cube = (ctypes.c_double * self.n_params)(*u.tolist())
        if self.prior is not None:
            self.prior(cube, len(u), self.n_params)
        value = self.loglike(cube, len(u), self.n_params, *[0.0] * self.takes_lnew)
        return self.floor(value), {"parameters": np.array(cube)}

    def allows(self, u: Array) -> bool:
        return self(u)[0] > -np.inf


class Result(EvidenceResult):
    """Its `logz` is that of the whole prior, like MultiNest's figure from importance sampling."""

    allowed = Allowed()


def _itself(u: Array) -> Array:
    return u


def _takes_lnew(loglike: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(loglike).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) == 4


def run(
    LogLikelihood: Callable[..., Any],
    Prior: Callable[..., Any] | None,
    n_dims: int,
    n_params: int | None = None,
    n_clustering_params: Any = None,
    wrapped_params: Any = None,
    importance_nested_sampling: bool = True,
    multimodal: bool = True,
    const_efficiency_mode: Any = False,
    n_live_points: Any = 400,
    evidence_tolerance: Any = 0.5,
    sampling_efficiency: Any = 0.8,
    n_iter_before_update: Any = 100,
    null_log_evidence: Any = -1e90,
    max_modes: int = 100,
    mode_tolerance: float = -1e90,
    outputfiles_basename: Any = "chains/1-",
    seed: int = -1,
    verbose: bool = False,
    resume: bool = True,
    context: Any = 0,
    write_output: bool = True,
    log_zero: float = -1e100,
    max_iter: int = 0,
    init_MPI: Any = False,
    dump_callback: Callable[..., Any] | None = None,
    use_MPI: bool = True,
) -> Result:
    """Run, and write MultiNest's files. The manual lists the keywords that have no effect.

    Parameters
    ----------
    LogLikelihood, Prior
        Each takes `(cube, ndim, nparams)`. The prior changes the cube in place, and may be None.
    n_dims, n_params
        The number of parameters, without the derived ones and with them.
    outputfiles_basename
        What the names of the files begin with. The checkpoint ends in `resume.h5`.

    Returns
    -------
    EvidenceResult
        Our own result, where PyMultiNest returns nothing.
    """
    n_params, base = n_params or n_dims, os.fspath(outputfiles_basename)
    if n_params < n_dims or (wrapped_params is not None and len(wrapped_params) < n_dims):
        raise ValueError(f"n_params and wrapped_params must each cover the {n_dims} dimensions")
    callbacks = Callbacks(
        LogLikelihood, Prior, n_params, Floor(log_zero), _takes_lnew(LogLikelihood)
    )
    resumable = ResumableRun(callbacks, _itself, n_dims)
    resumable.options.update(
        {
            "periodic": [
                i for i in range(n_dims) if wrapped_params is not None and wrapped_params[i]
            ],
            "seed": None if seed < 0 else np.random.SeedSequence(seed),
            "progress": bool(verbose),
            "pool": None if use_MPI else 1,
        }
    )
    if write_output:
        resumable.path = path = Path(f"{base}resume.h5")
        resumable.once(lambda: path.parent.mkdir(parents=True, exist_ok=True))
        if not resume:
            resumable.discard()
        resumable.once(
            lambda: Path(base + FILE).unlink(missing_ok=True) if is_absent(path) else None
        )
    result = Result(as_parameters(resumable.run()._run, [f"p{i + 1}" for i in range(n_params)]))
    nans = sum(resumable.on_each_rank(lambda *_: callbacks.floor.nans))
    allowed = allowed_share(resumable, result, callbacks.allows, base if write_output else None)
    result.allowed = allowed

    def report() -> None:
        if write_output:
            modes = None
            if multimodal:
                modes = [m for m in result.modes() if m.logz > mode_tolerance][:max_modes]
            outputs.write_points(base, result, n_live_points)
            outputs.write(base, result, modes, importance_nested_sampling, allowed)
        if verbose:
            print(result.summary())
        if dump_callback is not None:
            dump_callback(*outputs.dump(result, allowed))
        notes = Floor.notes(nans) + forbidden.notes(allowed, result.logz)
        tell(unheeded(max_iter=max_iter > 0) + notes + result.warnings)

    resumable.once(report)
    return result
