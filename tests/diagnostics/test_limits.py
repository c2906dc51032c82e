"""A table says no more than the data do: limits, angles, modes and the size of the sample."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import hard
from benchmarks.problems.fits import log_gaussian
from tests.cases import bowl, fit_bowl, solve
from tests.seeds import generator
from unbiasedns.core.derived import run_of_samples
from unbiasedns.results import result_of

pytestmark = pytest.mark.statistical

DISTANCE = stats.uniform(100, 4900)
VOLUME_PRIORS = {
    "a transform": {"prior": lambda u: np.cbrt(1e6 + u * (5000**3 - 1e6)), "ndim": 1},
    "a factor": {"prior": [DISTANCE], "prior_factor": lambda x: 2 * np.log(x[:, 0])},
}


def distance(x):
    return -8 * np.log(x[:, 0] / 1000) ** 2


def assert_no_limit(result):
    title = result.plot()[0, 0].get_title()
    pyplot.close("all")
    assert not result.limits() and "limit" not in str(result)
    assert not set("<>") & set(title + result.to_latex())


@pytest.mark.parametrize("form", ["a transform", "a factor"])
def test_a_prior_that_is_thin_near_its_bound_makes_no_limit(form):
    result = fit_bowl(distance, **VOLUME_PRIORS[form])
    assert_no_limit(result)
    assert result.intervals()["x0"] == pytest.approx((939, 1206, 1549), rel=0.03)


@pytest.mark.parametrize(
    ("law", "mean", "width"),
    [
        (stats.norm(1.95, 0.15), 1.7, 0.4),
        (stats.norm(), -2.5, 1),
        (stats.powerlaw(7), 0.3, 0.05),
        (stats.beta(0.1, 1), 0.4, 0.1),
        (stats.uniform(0, 100), 1, 0.5),
    ],
)
def test_a_measured_parameter_has_no_limit_whatever_its_prior(law, mean, width):
    assert_no_limit(fit_bowl(lambda x: log_gaussian(x, mean, width), [law]))


@pytest.mark.parametrize("share", [0.08, 0.5])
def test_a_peak_at_a_wall_beside_another_makes_no_limit(share):
    def loglike(x):
        peaks = log_gaussian(x, 90, 0.15) + np.log(2 - 2 * share), log_gaussian(x, 66, 0.5)
        return np.logaddexp(peaks[0], peaks[1] + np.log(share))

    assert_no_limit(fit_bowl(loglike, [stats.uniform(0, 90)]))


def test_a_true_limit_stands_under_a_factor_and_can_be_turned_off():
    result = fit_bowl(bowl, [stats.uniform(0, 30)], prior_factor=lambda x: -x[:, 0] / 50)
    assert result.limits() == {"x0": (None, pytest.approx(1.94, abs=0.15))}
    assert "<" in result.to_latex() and "<" not in result.to_latex(limits=False)
    assert f"{result.intervals()['x0'][1]:.2f}^" in result.to_latex(limits=False)


@pytest.mark.parametrize("centre", [0.09, np.pi - 0.09])
def test_an_angles_interval_ends_inside_its_range_and_says_that_it_wraps(centre):
    result = fit_bowl(
        lambda x: 2 * np.cos(2 * (x[:, 0] - centre)), [stats.uniform(0, np.pi)], periodic=[0]
    )
    words = next(line for line in str(result).splitlines() if "wraps" in line).split()
    reach = stats.vonmises.ppf(0.84, 2) / 2
    truths = np.array([centre, centre - reach, centre + reach]) % np.pi
    found = [float(words[i].strip(";")) for i in (1, 3, 5)]
    assert found == pytest.approx(truths, abs=0.06)
    assert "wraps" in result.to_latex() and "wraps" in result.plot()[0, 0].get_title()
    pyplot.close("all")


def thinned(result, n):
    """As if the run had ended with so few draws."""
    run, rows = result._run, generator(0).permutation(len(result.logl))[:n]
    columns = {name: getattr(run.rows, name)[rows] for name in ("value", "x", "extra", "log_ratio")}
    draws = replace(run.rows, total=n, **columns)
    return result_of(replace(run, findings=replace(run.findings, draws=draws)))


@pytest.mark.parametrize(
    ("options", "warns"),
    [({}, True), ({"precision": 0.01}, True), ({"precision": 0.1}, False)]
    + [({"budget": 20_000, "precision": 0.02}, False), ({"method": "kriging"}, False)],
)
def test_few_samples_are_warned_of_unless_little_was_asked_for(options, warns):
    result = fit_bowl(**options)
    thinned(result, 100).save("few.h5")
    assert not result.warnings
    assert any("effective samples" in text for text in uns.load("few.h5").warnings) == warns


def test_the_optima_along_a_ridge_are_one_mode():
    result = solve(hard.ridge(8))
    assert len(result.modes()) == 1 and "modes" not in str(result)


def of_samples(x):
    names = [f"x{i}" for i in range(x.shape[1])]
    return result_of(run_of_samples(names, x, np.zeros(len(x)), np.zeros(len(x))))


def test_the_clumps_of_a_poor_sample_are_no_modes_and_far_ones_are():
    rng = generator(0)
    walkers = rng.normal(size=(25, 6))
    assert len(of_samples(walkers).modes()) == 1
    assert len(of_samples(np.vstack([walkers, 30 + rng.normal(size=(25, 6))])).modes()) == 2
    # Twenty chains that have hardly moved, with an error bar that knows it.
    run = of_samples(walkers[:20].repeat(200, axis=0) + 0.05 * rng.normal(size=(4000, 6)))
    vars(run._posterior)["ess"] = 20.0
    assert len(run.modes()) <= 3


def test_putting_labels_in_order_never_spoils_another_parameter():
    def loglike(x):
        return bowl((np.sort(x[:, 1:]) - [-2, 2]) / 0.2) + bowl(x[:, :1])

    run = fit_bowl(loglike, [stats.norm(), *[stats.uniform(-5, 10)] * 2])._run
    # In a poor sample the other parameters can seem to follow the labels.
    x = run.rows.x + np.outer(run.rows.x[:, 1], [1, 0, 0])
    poor = result_of(replace(run, findings=replace(run.findings, draws=replace(run.rows, x=x))))
    assert np.isfinite(poor.relabelled().samples).all() and "in the order" in str(poor)
