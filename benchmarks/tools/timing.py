"""One timed run of one sampler, stopped at a limit of CPU time."""

import importlib
import signal
import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.problems.posteriors import Posterior
from benchmarks.tools.contenders import OURS, PEERS


class OutOfTime(BaseException):
    """Not an Exception, so that no sampler catches it."""


def timed_run(sampler: str, problem: Posterior, seed: int, limit: float) -> dict[str, Any]:
    """Error, quoted error, calls and CPU seconds; the error is None for a run that timed out."""
    calls = 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += len(x) if x.ndim == 2 else 1
        return problem.loglike(x)

    def expire(*_: object) -> None:
        raise OutOfTime

    for module in (sampler.split("-")[0], "scipy.special"):  # nobody is charged for an import
        importlib.import_module(module)
    signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, limit)
    start = time.process_time()
    try:
        logz, quoted, warned = (OURS | PEERS)[sampler](replace(problem, loglike=counted), seed)
        row = {"error": float(logz - problem.logz), "quoted": float(quoted), "warned": warned}
    except OutOfTime:
        row = {"error": None, "quoted": None, "warned": False}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return row | {"calls": calls, "cpu": time.process_time() - start}
