"""Workers, ranks, resumed runs and merged runs all have one model, or the user is told."""

import errno
import fcntl
import multiprocessing
import os
import shutil
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from tests.cases import ENV, assert_identical, bowl, fit_bowl, python, run
from unbiasedns.core.sameness import same_description, same_values
from unbiasedns.storage import files

SETTINGS = {"centre": 0.0, "spike": -np.inf}  # what a script might set in its model's module


def shifted(x):
    spike = np.where((x**2).sum(axis=-1) < 1e-2, SETTINGS["spike"], -np.inf)
    return np.logaddexp(bowl(x - SETTINGS["centre"]), spike)


def constrained(x):
    return np.where(x[..., 0] > 4.5, shifted(x), -np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("function", [shifted, constrained])
def test_a_pool_fits_the_model_as_the_script_has_set_it(function, monkeypatch):
    monkeypatch.setitem(SETTINGS, "centre", 3.0)
    assert_identical(fit_bowl(function, pool=2, n_live=50), fit_bowl(function, n_live=50))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("centre", 3.0), ("centre", 1e-3), ("spike", 5.0)])
def test_workers_with_another_model_are_refused(name, value, monkeypatch):
    monkeypatch.setitem(SETTINGS, name, value)
    with (
        multiprocessing.get_context("spawn").Pool(2) as pool,
        pytest.raises(uns.ModelError, match="disagrees with.*pool=1"),
    ):
        fit_bowl(shifted, pool=pool, n_live=50)


@pytest.mark.statistical
def test_a_noisy_function_is_no_disagreement():
    result = fit_bowl(lambda x: bowl(x) + np.random.default_rng().random(len(x)) / 9, pool=2)
    assert any("two values for one point" in text for text in result.warnings)


def script(call):
    head = """
        import os
        import unbiasedns as uns
        from tests.cases import *
        rank = int(os.environ["PMI_RANK"])
    """
    Path("script.py").write_text(textwrap.dedent(head) + call)
    return python("script.py", ranks=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("prior=[stats.uniform(-5, 10 + rank)] * 2", "prior="),
        ("prior=lambda u: u + rank, ndim=2", "another prior"),
        ("lambda x: bowl(x - rank)", "other data"),
        ("checkpoint=f'run{rank}.h5'", "checkpoint="),
        ("seed=rank", "seed="),
    ],
)
@pytest.mark.long
def test_ranks_with_jobs_of_their_own_are_refused(arguments, word):
    done = run(script(f"print(fit_bowl({arguments}).logz)"))
    assert done.returncode and not done.stdout
    assert word in done.stderr and "pool=1" in done.stderr


@pytest.mark.statistical
def test_with_pool_1_each_rank_gets_its_own_answer():
    done = run(script("os.write(1, b'%f ' % fit_bowl(lambda x: bowl(x) + rank, pool=1).logz)"))
    assert np.ptp(np.array(done.stdout.split(), float)) == pytest.approx(1, abs=0.06)  # 4σ


@pytest.mark.slow
def test_a_rank_that_calls_alone_says_what_it_waits_for():
    call = """
import time
from mpi4py import MPI
uns.runtime.launch.PATIENCE = 0.5
while rank and not os.path.exists("go"):
    time.sleep(0.05)
fit_bowl(n_live=50)
"""
    with subprocess.Popen(script(call), env=ENV, stderr=subprocess.PIPE, text=True) as job:
        try:
            message = job.stderr.readline()
        finally:
            Path("go").touch()
    assert "waiting for the other MPI ranks" in message and "pool=1" in message
    assert job.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"])
def test_a_failed_launch_is_reported(variable):
    done = run(["env", f"{variable}=64", *python("-c", "from tests.cases import *; fit_bowl()")])
    assert done.returncode and "launch failed" in done.stderr and "--mpi=pmix" in done.stderr


@pytest.mark.parametrize("offset", [0, -5000])
def test_another_processors_rounding_passes_and_changed_data_does_not(offset):
    def model(rounding, shift=0):
        return lambda x: (bowl(x - shift) + offset) * (1 + rounding) + rounding

    first = fit_bowl(model(0), n_live=50, checkpoint="run.h5")
    assert_identical(fit_bowl(model(1e-9), n_live=50, checkpoint="run.h5"), first)
    assert uns.merge(first, fit_bowl(model(1e-9), n_live=50, seed=1)).ncall > first.ncall
    with pytest.raises(uns.CheckpointError, match="other data"):
        fit_bowl(model(0, 1e-3), n_live=50, checkpoint="run.h5")
    with pytest.raises(ValueError, match="same model"):
        uns.merge(first, fit_bowl(model(0, 1e-3), n_live=50, seed=1))


def test_merge_sees_changed_data_behind_a_forbidden_region():
    runs = [
        fit_bowl(lambda x, c=c: np.where(x[:, 0] > 4.5, bowl(x - c), -np.inf), n_live=50, seed=c)
        for c in (0, 1)
    ]
    with pytest.raises(ValueError, match="same model"):
        uns.merge(runs)


@given(st.floats(-1e9, 1e9), st.floats(0.01, 10))
def test_no_constant_hides_a_change_of_the_likelihood(offset, change):
    old = offset - np.array([0.1, 30.3, 500.7]) / np.pi
    assert same_values(np.nextafter(old, 0), old, old, True).all()
    assert not same_values(old + change, old, old, True).any()


@given(st.floats(1e-30, 1e30))
def test_a_score_is_compared_on_its_own_scale(scale):
    old = scale * np.array([-1.1, 0.3, 2.9]) / np.pi
    assert same_values(old * (1 + 1e-9), old, old, False).all()
    assert not same_values(old * 1.001, old, old, False).any()


def test_another_scipys_rounding_of_a_prior_passes(monkeypatch):
    options = {"prior": [stats.t(3)] * 2, "n_live": 50, "checkpoint": "run.h5"}
    first, ppf = fit_bowl(**options), type(stats.t)._ppf
    monkeypatch.setattr(type(stats.t), "_ppf", lambda *arguments: ppf(*arguments) + 7e-17)
    assert_identical(fit_bowl(**options), first)
    assert not same_description("t with quartiles -1 0 1", "t with quartiles -1 0.001 1")


def refusing(number):
    def refuse(*_):
        raise OSError(number, "refused")

    return refuse


@pytest.mark.parametrize(
    ("module", "name", "number"),
    [(fcntl, "flock", 524), (fcntl, "flock", errno.ENOSYS), (shutil, "copymode", errno.EPERM)],
)
def test_a_file_system_without_locks_or_modes(module, name, number, monkeypatch):
    monkeypatch.setattr(module, name, refusing(number))
    assert_identical(fit_bowl(n_live=50, checkpoint="run.h5"), uns.load("run.h5"))


def test_a_reader_that_holds_the_file_open_does_not_stop_the_run(monkeypatch):
    refusals, replace = iter(range(len(files.WAITS) + 3)), os.replace
    monkeypatch.setattr(files, "WAITS", (0,) * len(files.WAITS))

    def held_open(*paths):
        (replace if next(refusals, None) is None else refusing(errno.EACCES))(*paths)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.warns(UserWarning, match="goes on without this checkpoint"):
        assert_identical(fit_bowl(n_live=50, checkpoint="run.h5"), uns.load("run.h5"))
