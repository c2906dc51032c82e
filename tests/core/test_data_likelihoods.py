"""`GaussianLikelihood` and `PoissonLikelihood` as functions: their values, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from unbiasedns.core.data.deviance import deviance_moments, deviance_residuals
from unbiasedns.core.data.reporting import RESIDUALS, Reporting

T = np.arange(5.0)
Y = np.array([0.1, 1.3, 1.8, 3.4, 3.9])
AT = np.array([0.2, 0.9])
SEEDS = st.integers(0, 2**32 - 1)


def line(x):
    return x[..., :1] + x[..., 1:2] * T


def random_covariance(rng, m):
    root = rng.normal(size=(m, m + 2))
    return root @ root.T


@given(SEEDS, st.sampled_from(["sigma", "function", "cov", "both"]))
def test_a_gaussian_likelihood_is_the_normal_density(seed, errors):
    rng = np.random.default_rng(seed)
    x, sigma, cov = rng.uniform(0.5, 2, (3, 2)), rng.uniform(0.1, 3, 5), random_covariance(rng, 5)
    given, covariance = {
        "sigma": ({"sigma": sigma}, lambda x: np.diag(sigma**2)),
        "function": ({"sigma": lambda x: x[..., :1] * sigma}, lambda x: np.diag(x[0] * sigma) ** 2),
        "cov": ({"cov": cov}, lambda x: cov),
        "both": ({"sigma": lambda x: x[..., 0], "cov": cov}, lambda x: cov + x[0] ** 2 * np.eye(5)),
    }[errors]
    likelihood = uns.GaussianLikelihood(line, Y, **given)
    expected = [stats.multivariate_normal.logpdf(Y, line(row), covariance(row)) for row in x]
    np.testing.assert_allclose(likelihood(x), expected)
    assert likelihood(x[0]) == pytest.approx(expected[0]) and isinstance(likelihood(x[0]), float)


def test_each_group_of_correlated_data_may_have_its_own_jitter():
    group = np.array([0, 1, 0, 1, 1])
    cov = random_covariance(np.random.default_rng(0), 5) * np.equal.outer(group, group)
    expected = stats.multivariate_normal.logpdf(Y, line(AT), cov + np.diag(AT[group] ** 2))
    assert uns.GaussianLikelihood(line, Y, lambda x: x[group], cov=cov)(AT) == pytest.approx(
        expected
    )
    with pytest.raises(uns.ModelError, match="row 2.*same for all"):
        uns.GaussianLikelihood(line, Y, lambda x: 1 + T, cov=cov)(AT)


@given(SEEDS, st.floats(-8, 8))
def test_a_poisson_likelihood_is_the_poisson_law(seed, log_scale):
    rng = np.random.default_rng(seed)
    rates = np.exp(log_scale + rng.normal(size=6))
    counts, x = rng.poisson(rates), rng.uniform(0.5, 2, (3, 1))
    expected = stats.poisson.logpmf(counts, x * rates).sum(axis=1)
    np.testing.assert_allclose(uns.PoissonLikelihood(lambda x: x * rates, counts)(x), expected)


def test_no_counts_are_certain_where_none_are_expected():
    likelihood = uns.PoissonLikelihood(np.asarray, [0, 2])
    assert likelihood(np.array([0.0, 2.0])) == pytest.approx(stats.poisson.logpmf(2, 2))
    assert likelihood(np.array([1.0, 0.0])) == -np.inf
    assert likelihood(np.array([np.inf, 1.0])) < -1e20


@pytest.mark.parametrize("expected", [0.003, 0.4, 3.0, 60.0, 1e5])
def test_the_moments_of_the_deviance(expected):
    counts = np.arange(int(expected + 20 * np.sqrt(expected) + 20))
    deviance, chances = (
        deviance_residuals(counts, expected) ** 2,
        stats.poisson.pmf(counts, expected),
    )
    mean = chances @ deviance
    found = deviance_moments(np.full((1, 1), expected))
    np.testing.assert_allclose(np.ravel(found), [mean, chances @ deviance**2 - mean**2], 0.01)


def test_columns_and_quantities_give_the_arrays_value():
    from astropy import table, units

    plain = uns.GaussianLikelihood(line, Y, 0.3)(AT)
    columns = table.Table({"v": Y * units.km, "e": np.full(5, 300.0) * units.m})
    frame = pd.DataFrame({"v": Y, "e": 0.3}, index=[7, 3, 5, 1, 2]).astype("Float64")
    for likelihood in (
        uns.GaussianLikelihood(line, columns["v"], columns["e"]),
        uns.GaussianLikelihood(lambda x: 1000 * line(x) * units.m, Y * units.km, 300 * units.m),
        uns.GaussianLikelihood(line, Y * units.km, cov=9e4 * np.eye(5) * units.m**2),
        uns.GaussianLikelihood(line, np.ma.array(Y), [0.3] * 5),
        uns.GaussianLikelihood(lambda x: pd.Series(line(x), frame.index), frame.v, frame.e),
    ):
        assert likelihood(AT) == pytest.approx(plain)
    counts = uns.PoissonLikelihood(line, [0, 1, 2, 3, 4] * units.ct)
    assert counts(AT) == uns.PoissonLikelihood(line, pd.Series(range(5)))(AT)


def with_row_2(value, dtype=float):
    values = Y.astype(dtype)
    values[2] = value
    return values


def bad_arguments():
    from astropy import table, units

    masked = np.arange(5) >= 2
    singular = np.eye(5)
    singular[1:3, 1:3] = 1
    lopsided = np.eye(5)
    lopsided[2, 4] = 0.5
    shuffled = pd.Series(1.0, [0, 1, 4, 3, 2])
    return [
        (with_row_2(np.nan), 1, None, "data is masked, missing or NaN in row 2"),
        (with_row_2(np.inf), 1, None, "data is inf in row 2"),
        (np.ma.array(Y, mask=masked), 1, None, "masked.* row 2"),
        (table.MaskedColumn(Y, mask=masked, unit="m"), 1, None, "masked.* row 2"),
        (pd.Series(with_row_2(np.nan), list("abcde"), "Float64"), 1, None, r"row 2 \(label c\)"),
        (with_row_2(None, object), 1, None, "None in row 2"),
        (pd.Series(["1", "2", "--", "4", "5"]), 1, None, "'--' in row 2"),
        (np.where(np.arange(6).reshape(3, 2) == 5, np.nan, 0), 1, None, "row 2, column 1"),
        ([], 1, None, "at least one row"),
        (Y, with_row_2(0), None, "sigma is 0 in row 2.*positive"),
        (Y, with_row_2(-1), None, "sigma is -1 in row 2"),
        (Y, np.ma.array(Y, mask=masked), None, "sigma is masked.* row 2"),
        (Y, Y[:2], None, "row 2 has no partner"),
        (pd.Series(Y), shuffled, None, "row 2 of sigma has the label"),
        (Y * units.m, 1 * units.s, None, "sigma is in s"),
        (Y, 1 * units.m, None, "the data have no unit"),
        (Y, None, singular, "not positive definite: row 2"),
        (Y, None, lopsided, "transpose in row 2"),
        (Y, None, np.diag(with_row_2(np.nan)), "infinite in row 2"),
        (Y, None, np.ones(5), r"need \(5, 5\)"),
        (Y, None, None, "one of sigma and cov"),
        (Y, 1, np.eye(5), "one of sigma and cov"),
    ]


def test_bad_data_and_errors_name_their_first_row():
    for data, sigma, cov, message in bad_arguments():
        with pytest.raises(ValueError, match=message):
            uns.GaussianLikelihood(line, data, sigma, cov=cov)
    for count in -1, 0.5:
        with pytest.raises(ValueError, match=f"counts is {count} in row 2"):
            uns.PoissonLikelihood(line, [1, 0, count, -3, 2])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "likelihood, message",
    [
        (uns.GaussianLikelihood(lambda x: line(x)[..., :2], Y, 1), r"model has shape \(.*2,?\)"),
        (uns.GaussianLikelihood(lambda x: line(x)[..., None], Y, 1), "model has shape"),
        (uns.GaussianLikelihood(lambda x: line(x) + with_row_2(np.nan), Y, 1), "NaN in row 2"),
        (uns.GaussianLikelihood(line, Y, lambda x: 0 * line(x) + with_row_2(-1)), "-1 in row 2"),
        (uns.GaussianLikelihood(line, Y, lambda x: line(x)[..., :2]), "sigma has shape"),
        (uns.PoissonLikelihood(lambda x: line(x) * with_row_2(-1), range(5)), "row 2.*negative"),
    ],
)
def test_a_bad_model_is_an_error_that_gives_the_point(likelihood, message, vectorized):
    with pytest.raises(uns.ModelError, match=f"{message}.* at x0="):
        uns.evidence(likelihood, [stats.uniform()] * 2, vectorized=vectorized, progress=False)


def test_many_residuals_are_binned_with_their_inner_products_kept():
    rng, m = np.random.default_rng(0), 40_000
    # A constant, a slope that nearly repeats it, and a star of nine pixels.
    design = np.array([np.ones(m), 1 + 1e-6 * rng.random(m), np.abs(np.arange(m) - 500) < 5])
    likelihood = uns.GaussianLikelihood(lambda x: x @ design, np.zeros(m), 1)
    binned = Reporting(likelihood, 3, True, True, with_residuals=True)(np.eye(3))[1][RESIDUALS]
    assert binned.shape == (3, 256)
    stretches = np.linalg.svd(binned.T @ np.linalg.inv(np.linalg.qr(design.T, "r")))[1]
    assert np.abs(stretches - 1).max() < 4 * np.sqrt(3 / 256)
