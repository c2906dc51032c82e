"""Whether a run is shared among MPI ranks, and the start of that."""

import math
import os
import sys
import time
from typing import Any

# The launcher's own word comes before Slurm's. SLURM_NTASKS is also set for a serial job.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# The user is told after so many seconds of waiting for the other ranks.
PATIENCE = 20.0
# They are looked for every so many seconds.
POLL = 1e-3
WAITING = (
    "unbiasedns is still waiting for the other MPI ranks. Every rank must make this same call, "
    "since they share the work; to run on this rank alone, pass pool=1."
)


def launcher() -> str | None:
    """The variable which says that this process is one of several ranks, if one does."""
    variable = next((name for name in SIZE_VARIABLES if os.environ.get(name)), None)
    return None if variable is None or os.environ[variable] == "1" else variable


def world(pool: Any) -> Any:
    """Return MPI's world if this run is shared among its ranks, and otherwise None.

    Parameters
    ----------
    pool
        The user's argument of that name.
    """
    variable = launcher()
    if not (isinstance(pool, str) or (pool is None and variable)):
        return None
    comm = _initialised().COMM_WORLD
    if comm.Get_size() > 1:
        return comm
    if variable:
        raise RuntimeError(
            f"the MPI launch failed: {variable} is {os.environ[variable]}, but MPI reports one "
            "rank, so each task would run the whole fit. Use srun --mpi=pmix (or pmi2), or the "
            "mpiexec of the library that mpi4py was built with; for separate runs, pass pool=1"
        )
    return None


def communicator(pool: Any) -> Any:
    """Return a private copy of MPI's world, or None. It waits until every rank has asked for it.

    Parameters
    ----------
    pool
        The user's argument of that name.
    """
    comm = world(pool)
    if comm is None:
        return None
    (private, request), deadline = comm.Idup(), time.monotonic() + PATIENCE
    while not request.Test():  # ranks may well be late, as when one draws plots between two runs
        time.sleep(POLL)
        if time.monotonic() > deadline:
            deadline = math.inf
            print(WAITING, file=sys.stderr, flush=True)
    return private


def _initialised() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            "this run was started under MPI, but mpi4py cannot be loaded; install the extra "
            "'mpi' and an MPI library, or pass pool=1 to run each process by itself"
        ) from error
    return MPI
