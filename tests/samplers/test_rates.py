"""Rates over many seeds. A rerun on other seeds would forgive a fault of one seed in ten."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems.posteriors import SUITE
from tests.cases import normal_tail, solve

pytestmark = [pytest.mark.slow, pytest.mark.long, pytest.mark.rates]

SEEDS = 40
# The quoted error may be this many times too small.
SLACK = 1.25
# A sound sampler fails one of these tests about so often.
CHANCE = 1e-3


def assert_honest(pulls):
    """The pulls are errors over quoted errors. One far run fails this, as does a wide scatter."""
    assert np.sum(np.square(pulls)) < SLACK**2 * stats.chi2.isf(CHANCE, len(pulls))
    assert np.abs(pulls).max() < SLACK * stats.norm.isf(CHANCE / 2 / len(pulls))


@pytest.mark.parametrize("name", ["gauss3", "shells10", "eggbox"])
def test_the_error_bar_of_an_evidence_holds_in_every_seed(name):
    problem = SUITE[name]
    results = [solve(problem, seed) for seed in range(SEEDS)]
    assert_honest([(result.logz - problem.logz) / result.logz_err for result in results])
    assert np.median([result.logz_err for result in results]) < 0.025
    assert sum(bool(result.warnings) for result in results) <= SEEDS / 10


def test_the_error_bar_of_a_probability_holds_in_every_seed():
    results = [normal_tail(5, seed) for seed in range(SEEDS)]
    assert_honest([(result.p - stats.norm.sf(5)) / result.p_err for result in results])


def test_a_fault_of_one_seed_in_ten_is_caught():
    pulls = stats.norm.ppf((np.arange(SEEDS) + 0.5) / SEEDS)
    assert_honest(pulls)
    pulls[::10] = -5
    with pytest.raises(AssertionError):
        assert_honest(pulls)
