"""`slow=`: the count of slow calls, their order on the workers, and the evidence."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.studies.fast_and_slow import Bent
from tests.cases import QUIET, assert_close, assert_identical, python, run
from unbiasedns.runtime.blocks import between_groups, group_edges, slow_order
from unbiasedns.samplers.slow import slow_first

PRIOR = {name: stats.uniform(-8, 16) for name in ("a", "cosmic", "b", "c")}
LOGZ = 2 * np.log(2 * np.pi) - 4 * np.log(16)


def tied(x):
    return -0.5 * (x[..., 1] ** 2 + ((x[..., [0, 2, 3]] - x[..., [1]] / 2) ** 2).sum(axis=-1))


def fit(function=tied, prior=PRIOR, **options):
    return uns.evidence(
        function, prior, **{"slow": "cosmic", "seed": 0, "progress": False} | options
    )


@pytest.mark.statistical
@pytest.mark.parametrize(
    "options",
    [{}, {"vectorized": True}, {"prior": lambda u: 16 * u - 8, "ndim": 4, "slow": [1]}],
    ids=["each", "vectorized", "transform"],
)
def test_ncall_slow_is_what_the_function_sees(options):
    seen = []

    def noting(x):
        seen.extend(np.atleast_2d(x)[:, 1])
        return tied(x)

    result = fit(noting, **options)
    assert_close(result.logz, result.logz_err, LOGZ, 0.02)
    assert result.ncall == len(seen) > result.ncall_slow
    # Only where one stage ends and the next begins may a repeat be counted as a change.
    assert 0 <= result.ncall_slow - (1 + np.count_nonzero(np.diff(seen))) <= 2
    result.save("run.h5")
    assert uns.load("run.h5").ncall_slow == result.ncall_slow


def test_with_none_named_every_call_is_slow():
    result = fit(slow=None, vectorized=True)
    assert result.ncall_slow == result.ncall and "slow" not in result.summary()


@pytest.mark.parametrize("slow", ["cosmos", [4], [1.5]])
def test_a_slow_parameter_must_be_one_of_the_prior(slow):
    with pytest.raises(ValueError, match="slow has"):
        fit(slow=slow)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=30), st.integers(1, 7))
def test_no_block_parts_a_group(values, size):
    slow = np.array(values, float)[:, None]
    slow = slow[slow_order(slow)]
    edges = between_groups([*range(0, len(slow), size), len(slow)], group_edges(slow))
    blocks = [set(block.ravel()) for block in np.split(slow, edges[1:-1])]
    assert edges[0] == 0 and edges[-1] == len(slow)
    assert all(blocks) and sum(map(len, blocks)) == len(set(values))


@given(st.integers(0, 2**32 - 1), st.sets(st.integers(0, 5), min_size=1, max_size=5))
def test_turned_axes_are_those_of_the_same_gaussian(seed, slow):
    axes, slow = np.random.default_rng(seed).normal(size=(6, 6)), sorted(slow)
    turned = slow_first(axes, slow)[1]
    np.testing.assert_allclose(turned.T @ turned, axes.T @ axes, atol=1e-10)
    assert not turned[len(slow) :, slow].any()


def test_a_stopped_run_goes_on_to_the_same_end(ticking):
    whole = fit(vectorized=True)
    while not (part := fit(vectorized=True, checkpoint="run.h5", time_limit=15)).finished:
        pass
    assert_identical(whole, part)


def noted_by_worker(x):
    with open(f"seen {os.getpid()}", "a", encoding="ascii") as stream:
        stream.write(f"{x[1].item()!r}\n")
    return tied(x)


@pytest.mark.slow
def test_workers_get_whole_groups_and_give_the_same_run(tmp_path):
    alone, pooled = fit(), fit(noted_by_worker, pool=2)
    assert_identical(alone, pooled)
    changes = sum(np.count_nonzero(np.diff(np.loadtxt(each))) for each in tmp_path.glob("seen *"))
    assert changes < 1.02 * alone.ncall_slow


@pytest.mark.slow
def test_ranks_give_the_same_run():
    done = run(
        python("-c", "from tests.samplers.test_slow import fit; fit().save('run.h5')", ranks=2)
    )
    assert done.returncode == 0, done.stderr
    assert_identical(fit(), uns.load("run.h5"))


@pytest.mark.slow
@pytest.mark.statistical
def test_a_bent_posterior_takes_fewer_slow_calls():
    problem = Bent(0, slow=2, fast=6)
    split, plain = problem.fit(0, slow=problem.slow), problem.fit(0)
    assert_close(split.logz, split.logz_err, problem.logz, 0.03)
    assert split.ncall_slow < 0.6 * plain.ncall


@pytest.mark.statistical
def test_least_squares_keeps_to_the_slow_parameters_too():
    def model(x):
        return np.column_stack([x[:, 1], x[:, [0, 2, 3]] - x[:, [1]] / 2])

    result = fit(uns.GaussianLikelihood(model, np.zeros(4), 1), **QUIET)
    assert_close(result.logz, result.logz_err, -4 * np.log(16), 0.02)
    assert result.ncall_slow < result.ncall - 100
