"""PyMC models, each against a value that was found without the sampler."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import unbiasedns as uns
from tests.cases import assert_close
from unbiasedns.pymc import evidence

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])  # Rubin (1981)
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def assert_right(model, truth, **keywords):
    result = evidence(model, seed=0, progress=False, **keywords)
    assert_close(result.logz, result.logz_err, truth, 0.05)
    return result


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
