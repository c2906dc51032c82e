"""No run hangs, and none loses its work or claims more than it knows, however it ends."""

import errno
import json
import os
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import posteriors
from tests.cases import (
    BOWL,
    BOX,
    ENV,
    NORMAL,
    QUIET,
    assert_close,
    assert_identical,
    bowl,
    fit_bowl,
    python,
)
from tests.jobs import JOBS, interrupted_after
from unbiasedns.core.pausing import may_pause
from unbiasedns.runtime import deadline
from unbiasedns.samplers.explore import exploration
from unbiasedns.samplers.importance.measurement import Measurement


def test_a_start_that_the_budget_cannot_optimise_from_ends_with_advice():
    problem = posteriors.SUITE["rosen10"]
    with pytest.raises(ValueError, match="budget=2,000 is too small"):
        fit_bowl(problem.loglike, BOX * 10, start=np.full(20, 0.3), budget=2000)


def test_a_result_is_returned_though_its_last_checkpoint_cannot_be_written(monkeypatch):
    writes = []

    def fsync(_):
        writes.append(1)
        if len(writes) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left"):
        patch.setattr(os, "fsync", fsync)
        result = fit_bowl(checkpoint="run.h5", checkpoint_interval=1e6)
    assert result.finished and result.logz == fit_bowl().logz
    assert "result.save(path)" in result.warnings[-1]


STUCK = """
import ctypes, sys
from tests.cases import *

calls = []
library = getattr(ctypes, sys.argv[1])(None)
lock = ctypes.create_string_buffer(256)

def loglike(x):
    calls.append(x)
    if len(calls) == 2000:
        library.pthread_mutex_lock(lock)
        print("stuck", flush=True)
        library.pthread_mutex_lock(lock)  # for ever, whatever signal comes
    return bowl(x)

fit_bowl(loglike, vectorized=False, checkpoint="run.h5")
"""


@pytest.mark.parametrize("kind", ["CDLL", "PyDLL"], ids=["lock released", "lock held"])
def test_sigterm_ends_a_run_that_is_stuck_in_c_with_every_finished_call_kept(kind):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(python("-c", STUCK, kind), env=ENV, **pipes) as job:
        try:
            assert job.stdout.readline()
            while (
                Path(f"/proc/{job.pid}").exists()
                and ") S" not in Path(f"/proc/{job.pid}/stat").read_text()
            ):
                os.sched_yield()
            job.send_signal(signal.SIGTERM)
            job.wait()
        finally:
            job.kill()
    assert job.returncode == -signal.SIGTERM
    assert uns.load("run.h5").ncall == 1999 and uns.load("run.h5").best
    assert_identical(fit_bowl(vectorized=False, checkpoint="run.h5"), fit_bowl(vectorized=False))


@dataclass
class Crashing:
    parent: int

    def __call__(self, x):
        if os.getpid() != self.parent and (np.atleast_2d(x)[:, 0] > 4.9).any():
            os._exit(1)
        return bowl(x)


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_point_that_kills_a_worker_is_named(vectorized):
    with pytest.raises(uns.ModelError, match=r"died .* at x0=4\.9\d+, x1=.* return -inf before"):
        fit_bowl(Crashing(os.getpid()), pool=2, vectorized=vectorized, n_live=2000)


def test_a_time_limit_breaks_off_a_computation_of_our_own(monkeypatch):
    def endless(*_):
        clock[0] = 1.0
        while True:
            may_pause()

    clock = [0.0]
    with monkeypatch.context() as patch:
        patch.setattr(deadline, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
        patch.setattr(exploration, "fit_region", endless)
        stopped = fit_bowl(time_limit=0.01, checkpoint="run.h5")
    assert not stopped.finished and stopped.ncall > 100
    assert_identical(fit_bowl(checkpoint="run.h5"), fit_bowl())


def stopped(job, calls):
    with pytest.raises(KeyboardInterrupt):
        job(interrupted_after(calls), checkpoint=f"{calls}.h5")
    return uns.load(f"{calls}.h5")


@pytest.mark.statistical
def test_a_run_with_a_gradient_shows_the_best_that_it_knows_at_every_stage():
    job = JOBS["annealing"]
    results = [stopped(job, calls) for calls in (120, 2000, 6000, 9000)]
    assert all(len(result.best) == 31 and "best ln L so far" in str(result) for result in results)
    assert all(result.ess == 0 and not result.logz_err < np.inf for result in results)
    assert all(len(r.samples) > 30 and abs(r.logz - job.truth) < 1 for r in results[1:])


def test_an_exploration_backs_no_interval_and_no_sample_size():
    def job(wrap, **options):
        return fit_bowl(wrap(bowl), [stats.norm(0, 3)] * 30, **options)

    result = stopped(job, 9000)
    assert result.ess == 0 and result.logz_err == np.inf and "intervals" not in str(result)
    assert not result.limits() and result._figures()["parameters"] == {}
    with pytest.warns(UserWarning, match="has not sampled its posterior"):
        result.intervals()


@pytest.mark.statistical
def test_a_mean_that_saw_one_value_only_says_so():
    def score(x):
        return np.maximum(np.exp(x.sum(axis=1) / 2) - np.exp(3.719), 0)

    for seed in range(4):
        result = uns.expectation(score, NORMAL * 4, seed=seed, n_live=100, **QUIET)
        assert result.warnings or abs(result.value - 1.28e-3) < 4 * result.err
    constant = uns.expectation(lambda x: 0 * x[:, 0] + 2, NORMAL, seed=0, **QUIET)
    assert constant.value == 2 and "No structure was seen" in constant.warnings[0]
    assert not uns.expectation(lambda x: x[:, 0].clip(0, 1), NORMAL, seed=0, **QUIET).warnings


@pytest.mark.statistical
@pytest.mark.parametrize("budget", [2000, 3000, 5000])
def test_a_run_reaches_its_precision_or_its_budget(budget):
    def score(x):  # RP22 of the Black-box Reliability Challenge
        return (x[:, 0] + x[:, 1]) / 2**0.5 - 0.1 * (x[:, 0] - x[:, 1]) ** 2 - 2.5

    for seed in range(4):
        result = uns.probability(
            score, NORMAL * 2, 0, budget=budget, precision=0.1, seed=seed, **QUIET
        )
        assert result.rel_err <= 0.1 or result.ncall > 0.9 * budget
        assert_close(result.log_p, result.rel_err, np.log(4.2073e-3), 0.4)


@pytest.mark.statistical
def test_annealing_that_is_repeated_keeps_its_samples_and_its_first_estimate(monkeypatch):
    usual = JOBS["annealing"]()
    monkeypatch.setattr(Measurement, "is_surprising", lambda self, _: self.number == 1)
    result = JOBS["annealing"]()
    assert result.ncall > 1.5 * usual.ncall and result.ess > usual.ess / 3
    assert result.logz_unbiased == usual.logz_unbiased != result.logz
    assert_close(result.logz, result.logz_err, JOBS["annealing"].truth, 0.1)


@pytest.mark.parametrize("way", ["save", "checkpoint"])
def test_the_stored_draws_of_a_default_run_sum_to_its_evidence(way):
    import h5py

    result = fit_bowl(checkpoint="checkpoint.h5")
    result.save("save.h5")
    with h5py.File(f"{way}.h5") as file:
        draws = file["run/findings/draws"]
        weights = np.exp(draws["value"][:] + draws["log_ratio"][:])
        findings = json.loads(file["run/json"][()])["fields"]["findings"]["fields"]
    assert np.log(weights.sum() / findings["draws"]["fields"]["total"]) == pytest.approx(
        result.logz
    )
    assert abs(result.logz - BOWL) < 0.1
