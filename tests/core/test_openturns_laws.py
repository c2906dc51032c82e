"""Every law and copula of OpenTURNS, held against its own distribution function and draws."""

import inspect

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import first
from tests.cases import QUIET, assert_close
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors import as_prior

N, T = ot.Normal, ot.TruncatedDistribution
R = ot.CorrelationMatrix(2, [1, 0.4, 0.4, 1])
TIED = N([0, 0], [1, 2], R)
POINTS = ot.Sample(stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 4]]).rvs(60, 1))
# Base classes, and laws whose default is only a placeholder. Most have an example below.
ABSTRACT = {"ArchimedeanCopula", "DistributionImplementation", "EllipticalDistribution"}
ABSTRACT |= {"TruncatedOverMesh", "PosteriorDistribution", "PointConditionalDistribution"}
ABSTRACT |= {"CombinationsDistribution", "MixedHistogramFiniteDiscreteDistribution"}
DEFAULTS = {
    name: cls()
    for name, cls in vars(ot).items()
    if inspect.isclass(cls)
    and issubclass(cls, ot.DistributionImplementation)
    and name == cls.__name__
    and name not in ABSTRACT
}
UNIVARIATE = {name: law for name, law in DEFAULTS.items() if law.getDimension() == 1} | {
    "thin gamma": ot.Gamma(0.1, 2),
    "heavy Frechet": ot.Frechet(1, 3),
    "large Poisson": ot.Poisson(1e4),
    "long geometric": ot.Geometric(1e-7),
    "long binomial": ot.Binomial(1000, 0.1),
    "U-shaped beta": ot.Beta(0.3, 0.4, 0, 1),
    "truncated normal": T(N(), -1.0, T.LOWER),
    "truncated Poisson": T(ot.Poisson(2), 0.5, T.LOWER),
    "truncated Gumbel": T(ot.Gumbel(1, 0), ot.Interval(0.0, 60.0)),
    "atom and density": ot.Mixture([ot.Dirac(0.0), N(1, 1)], [0.3, 0.7]),
    "two densities": ot.Mixture([ot.Gumbel(), N(5, 0.1)]),
    "sum": N() + ot.Gumbel(),
    "half a count": ot.Poisson(2) * 0.5,
    "maximum": ot.MaximumDistribution(N(), 3),
    "function": ot.CompositeDistribution(ot.SymbolicFunction("x", "x^3 + x"), N()),
    "by moments": ot.ParametrizedDistribution(ot.GumbelMuSigma(1, 1)),
    "scenarios": ot.FiniteDiscreteDistribution([[0.5], [-2], [7]], [0.6, 0.4 - 1e-10, 1e-10]),
    "kernels": ot.KernelSmoothing().build(POINTS[:, 0]),
}
JOINT = {
    "AliMikhailHaq": ot.AliMikhailHaqCopula(0.5),
    "Clayton": ot.ClaytonCopula(2),
    "negative Clayton": ot.ClaytonCopula(-0.4),
    "Bernstein": ot.EmpiricalBernsteinCopula(POINTS, 6),
    "extreme value": ot.ExtremeValueCopula(ot.SymbolicFunction("t", "t^3/2 - t/2 + 1")),
    "FarlieGumbelMorgenstern": ot.FarlieGumbelMorgensternCopula(0.7),
    "Frank": ot.FrankCopula(3),
    "Galambos": ot.GalambosCopula(0.8),
    "Gumbel": ot.GumbelCopula(1.5),
    "independent": ot.IndependentCopula(2),
    "Joe": ot.JoeCopula(0.5, 0.5, 0.5),
    "Min": ot.MinCopula(2),
    "normal copula": ot.NormalCopula(R),
    "ordinal sum": ot.OrdinalSumCopula([ot.GumbelCopula(2), ot.NormalCopula(R)], [0.3]),
    "Plackett": ot.PlackettCopula(3),
    "Sklar": ot.SklarCopula(ot.Dirichlet([1, 2, 3])),
    "Student copula": ot.StudentCopula(4, R),
    "block copula": ot.BlockIndependentCopula([ot.GumbelCopula(2), ot.NormalCopula(R)]),
    "blocks": ot.BlockIndependentDistribution([TIED, ot.Poisson(2)]),
    "normal": TIED,
    "Student": ot.Student(4, [1, 0], [1, 2], R),
    "Dirichlet": ot.Dirichlet([1, 2, 3]),
    "mixture": ot.Mixture([TIED, N([3, 3], [1, 0.1])]),
    "kernels": ot.KernelSmoothing().build(POINTS),
    "NormalGamma": ot.NormalGamma(1, 2, 3, 4),
    "ordered": ot.UniformOrderStatistics(2),
    "truncated": T(TIED, ot.Interval([-1, -1], [2, 5])),
    "by conditioning": ot.JointByConditioningDistribution(
        N(), ot.Uniform(0, 1), ot.SymbolicFunction(["a"], ["a", "1"])
    ),
    "over a mesh": ot.UniformOverMesh(ot.IntervalMesher([2, 2]).build(ot.Interval(2))),
    "network": ot.CumulativeDistributionNetwork([N(2), N(2)], ot.BipartiteGraph([[0, 1], [0, 1]])),
    "order statistics": ot.MaximumEntropyOrderStatisticsDistribution(
        [ot.Uniform(0, 1), ot.Uniform(0.3, 1.5)]
    ),
    "counts": ot.JointDistribution([ot.Poisson(2), ot.Binomial(9, 0.2)], ot.ClaytonCopula(2)),
    "scenarios": ot.FiniteDiscreteDistribution([[0, 0], [1, 1], [1, 5], [2, 2]], [4, 3, 1, 2]),
    "Multinomial": ot.Multinomial(6, [0.2, 0.3]),
    "permutations": ot.KPermutationsDistribution(2, 4),
    "combinations": ot.CombinationsDistribution(2, 5),
}
COSTLY = {"ordinal sum", "order statistics"}  # their quantiles take milliseconds
REFUSED = [
    ot.MarshallOlkinCopula(0.3, 0.6),
    ot.MixedHistogramFiniteDiscreteDistribution(),
]


def prior_of(law):
    return as_prior(law, None, True, None, ())


def own(method, x):
    return np.ravel(method(np.reshape(x, (-1, 1))))


@pytest.mark.slow
@pytest.mark.parametrize("name", UNIVARIATE)
def test_a_law_follows_its_own_distribution_function_and_draws(name):
    law, q = UNIVARIATE[name], np.geomspace(1.1e-11, 0.49, 40)
    prior = prior_of(law)
    for sign, beyond in (1, law.computeCDF), (-1, law.computeComplementaryCDF):
        state = sign * q[:, None]
        x, known = prior.transform(state)[:, 0], ~prior.cut(state)[:, 0]
        step = sign * (1e-11 * np.abs(x) + (1e-300 if law.isContinuous() else 1e-8))
        assert known[q > 1e-8].all()
        assert (own(beyond, x - step) <= 1.01 * q + 1e-13)[known].all()
        assert (own(beyond, x + step) >= 0.99 * q - 1e-13)[known].all()
    ot.RandomGenerator.SetSeed(1)
    ours = prior.transform(cube.fold((np.arange(300)[:, None] + 0.5) / 300))[:, 0]
    theirs = np.ravel(law.getSample(3000))
    assert stats.ks_2samp(ours, theirs).statistic < 0.045
    assert not law.isDiscrete() or (own(law.computePDF, ours) > 0).all()


FAR_TAILS = {
    "normal": (N(1, 2), stats.norm(1, 2)),
    "Gumbel": (ot.Gumbel(2, 1), stats.gumbel_r(1, 2)),
    "Frechet": (ot.Frechet(1, 3), stats.invweibull(3)),
    "lognormal": (ot.LogNormal(0, 0.5), stats.lognorm(0.5)),
    "Weibull": (ot.WeibullMin(2, 1.5), stats.weibull_min(1.5, scale=2)),
    "gamma": (ot.Gamma(3, 1), stats.gamma(3)),
    "Student": (ot.Student(4), stats.t(4)),
    "truncated": (T(N(), -1.0, T.LOWER), stats.truncnorm(-1, np.inf)),
    "truncated normal": (ot.TruncatedNormal(0, 1, -1, 30), stats.truncnorm(-1, 30)),
    "Poisson": (ot.Poisson(2), stats.poisson(2)),
    "binomial": (ot.Binomial(100, 0.1), stats.binom(100, 0.1)),
}


@pytest.mark.parametrize("name", FAR_TAILS)
def test_beyond_its_numerical_range_a_law_agrees_with_scipy(name):
    (law, exact), q = FAR_TAILS[name], 1.3 * 10.0 ** -np.array([4, 9, 13, 15, 20, 40])
    prior = prior_of([law])
    x = prior.transform(-q[:, None])[:, 0]
    assert not prior.cut(-q[:, None]).any()
    if law.isDiscrete():
        assert (exact.sf(x) <= q).all() and (exact.sf(x - 1) > q).all()
    else:
        np.testing.assert_allclose(exact.sf(x), q, rtol=3e-3)


def test_an_atom_beside_a_density_is_hit_exactly_and_has_its_probability():
    state = cube.fold((np.arange(10_000)[:, None] + 0.5) / 10_000)
    x = prior_of([UNIVARIATE["atom and density"]]).transform(state)
    assert np.mean(x == 0) == pytest.approx(0.3, abs=2e-4)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in COSTLY)) for name in JOINT]
)
def test_a_joint_law_follows_its_own_draws_and_its_corners(name):
    """The corners are reached by importance sampling, from a normal of twice the width."""
    law, rng = JOINT[name], generator(0)
    prior, d = prior_of(law), law.getDimension()
    ot.RandomGenerator.SetSeed(1)
    ours, theirs = prior.transform(prior.draw(3000, rng)), np.array(law.getSample(3000))
    for direction in rng.normal(size=(4, d)) / theirs.std(axis=0):
        views = ((x @ direction).round(9) for x in (ours, theirs))
        assert stats.ks_2samp(*views).statistic < 0.055
    z = rng.normal(size=(8000, d)) * np.where(np.arange(d) < 2, 2, 1)
    weights = 4 * np.exp(-3 / 8 * (z[:, :2] ** 2).sum(axis=1))
    x, pair = prior.transform(cube.from_normal(z))[:, :2], law.getMarginal([0, 1])
    low, high = (
        np.array([pair.getMarginal(i).computeQuantile(q)[0] for i in (0, 1)]) + 1e-9
        for q in (1e-3, 1 - 1e-3)
    )
    below = [pair.getMarginal(i).computeCDF(high[i]) for i in (0, 1)]
    corners = [
        ((x <= low).all(axis=1), pair.computeCDF(low)),
        ((x > high).all(axis=1), 1 - sum(below) + pair.computeCDF(high)),
        (x[:, 1] <= low[1], pair.getMarginal(1).computeCDF(low[1])),
        (x[:, 1] > high[1], 1 - below[1]),
    ]
    # The library's joint distribution function of that one law contradicts its own draws.
    for inside, p in corners[2 * (name == "NormalGamma") :]:
        assert abs(np.mean(weights * inside) - p) <= 5 * stats.sem(weights * inside) + 3e-8


@pytest.mark.slow
@pytest.mark.parametrize("law", REFUSED, ids=lambda law: law.getClassName())
def test_a_law_that_fails_its_own_functions_is_refused_by_name(law):
    with pytest.raises(ValueError, match=law.getClassName()):
        prior_of(ot.JointDistribution([N()] * 2, law) if law.isCopula() else law)


def test_the_checks_leave_the_librarys_generator_alone():
    ot.RandomGenerator.SetSeed(3)
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(3)
    prior_of(ot.JointDistribution([N()] * 2, ot.FrankCopula(2)))
    assert ot.RandomGenerator.Generate() == expected


def total(x):
    return x.sum(axis=1)


FLOOD = stats.gumbel_r.isf(1e-6)
EVENTS = {
    "counts": (total, [ot.Poisson(2), ot.Poisson(3)], 20, stats.poisson.sf(20, 5)),
    "Frechet": (first, [ot.Frechet(1, 3), N()], stats.invweibull(3).isf(1e-8), 1e-8),
    "truncated": (first, [T(N(), -1.0, T.LOWER)], 8.5, stats.norm.sf(8.5) / stats.norm.sf(-1)),
    "Student copula": (
        total,
        ot.JointDistribution([ot.Student(4)] * 2, ot.StudentCopula(4, R)),
        40,
        stats.t(4).sf(40 / 2.8**0.5),
    ),
    "Gumbel copula": (
        lambda x: x.max(axis=1),
        ot.JointDistribution([ot.Gumbel(1, 0)] * 2, ot.GumbelCopula(1.5)),
        FLOOD,
        2 ** (1 / 1.5) * 1e-6,
    ),
    "scenarios": (lambda x: x[:, 1] - x[:, 0], JOINT["scenarios"], 0.5, 0.1),
}


@pytest.mark.statistical
@pytest.mark.parametrize("name", EVENTS)
def test_an_event_has_its_exact_probability(name):
    score, prior, threshold, p = EVENTS[name]
    event = uns.probability(score, prior, threshold, seed=0, **QUIET)
    assert_close(event.log_p, event.rel_err, np.log(p), 0.05)
    assert not event.warnings


def test_an_event_past_what_a_law_can_compute_is_warned_of_by_name():
    prior = {"gust": UNIVARIATE["maximum"], "b": N()}
    event = uns.probability(lambda x: x @ [1, 0.3], prior, 8.7, seed=0, **QUIET)
    assert any("prior['gust']" in warning for warning in event.warnings)
