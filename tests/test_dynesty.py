"""The calls that scripts and packages make of dynesty."""

import copy
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest

import unbiasedns as uns
from tests.cases import BOWL, assert_close
from unbiasedns import dynesty
from unbiasedns.dynesty.utils import mean_and_cov, merge_runs, quantile, resample_equal

both = pytest.mark.parametrize("cls", [dynesty.NestedSampler, dynesty.DynamicNestedSampler])


def loglike(x, centre=0.0):
    return -0.5 * (x - centre) @ (x - centre)


def transform(u, width=10):
    return width * (u - 0.5)


def sampler(cls=dynesty.NestedSampler, seed=0, **options):
    return cls(loglike, transform, 2, rstate=np.random.default_rng(seed), **options)


def assert_right(results):
    assert_close(results.logz[-1], results["logzerr"][-1], BOWL, 0.025)


@both
def test_as_juliet_calls_it(cls):
    names = vars(cls)["__init__"].__code__.co_varnames
    assert {"nlive", "bound", "sample", "pool", "queue_size", "periodic"} <= set(names)
    assert "print_progress" in inspect.signature(sampler(cls).run_nested).parameters
    run = sampler(cls, nlive=300, bound="multi", sample="rwalk", logl_args=[1.0], gradient=None)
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_maxcall_is_a_cap_and_the_run_goes_on_as_pyautofit_expects():
    run, totals = sampler(), [0]
    while len(totals) < 2 or totals[-1] > totals[-2]:
        run.run_nested(maxcall=2000, print_progress=False)
        totals.append(int(np.sum(run.results.ncall)))
    assert np.diff(totals).max() <= 2000 and len(totals) > 3
    assert_right(run.results)
    roomy = sampler()
    roomy.run_nested(maxcall=10**7, print_progress=False)
    assert roomy.ncall < 50_000


def test_an_unfinished_run_resumes_by_its_file_and_never_by_pickle():
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 3000:
            raise KeyboardInterrupt
        return loglike(x)

    with pytest.raises(KeyboardInterrupt):
        dynesty.NestedSampler(interrupted, transform, 2).run_nested(checkpoint_file="run.save")
    with pytest.raises(uns.CheckpointError, match="holds no functions"):
        dynesty.NestedSampler.restore("run.save").run_nested(resume=True)
    run = dynesty.NestedSampler(interrupted, transform, 2)
    run.run_nested(checkpoint_file="run.save", resume=True, print_progress=False)
    assert len(calls) < run.ncall + 100
    Path("old.save").write_bytes(pickle.dumps("a sampler"))
    with pytest.raises(uns.CheckpointError, match="not an HDF5 file"):
        sampler().run_nested(checkpoint_file="old.save")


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
