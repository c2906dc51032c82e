"""Priors and points at which a run could go wrong in silence, or stop for no good reason."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems import fits
from tests.cases import assert_close, bowl, fit_bowl
from unbiasedns.results import result_of


@pytest.mark.statistical
@pytest.mark.parametrize(("kappa", "centre"), [(60, 0), (0.5, 0), (20, 3)])
def test_a_von_mises_prior_is_a_circle(kappa, centre):
    prior = {"angle": stats.vonmises(kappa, centre)}
    result = fit_bowl(lambda x: np.cos(x[:, 0] - centre), prior, periodic=["angle"])
    assert_close(
        result.logz, result.logz_err, np.log(special.i0(kappa + 1) / special.i0(kappa)), 0.02
    )
    low, _, high = result.intervals()["angle"]
    assert high - low == pytest.approx(np.ptp(stats.vonmises(kappa + 1).interval(0.68)), rel=0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("d", [10, 3])
def test_a_transform_that_fails_at_the_very_centre_of_the_cube(d):
    def onto_ball(u):
        z = special.ndtri(u)
        squared = (z**2).sum(axis=1, keepdims=True)
        return z / np.sqrt(squared) * special.gammainc(d / 2, squared / 2) ** (1 / d)

    def loglike(x):
        wide, narrow = (fits.log_gaussian(x, 0, width) for width in (0.1, 0.01))
        return np.logaddexp(np.log(0.1) + wide, np.log(0.9) + narrow)

    result = fit_bowl(loglike, onto_ball, ndim=d)
    assert_close(
        result.logz, result.logz_err, special.gammaln(d / 2 + 1) - d / 2 * np.log(np.pi), 0.04
    )


@pytest.mark.statistical
@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="it needs SciPy 1.16")
@pytest.mark.parametrize("count", [35, 4])
def test_one_of_scipys_new_discrete_laws_far_in_its_tail(count):
    result = fit_bowl(
        lambda x: bowl((x - count) / 0.2), [stats.make_distribution(stats.poisson)(mu=3)]
    )
    each = np.arange(100)
    truth = special.logsumexp(stats.poisson.logpmf(each, 3) + bowl((each[:, None] - count) / 0.2))
    assert_close(result.logz, result.logz_err, truth, 0.1)


@pytest.mark.statistical
@pytest.mark.parametrize(("distance", "ndim"), [(12, 1), (15, 1), (12, 4)])
def test_a_peak_beyond_a_transforms_reach_gets_the_right_warning_alone(distance, ndim):
    peak = distance * np.eye(ndim)[0]
    result = fit_bowl(lambda x: bowl((x - peak) / 0.1), special.ndtri, ndim=ndim)
    assert "floating point" in result.warnings[0]
    assert not any("looks infinite" in text for text in result.warnings)


@pytest.mark.parametrize(("centre", "pressed"), [(1.9, False), (1.0, True)])
@pytest.mark.statistical
def test_only_a_posterior_at_a_bound_presses_against_it(centre, pressed):
    prior = {("inner", "outer"): uns.Ordered(stats.loguniform(1, 100))}
    result = fit_bowl(lambda x: bowl((x - [centre, centre + 0.2]) / 0.05), prior)
    assert ("presses against" in str(result)) == pressed


@pytest.mark.statistical
def test_getdist_summarises_the_rest_when_a_derived_quantity_has_gaps():
    def loglike(x):
        return bowl(x), {"gaps": np.where(x[:, 0] > 1, np.nan, 1.0), "whole": 2 * x[:, 0]}

    found = fit_bowl(loglike).to_getdist().getMargeStats()
    assert found.parWithName("whole").err == pytest.approx(2, rel=0.08)


@pytest.mark.statistical
def test_the_error_of_a_mode_includes_that_of_the_model():
    run = fit_bowl()._run
    (mode,) = result_of(replace(run, findings=replace(run.findings, model_error=0.3))).modes()
    assert mode.logz_err == pytest.approx(0.3, rel=0.01)


@pytest.mark.statistical
@pytest.mark.parametrize(("width", "d"), [(1e-8, 5), (1e-5, 2)])
def test_the_emulator_on_a_very_narrow_peak(width, d):
    centre = np.linspace(0.3, 0.7, d)
    prior = [stats.uniform()] * d
    result = fit_bowl(lambda x: fits.log_gaussian(x, centre, width), prior, method="kriging")
    assert_close(result.logz, result.logz_err, 0, 0.05)


@pytest.mark.slow
@pytest.mark.statistical
def test_the_emulator_on_a_very_thin_ridge():
    problem = fits.polynomial()
    result = fit_bowl(
        problem.loglike, problem.transform, 7001, ndim=12, method="kriging", budget=3000
    )
    assert_close(result.logz, result.logz_err, problem.logz, 0.05)
