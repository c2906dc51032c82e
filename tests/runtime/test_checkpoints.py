import errno
import json
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import Pareto, first
from benchmarks.problems.posteriors import box
from tests import slow_fit
from tests.cases import (
    BOWL,
    BOX,
    ENV,
    NORMAL,
    QUIET,
    WALK,
    Coins,
    assert_close,
    assert_identical,
    bowl,
    fit_bowl,
    heads,
    python,
    run,
    wait_for,
)
from tests.jobs import interrupted_after
from tests.seeds import generator
from unbiasedns.runtime.evaluator import Evaluator
from unbiasedns.storage import files
from unbiasedns.storage.codec import Decoder, Encoder


def bent_pair(x):
    """Two bananas, for which the proposal is refitted with maps and shears."""
    return (
        -0.5 * ((np.abs(x[:, 0]) - 2) / 0.3) ** 2
        - 50 * (x[:, 1] - (abs(x[:, 0]) - 2) ** 2 * 4) ** 2
    )


JOBS = {
    "evidence": lambda f, **o: uns.evidence(f(bowl), BOX, n_live=200, **o),
    "walk": lambda f, **o: uns.evidence(f(bowl), BOX, termination="shifted", n_live=200, **o),
    "start": lambda f, **o: uns.evidence(f(bowl), BOX, start=np.eye(2), **o),
    "factor": lambda f, **o: uns.evidence(f(bowl), BOX, prior_factor=bowl, **o),
    "gradient": lambda f, **o: uns.evidence(
        f(bowl), NORMAL * 31, gradient=f(np.negative), precision=0.1, **o
    ),
    "kriged evidence": lambda f, **o: uns.evidence(
        f(bowl), BOX[:1], method="kriging", budget=130, **o
    ),
    "refitted": lambda f, **o: uns.evidence(f(bent_pair), BOX, **o),
    "budget": lambda f, **o: uns.evidence(f(bowl), BOX, budget=15_000, **o),
    "replicas": lambda f, **o: uns.evidence(f(bowl), BOX, budget=15_000, **WALK | o),
    "event": lambda f, **o: uns.probability(f(first), NORMAL * 2, 4, **o),
    "nested event": lambda f, **o: uns.probability(f(first), NORMAL * 2, 4, **WALK | o),
    "precision": lambda f, **o: uns.evidence(f(bowl), BOX, precision=0.02, **o),
    "surrogate": lambda f, **o: uns.evidence(f(bowl), BOX, surrogate=bowl, n_live=100, **o),
    "classic": lambda f, **o: uns.evidence(f(bowl), BOX, method="classic", n_live=10, **o),
    "split": lambda f, **o: uns.evidence(f(bowl), BOX, method="split", budget=15_000, **o),
    "own states": lambda f, **o: uns.probability(
        f(heads), Coins(), 10, ties="poisson", n_live=100, **o
    ),
    "quantile": lambda f, **o: uns.quantile(f(first), NORMAL, 1e-4, n_live=200, **o),
    "expectation": lambda f, **o: uns.expectation(f(first), NORMAL, budget=60_000, **o),
    "exact": lambda f, **o: uns.expectation(f(first), Pareto(3), method="classic", n_live=20, **o),
    "kriging": lambda f, **o: uns.probability(
        f(first), NORMAL, 2, method=uns.Kriging(3), budget=14, **o
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_run_that_is_interrupted_again_and_again_ends_as_an_unbroken_one(name):
    job, calls = JOBS[name], [0]

    def interrupting(function):
        def wrapped(x):
            calls[0] += len(x)
            if calls[0] > max(unbroken.ncall / 7, 5):
                raise KeyboardInterrupt
            return function(x)

        return wrapped

    unbroken = job(lambda function: function, seed=1, **QUIET)
    for attempt in range(60):  # noqa: B007
        calls[0] = 0
        try:
            resumed = job(interrupting, seed=1, checkpoint="run.h5", **QUIET)
            break
        except KeyboardInterrupt:
            partial = uns.load("run.h5")
            assert not partial.finished and "not finished" in partial.summary()
    assert attempt >= 3
    assert_identical(resumed, unbroken)
    assert_identical(uns.load("run.h5"), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"checkpoint": "run.h5"}, {"pool": 2}])
def test_a_time_limit_returns_what_there_is(options, ticking):
    result = slow_fit.fit(time_limit=3, log="calls", **options)
    assert not result.finished and "not finished" in result.summary() and calls_made() < 2000


def test_a_run_in_many_timed_legs_ends_as_an_unbroken_one(ticking):
    segments = [fit_bowl(checkpoint="run.h5", time_limit=25)]
    while not segments[-1].finished:
        segments.append(fit_bowl(checkpoint="run.h5", time_limit=25))
    assert len(segments) > 2
    assert_identical(segments[-1], fit_bowl())


def command(**options):
    return python(slow_fit.__file__, json.dumps({"checkpoint": "run.h5", "log": "calls"} | options))


def calls_made():
    return os.path.getsize("calls") if os.path.exists("calls") else 0


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_signal_at_any_moment_loses_no_finished_call(number):
    unbroken = slow_fit.fit(n_live=100)
    stops = np.sort(generator(number).uniform(0.02, 0.9, 2))
    for share in np.diff(stops, prepend=0):
        at = int(share * unbroken.ncall) + 50
        done = run(command(n_live=100, signal_at=(at, number)))
        assert done.returncode in (-number, 128 + number), done.stderr
        assert not uns.load("run.h5").finished
    assert_identical(slow_fit.fit(checkpoint="run.h5", log="calls", n_live=100), unbroken)
    assert calls_made() - unbroken.ncall <= len(stops) * 5  # the call in hand, and the probes


def killed_after(seconds, job):
    """Run it in a fork, which begins at once. Returns whether it was still running by then."""
    process = multiprocessing.get_context("fork").Process(target=job)
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_run_that_is_killed_at_random_moments_ends_as_an_unbroken_one(name):
    """In half of the segments the file is rewritten after every block, so kills fall there too."""
    job, rng = partial(JOBS[name], lambda function: function, seed=1, **QUIET), generator(0)
    start = time.process_time()
    unbroken = job()
    seconds, kills = time.process_time() - start, 0
    while kills < 6:
        segment = partial(job, checkpoint="run.h5", checkpoint_interval=[None, 0][kills % 2])
        if not killed_after(rng.uniform(0.02, 0.04 + seconds / 2), segment):
            assert_identical(uns.load("run.h5"), unbroken)
            os.remove("run.h5")
        elif os.path.exists("run.h5"):
            kills += 1
            assert uns.load("run.h5").ncall <= unbroken.ncall
    assert_identical(job(checkpoint="run.h5"), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in JOBS if name not in ("own states", "exact")])
def test_on_other_arithmetic_only_the_stage_in_hand_begins_again(name, monkeypatch):
    job, evaluate = partial(JOBS[name], seed=1, checkpoint="run.h5", **QUIET), Evaluator._share_out
    whole = JOBS[name](lambda function: function, seed=1, **QUIET).ncall
    with pytest.raises(KeyboardInterrupt):
        job(interrupted_after((0.1 if name == "gradient" else 0.6) * whole))  # it counts no slope
    before = files.read(Path("run.h5"), stages=True).state

    def other_last_bits(calls, state, *arguments):
        return evaluate(calls, np.nextafter(state, 0), *arguments)

    monkeypatch.setattr(Evaluator, "_share_out", other_last_bits)
    result = job(lambda function: function)
    after = files.read(Path("run.h5"), stages=True).state
    assert result.finished and result.ncall_by_stage.get("abandoned", 0) == before.in_hand
    assert before.in_hand < 0.45 * whole and len(before.log) > 0
    for old, new in zip(before.log, after.log, strict=False):
        np.testing.assert_array_equal(old.value, new.value)
    assert result.ncall - before.in_hand < 1.3 * whole


def test_a_second_run_on_one_checkpoint_is_refused_while_load_is_not():
    with subprocess.Popen(command(slow_after=10), env=ENV) as process:
        try:
            wait_for("slow", process)
            with pytest.raises(uns.CheckpointError, match="another run is using"):
                slow_fit.fit(checkpoint="run.h5")
            assert uns.load("run.h5").names == ["a/b", "$c"]
        finally:
            process.kill()


@pytest.mark.parametrize("room", [60_000, 150_000])
def test_a_disk_that_fills_between_two_writes_is_an_error_that_loses_nothing(room):
    """A limit on a file's size refuses a write half-way, as a full disk does."""
    calls, before = [], resource.getrlimit(resource.RLIMIT_FSIZE)

    def counted(x):
        calls.append(x)
        return bowl(x)

    def job(**options):
        return fit_bowl(counted, vectorized=False, **options)

    def full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        with pytest.raises(uns.CheckpointError, match="cannot write .*run.h5: File too large"):
            job(checkpoint="run.h5")
        assert uns.load("run.h5").ncall >= len(calls) - 1 > 100

    assert not killed_after(None, full)
    assert_identical(job(checkpoint="run.h5"), job())


def test_a_full_disk_leaves_the_last_checkpoint(monkeypatch):
    writes = iter(range(1000))

    def fsync(_):
        if next(writes) > 10:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(uns.CheckpointError, match="No space left"):
            fit_bowl(checkpoint="run.h5", checkpoint_interval=0)
    assert uns.load("run.h5").ncall > 0 and not Path("run.h5.partial").exists()
    assert_identical(fit_bowl(checkpoint="run.h5"), fit_bowl())


@pytest.mark.statistical
def test_a_finished_run_returns_at_once_and_can_be_extended_and_tightened():
    calls = []
    first_run = fit_bowl(checkpoint="run.h5", budget=20_000)
    before = Path("run.h5").read_bytes()
    assert_identical(
        fit_bowl(lambda x: calls.append(len(x)) or bowl(x), checkpoint="run.h5", budget=20_000),
        first_run,
    )
    first_run.save("run.h5")
    assert sum(calls) < 10 and Path("run.h5").read_bytes() == before

    longer = fit_bowl(checkpoint="run.h5", budget=80_000)
    assert 70_000 < longer.ncall <= 80_000
    assert_close(longer.logz, longer.logz_err, BOWL, 0.6 * first_run.logz_err)
    for precision in (0.01, 0.001):
        tight = fit_bowl(checkpoint="run.h5", precision=precision)
        assert_close(tight.logz, tight.logz_err, BOWL, precision)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": lambda x: bowl(x - 1e-4)}, "another likelihood or other data"),
        ({"function": lambda x: (bowl(x), x[:, 0])}, "derived quantities"),
        ({"prior": box(-5, 6)}, "another prior"),
        ({"prior": BOX}, "prior was"),
        ({"ndim": 3}, "ndim was 2 and is now 3"),
        ({"n_live": 60}, "n_live was 50 and is now 60"),
        ({"ties": "poisson"}, "ties was"),
        ({"seed": 1}, "seed was 0"),
        ({"moves": "slice"}, "moves was"),
        ({"budget": 1500}, "already made"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(change, message):
    options = {"prior": box(-5, 5), "ndim": 2, "n_live": 50, "checkpoint": "run.h5"}
    fit_bowl(**options)
    before = Path("run.h5").read_bytes()
    with pytest.raises(uns.CheckpointError, match=message):
        fit_bowl(**options | change)
    assert Path("run.h5").read_bytes() == before


def truncate(path):
    os.truncate(path, os.path.getsize(path) // 2)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["chain"] = np.arange(3)


def newer(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = files.VERSION + 1


def gutted(path):
    with h5py.File(path, "a") as file:
        del file["run/findings"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated"),
        (foreign, "not written by unbiasedns"),
        (newer, "newer than"),
        (gutted, "damaged"),
        (lambda path: Path(path).write_text("notes"), "not an HDF5 file"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(spoil, message):
    result = fit_bowl(n_live=50, checkpoint="run.h5")
    spoil("run.h5")
    before = Path("run.h5").read_bytes()
    for action in (lambda path: fit_bowl(n_live=50, checkpoint=path), uns.load, result.save):
        with pytest.raises(uns.CheckpointError, match=message):
            action("run.h5")
    assert Path("run.h5").read_bytes() == before


def test_any_hdf5_reader_gets_the_evidence_from_the_documented_datasets():
    result = fit_bowl(termination="dlogz", checkpoint="run.h5")
    with h5py.File("run.h5") as file:
        record = file["run/findings/replicas/record"]
        logl, share = record["value"][:], record["count"][:] / record["n_live"][:]
        assert file.attrs["format_version"] == 5
        assert len(file["log/value"]) == result.ncall
    volume = np.cumprod(np.append(1, 1 - share[:-1]))
    assert np.log(np.exp(logl) @ (volume * share)) == pytest.approx(result.logz)


@pytest.mark.statistical
def test_a_file_of_format_1_opens_whole():
    shutil.copy(Path(__file__).parents[1] / "data" / "format1.h5", "old.h5")
    old = uns.load("old.h5")
    assert (old.ncall, old.finished, old.names) == (12992, True, ["a/b", "$c"])
    assert (old.logz, old.logz_err) == pytest.approx(
        (-3.843471538682265, 0.32180561440931016), rel=1e-9
    )
    np.testing.assert_allclose(old.blobs["sum"], old.samples.sum(axis=1))
    extended = slow_fit.fit(checkpoint="old.h5", n_live=40, budget=old.ncall + 5000)
    assert extended.ncall > old.ncall and abs(extended.logz - old.logz) < 4 * old.logz_err


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
numbers = arrays(
    st.sampled_from([float, int, bool]), st.tuples(st.integers(0, 3), st.integers(0, 2))
)


@pytest.mark.slow
@given(
    st.recursive(
        leaves | numbers, lambda inner: st.lists(inner) | st.lists(inner).map(tuple), max_leaves=12
    )
)
def test_the_codec_returns_what_it_was_given(tree):
    encoder = Encoder()
    text = json.dumps(encoder.encode(tree, "root"), allow_nan=False)
    decoder = Decoder(lambda name, a, b: np.concatenate(encoder.datasets[name])[a:b])
    assert repr(decoder.decode(json.loads(text))) == repr(tree)


def test_a_discrete_prior_survives_a_round_trip():
    result = fit_bowl(prior=[stats.randint(0, 3), stats.norm()], n_live=50)
    result.save("saved.h5")
    assert_identical(uns.load("saved.h5"), result)
    with pytest.raises(uns.CheckpointError, match="no sampler's state"):
        fit_bowl(checkpoint="saved.h5")
