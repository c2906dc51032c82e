"""The hierarchical density: its map, its scales, and runs on centred models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import fits
from benchmarks.studies import hierarchies
from tests.cases import BOX, QUIET, assert_close, assert_identical, bowl, context_of
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.samplers.hierarchy.conditional import Pattern
from unbiasedns.samplers.hierarchy.detection import find_hierarchy
from unbiasedns.samplers.hierarchy.interpolation import Hierarchy
from unbiasedns.samplers.proposals.weighted import Weighted

FITTED = "A hierarchical density was fitted"


def solve(problem, **options):
    options = QUIET | {"gradient": problem.gradient, "seed": 0} | options
    return uns.evidence(problem.loglike, problem.distributions, **options)


@given(st.integers(0, 1000), st.integers(1, 2), st.floats(0, 1))
def test_the_map_can_be_undone_and_knows_its_jacobian(seed, k, filled):
    rng, d = generator(seed), 7
    meet = rng.random((d, d)) < filled
    scales = np.sort(rng.choice(d, k, replace=False))
    pattern = Pattern.of(meet | meet.T, scales)
    rows, columns = pattern.slopes(rng)
    values = 0.3 * rng.normal(size=(8, 2 * (d - k) + len(rows)))
    values[:, 2 * (d - k) :] *= rows != columns
    places = rng.permuted(np.tile(np.linspace(-2, 2, 8), (k, 1)), axis=1).T + rng.normal(
        0, 0.1, (8, k)
    )
    whitening = Hierarchy(scales, pattern.members, rows, columns, places, values)
    z = rng.uniform(-1, 1, (1, d)) + np.vstack([np.zeros(d), 1e-7 * np.eye(d)])
    y, log_slope = whitening.forward(z)
    np.testing.assert_allclose(whitening.backward(y)[0], z, atol=1e-6)
    assert np.linalg.slogdet((y[1:] - y[0]) / 1e-7)[1] == pytest.approx(log_slope[0], abs=1e-3)


@pytest.mark.statistical
@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize(("members", "gradient"), [(8, False), (40, False), (40, True)])
def test_a_funnel_is_right_however_it_is_written(centred, members, gradient):
    problem = fits.groups_with_gradient(centred, members, scatter=0.5)
    result = solve(problem if gradient else replace(problem, gradient=None))
    assert_close(result.logz, result.logz_err, problem.logz, 0.03)
    assert "given the scale x1," in " ".join(result.summary().split()) and not result.warnings
    assert result.ncall < 200_000 and "Rue, Martino" in result.methods()


def centred_population(width, n, noise=0.0):
    """Return a likelihood, its prior and ln Z, for n members that are measured to 1."""
    y = np.random.default_rng(0).normal(3, np.hypot(1.1, 1), n)

    def loglike(x):
        members = x[:, 2:]
        terms = stats.norm.logpdf(y, members) + stats.norm.logpdf(members, x[:, :1], x[:, 1:2])
        return (terms + np.log(200)).sum(axis=1) + noise * np.sin(1e9 * x.sum(axis=1))

    v = 1 + width.ppf((np.arange(20_000) + 0.5) / 20_000) ** 2
    given = -(n - 1) / 2 * np.log(2 * np.pi * v) - n * y.var() / (2 * v) - np.log(n) / 2
    logz = np.log(np.exp(given + stats.norm.logpdf(y.mean(), 0, np.sqrt(100 + v / n))).mean())
    return loglike, [stats.norm(0, 10), width] + [stats.uniform(-100, 200)] * n, logz


@pytest.mark.statistical
def test_a_neck_that_holds_mass_over_eight_decades_is_followed_to_its_end():
    loglike, prior, logz = centred_population(stats.loguniform(1e-8, 100), 40)
    result = uns.evidence(loglike, prior, seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, logz, 0.04)
    assert np.quantile(result.samples_equal(1000)[:, 1], 0.1) < 1e-6


@pytest.mark.statistical
def test_the_noise_of_a_solver_does_not_hide_a_hierarchy():
    loglike, prior, logz = centred_population(stats.halfnorm(0, 2), 35, noise=1e-4)
    result = uns.evidence(loglike, prior, seed=0, budget=150_000, precision=0.02, **QUIET)
    assert_close(result.logz, result.logz_err, logz, 0.03)


@pytest.mark.slow
@pytest.mark.statistical
def test_a_second_peak_of_one_parameter_beside_a_funnel_is_found():
    population, prior, logz = centred_population(stats.halfnorm(0, 2), 35)

    def loglike(x):
        peaks = stats.norm.logpdf(x[:, -1:], [0.2, 0.7], 0.01) - np.log(2)
        return population(x[:, :-1]) + np.logaddexp.reduce(peaks, axis=1)

    result = uns.evidence(loglike, [*prior, stats.uniform()], seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, logz, 0.05)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_members_that_are_counts():
    problem = hierarchies.hierarchy(0)
    result = solve(problem)
    assert_close(result.logz, np.hypot(result.logz_err, problem.slack), problem.logz, 0.04)
    assert FITTED in result.summary()


@pytest.mark.statistical
def test_a_fit_with_no_scales_pays_little_for_the_test():
    context = context_of(bowl, BOX * 5)
    sample = Weighted.of(cube.fold(context.rng.normal(0.5, 0.1, (300, 10))), *np.zeros((2, 300)))
    assert find_hierarchy(context, sample) == (None, None, False) and context.calls.ncall < 600


@pytest.mark.slow
@pytest.mark.statistical
def test_a_large_model_that_forbids_the_centre_of_its_prior_is_still_fitted():
    def loglike(x):
        return np.where(x[:, 0] > 0.5, bowl(x), -np.inf)

    result = uns.evidence(loglike, [stats.norm()] * 31, seed=0, precision=0.1, **QUIET)
    assert_close(result.logz, result.logz_err, stats.norm.logsf(0.5**0.5) - 15.5 * np.log(2), 0.1)


def test_a_hierarchical_run_resumes_bit_for_bit():
    problem = fits.groups_with_gradient(True, 32)
    for stop in 3000, 9000, 20_000:
        solve(problem, checkpoint="run.h5", callback=lambda run, stop=stop: run.ncall > stop)
    assert_identical(solve(problem, checkpoint="run.h5"), solve(problem))


Y, SIGMA = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def schools_in_numpyro():
    import numpyro
    import numpyro.distributions as dist

    import unbiasedns.numpyro

    def model():
        mean, width = (
            numpyro.sample("mu", dist.Normal(0, 5)),
            numpyro.sample("tau", dist.HalfCauchy(5)),
        )
        own = numpyro.sample("theta", dist.Normal(mean, width).expand([8]))
        numpyro.sample("y", dist.Normal(own, SIGMA), obs=Y)

    return unbiasedns.numpyro.evidence(model, seed=0, progress=False)


def schools_in_pymc():
    import pymc as pm

    import unbiasedns.pymc

    with pm.Model() as model:
        own = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), shape=8)
        pm.Normal("y", own, SIGMA, observed=Y)
    return unbiasedns.pymc.evidence(model, seed=0, progress=False)


def schools_in_python():
    def loglike(x):
        own, mean, width = x[:, :8], x[:, 8:9], x[:, 9:]
        terms = stats.norm.logpdf(Y, own, SIGMA) + stats.norm.logpdf(own, mean, width)
        return (terms + np.log(300)).sum(axis=1)

    prior = [stats.uniform(-150, 300)] * 8 + [stats.norm(0, 5), stats.halfcauchy(0, 5)]
    return uns.evidence(loglike, prior, seed=0, **QUIET)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("fit", [schools_in_python, schools_in_numpyro, schools_in_pymc])
def test_the_centred_eight_schools_give_one_answer(fit):
    widths = stats.halfcauchy(0, 5).ppf((np.arange(400) + 0.5) / 400)
    each = [stats.multivariate_normal(cov=25 + np.diag(SIGMA**2 + w**2)).pdf(Y) for w in widths]
    result = fit()
    assert_close(result.logz, result.logz_err, np.log(np.mean(each)), 0.03)
