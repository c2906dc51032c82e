"""The calls that scripts and packages make of dynesty."""

import copy
import inspect
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import unbiasedns as uns
from tests.cases import BOWL, assert_close
from tests.seeds import generator
from unbiasedns import dynesty
from unbiasedns.dynesty import base
from unbiasedns.dynesty.utils import mean_and_cov, merge_runs, quantile, resample_equal

both = pytest.mark.parametrize("cls", [dynesty.NestedSampler, dynesty.DynamicNestedSampler])


def loglike(x, centre=0.0):
    return -0.5 * (x - centre) @ (x - centre)


def transform(u, width=10):
    return width * (u - 0.5)


def sampler(cls=dynesty.NestedSampler, seed=0, **options):
    return cls(loglike, transform, 2, rstate=generator(seed), **options)


def assert_right(results):
    assert_close(results.logz[-1], results["logzerr"][-1], BOWL, 0.025)


@pytest.mark.statistical
@both
def test_as_juliet_calls_it(cls):
    names = vars(cls)["__init__"].__code__.co_varnames
    assert {"nlive", "bound", "sample", "pool", "queue_size", "periodic"} <= set(names)
    assert "print_progress" in inspect.signature(sampler(cls).run_nested).parameters
    run = sampler(cls, nlive=300, bound="multi", sample="rwalk", logl_args=[1.0], fmove=0.9)
    run.run_nested(print_progress=False, n_effective=4000)
    results = copy.deepcopy(pickle.loads(pickle.dumps(run.results)))
    assert_right(results)
    weights = np.exp(results["logwt"] - results["logz"][-1])
    assert weights.sum() == pytest.approx(1) and 1 / (weights @ weights) > 4000
    assert (np.diff(results.logl) >= 0).all() and (np.diff(results.logvol) < 0).all()
    assert results.ncall.sum() == run.ncall and results.logz.max() == pytest.approx(
        results.logz[-1]
    )
    for draws in resample_equal(results.samples, weights), results.samples_equal():
        assert len(draws) == len(results.logl) == results.niter
        assert draws.mean(axis=0) == pytest.approx([1, 1], abs=0.08)
    mean, covariance = mean_and_cov(results.samples, results.importance_weights())
    np.testing.assert_allclose(covariance, np.eye(2), atol=0.1)
    assert quantile(results.samples[:, 0], [0.16, 0.84], weights) == pytest.approx([0, 2], abs=0.1)


@pytest.mark.statistical
@both
def test_as_radvel_calls_it(cls):
    run = sampler(cls)
    run.run_nested(resume=False, checkpoint_file="sampler.save", print_progress=False)
    run.save("sampler.save")
    again = cls.restore("sampler.save")
    again.run_nested(resume=True, checkpoint_file="sampler.save")
    again.save("sampler.save")
    assert again.results["logz"][-1] == run.results["logz"][-1]
    assert_right(again.results)


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_maxcall_is_a_cap_and_the_run_goes_on_as_pyautofit_expects():
    run, totals = sampler(), [0]
    while len(totals) < 2 or totals[-1] > totals[-2]:
        run.run_nested(maxcall=1500, print_progress=False)
        totals.append(int(np.sum(run.results.ncall)))
    assert np.diff(totals).max() <= 1500 and len(totals) > 3
    assert_right(run.results)
    roomy = sampler()
    roomy.run_nested(maxcall=10**7, print_progress=False)
    assert roomy.ncall < 50_000


def interrupted_at(limit, calls):
    def function(x):
        calls.append(x)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return loglike(x)

    return function


@pytest.mark.statistical
def test_an_unfinished_run_resumes_by_its_file_and_never_by_pickle(monkeypatch):
    calls, options = [], {"checkpoint_file": "run.save", "print_progress": False}
    with pytest.raises(KeyboardInterrupt):
        dynesty.NestedSampler(interrupted_at(3000, calls), transform, 2).run_nested(**options)
    monkeypatch.setattr(base, "_RECENT", {})  # as in a new process
    with pytest.raises(uns.CheckpointError, match="holds no functions"):
        dynesty.NestedSampler.restore("run.save").run_nested(resume=True)
    with pytest.raises(FileNotFoundError):
        dynesty.NestedSampler.restore(fname="run.save", pool=None)
    run = dynesty.NestedSampler(interrupted_at(0, calls), transform, 2)
    run.run_nested(**options)  # a fresh start takes the file up
    assert len(calls) < run.ncall + 100
    assert_right(run.results)
    Path("old.save").write_bytes(pickle.dumps("a sampler"))
    with pytest.raises(uns.CheckpointError, match="not an HDF5 file"):
        sampler().run_nested(checkpoint_file="old.save")
    with pytest.raises(FileNotFoundError):
        dynesty.utils.restore_sampler(fname="absent.save", pool=None)


@both
@pytest.mark.parametrize("new_process", [False, True])
def test_a_restored_run_goes_on_and_ends_as_an_unbroken_one(cls, new_process, monkeypatch):
    whole = sampler(cls)
    whole.run_nested(maxcall=int(1e99), print_progress=False)
    with pytest.warns(UserWarning, match="maxcall has paused"):
        sampler(cls).run_nested(maxcall=4000, checkpoint_file="run.save", print_progress=False)
    if new_process:
        monkeypatch.setattr(base, "_RECENT", {})
    again = cls.restore("run.save")
    assert again.ncall == 4000
    again.run_nested(resume=True, print_progress=False)
    np.testing.assert_array_equal(again.results.logwt, whole.results.logwt)


@pytest.mark.statistical
def test_a_finished_run_is_kept_and_can_only_improve():
    calls = []
    run = dynesty.DynamicNestedSampler(interrupted_at(0, calls), transform, 2, rstate=0)
    run.run_nested(print_progress=False)
    first, made = run.results, len(calls)
    for options in {}, {"maxcall": 3000}:
        run.run_nested(print_progress=False, **options)
        assert (run.results.logz[-1], run.ncall, len(calls)) == (first.logz[-1], made, made)
    run.add_batch(nlive=3000, print_progress=False)
    assert run.n_effective > first.unbiasedns.ess + 3000 and run.it == run.results.niter + 1
    assert run.results.logzerr[-1] < first.logzerr[-1]


@pytest.mark.statistical
def test_the_checkpoint_of_another_model_makes_way_for_a_fresh_start_only():
    with pytest.warns(UserWarning, match="paused"):
        sampler().run_nested(maxcall=2000, checkpoint_file="run.save", print_progress=False)
    other = sampler(logl_args=[1.0])
    with pytest.raises(uns.CheckpointError, match="another run"):
        other.run_nested(checkpoint_file="run.save", resume=True)
    other = sampler(logl_args=[1.0])
    other.run_nested(checkpoint_file="run.save", print_progress=False)
    assert other.results.samples_equal().mean() == pytest.approx(1, abs=0.1)


def test_limits_that_mean_nothing_here_warn_once_and_silenced_warnings_are_printed(capsys):
    run = sampler()
    with pytest.warns(UserWarning) as caught:
        for _ in range(2):
            run.run_nested(maxiter=100, logl_max=-3, print_progress=False)
    assert [str(w.message).split()[0] for w in caught] == ["maxiter", "logl_max"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler().run_nested(maxcall=1000, print_progress=False)
    assert "maxcall has paused" in capsys.readouterr().err


@pytest.mark.statistical
def test_what_scripts_do_with_results():
    run = dynesty.NestedSampler(lambda x: (loglike(x), {"a": x[0], "b": x}), transform, 2, rstate=0)
    run.run_nested(print_progress=False)
    results, utils = run.results, dynesty.utils
    np.testing.assert_array_equal(results.blob[5]["b"], results.samples[5])
    assert results.blob[5]["a"] == results.samples[5, 0]
    np.testing.assert_allclose(transform(results.samples_u), results.samples, atol=1e-6)
    shrinkage = np.log(results.samples_n / (results.samples_n + 1))
    np.testing.assert_allclose(shrinkage.cumsum(), results.logvol, atol=1e-6)
    jittered = [utils.jitter_run(results, seed).logz[-1] for seed in range(100)]
    assert np.std(jittered) == pytest.approx(results.logzerr[-1], rel=0.3)
    narrower = utils.reweight_run(results, 2 * results.logl)
    assert_close(narrower.logz[-1], narrower.logzerr[-1], BOWL - np.log(2), 0.03)
    for name, shape in {"runplot": (4,), "traceplot": (2, 2), "cornerpoints": (1, 1)}.items():
        assert getattr(dynesty.plotting, name)(results, labels=["a", "b"])[1].shape == shape
    drawn = dynesty.plotting.cornerplot(results, truths=[0, 0], show_titles=True, max_n_ticks=3)
    assert dynesty.plotting.cornerplot(narrower, color="red", fig=drawn)[0] is drawn[0]
    pyplot.close("all")
    for weights in [1, 1, 1], [1, np.nan], [1, -1], [0, 0]:
        for call in partial(quantile, [1, 2], 0.5), partial(resample_equal, [1, 2]):
            with pytest.raises(ValueError, match="weights"):
                call(weights)


@pytest.mark.slow
@pytest.mark.statistical
def test_a_pool_blobs_and_a_merge():
    def with_blob(x, centre):
        return loglike(x, centre), 2 * x

    with dynesty.pool.Pool(2, with_blob, transform, logl_args=[0.0], ptform_args=[10]) as pool:
        runs = [
            dynesty.NestedSampler(
                pool.loglike, pool.prior_transform, 2, pool=p, blob=True, rstate=seed
            )
            for seed, p in enumerate([pool, None])
        ]
        for run in runs:
            run.run_nested(print_progress=False)
    merged = merge_runs([run.results for run in runs])
    assert_right(merged)
    np.testing.assert_array_equal(merged.blob, 2 * merged.samples)
    with pytest.raises(TypeError, match="no argument 'nlives'"):
        sampler(nlives=3)


@pytest.mark.statistical
def test_a_reweighted_run_keeps_its_samples_in_their_order():
    sampler = dynesty.NestedSampler(lambda x: -0.5 * x @ x, lambda u: 10 * u - 5, 2, rstate=0)
    sampler.run_nested(print_progress=False)
    old = sampler.results
    shifted = -0.5 * ((old.samples - 1) ** 2).sum(axis=1)
    new = dynesty.utils.reweight_run(old, shifted)
    assert np.array_equal(new.samples, old.samples) and np.array_equal(new.logl, old.logl)
    assert new.importance_weights() @ old.samples == pytest.approx([1, 1], abs=0.15)
    assert np.array_equal(dynesty.utils.reweight_run(new, shifted).logwt, new.logwt)
