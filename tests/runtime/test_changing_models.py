"""Functions that change or fail as a run goes on, and merges of two models."""

import re

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.fits import log_gaussian
from tests.cases import WALK, fit_bowl, normal_tail
from tests.seeds import generator


def peak(x, centre=0.5):
    return log_gaussian(x, centre, 0.01)


def on_cube(function, d=3, **options):
    return fit_bowl(function, [stats.uniform()] * d, **options)


def changing(after, then, before=peak):
    calls = [0]

    def function(x):
        calls[0] += len(x)
        return then(x) if calls[0] > after else before(x)

    return function


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, WALK], ids=["default", "nested"])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_likelihood_that_drops_is_reported_with_the_size_of_the_drop(share, options):
    after = share * on_cube(peak, 5, **options).ncall
    text = " ".join(on_cube(changing(after, lambda x: peak(x) - 3), 5, **options).warnings)
    assert float(re.search(r"changed during the run.*?by up to (\S+),", text)[1]) == 3


@pytest.mark.statistical
def test_a_peak_that_moves_and_a_score_that_drifts_are_reported():
    assert "changed during" in on_cube(changing(5000, lambda x: peak(x, 0.52)), 5).warnings[0]
    score = changing(3000, lambda x: x[:, 0] + 0.5, lambda x: x[:, 0])
    result = uns.probability(score, [stats.norm()], 4, vectorized=True, progress=False, seed=0)
    assert "changed during" in result.warnings[0] and not normal_tail(4).warnings


@pytest.mark.statistical
@pytest.mark.parametrize("stand_in", [-np.inf, -1e99])
@pytest.mark.parametrize("seed", range(6))
def test_a_likelihood_that_fails_at_random_is_reported(seed, stand_in):
    rng = generator(seed + 100)
    result = on_cube(lambda x: np.where(rng.random(len(x)) < 0.2, stand_in, peak(x)), seed=seed)
    assert "fails at random" in result.warnings[0]


@pytest.mark.statistical
def test_a_transform_that_draws_random_numbers_is_named():
    rng = generator(0)
    result = fit_bowl(peak, lambda u: u + 0.01 * rng.random(u.shape), ndim=2)
    assert "The prior transform gave two sets" in result.warnings[0]


@pytest.mark.statistical
@pytest.mark.parametrize(
    "other",
    [
        lambda x: np.logaddexp(peak(x), log_gaussian(x, 0.51, 0.003)),
        lambda x: peak(x) + 0.5 * (np.abs(x - 0.5).max(axis=1) < 0.06),
    ],
    ids=["a second peak", "a step"],
)
def test_runs_that_differ_only_where_the_mass_is_are_not_merged(other):
    runs = on_cube(peak), on_cube(peak, seed=1), on_cube(other, seed=2)
    assert not uns.merge(runs[:2]).warnings
    with pytest.raises(ValueError, match="not a run of the same model: where the mass is"):
        uns.merge(runs[0], runs[2])
