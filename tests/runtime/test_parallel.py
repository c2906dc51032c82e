"""Pools and MPI give the answer of one process, bit for bit, and never hang."""

import json
import multiprocessing
import os
import signal
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import unbiasedns as uns
from tests import slow_fit
from tests.cases import ENV, WALK, assert_identical, bowl, fit_bowl, python, run, wait_for
from unbiasedns.runtime.blocks import BLOCK_SECONDS, shrinking_cuts

SPAWN = multiprocessing.get_context("spawn")


def dask_client():
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


POOLS = {
    "threads": lambda: ThreadPoolExecutor(3),
    "futures": lambda: ProcessPoolExecutor(2, SPAWN),
    "multiprocessing": lambda: SPAWN.Pool(2),
    "dask": dask_client,
}


@pytest.mark.slow
@pytest.mark.parametrize(("size", "vectorized"), [(2, False), (3, True)])
def test_a_closure_in_a_pool_of_our_own(size, vectorized):
    assert_identical(
        slow_fit.fit(pool=size, vectorized=vectorized), slow_fit.fit(vectorized=vectorized)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", POOLS)
@pytest.mark.long
def test_anything_with_map(name):
    with POOLS[name]() as pool:
        pooled = slow_fit.fit(pool=pool, vectorized=True, n_live=50)
    assert_identical(pooled, slow_fit.fit(vectorized=True, n_live=50))


class Recording:
    """A pool of so many workers, which notes the tasks of each batch."""

    def __init__(self, size):
        self.size, self.tasks, self.points = size, [], []

    def map(self, function, tasks):
        self.tasks.append(len(tasks))
        self.points.append(sum(len(task.block) for task in tasks if task.block is not None))
        return list(map(function, tasks))


@pytest.mark.parametrize("options", [{}, {"batch_size": 2}])
def test_a_vectorised_function_keeps_many_workers_busy(options):
    pool = Recording(64)
    pooled = fit_bowl(pool=pool, **options)
    blocks = np.array(pool.points) // options.get("batch_size", 1)
    assert blocks.max() > 64 and (pool.tasks >= np.minimum(blocks, 64)).all()
    assert_identical(pooled, fit_bowl(**options))


def test_with_a_batch_size_every_call_has_one_shape_whatever_the_workers():
    shapes = set()

    def noting(function):
        return lambda x: shapes.add(x.shape) or function(x)

    def loglike(x):
        return bowl(x @ [[1.0, 0.3], [0.1, 2.0]]), {"first": x[:, 0]}

    options = {"ndim": 2, "batch_size": 37, "prior_factor": noting(lambda x: -abs(x[:, 0]) / 9)}
    one, many = (
        fit_bowl(noting(loglike), noting(lambda u: 10 * u - 5), pool=pool, **options)
        for pool in (1, Recording(9))
    )
    assert shapes == {(37, 2)} and (one.blobs["first"] == one.samples[:, 0]).all()
    assert_identical(one, many)


class Heavy:
    """A likelihood that notes each process that it is sent to."""

    def __init__(self):
        self.log = os.path.abspath("arrivals")

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.log, "a") as stream:
            print(os.getpid(), file=stream)

    def __call__(self, x):
        return bowl(x)


@pytest.mark.slow
@pytest.mark.long
def test_the_model_reaches_each_worker_once():
    fit_bowl(Heavy(), pool=2, n_live=50, **WALK)
    with SPAWN.Pool(2) as pool:
        fit_bowl(Heavy(), pool=pool, n_live=50, **WALK)
    arrivals = Path("arrivals").read_text().split()
    assert 2 <= len(arrivals) == len(set(arrivals)) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["own", "multiprocessing"])
def test_a_worker_that_dies_or_raises_stops_the_run(kind):
    parent = os.getpid()
    with SPAWN.Pool(2) as theirs:
        pool = 2 if kind == "own" else theirs
        with pytest.raises(uns.ModelError, match="ZeroDivisionError.* at x0="):
            fit_bowl(lambda x: 1 / 0, pool=pool)
        with pytest.raises(uns.ModelError, match="worker died"):
            fit_bowl(lambda x: bowl(x) if os.getpid() == parent else os._exit(1), pool=pool)


def under_mpi(ranks, **options):
    return python(slow_fit.__file__, json.dumps(options), ranks=ranks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "options"), [(2, {}), (4, {"termination": None}), (3, {"vectorized": True})]
)
def test_every_rank_works_and_gets_the_serial_result(ranks, options):
    serial = slow_fit.fit(**options)
    done = run(under_mpi(ranks, log="calls", checkpoint="run.h5", progress=True, **options))
    assert done.stdout == f"{serial.logz!r} {serial.ncall}\n" * ranks, done.stderr
    assert done.stderr.count("unbiasedns done") == 1
    calls = Path("calls").read_text()
    assert len(set(calls)) == ranks
    assert 0 < len(calls) - serial.ncall <= 4 * ranks  # by which they show that they agree
    assert_identical(uns.load("run.h5"), serial)
    assert_identical(uns.load("result.h5"), serial)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [0, 2])
def test_an_exception_on_one_rank_stops_them_all(rank):
    done = run(under_mpi(3, crash_on_rank=rank))
    assert done.returncode and not done.stdout and "only here" in done.stderr


@pytest.mark.slow
def test_sigterm_under_mpi_leaves_a_checkpoint_that_one_process_can_finish():
    with subprocess.Popen(under_mpi(2, slow_after=1500, checkpoint="run.h5"), env=ENV) as job:
        wait_for("slow", job)
        job.send_signal(signal.SIGTERM)
    assert uns.load("run.h5").ncall > 1000
    assert_identical(slow_fit.fit(checkpoint="run.h5"), slow_fit.fit())


@given(st.integers(1, 3000), st.integers(1, 300), st.sampled_from([0, 1e-6, 1e-3, 0.03, 10]))
def test_a_batch_is_cut_whole_and_leaves_no_worker_idle(n, workers, seconds):
    edges = shrinking_cuts(n, workers, seconds)
    sizes = np.diff(edges)
    assert edges[0] == 0 and edges[-1] == n and sizes.min() > 0 and len(sizes) >= min(n, workers)
    assert sizes.max() == 1 or sizes.max() * seconds <= BLOCK_SECONDS
    assert not 0 < n * seconds < 0.01 or len(sizes) == min(n, workers)
