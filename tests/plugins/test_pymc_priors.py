"""Every distribution and transform of PyMC is held against PyMC's own draws and density.

It is either right, far into both tails and at its point masses, or is refused by name.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.link.c.exceptions  # its setuptools fails to load after a test has loaded pip
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import special

import unbiasedns as uns
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors.reference import same_law
from unbiasedns.pymc import graphs
from unbiasedns.pymc.variables import Variables

pytestmark = [pytest.mark.slow, pytest.mark.statistical]

COV = np.array([[1.0, 0.6], [0.6, 2.0]])
UNIT = {"init_dist": pm.Normal.dist(0.0, 1.0), "steps": 2}
PAIR = {"init_dist": pm.MvNormal.dist(np.zeros(2), COV), "steps": 1, "mu": np.zeros(2)}
# The arguments of each. A name may have a word after it, for a second case.
SCALARS = {
    "AsymmetricLaplace": {"b": 1.1, "kappa": 0.6, "mu": 0.3},
    "Beta": (2.1, 3.1),
    "Cauchy": (0.3, 2.1),
    "Censored": (pm.Normal.dist(0.1, 1.1), -0.6, 1.3),
    "Censored above": (pm.Exponential.dist(1.1), None, 9.1),
    "ChiSquared": (3.1,),
    "CustomDist": {"dist": lambda size: pt.exp(pm.Logistic.dist(0.1, 0.6, size=size))},
    "ExGaussian": {"mu": 0.1, "sigma": 1.1, "nu": 2.1},
    "Exponential": (1.3,),
    "Gamma": (2.1, 1.3),
    "Gumbel": (0.1, 1.3),
    "HalfCauchy": (2.1,),
    "HalfNormal": (1.1,),
    "HalfStudentT": (4.1, 1.3),
    "HurdleGamma": (0.6, 2.1, 1.1),
    "HurdleLogNormal": (0.3, 0.1, 1.1),
    "Interpolated": (np.linspace(0, 2, 9), np.linspace(1, 3, 9)),
    "InverseGamma": (3.1, 1.3),
    "Kumaraswamy": (2.1, 3.1),
    "Laplace": (0.1, 1.3),
    "LogNormal": (0.1, 0.6),
    "Logistic": (0.1, 1.3),
    "LogitNormal": (0.1, 1.3),
    "Mixture": ([0.3, 0.7], [pm.Normal.dist(-2.1, 1.1), pm.Laplace.dist(1.1, 0.6)]),
    "Moyal": (0.1, 1.3),
    "Normal": (0.1, 1.3),
    "NormalMixture": ([0.3, 0.7], [-2.1, 1.1], [0.6, 1.1]),
    "Pareto": (2.1, 1.3),
    "Rice": (1.1, 0.6),
    "SkewNormal": {"alpha": 3.1, "mu": 0.1, "sigma": 1.3},
    "SkewStudentT": {"a": 3.1, "b": 2.1, "mu": 0.1, "sigma": 1.3},
    "StudentT": {"nu": 5.1, "mu": 0.1, "sigma": 1.3},
    "Triangular": {"lower": -1.1, "c": 0.3, "upper": 2.1},
    "Truncated": (pm.Gamma.dist(2.1, 1.1), 0.6, None),
    "TruncatedNormal": {"mu": 0.1, "sigma": 1.1, "lower": -0.6},
    "TruncatedNormal far": {"mu": 0.1, "sigma": 1.1, "lower": 8.1},
    "Uniform": (-1.1, 2.1),
    "VonMises": (2.6, 3.1),
    "Wald": (1.1, 2.1),
    "Weibull": (1.6, 2.1),
}
COUNTS = {
    "Bernoulli": (0.3,),
    "BetaBinomial": {"n": 30, "alpha": 2.1, "beta": 3.1},
    "Binomial": (200, 0.4),
    "Categorical": ([0.3, 0.7 - 1e-9, 1e-9],),
    "Censored count": (pm.Poisson.dist(3.1), 1, 6),
    "DiracDelta": (3,),
    "DiscreteUniform": (-3, 40),
    "DiscreteWeibull": (0.8, 1.1),
    "Geometric": (0.3,),
    "HurdleNegativeBinomial": (0.6, 3.1, 2.1),
    "HurdlePoisson": (0.6, 3.1),
    "HyperGeometric": (60, 25, 20),
    "NegativeBinomial": (3.1, 2.1),
    "NegativeBinomial wide": (2000.1, 2.1),
    "OrderedLogistic": {"eta": 0.3, "cutpoints": np.array([-1.1, 0.6])},
    "OrderedProbit": {"eta": 0.3, "cutpoints": np.array([-1.1, 0.6])},
    "Poisson": (3.1,),
    "ZeroInflatedBinomial": (0.6, 20, 0.4),
    "ZeroInflatedNegativeBinomial": (0.6, 3.1, 2.1),
    "ZeroInflatedPoisson": (0.6, 3.1),
}
VECTORS = {
    "AR": {"rho": [0.6], "sigma": 1.1} | UNIT,
    "CAR": (np.zeros(3), np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), 0.6, 1.1),
    "Dirichlet": ([2.1, 1.1, 3.1],),
    "EulerMaruyama": {"dt": 0.3, "sde_fn": lambda x, a: (-a * x, 1.1), "sde_pars": (0.6,)} | UNIT,
    "GARCH11": {"omega": 1.1, "alpha_1": 0.3, "beta_1": 0.3, "initial_vol": 1.1, "steps": 2},
    "GaussianRandomWalk": {"mu": 0.1, "sigma": 1.1} | UNIT,
    "KroneckerNormal": {"mu": np.zeros(2), "covs": [COV, np.eye(1)]},
    "LKJCholeskyCov": {"n": 2, "eta": 2.1, "sd_dist": pm.Exponential.dist(1.1, shape=2)},
    "LKJCorr": {"n": 3, "eta": 2.1},
    "MatrixNormal": {"mu": np.zeros((2, 1)), "rowcov": COV, "colcov": np.eye(1)},
    "MvGaussianRandomWalk": {"cov": COV} | PAIR,
    "MvNormal": (np.ones(2), COV),
    "MvStudentT": {"nu": 5.1, "mu": np.ones(2), "scale": COV},
    "MvStudentTRandomWalk": {"nu": 5.1, "scale": COV} | PAIR,
    "RandomWalk": {"innovation_dist": pm.Laplace.dist(0.1, 1.1)} | UNIT,
    "StickBreakingWeights": {"alpha": 2.1, "K": 2},
    "ZeroSumNormal": {"sigma": 1.1, "shape": 3},
}
REFUSED = {
    "DirichletMultinomial": (5, [1.0, 2.0]),
    "Flat": (),
    "HalfFlat": (),
    "ICAR": {"W": np.array([[0, 1], [1, 0]])},
    "Mixture with a point": (
        [0.5, 0.4999, 0.0001],
        [pm.Normal.dist()] * 2 + [pm.DiracDelta.dist(0.0)],
    ),
    "Multinomial": (5, [0.3, 0.7]),
    "OrderedMultinomial": {"eta": 0.3, "cutpoints": np.array([-1.1, 0.6]), "n": 5},
    "Simulator": (lambda rng, size: rng.normal(size=size),),
    "Wishart": {"nu": 4, "V": COV},
}
# Base classes, other names for those above, and one that needs a package of its own.
NOT_TRIED = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable", "DensityDist"}
NOT_TRIED |= {"Lognormal", "WishartBartlett", "PolyaGamma"}


@pytest.fixture(autouse=True)
def no_compiler():
    with graphs.quietly():
        yield


def model_of(case, arguments, **keywords):
    by_name = isinstance(arguments, dict)
    with pm.Model() as model:
        law = getattr(pm, case.split()[0])
        law("x", *(() if by_name else arguments), **(arguments if by_name else {}), **keywords)
    return model


def weighted(prior, z):
    state = cube.from_normal(z)
    return prior.transform(state), prior.log_ratio(state)


def own_density(model):
    (rv,), value = model.free_RVs, model.free_RVs[0].type()
    terms = graphs.stable([pm.logp(rv, value).sum()])
    function = pytensor.function([value], terms, mode=graphs.MODE)
    return lambda x: np.array([function(np.asarray(each, rv.dtype))[0] for each in x])


def assert_same_draws(model, prior, theirs=None):
    x, log_weights = weighted(prior, generator(0).normal(size=(12_000, prior.ndim)))
    if theirs is None:
        (theirs,) = graphs.draws(model.free_RVs[:1], 3000)
    assert np.exp(2 * special.logsumexp(log_weights) - special.logsumexp(2 * log_weights)) > 300
    assert same_law(x, log_weights, theirs.reshape(len(theirs), -1))
    return x, log_weights, theirs


def test_no_distribution_is_left_out():
    tried = {case.split()[0] for case in [*SCALARS, *COUNTS, *VECTORS, *REFUSED]}
    assert set(pm.distributions.__all__) <= tried | NOT_TRIED


@pytest.mark.catalogue
@pytest.mark.parametrize("case", SCALARS)
def test_a_continuous_law(case):
    model = model_of(case, SCALARS[case])
    prior, density = Variables(model, ()), own_density(model)
    x, log_weights, theirs = assert_same_draws(model, prior)
    values, counts = np.unique(theirs, return_counts=True)
    atoms, weights = values[counts > 1], np.exp(log_weights) / len(x)
    for atom in atoms:
        mass = np.exp(density([atom])[0])
        assert abs(weights @ (x[:, 0] == atom) - mass) < 5 * np.sqrt(mass / len(x))
    z = np.array([-30, -20, -12, -8.5, -6, -4.5, -2, -0.5, 0.5, 2, 4.5, 6, 8.5, 12, 20, 30])[
        :, None
    ]
    (x, log_factor), low, high = (weighted(prior, z + step) for step in (0, -1e-4, 1e-4))
    with np.errstate(all="ignore"):
        slope = np.abs(high[0] - low[0])[:, 0] / 2e-4
        ours = log_factor - (z[:, 0] ** 2 + np.log(2 * np.pi)) / 2 - np.log(slope)
    # Where floating point no longer resolves the value, its slope means nothing.
    resolved = np.isfinite(ours) & (slope > 1e-7 * np.abs(x[:, 0]))
    assert resolved.sum() >= 2
    assert ours[resolved] == pytest.approx(density(x[resolved, 0]), rel=1e-4, abs=0.01)
    # Each end is a bound or a point mass, or has next to no mass beyond it.
    z = np.linspace(-36, 36, 721)[:, None]
    x, log_factor = weighted(prior, z)
    scale, allowed = np.ptp(np.quantile(theirs, [0.1, 0.9])), x[~np.isnan(x)]
    with np.errstate(all="ignore"):
        beyond = np.nan_to_num(
            density([allowed.min() - scale / 1e4, allowed.max() + scale / 1e4]), nan=-np.inf
        )
    assert (beyond < -60).all()


@pytest.mark.catalogue
@pytest.mark.parametrize("case", COUNTS)
def test_a_discrete_law(case):
    model = model_of(case, COUNTS[case])
    prior, density = Variables(model, ()), own_density(model)
    assert_same_draws(model, prior)
    z, step = np.linspace(-16, 16, 8001, retstep=True)
    x, log_factor = weighted(prior, z[:, None])
    values, inverse, cells = np.unique(x[:, 0], return_inverse=True, return_counts=True)
    ours = np.bincount(inverse, np.exp(log_factor - z**2 / 2) * step / np.sqrt(2 * np.pi))
    # A value's stretch of z is measured to one step in its length, where the density is steep.
    wide = (cells >= 10) & (ours > 1e-50)
    assert np.log(ours[wide]) == pytest.approx(density(values[wide]), abs=0.25)
    assert ours.sum() == pytest.approx(1, abs=0.01)
    assert (density([values.min() - 1, values.max() + 1]) < -100).all()


@pytest.mark.catalogue
@pytest.mark.parametrize("case", VECTORS)
def test_a_law_of_several_values(case):
    model = model_of(case, VECTORS[case])
    prior = Variables(model, ())
    assert_same_draws(model, prior)
    assert_same_density(model, prior)


def assert_same_density(model, prior):
    """Far out, in PyMC's unconstrained space, where its density has the transform's Jacobian."""
    (rv,), z = model.free_RVs, generator(0).normal(size=(12, prior.ndim))
    z *= np.linspace(0.3, 4, len(z))[:, None]  # a constraint may rule out all the farthest
    shape, value, transform = prior.layout[0][1], rv.type(), model.rvs_to_transforms[rv]
    forward = transform.forward(value, *rv.owner.inputs) if transform else 1 * value
    free = pytensor.function([value], forward, mode=graphs.MODE, on_unused_input="ignore")
    density = pytensor.function(model.value_vars, model.logp(), mode=graphs.MODE)

    def y(z):
        return np.array([free(x.reshape(shape)) for x in weighted(prior, z)[0]])

    steps = 1e-4 * np.eye(prior.ndim)
    slopes = np.array([(y(z + s) - y(z - s)).reshape(len(z), -1) / 2e-4 for s in steps])
    ours = weighted(prior, z)[1] - (z**2 + np.log(2 * np.pi)).sum(axis=1) / 2
    ours -= np.linalg.slogdet(slopes.transpose(1, 0, 2))[1]
    usable = np.isfinite(ours) & (np.abs(y(z)).reshape(len(z), -1).max(axis=1) < 15)
    assert usable.sum() >= 2
    assert ours[usable] == pytest.approx(
        [float(density(each)) for each in y(z)[usable]], 1e-4, 0.01
    )


ORDERED_LOG = transforms.Chain([transforms.log, transforms.ordered])
TRANSFORMED = {  # a law, a transform, and how the law's draws become those under the transform
    "ordered": ("Normal", {"shape": 3}, transforms.ordered, np.sort),
    "chain": ("HalfNormal", {"shape": 2}, ORDERED_LOG, np.sort),
    "log": ("Normal", {}, transforms.log, np.abs),
    "log_exp_m1": ("HalfNormal", {}, transforms.log_exp_m1, np.abs),
    "logodds": ("Normal", {}, transforms.logodds, lambda x: np.abs(x[np.abs(x) < 1])),
    "interval": ("Uniform", {}, transforms.Interval(0.2, 0.7), lambda x: 0.2 + x / 2),
    "circular": ("Normal", {"sigma": 2.0}, transforms.circular, lambda x: x[np.abs(x) < np.pi]),
    "simplex": ("Uniform", {"shape": 2}, transforms.simplex, lambda x: [0, 1] + x[:, :1] * [1, -1]),
    "sum_to_1": (
        "Uniform",
        {"shape": 2},
        transforms.sum_to_1,
        lambda x: [0, 1] + x[:, :1] * [1, -1],
    ),
    "none": ("HalfStudentT", {"nu": 4.1}, None, np.abs),
}


@pytest.mark.parametrize("case", TRANSFORMED)
def test_a_users_transform(case):
    law, arguments, transform, changed = TRANSFORMED[case]
    model = model_of(law, arguments, default_transform=transform)
    prior = Variables(model, ())
    assert_same_draws(model, prior, changed(graphs.draws(model.free_RVs, 3000)[0]))
    assert_same_density(model, prior)


@pytest.mark.parametrize("case", REFUSED)
def test_a_law_that_cannot_be_drawn_from_the_cube_is_refused_by_name(case):
    with pytest.raises(uns.ModelError, match="the prior of 'x'"):
        Variables(model_of(case, REFUSED[case]), ())
