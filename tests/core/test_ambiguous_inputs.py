"""Inputs that could be read in two ways are read rightly, or refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import unbiasedns as uns
from benchmarks.problems.events import first
from tests.cases import BOX, QUIET, assert_close, assert_identical, bowl, fit_bowl
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors import as_prior

N = stats.norm()
POINTS = generator(0).multivariate_normal([0, 1], [[1, 0.8], [0.8, 2]], 200).T
TIED = [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]


@pytest.mark.statistical
@pytest.mark.parametrize("form", ["alone", "with ndim", "in a dict", "joint"])
def test_a_kernel_density_is_a_prior(form):
    d = 2 if form == "joint" else 1
    kde = stats.gaussian_kde(POINTS[:d])
    prior = {"in a dict": {"a": kde}, "joint": {("a", "b"): kde}}.get(form, kde)
    result = fit_bowl(lambda x: bowl(x / 0.3), prior, ndim=1 if form == "with ndim" else None)
    truth = kde.integrate_gaussian(np.zeros(d), 0.09 * np.eye(d)) * (0.18 * np.pi) ** (d / 2)
    assert_close(result.logz, result.logz_err, np.log(truth), 0.025)


@given(st.floats(-200, -0.31), st.sampled_from([-1, 1]), st.floats(0.02, 2))
def test_a_kernel_densitys_quantiles_hold_in_both_tails(log_q, sign, bandwidth):
    kde = stats.gaussian_kde(POINTS[0] ** 3, bandwidth, weights=np.arange(200))
    x = as_prior(kde, None, True, None, ()).transform(np.array([[sign * 10**log_q]]))[0, 0]
    beyond = N.cdf(sign * (x - kde.dataset[0]) / kde.covariance[0, 0] ** 0.5) @ kde.weights
    assert beyond == pytest.approx(10**log_q, rel=1e-6, abs=0)


@pytest.mark.parametrize("density", [N.pdf, N.logpdf, N.cdf, stats.gaussian_kde(POINTS[0]).logpdf])
def test_a_density_is_not_taken_for_a_transform(density):
    for prior in density, {"a": density}:
        with pytest.raises(TypeError, match="prior_factor"):
            fit_bowl(prior=prior, ndim=1)


@pytest.mark.statistical
def test_a_law_whose_density_takes_one_number():
    class Falling(stats.rv_continuous):
        def _pdf(self, x):
            return 3 * (1 - x) ** 2 if 0 <= x < 1 else 0

        def _cdf(self, x):
            return 1 - (1 - x) ** 3

        def _ppf(self, q):
            return 1 - (1 - q) ** (1 / 3)

    result = fit_bowl(lambda x: bowl(x / 0.05), [Falling(a=0, b=1)()])
    truth = integrate.quad(lambda e: 3 * (1 - e) ** 2 * np.exp(-200 * e**2), 0, 1)[0]
    assert_close(result.logz, result.logz_err, np.log(truth), 0.025)


def test_quantiles_that_fail_their_distribution_function_are_replaced():
    class OneTooLow(type(stats.poisson)):
        def _isf(self, q, mu):
            return stats.poisson.isf(q, mu) - 1

    q = np.geomspace(1e-30, 1e-4, 40)
    x = as_prior([OneTooLow()(2)], None, True, None, ()).transform(-q[:, None])[:, 0]
    assert (stats.poisson.sf(x, 2) <= q).all() and (stats.poisson.sf(x - 1, 2) > q).all()


def test_a_dependent_law_is_followed_past_its_own_quantiles():
    prior = {"a": stats.uniform(1, 1), "b": lambda p: stats.rice(1, scale=p["a"])}
    q = np.array([1e-14, 1e-20, 1e-60])
    a, b = as_prior(prior, None, True, None, ()).transform(np.c_[[0.1, 0.2, 0.3], -q]).T
    np.testing.assert_allclose(stats.ncx2.sf((b / a) ** 2, 2, 1), q, rtol=3e-3)


def test_a_transform_that_loses_its_lower_tail_is_warned_of():
    def normal(u):
        return 2**0.5 * special.erfinv(np.maximum(2 * u - 1, -cube.BELOW_ONE))

    result = fit_bowl(lambda x: bowl((x + 9) / 0.1), normal, ndim=1, names=["m"])
    assert any("prior['m']" in warning for warning in result.warnings)


def test_a_misspelt_label_of_a_correlation_is_refused():
    labels = ["dead", "live", "Strength"]
    with pytest.raises(ValueError, match="'Strength'.*'strength'"):
        uns.Correlated(
            dict.fromkeys(["strength", "dead", "live"], N), pd.DataFrame(TIED, labels, labels)
        )
    with pytest.raises(ValueError, match="rows .*'Strength'"):
        uns.Correlated([N] * 3, pd.DataFrame(TIED, labels, ["dead", "live", "strength"]))


@given(st.permutations("abc"), st.permutations("abc"), st.permutations("abc"), st.booleans())
def test_a_labelled_correlation_ties_the_inputs_that_it_names(rows, columns, names, listed):
    table = pd.DataFrame(TIED, list("abc"), list("abc")).loc[rows, columns]
    inputs = uns.Correlated([N] * 3 if listed else dict.fromkeys(names, N), table)
    factor = as_prior(inputs, None, True, names if listed else None, ()).factor
    assert (factor @ factor.T)[names.index("a"), names.index("b")] == pytest.approx(0.9)


def test_a_transforms_misspelt_label_is_refused():
    with pytest.raises(uns.ModelError, match="'B'"):
        fit_bowl(prior=lambda u: pd.DataFrame(u, columns=["B", "a"]), ndim=2, names=["a", "b"])


def test_empty_marginals_and_ragged_columns_are_refused_in_our_words():
    with pytest.raises(ValueError, match="marginals is empty"):
        uns.Correlated({}, np.zeros((0, 0)))
    with pytest.raises(ValueError, match="lengths {'x0': 2, 'x1': 1}"):
        fit_bowl(start={"x0": [0, 1], "x1": [0]})


@pytest.mark.parametrize("batch_size", [None, 3])
@pytest.mark.parametrize("layout", [np.transpose, list, lambda rows: list(rows.T)])
def test_a_systems_margins_may_lie_either_way_even_when_they_are_square(layout, batch_size):
    def margins(x):
        return np.column_stack([x[:, 0] - 3, x[:, 1] - 4, -x[:, 0] - 5])

    options = {"system": "series", "seed": 0, "batch_size": batch_size, "precision": 0.2} | QUIET
    plain, other = (
        uns.probability(score, [N] * 2, 0, **options)
        for score in (margins, lambda x: layout(margins(x)))
    )
    assert_identical(plain, other)
    assert plain.modes()[0].design_point["x0"] == pytest.approx(3, abs=0.01)


@pytest.mark.statistical
def test_the_report_names_the_input_that_a_transforms_coordinate_drives():
    def swapped(u):
        return {"a": -N.ppf(u[:, 1]), "b": N.ppf(u[:, 0])}

    event = uns.probability(lambda p: p["a"], swapped, 4, ndim=2, seed=0, **QUIET)
    slopes = event.sensitivity()["a"]
    assert event.modes()[0].importance["a"] == pytest.approx(1, abs=1e-3)
    assert_close(slopes["mean"], slopes["mean_err"], N.pdf(4) / N.sf(4), 0.05)


def test_coordinates_that_drive_no_one_input_are_reported_as_themselves():
    def rotated(u):
        return N.ppf(u) @ np.array([[0.6, 0.8], [0.8, -0.6]])

    event = uns.probability(first, rotated, 4, ndim=2, seed=0, **QUIET)
    assert event.modes()[0].importance == pytest.approx({"u[0]": 0.36, "u[1]": 0.64}, abs=0.01)
    assert "u[1] (64%)" in event.summary()


def angled(unit):
    return lambda x: (bowl((x - [-4, 0]) / 0.2), {"omega": unit * np.arctan2(x[:, 1], x[:, 0])})


@pytest.mark.statistical
def test_a_derived_angle_is_summarised_across_its_seam():
    fit_bowl(angled(1), periodic="omega").save("fit.h5")
    result = uns.load("fit.h5")
    low, middle, high = result.intervals()["omega"]
    assert (abs(middle), high - low) == pytest.approx((np.pi, 0.1), abs=0.01)
    assert result.to_getdist().ranges.periodic == {"omega"} and not result.warnings


def test_a_derived_angle_must_exist_and_be_in_radians():
    with pytest.raises(ValueError, match="'Omega'.*'omega'"):
        fit_bowl(angled(1), periodic="Omega")
    assert "radians" in fit_bowl(angled(180 / np.pi), periodic="omega").warnings[0]


def test_the_methods_paragraph_says_what_was_done_to_a_run():
    result = fit_bowl()
    assert "reweighted" not in result.methods() and uns.__version__ in result.methods()
    text = " ".join(result.reweight(lambda x: -0.3 * x[0]).methods().split())
    assert "reweighted" in text and "searched for further modes" in text
    nested = fit_bowl(termination="shifted").reweight(prior=BOX).methods()
    assert "importance draws" not in " ".join(nested.split())

    def solver(x):
        return np.where(x[:, 1] > 3, np.nan, x[:, 0])

    event = uns.probability(solver, [N] * 2, 3, on_error="event", seed=0, **QUIET)
    assert "on_error='event'" in event.methods()
