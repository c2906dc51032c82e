"""PyMC models, each against a value that was found without the sampler."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import unbiasedns as uns
from tests.cases import assert_close
from unbiasedns.pymc import evidence

pytestmark = pytest.mark.slow

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])  # Rubin (1981)
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def assert_right(model, truth, **keywords):
    result = evidence(model, seed=0, progress=False, **keywords)
    assert_close(result.logz, result.logz_err, truth, 0.05)
    return result


@pytest.mark.statistical
def test_a_regression_keeps_its_names_deterministics_and_coordinates():
    design = np.vander(np.linspace(-1, 1, 12), 3)
    y = design @ [1, -2, 0.5] + 0.3 * np.sin(np.arange(12) ** 2)
    with pm.Model(coords={"term": ["square", "slope", "level"]}) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        pm.Deterministic("twice", 2 * beta, dims="term")
        pm.Normal("y", pm.math.dot(design, beta), 0.3, observed=y)
    covariance = 4 * design @ design.T + 0.09 * np.eye(12)
    truth = stats.multivariate_normal(cov=covariance).logpdf(y)
    result = assert_right(model, truth, checkpoint="run.h5")
    assert result.names == ["beta[0]", "beta[1]", "beta[2]"]
    np.testing.assert_allclose(result.blobs["twice"], 2 * result.samples)
    posterior = uns.load("run.h5").to_arviz().posterior
    mean = 4 * design.T @ np.linalg.solve(covariance, y)
    assert float(posterior["twice"].sel(term="slope").mean()) == pytest.approx(
        2 * mean[1], abs=0.04
    )
    with pytest.raises(uns.CheckpointError, match="gradient was True"):
        evidence(model, seed=0, checkpoint="run.h5", gradient=None)


@pytest.mark.statistical
@pytest.mark.parametrize("centred", [True, False])
def test_eight_schools(centred):
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        own = pm.Normal("theta", *((mu, tau) if centred else (0, 1)), shape=8)
        pm.Normal("y", own if centred else mu + tau * own, ERRORS, observed=EFFECTS)

    def given(tau):
        law = stats.multivariate_normal(cov=25 + np.diag(ERRORS**2 + tau**2))
        return law.pdf(EFFECTS) * stats.halfcauchy.pdf(tau, scale=5)

    assert_right(model, np.log(integrate.quad(given, 0, 500, epsabs=0, points=[5, 20])[0]))


@pytest.mark.statistical
def test_a_mixture_with_dirichlet_weights():
    y = np.array([-2.1, -1.7, -2.4, 1.9, 2.3, 1.6, 2.0])
    with pm.Model() as model:
        weights, means = pm.Dirichlet("w", [2.0, 2.0]), pm.Normal("means", 0, 3, shape=2)
        pm.NormalMixture("y", weights, means, 0.5, observed=y)

    def group(values):
        cov = 9 + 0.25 * np.eye(len(values))
        return stats.multivariate_normal(cov=cov).logpdf(values) if len(values) else 0

    terms = [
        group(y[z]) + group(y[~z]) + special.betaln(2 + z.sum(), 9 - z.sum()) - special.betaln(2, 2)
        for z in map(np.array, itertools.product([False, True], repeat=7))
    ]
    assert_right(model, special.logsumexp(terms))


@pytest.mark.statistical
@pytest.mark.long
def test_an_lkj_covariance():
    y = np.array([[0.9, 1.1], [-1.2, -0.7], [0.3, 0.6], [1.8, 1.2], [-0.4, 0.2]])
    with pm.Model() as model:
        root, _, _ = pm.LKJCholeskyCov("root", 2, 2, pm.Exponential.dist(1, shape=2))
        pm.MvNormal("y", np.zeros(2), chol=root, observed=y)
    s, t, r = np.meshgrid(*[np.arange(0.025, 8, 0.05)] * 2, np.arange(-0.995, 1, 0.01))
    (a, b), (_, c) = y.T @ y
    squared = (a / s**2 - 2 * r * b / s / t + c / t**2) / (1 - r**2)
    log_density = -squared / 2 - 5 * np.log(2 * np.pi * s * t * np.sqrt(1 - r**2))
    prior = -s - t + np.log(0.75 * (1 - r**2) * 0.05**2 * 0.01)
    assert_right(model, special.logsumexp(log_density + prior))


@pytest.mark.statistical
def test_a_discrete_variable_an_ordered_one_and_a_potential():
    with pm.Model() as model:
        k = pm.Poisson("k", 2)
        pair = pm.Normal(
            "pair", shape=2, transform=pm.distributions.transforms.ordered, initval=[0, 1]
        )
        pm.Normal("y", k, 1, observed=3.0)
        pm.Potential("gap", pm.math.log(pair[1] - pair[0]))
    each = np.arange(40)
    truth = np.log(stats.poisson.pmf(each, 2) @ stats.norm.pdf(3, each) * 2 / np.sqrt(np.pi))
    assert_right(model, truth)


@pytest.mark.parametrize("law", [pm.Flat, pm.HalfFlat])
def test_an_improper_prior_is_named(law):
    with pm.Model():
        pm.Normal("y", pm.Normal("level") + law("offset"), observed=1.0)
        with pytest.raises(uns.ModelError, match="'offset' is improper"):
            evidence()


@pytest.mark.statistical
def test_a_count_far_beyond_any_table():
    with pm.Model() as model:
        pm.Binomial("seen", pm.NegativeBinomial("n", mu=2000, alpha=2), 0.1, observed=550)
    assert_right(model, stats.nbinom.logpmf(550, 2, 2 / 202))


@pytest.mark.statistical
def test_a_count_that_its_parent_carries_past_its_table():
    with pm.Model() as model:
        k = pm.Poisson("k", pm.math.exp(pm.Normal("level", 0, 0.5)))
        pm.Normal("y", k, 5, observed=200.0)
    level, each = np.linspace(2, 7, 2001), np.arange(100, 300)[:, None]
    terms = stats.poisson.logpmf(each, np.exp(level)) + stats.norm.logpdf(200, each, 5)
    assert_right(model, special.logsumexp(terms + stats.norm.logpdf(level, 0, 0.5)) - np.log(400))


@pytest.mark.statistical
@pytest.mark.long
def test_a_point_mass():
    with pm.Model() as model:
        pm.Normal("y", pm.HurdleGamma("x", 0.5, 2, 1), 0.05, observed=0.0)
    rest = integrate.quad(lambda x: stats.gamma.pdf(x, 2) * stats.norm.pdf(x, 0, 0.05), 0, 1)[0]
    assert_right(model, np.log((stats.norm.pdf(0, 0, 0.05) + rest) / 2))


@pytest.mark.statistical
def test_data_that_pull_a_scale_beyond_the_digits_of_its_quantiles():
    y, sigma = 15 * stats.norm.ppf((np.arange(200) + 0.5) / 200), np.linspace(5, 20, 3001)
    with pm.Model() as model:
        pm.Normal("y", 0, pm.HalfNormal("sigma", 1), observed=y)
    terms = stats.norm.logpdf(y[:, None], 0, sigma).sum(axis=0) + stats.halfnorm.logpdf(sigma)
    result = assert_right(model, special.logsumexp(terms) - np.log(200))
    assert result.intervals()["sigma"][1] == pytest.approx(sigma[terms.argmax()], abs=0.05)
    assert not result.warnings


@pytest.mark.statistical
def test_an_angle_is_periodic():
    with pm.Model() as model:
        pm.VonMises("y", pm.VonMises("angle", 3, 2), 20, observed=-3.0)
    joint = abs(2 * np.exp(3j) + 20 * np.exp(-3j))
    result = assert_right(model, np.log(special.i0(joint) / special.i0([2, 20]).prod() / 2 / np.pi))
    assert result.ncall < 15_000 and len(result.modes()) == 1 and "wraps" in str(result)


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore:Data in y contains missing")
def test_a_missing_part_of_a_multivariate_datum():
    cov, y = np.array([[1, 0.5], [0.5, 1]]), np.ma.masked_invalid([[1, np.nan], [0.3, 0.2]])
    with pm.Model() as model:
        pm.MvNormal("y", pm.Normal("mu", shape=2), cov, observed=y)
    whole = np.kron(np.eye(2), cov) + np.kron(np.ones((2, 2)), np.eye(2))
    law = stats.multivariate_normal(cov=whole[np.ix_([0, 2, 3], [0, 2, 3])])
    assert_right(model, law.logpdf([1, 0.3, 0.2]))


@pytest.mark.statistical
def test_correlations():
    with pm.Model() as model:
        pm.Normal("y", pm.LKJCorr("r", n=3, eta=2).ravel()[1], 0.2, observed=0.5)
    r = stats.beta(2.5, 2.5, -1, 2)
    assert_right(model, np.log(r.expect(lambda r: stats.norm.pdf(0.5, r, 0.2))), gradient=None)


@pytest.mark.statistical
def test_a_model_with_named_dimensions():
    dims, y = pytest.importorskip("pymc.dims"), np.array([[0.3, 1.2, -0.4], [0.9, 2.0, 0.1]])
    with pm.Model(coords={"night": [1, 2], "star": list("abc")}) as model:
        scale = dims.HalfNormal("scale", 1.0)
        own = dims.Normal("own", dims.Normal("level", 0, 1, dims="star"), 1, dims=("star", "night"))
        dims.Deterministic("twice", 2 * own)
        data = dims.as_xtensor(y, dims=("night", "star"))
        dims.Normal("y", own, (1 + scale**2) ** 0.5, observed=data, dims=("night", "star"))

    def given(scale):
        return stats.multivariate_normal(cov=1 + (2 + scale**2) * np.eye(2)).pdf(y.T).prod()

    posterior = assert_right(model, np.log(stats.halfnorm.expect(given))).to_arviz().posterior
    assert posterior["own"].sel(star="b", night=2).mean() > 1
    np.testing.assert_allclose(
        *(posterior[v].sel(star="a") * k for v, k in (("own", 2), ("twice", 1)))
    )
