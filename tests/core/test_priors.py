"""Fixed, joint, ordered and dependent priors, bilby's, and `prior_factor`."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems.fits import log_gaussian
from tests.cases import BOX, QUIET, WALK, assert_close, assert_identical, bowl, fit_bowl
from tests.seeds import generator
from unbiasedns.core.priors import as_prior

SHAPE = np.array([[2.0, 0.9], [0.9, 1.0]])
T = stats.multivariate_t([1, -1], SHAPE, df=4)
# A prior, a likelihood of its parameters, ln Z, and the posterior's means.
CASES = {
    "fixed": (
        {"a": 2.0, "b": stats.norm()},
        lambda x: log_gaussian(x[:, 1:], x[:, :1], 1),
        stats.norm.logpdf(2, 0, 2**0.5),
        [2, 1],
    ),
    "normal": (
        {("a", "b"): stats.multivariate_normal([1, -1], SHAPE)},
        lambda x: log_gaussian(x, 0, 1),
        stats.multivariate_normal([1, -1], SHAPE + np.eye(2)).logpdf([0, 0]),
        np.linalg.solve(SHAPE + np.eye(2), [1, -1]),
    ),
    "t": ({("a", "b"): T}, lambda x: log_gaussian(x, 2, 1e-3), T.logpdf([2, 2]), [2, 2]),
    "dirichlet": (
        {("a", "b", "c"): stats.dirichlet([1, 2, 3])},
        lambda x: np.log(x) @ [5, 0, 9],
        special.gammaln([6, 2, 12, 6]).sum() - special.gammaln([20, 1, 2, 3]).sum(),
        [0.3, 0.1, 0.6],
    ),
    "ordered": (
        {("a", "b", "c"): uns.Ordered(stats.uniform(0, 10))},
        lambda x: log_gaussian(x, np.array([2, 5, 8]), 0.2),
        np.log(6e-3),
        [2, 5, 8],
    ),
    "dependent": (
        {"b": lambda p: stats.norm(p["a"], 1), "a": stats.norm()},
        lambda x: log_gaussian(x[:, :1], 3, 1),
        stats.norm.logpdf(3, 0, 3**0.5),
        [2, 1],
    ),
}


def assert_means(result, means):
    weights = np.exp(result.log_weights)
    mean = weights @ result.samples
    spread = np.sqrt(weights @ (result.samples - mean) ** 2)
    assert (np.abs(mean - means) <= 4.5 * spread / np.sqrt(result.ess) + 1e-5).all()


@pytest.mark.statistical
@pytest.mark.parametrize("name", CASES)
def test_each_kind_has_its_evidence_and_its_posterior_and_is_stored(name):
    prior, loglike, logz, means = CASES[name]
    result = fit_bowl(loglike, prior, checkpoint="run.h5")
    assert_close(result.logz, result.logz_err, logz, 0.02)
    assert_means(result, means)
    assert_identical(fit_bowl(loglike, prior, checkpoint="run.h5"), result)
    assert result.to_getdist().getParamNames().list()[-1] == result.names[-1]


@given(st.integers(0, 1000), st.integers(2, 6))
@pytest.mark.statistical
def test_ordered_values_are_the_order_statistics(seed, k):
    prior = as_prior({tuple("abcdef"[:k]): uns.Ordered(stats.uniform())}, None, True, None, ())
    x = prior.transform(prior.draw(500, generator(seed)))
    assert (np.diff(x) >= 0).all()
    assert min(stats.kstest(x[:, j], stats.beta(j + 1, k - j).cdf).pvalue for j in range(k)) > 1e-5


@pytest.mark.statistical
@pytest.mark.parametrize("factor", [None, lambda p: np.where(p["a"] > 0, 0.0, -np.inf)])
def test_the_other_three_functions(factor):
    prior = {"mean": 3.0, "a": stats.norm(), "b": lambda p: stats.norm(p["mean"] + 0 * p["a"], 2)}
    options = QUIET | {"pass_dict": True, "seed": 0, "prior_factor": factor, "n_live": 200}
    event = uns.probability(lambda p: p["a"], prior, 4, **options)
    assert_close(event.log_p, event.rel_err, stats.norm.logsf(4) + np.log(1 + bool(factor)), 0.04)
    low, high = uns.quantile(lambda p: p["b"], prior, 1e-3, **options).interval(0.9999)
    assert low < stats.norm.isf(1e-3, 3, 2) < high
    mean = uns.expectation(lambda p: p["a"] + p["mean"], prior, **options)
    assert_close(mean.value, mean.err, 3 + bool(factor) * np.sqrt(2 / np.pi), 0.15)


@pytest.mark.statistical
def test_bilbys_priors():
    from bilby.core import prior as bilby

    prior = bilby.PriorDict(
        {
            "phi": bilby.Uniform(0, 2 * np.pi, boundary="periodic"),
            "a": bilby.Gaussian(0, 1),
            "c": bilby.DeltaFunction(3.0),
            "b": bilby.ConditionalGaussian(
                lambda reference, a: {"mu": a, "sigma": 1}, mu=0, sigma=1
            ),
        }
    )
    result = fit_bowl(
        lambda x: stats.vonmises.logpdf(x[:, 0], 50) + log_gaussian(x[:, 3:], x[:, 2:3], 1), prior
    )
    assert_close(
        result.logz, result.logz_err, stats.norm.logpdf(3, 0, 3**0.5) - np.log(2 * np.pi), 0.02
    )
    assert len(result.modes()) == 1
    with pytest.raises(TypeError, match="'gap'.*prior_factor"):
        fit_bowl(prior={"a": prior["a"], "gap": bilby.Constraint(0, 1)})


def bilbys_normals():
    from bilby.core import prior as bilby

    def standard(reference, a):
        return {"mu": 0 * a, "sigma": 1}

    return {"a": bilby.Gaussian(0, 1), "b": bilby.ConditionalGaussian(standard, mu=0, sigma=1)}


def test_bilbys_normals_have_values_beyond_its_own_quantiles():
    tails = np.array([1e-12, 1e-20, 1e-100, -1e-12, -1e-20, -1e-100])
    a, b = as_prior(bilbys_normals(), None, True, None, None).transform(np.c_[tails, tails]).T
    exact = np.sign(tails) * stats.norm.ppf(np.abs(tails))
    assert a == pytest.approx(exact, abs=1e-4)
    assert b == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.statistical
def test_a_posterior_beyond_the_quantiles_of_bilbys_conditional_prior():
    result = fit_bowl(lambda x: log_gaussian(x[:, 1:], -10, 0.1), bilbys_normals(), precision=0.1)
    assert_close(result.logz, result.logz_err, stats.norm.logpdf(10, 0, 1.01**0.5), 0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"prior": {"a": lambda p: stats.norm(p["b"]), "b": lambda p: stats.norm(p["a"])}},
            "cycle.*'a' on 'b'",
        ),
        ({"prior": {"a": lambda p: stats.norm(p["typo"])}}, r"prior\['a'\] depends on 'typo'"),
        (
            {"prior": {"s": BOX[0], "a": lambda p: stats.norm(0, p["s"])}},
            r"prior\['a'\] is not a valid",
        ),
        ({"prior": {"s": BOX[0], "a": lambda p: p["s"]}}, "must return a frozen"),
        ({"prior": {("a", "b"): stats.dirichlet([1, 1, 1])}}, r"\('a', 'b'\)\] has 2 name"),
        ({"prior": {("a", "b"): stats.norm()}}, "several names take"),
        ({"prior": {"a": uns.Ordered(stats.norm())}}, "tuple of names"),
        ({"prior": {"a": BOX[0], ("a", "b"): T}}, "different strings"),
        ({"prior": {"a": 1.0}}, "every parameter"),
        ({"prior": {"a": np.nan, "b": BOX[0]}}, r"prior\['a'\] is fixed at nan"),
        ({"prior": {"a": 1.0, "b": BOX[0]}, "periodic": "a"}, "periodic has 'a'"),
        ({"prior_factor": lambda x: np.full(len(x), -np.inf)}, "prior_factor was -inf at all"),
        ({"prior_factor": lambda x: x[:, 0] * np.nan}, "prior_factor returned NaN at x0="),
    ],
)
def test_a_misuse_names_its_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_bowl(**arguments)


@pytest.mark.slow
@pytest.mark.statistical
def test_twelve_abundances_cost_no_more_than_with_no_constraint():
    def loglike(x):
        return log_gaussian(x, 0.05, 0.01)

    def guarded(x):
        assert (x.sum(axis=1) < 1).all()
        return loglike(x)

    prior = [stats.uniform()] * 12
    result = fit_bowl(
        guarded, prior, prior_factor=lambda x: np.where(x.sum(axis=1) < 1, 0, -np.inf)
    )
    assert_close(result.logz, result.logz_err, math.lgamma(13), 0.025)
    assert result.ncall < 2 * fit_bowl(loglike, prior).ncall and not result.warnings


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "options", [{}, WALK, {"method": "kriging", "budget": 600}, {"pool": 2}], ids=str
)
def test_a_density_as_a_factor_is_normalised(options):
    result = fit_bowl(lambda x: bowl(x - 1), prior_factor=lambda x: 700 + bowl(x), **options)
    assert_close(result.logz, result.logz_err, -0.5 - np.log(2), 0.05)
    assert_means(result, 0.5)


@pytest.mark.statistical
def test_the_error_includes_that_of_the_normalisation_and_another_factor_is_refused():
    options = {"precision": 0.002, "checkpoint": "run.h5"}
    assert fit_bowl(prior_factor=bowl, **options).logz_err > 0.002
    with pytest.raises(uns.CheckpointError, match="prior was"):
        fit_bowl(prior_factor=lambda x: 2 * bowl(x), **options)
