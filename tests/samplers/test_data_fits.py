"""Runs on likelihoods of data: their evidence, their calls, and the check on the fit."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.studies.data_fits import KINDS, linear_fit
from benchmarks.studies.injections import Injection
from tests.cases import QUIET, assert_close, assert_identical, context_of
from tests.seeds import generator
from unbiasedns.core.data.reporting import Reporting
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.maximising import maximise
from unbiasedns.samplers.optimise.surface import Surface

T = np.linspace(-1, 1, 30)
PRIOR = {"offset": stats.norm(0, 3), "slope": stats.norm(0, 3)}
DATA = 1 + 2 * T + 0.3 * np.random.default_rng(0).normal(size=30)
EXACT = stats.multivariate_normal.logpdf(DATA, cov=9 + 9 * np.outer(T, T) + 0.09 * np.eye(30))


def line(x):
    return x[..., :1] + x[..., 1:2] * T


def fit(likelihood=None, prior=PRIOR, **options):
    likelihood = likelihood or uns.GaussianLikelihood(line, DATA, 0.3)
    return uns.evidence(likelihood, prior, **QUIET | {"seed": 0} | options)


@pytest.fixture(scope="module")
def result():
    return fit()


@pytest.mark.statistical
def test_a_line_has_its_exact_evidence_and_the_classic_chi2():
    found = fit()
    assert_close(found.logz, found.logz_err, EXACT, 0.02)
    least = np.sum((DATA - np.polyval(np.polyfit(T, DATA, 1), T)) ** 2) / 0.09
    goodness = found.goodness_of_fit()
    assert (goodness.chi2, goodness.dof) == (pytest.approx(least, abs=0.05), 28)
    assert goodness.p == pytest.approx(stats.chi2.sf(least, 28), abs=0.02)
    assert str(goodness) in found.summary() and not found.warnings


def test_what_the_run_keeps_for_itself_is_not_shown(result):
    assert result.blobs == {} and list(result.intervals()) == list(result.best) == list(PRIOR)
    assert set(result.to_arviz().posterior.data_vars) == set(PRIOR)
    result.save_dead_birth("chain")
    assert np.loadtxt("chain_dead-birth.txt").shape[1] == 4


def test_a_model_may_take_names_and_keep_derived_quantities():
    def model(p):
        return p["offset"] + p["slope"] * T, {"end": p["offset"] + p["slope"]}

    found = fit(uns.GaussianLikelihood(model, DATA, 0.3), vectorized=False, pass_dict=True)
    assert list(found.blobs) == ["end"] and found.goodness_of_fit().dof == 28
    np.testing.assert_allclose(found.blobs["end"], found.samples.sum(axis=1))
    assert len(found.plot("fit")) == 2


def test_a_saved_result_keeps_its_check_and_is_plotted_with_its_likelihood(result):
    result.save("fit.h5")
    loaded = uns.load("fit.h5")
    assert loaded.goodness_of_fit() == result.goodness_of_fit()
    with pytest.raises(ValueError, match="likelihood="):
        loaded.plot("fit")
    with pytest.raises(ValueError, match="other data"):
        loaded.plot("fit", likelihood=uns.GaussianLikelihood(line, DATA + 1, 0.3))
    assert len(loaded.plot("fit", likelihood=uns.GaussianLikelihood(line, DATA, 0.3))) == 2


def test_the_plot_shows_the_data_the_best_model_and_the_residuals(result):
    above, below = result.plot("fit", x=-T)
    best = line(result.samples[result.logl.argmax()])
    np.testing.assert_allclose(above.lines[0].get_xydata(), np.transpose([-T, best])[::-1])
    np.testing.assert_allclose(above.lines[1].get_ydata().astype(float), DATA[::-1])
    np.testing.assert_allclose(below.lines[1].get_ydata().astype(float), (DATA - best)[::-1] / 0.3)
    with pytest.raises(ValueError, match="row 3 has no partner"):
        result.plot("fit", x=T[:3])


def test_a_plain_function_has_no_check():
    plain = fit(uns.GaussianLikelihood(line, DATA, 0.3).__call__)
    with pytest.raises(ValueError, match="GaussianLikelihood"):
        plain.goodness_of_fit()


@pytest.mark.statistical
def test_it_serves_to_reweight_and_to_compare():
    first = fit(uns.GaussianLikelihood(lambda x: line(x)[..., ::2], DATA[::2], 0.3))
    rest = uns.GaussianLikelihood(lambda x: line(x)[..., 1::2], DATA[1::2], 0.3)
    both = first.reweight(rest, vectorized=True)
    assert_close(both.logz, both.logz_err, EXACT, 0.05)
    assert uns.compare({"half": first, "all": both}).best in ("half", "all")
    assert uns.merge(fit(), fit(seed=1)).goodness_of_fit().dof == 28


@pytest.mark.statistical
@pytest.mark.parametrize(
    "options",
    [{"termination": "shifted"}, {"method": "kriging"}, {"batch_size": 50}, {"budget": 3000}],
    ids=str,
)
def test_other_ways_to_run_take_it_too(options):
    found = fit(**options)
    assert_close(found.logz, found.logz_err, EXACT, 0.3)
    assert 0.01 < found.goodness_of_fit().p < 0.999 and len(found.plot("fit")) == 2


@pytest.mark.statistical
def test_where_the_model_fails_or_the_prior_forbids_there_is_no_mass():
    slope = np.polyfit(T, DATA, 1)[0] / (1 + 0.01 / (T @ T))  # the posterior's median

    def failing(x):
        return np.where(x[..., 1:] > slope, np.nan, line(x))

    found = fit(uns.GaussianLikelihood(failing, DATA, 0.3), on_error="reject")
    assert_close(found.logz, found.logz_err, EXACT - np.log(2), 0.03)
    found = fit(prior_factor=lambda x: np.where(x[:, 1] > slope, -np.inf, 0))
    assert_close(found.logz, found.logz_err, EXACT - np.log(2 * stats.norm.cdf(slope / 3)), 0.03)


def test_a_stopped_run_goes_on_to_the_same_end(ticking):
    whole, segments = fit(), 0
    while not (part := fit(checkpoint="run.h5", time_limit=15)).finished:
        segments += 1
    assert segments > 3
    assert_identical(whole, part)


@pytest.mark.slow
def test_a_pool_gives_the_same_run():
    assert_identical(fit(vectorized=False), fit(vectorized=False, pool=2))


@pytest.mark.statistical
def test_a_poor_fit_is_searched_for_longer_and_warned_of():
    good, poor = fit(), fit(uns.GaussianLikelihood(line, DATA + np.sin(9 * T), 0.3))
    assert [warning.code for warning in poor.warnings] == ["poor-fit"]
    assert poor.ncall_by_stage["search"] > 2 * good.ncall_by_stage["search"]


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["gaussian", "few counts"])
def test_p_is_uniform_over_data_that_the_model_makes(kind):
    rng = generator(0)
    ps = [linear_fit(kind, rng, precision=0.1, search=10).goodness_of_fit().p for _ in range(100)]
    assert stats.kstest(ps, "uniform").pvalue > 0.003


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_the_same_likelihood_by_hand_in_fewer_calls(kind):
    likelihood, by_hand, prior = KINDS[kind](generator(0))
    ours, plain = fit(likelihood, prior), fit(by_hand, prior)
    assert_close(ours.logz, np.hypot(ours.logz_err, plain.logz_err), plain.logz, 0.05)
    assert ours.ncall <= plain.ncall


@pytest.mark.statistical
def test_least_squares_climbs_a_thin_bent_ridge_in_a_few_steps():
    def rosenbrock(x):
        return np.column_stack([x[:, 0], 1e3 * (x[:, 1] - x[:, 0] ** 2), x[:, 2] * x[:, 1]])

    likelihood, calls = uns.GaussianLikelihood(rosenbrock, [1, 0, 1], 0.01), []
    for function in Reporting(likelihood, 3, True, True), likelihood.__call__:
        context = context_of(function, [stats.uniform(-3, 6)] * 3)
        surface, starts = Surface(context, context.estimand.log_f), generator(0).random((20, 3))
        tops = drive(surface, maximise(surface, starts, np.tile(np.eye(3) / 50, (20, 1, 1)), 0.1))
        calls.append(
            context.calls.ncall / max(np.sum(tops.height > likelihood(np.ones((1, 3))) - 1), 1)
        )
    assert calls[0] < calls[1] / 2


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.statistical
def test_the_mass_round_the_bend_of_a_thin_ridge_is_found():
    """Half of this atmosphere's posterior lies there. Walkers alone seem to settle before it."""
    problem = Injection(15)
    found = problem.fit(0, as_data=True)
    share = np.exp(found.log_weights) @ (found.samples[:, 1] > 1200)
    assert 0.15 < share < 0.4


@pytest.mark.slow
@pytest.mark.statistical
def test_an_image_takes_no_more_memory_than_some_copies_of_it():
    rows, columns = np.indices((400, 500)) / 400
    image = 3 + rows - columns + generator(0).normal(size=rows.shape)

    def plane(x):
        return x[:, 0, None, None] + x[:, 1, None, None] * (rows - columns)

    tracemalloc.start()
    found = fit(
        uns.GaussianLikelihood(plane, image, 1), precision=0.1, search=10, checkpoint="a.h5"
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * image.nbytes
    assert found.intervals()["offset"][1] == pytest.approx(3, abs=0.01) and not found.warnings
    assert found.plot("fit")[2].images[0].get_array().shape == image.shape
