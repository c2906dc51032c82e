"""`method="kriging"` for an evidence, and `start=`."""

import re

import numpy as np
import pytest
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems import fits
from benchmarks.problems.posteriors import SUITE, box
from tests.cases import BOWL, BOX, QUIET, assert_close, bowl, fit_bowl, solve
from tests.seeds import generator
from unbiasedns.core.priors import as_prior
from unbiasedns.core.priors.inverse import states_of


@pytest.mark.statistical
def test_ten_parameters_in_a_thousand_calls():
    result = solve("gauss10", method="kriging", budget=1000)
    assert_close(result.logz, result.logz_err, -10 * np.log(20), 0.02)
    assert result.ncall <= 1000 and result.ess > 250 and not result.warnings
    assert len(result.modes()) == 1


CASES = {
    "forbidden": (
        lambda x: np.where(x.sum(axis=1) > 0.5, -np.inf, bowl(x)),
        special.log_ndtr(8**-0.5),
        {},
    ),
    "on a bound": (lambda x: bowl(x - [5, 0]), np.log(0.5), {}),
    "on a seam": (lambda x: bowl((x % 10 - 5) / 1), 0, {"periodic": [0, 1]}),
    "two modes": (lambda x: bowl((np.abs(x) - [2.5, 0]) / 0.3), np.log(2 * 0.09), {}),
}


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", CASES)
def test_kriging_an_awkward_likelihood(name):
    loglike, offset, options = CASES[name]
    result = fit_bowl(lambda x: (loglike(x), {"x": x}), method="kriging", precision=0.03, **options)
    assert_close(result.logz, result.logz_err, BOWL + offset, 0.035)
    assert result.ncall < 2500
    np.testing.assert_array_equal(result.logl, loglike(result.samples))
    np.testing.assert_array_equal(result.blobs["x"], result.samples)


@pytest.mark.parametrize("planned", range(1200, 3600, 600))
@pytest.mark.statistical
def test_a_search_that_runs_out_of_calls_forgets_no_higher_mode_that_it_was_climbing(planned):
    """The start is on a decoy. The true mode is curved, and so is costly to reach."""

    def loglike(x):
        bent = np.column_stack([x[:, 0] - 3, x[:, 1:] - (x[:, :1] - 3) ** 2 / 4])
        return np.maximum(bowl((x + 2) / 0.7), 300 - 60 * np.log1p(-bowl(bent / 0.2)))

    seen = []
    result = fit_bowl(
        lambda x: seen.append(loglike(x)) or seen[-1],
        BOX * 3,
        start=np.full(6, -2.0),
        method="kriging",
        budget=planned,
    )
    assert result.logl.max() > np.concatenate(seen).max() - 10 or result.warnings


@pytest.mark.slow
@pytest.mark.statistical
def test_no_calls_are_staked_on_an_emulator_far_from_what_it_knows():
    def loglike(x):
        return bowl(np.column_stack([x[:, 0], x[:, 1] - np.expm1(x[:, 0])]) / [0.3, 0.02])

    # The error is over 0.05 in one run of thirteen; with a trusting emulator, in seven of ten.
    runs = [fit_bowl(loglike, seed=seed, method="kriging", budget=600) for seed in range(7)]
    logz, error = np.median([(run.logz, run.logz_err) for run in runs], axis=0)
    assert_close(logz, error, BOWL + np.log(0.3 * 0.02), 0.05)


@pytest.mark.slow
@pytest.mark.statistical
def test_a_likelihood_that_few_calls_cannot_learn_is_right_or_reported():
    result = solve("funnel10", method="kriging", budget=1500)
    assert result.warnings or abs(result.logz - SUITE["funnel10"].logz) < 4 * result.logz_err


def test_kriging_in_a_pool_gives_the_serial_result():
    options = {"method": "kriging", "budget": 200, "prior": BOX[:1]}
    assert fit_bowl(pool=2, **options).logz == fit_bowl(**options).logz


@pytest.mark.slow
@pytest.mark.statistical
def test_a_start_from_a_slightly_different_run():
    problem = fits.logistic()
    options = {"prior": problem.transform, "ndim": 25}
    fit_bowl(lambda x: 0.9 * problem.loglike(x - 0.03), **options).save("old.h5")
    result = fit_bowl(problem.loglike, start="old.h5", precision=0.03, **options)
    assert_close(result.logz, result.logz_err, problem.logz, 0.03)
    assert result.ncall < uns.load("old.h5").ncall
    assert "The start had points in every mode" in result.summary()


def two_modes(x):
    return np.logaddexp(fits.log_gaussian(x, -2, 0.2), fits.log_gaussian(x, 2, 0.2))


@pytest.mark.statistical
@pytest.mark.parametrize("centre", [2, 4.5], ids=["one mode of two", "far off"])
def test_a_misleading_start_is_noticed(centre):
    start = centre + 0.1 * generator(0).standard_normal((300, 4))
    result = fit_bowl(two_modes, BOX * 2, start=start)
    assert_close(result.logz, result.logz_err, np.log(2e-4), 0.02)
    assert float(re.search(r"start missed (\d+)%", result.summary())[1]) >= 42


@pytest.mark.statistical
def test_a_start_is_matched_by_name_and_a_new_parameter_drawn_from_its_prior():
    old = fit_bowl(prior={"b": BOX[0], "a": BOX[0]})
    new = uns.evidence(bowl, dict.fromkeys("abc", BOX[0]), start=old, seed=1, **QUIET)
    assert_close(new.logz, new.logz_err, 1.5 * BOWL, 0.02)
    assert not len(new.record)  # no exploration was needed
    assert new.plot().shape == (3, 3) and len(new.modes()) == 1


@pytest.mark.parametrize(
    "prior",
    [
        box(3, -2),
        lambda u: np.cumsum(u**2, axis=1),
        [stats.norm(), stats.poisson(4), stats.loguniform(1e-3, 1)],
        {("a", "b", "c"): uns.Ordered(stats.expon())},
    ],
)
def test_points_go_back_into_the_cube(prior):
    space = as_prior(prior, 3, True, None, ())
    x = space.transform(space.draw(100, generator(0)))
    back = space.transform(states_of(space, x))
    np.testing.assert_allclose(back, x, atol=1e-6)


@pytest.mark.parametrize("x", [0.0, -1e-12, 1e-30])
def test_a_lone_point_near_zero_goes_back_into_the_cube(x):
    space = as_prior([stats.uniform(-3, 10)], 1, True, None, ())
    assert space.transform(states_of(space, np.array([[x]]))) == pytest.approx(0, abs=1e-9)
    assert not len(
        states_of(as_prior([stats.uniform(1e-6, 1)], 1, True, None, ()), np.array([[x]]))
    )
