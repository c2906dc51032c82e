"""Long statistical runs and comparisons with peers: `problems`, `studies` and `tools`."""

import importlib
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

# CPU times are comparable only with BLAS on one thread, which must be set before NumPy loads.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

ROOT = Path(__file__).resolve().parent.parent


def example(name: str) -> Any:
    """A script of examples/ as a module, so that its model is written only once."""
    if str(ROOT / "examples") not in sys.path:
        sys.path.append(str(ROOT / "examples"))
    return importlib.import_module(name)


def alone(measure: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, whose peak memory is then this run's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()
