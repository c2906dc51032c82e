import numpy as np
import pytest
from scipy import special, stats

import unbiasedns as uns
from tests.cases import BOWL, assert_close, fit_bowl

numpyro, jax = pytest.importorskip("numpyro"), pytest.importorskip("jax")
dist = numpyro.distributions
from unbiasedns.numpyro import evidence  # noqa: E402
from unbiasedns.numpyro.quantiles import value_at  # noqa: E402
from unbiasedns.numpyro.sites import double_precision  # noqa: E402

pytestmark = pytest.mark.slow

# Rubin's (1981) eight schools.
EFFECT = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERROR = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
OPTIONS = {"seed": 0, "progress": False}


def schools(error, effect=None, centred=False):
    mu, tau = numpyro.sample("mu", dist.Normal(0, 5)), numpyro.sample("tau", dist.HalfCauchy(5))
    with numpyro.plate("schools", 8):
        if centred:
            theta = numpyro.sample("theta", dist.Normal(mu, tau))
        else:
            theta = numpyro.deterministic("theta", mu + tau * numpyro.sample("z", dist.Normal()))
        numpyro.sample("y", dist.Normal(theta, error), obs=effect)


@pytest.mark.statistical
@pytest.mark.parametrize("centred", [True, False])
def test_eight_schools_has_the_evidence_of_a_quadrature(centred):
    tau = stats.halfcauchy.ppf((np.arange(1000) + 0.5) / 1000, scale=5)
    logs = [
        stats.multivariate_normal(cov=25 + np.diag(ERROR**2 + t**2)).logpdf(EFFECT) for t in tau
    ]
    result = evidence(schools, (ERROR,), {"effect": EFFECT, "centred": centred}, **OPTIONS)
    assert_close(result.logz, result.logz_err, special.logsumexp(logs) - np.log(1000), 0.02)
    assert result.names[:2] == ["mu", "tau"] and "theta[7]" in result.intervals()
    assert not jax.config.jax_enable_x64


@pytest.mark.statistical
@pytest.mark.long
def test_other_kinds_of_site_and_a_julian_date():
    def model():
        shares = numpyro.sample("shares", dist.Dirichlet(np.array([1.0, 2, 3])))
        numpyro.sample("class", dist.Categorical(shares), obs=2)
        numpyro.sample("count", dist.Poisson(numpyro.sample("rate", dist.Gamma(3, 2))), obs=4)
        switch = numpyro.sample("switch", dist.Bernoulli(0.3))
        numpyro.factor("favour", switch * np.log(3))
        epoch = numpyro.sample("epoch", dist.Uniform(2457000, 2457001))
        numpyro.sample("time", dist.Normal(epoch, 0.01), obs=np.array(2457000.43))

    result = evidence(model, precision=0.05, **OPTIONS)
    truth = np.log(0.5 * stats.nbinom.pmf(4, 3, 2 / 3) * 1.6)
    assert_close(result.logz, result.logz_err, truth, 0.05)
    assert result.intervals()["epoch"][1] == pytest.approx(2457000.43, abs=0.003, rel=0)


def test_an_improper_site_is_named():
    with pytest.raises(uns.ModelError, match="the site 'odd'"):
        evidence(lambda: numpyro.sample("odd", dist.ImproperUniform(dist.constraints.real, (), ())))


@pytest.mark.statistical
@pytest.mark.long
def test_quantiles_are_found_at_any_scale():
    def model():
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("mu", dist.StudentT(3, 0, 50)), 20), obs=60.0
        )
        share = numpyro.sample("p", dist.Dirichlet(np.array([0.01, 0.01])))
        numpyro.sample("k", dist.Binomial(20, share[0]), obs=10)
        tiny = numpyro.sample("tiny", dist.Gamma(2, 1e25))
        numpyro.factor("decay", -1e25 * tiny)

    mu = np.arange(-200.0, 300)
    truth = np.log(stats.t.pdf(mu, 3, 0, 50) @ stats.norm.pdf(60, mu, 20) / 4)
    result = evidence(model, gradient=None, **OPTIONS)
    assert_close(
        result.logz, result.logz_err, truth + stats.betabinom.logpmf(10, 20, 0.01, 0.01), 0.03
    )


def quantiles_and_slopes(law, parameter, z):
    with double_precision():
        quantile = jax.value_and_grad(lambda parameter, z: value_at(law(parameter), z), (0, 1))
        return jax.tree.map(np.asarray, jax.vmap(quantile, (None, 0))(parameter, z))


@pytest.mark.parametrize(
    "law", [dist.HalfNormal, dist.HalfCauchy, lambda loc: dist.TruncatedNormal(loc, 1.0, low=0)]
)
def test_a_scale_is_never_zero_or_infinite_in_its_far_tails(law):
    for parameter in 0.3, 1.0, 2.0, 5.0:
        x, slopes = quantiles_and_slopes(law, parameter, np.linspace(-37, 37, 297))
        assert (x > 0).all() and np.isfinite([x, *slopes]).all()


@pytest.mark.statistical
def test_a_half_normal_is_right_far_below_the_rounding_of_its_own_quantiles():
    z = np.linspace(-37, -9, 297)
    x, _ = quantiles_and_slopes(dist.HalfNormal, 2.0, z)
    assert x == pytest.approx(special.ndtr(z) / stats.halfnorm.pdf(0, scale=2), rel=1e-6, abs=0)


def test_a_rounded_quantile_stays_near_a_bound_that_has_no_density():
    class Rayleigh(dist.Weibull):
        def icdf(self, q):
            return self.scale * jax.numpy.sqrt(-jax.numpy.log(1 - q))

    with double_precision():
        x = np.asarray(value_at(Rayleigh(1.0, 2.0), jax.numpy.linspace(-37, -9, 29)))
    assert ((x > 0) & (x < 1e-5)).all()


@pytest.mark.statistical
@pytest.mark.long
def test_a_law_with_no_quantile_function():
    def model():
        root = numpyro.sample("root", dist.LKJCholesky(2, 2.0))
        numpyro.sample("y", dist.Normal(root[1, 0], 0.1), obs=0.6)

    r = np.arange(-0.9995, 1, 0.001)
    truth = np.log(0.75 * (1 - r**2) @ stats.norm.pdf(0.6, r, 0.1) * 0.001)
    result = evidence(model, **OPTIONS)
    assert_close(result.logz, result.logz_err, truth, 0.02)


@pytest.mark.statistical
def test_models_that_jax_cannot_differentiate_or_index_as_they_stand():
    def model(times, data, table):
        start, top = (
            numpyro.sample("start", dist.Uniform()),
            numpyro.sample("top", dist.Uniform(0, 4)),
        )
        rise = jax.numpy.where(times > start, jax.numpy.sqrt(times - start), 0)
        numpyro.factor("rise", jax.numpy.log(rise.sum()))
        numpyro.sample("y", dist.Uniform(0, top), obs=data)
        if table is not None:
            numpyro.factor("entry", table[numpyro.sample("k", dist.Bernoulli(0.5))])

    for table, gain in (None, 1), (np.log([1.0, 3.0]), 2):
        result = evidence(model, (np.array([0.0, 1.0]), np.array([1.0, 2.0]), table), **OPTIONS)
        assert_close(result.logz, result.logz_err, np.log(gain * 2 / 3 / 16), 0.02)


@pytest.mark.statistical
def test_a_jitted_likelihood_is_compiled_once():
    traced = []

    @jax.jit
    def loglike(x):
        traced.append(x.shape)
        return -0.5 * (x**2).sum(axis=1)

    result = fit_bowl(loglike, batch_size=128)
    assert_close(result.logz, result.logz_err, BOWL, 0.02)
    assert traced == [(128, 2)] and not result.warnings
