"""Each of bilby's priors, held against its own distribution function, density and draws."""

import bilby
import numpy as np
import pytest
from bilby.core import prior as core
from bilby.gw import prior as gw
from scipy import integrate, stats

from tests.cases import assert_close
from unbiasedns.core import cube
from unbiasedns.core.priors import as_prior

pytestmark = pytest.mark.slow
ARGUMENTS = {
    "PowerLaw": (2, 0, 3),
    "Uniform": (-1, 0),
    "LogUniform": (1e-3, 10),
    "SymmetricLogUniform": (1e-2, 10),
    "Cosine": (),
    "Sine": (),
    "Gaussian": (1, 2),
    "TruncatedGaussian": (0, 1, -1, 30),
    "HalfGaussian": (2,),
    "LogNormal": (0, 0.5),
    "Exponential": (2,),
    "StudentT": (4, 1, 2),
    "Beta": (2, 0.5),
    "Logistic": (1, 2),
    "Cauchy": (1, 2),
    "Gamma": (3, 2),
    "ChiSquared": (3,),
    "FermiDirac": (1, 4),
    "Triangular": (1, 0, 3),
    "Interped": (np.linspace(0, 3, 300), np.exp(np.sin(np.linspace(0, 9, 300)))),
    "Categorical": (4,),
    "WeightedCategorical": (3, [1, 2, 5]),
    "DiscreteValues": ([-1.5, 2, 7],),
    "WeightedDiscreteValues": ([7, -1.5, 2], [1, 2, 5]),
}
PRIORS = {name: getattr(core, name)(*arguments) for name, arguments in ARGUMENTS.items()} | {
    "SlabSpikePrior": core.SlabSpikePrior(core.Gaussian(0, 1), 0.5, 0.3),
    "UniformComovingVolume": gw.UniformComovingVolume(100, 5000, name="luminosity_distance"),
    "UniformSourceFrame": gw.UniformSourceFrame(100, 5000, name="luminosity_distance"),
    "UniformInComponentsChirpMass": gw.UniformInComponentsChirpMass(10, 50),
    "UniformInComponentsMassRatio": gw.UniformInComponentsMassRatio(0.1, 1),
    "AlignedSpin": gw.AlignedSpin(),
}
CONDITIONAL = [name for name in ARGUMENTS if hasattr(core, f"Conditional{name}")]
CONDITIONAL.remove("Interped")  # which bilby cannot construct
EXACT = {
    "Gaussian": stats.norm(1, 2),
    "TruncatedGaussian": stats.truncnorm(-1, 30),
    "HalfGaussian": stats.halfnorm(0, 2),
    "LogNormal": stats.lognorm(0.5),
    "Exponential": stats.expon(0, 2),
    "StudentT": stats.t(4, 1, 2),
    "Logistic": stats.logistic(1, 2),
    "Cauchy": stats.cauchy(1, 2),
    "Gamma": stats.gamma(3, 0, 2),
    "ChiSquared": stats.chi2(3),
}


def values(prior, folded):
    space = as_prior({"a": core.Uniform(0, 1), "x": prior}, None, True, None, ())
    state = np.column_stack([np.full(len(folded), 0.3), folded])
    return space.transform(state)[:, 1], space.cut(state)[:, 1]


def conditional(name):
    return getattr(core, f"Conditional{name}")(
        lambda reference, a: reference, **PRIORS[name].get_instantiation_dict()
    )


@pytest.mark.parametrize("name", PRIORS)
def test_a_prior_follows_its_own_distribution_function_density_and_draws(name):
    prior, q = PRIORS[name], np.geomspace(1.1e-10, 0.49, 30)
    if name == "AlignedSpin":  # whose far tails follow its density, and not its coarse table
        q = q[q > 1e-8]
    folded = np.append(q, -q)
    x, cut = values(prior, folded)
    step, allowed = 1e-12 * np.abs(x) + 1e-300, 0.01 * np.abs(folded)
    below, up_to = (np.array([prior.cdf(value) for value in x + s * step]) for s in (-1, 1))
    assert not cut.any()
    assert (
        np.where(x - step < min(prior.minimum, x[0]), 0, below) <= cube.unfold(folded) + allowed
    ).all()
    assert (np.where(x + step > prior.maximum, 1, up_to) >= cube.unfold(folded) - allowed).all()
    bilby.core.utils.random.seed(1)
    even = values(prior, cube.fold((np.arange(1000) + 0.5) / 1000))[0]
    assert stats.ks_2samp(even, prior.sample(3000)).statistic < 0.04
    if len(set(even)) == len(even):
        grid = np.linspace(even[100], even[900], 20_001)
        assert integrate.trapezoid(prior.prob(grid), grid) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("form", ["plain", "conditional"])
@pytest.mark.parametrize("name", EXACT)
def test_both_far_tails_agree_with_scipy(name, form):
    prior, q = (
        PRIORS[name] if form == "plain" else conditional(name),
        np.array([1e-14, 1e-20, 1e-50]),
    )
    (low, low_cut), (high, high_cut) = values(prior, q), values(prior, -q)
    assert not (low_cut | high_cut).any()
    np.testing.assert_allclose(EXACT[name].sf(high), q, rtol=3e-3)
    if name == "HalfGaussian":  # whose quantiles SciPy loses too
        np.testing.assert_allclose(low * EXACT[name].pdf(0), q, rtol=3e-3)
    else:
        np.testing.assert_allclose(low, EXACT[name].ppf(q), rtol=3e-3)


@pytest.mark.parametrize("name", CONDITIONAL)
def test_a_conditional_prior_is_the_plain_one_at_its_conditions(name):
    folded = np.array([1e-7, 0.1, 0.4, -0.2, -1e-7])
    ours, plain = (values(prior, folded)[0] for prior in (conditional(name), PRIORS[name]))
    np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-12)


class Peak(bilby.Likelihood):
    def __init__(self, **centres):
        super().__init__()
        self.centres = centres

    def log_likelihood(self, parameters=None):
        offsets = np.array([parameters[name] - centre for name, centre in self.centres.items()])
        return -50 * offsets @ offsets - len(offsets) * np.log(0.1 * np.sqrt(2 * np.pi))


def fit(likelihood, priors):
    options = {"sampler": "unbiasedns", "save": False, "seed": 0, "progress": False}
    return bilby.run_sampler(likelihood, priors, precision=0.05, **options)


def joint(**options):
    law = core.MultivariateGaussianDist(["p", "q"], **{"mus": [1, 2], "covs": COV} | options)
    each = {name: core.MultivariateGaussian(law, name) for name in "qp"}
    return {"q": each["q"], "z": core.Uniform(0, 1), "p": each["p"]}


COV = np.array([[1, 1.2], [1.2, 4]])


@pytest.mark.statistical
@pytest.mark.parametrize("centre", [-9, 9])
def test_the_plugin_reaches_both_tails(centre):
    result = fit(Peak(m=centre), {"m": core.Gaussian(0, 1)})
    truth = stats.norm.logpdf(9, 0, 1.01**0.5)
    assert_close(result.log_evidence, result.log_evidence_err, truth, 0.05)
    assert not result.meta_data["unbiasedns"]["warnings"]


@pytest.mark.statistical
def test_the_plugin_takes_a_joint_prior_in_any_order_and_far_out():
    result = fit(Peak(p=-9, q=-8), joint())
    truth = stats.multivariate_normal([1, 2], COV + 0.01 * np.eye(2)).logpdf([-9, -8])
    assert_close(result.log_evidence, result.log_evidence_err, truth, 0.05)
    assert result.posterior[["p", "q", "z"]].mean().tolist() == pytest.approx([-8.9, -8, 0.5], 0.1)


@pytest.mark.statistical
def test_the_plugin_gives_a_condition_single_numbers_and_fixed_ones():
    def condition(reference, a, width):
        if np.ndim(a) and len(a) > 1 and not hasattr(a, "iloc"):  # bilby itself passes a Series
            raise ValueError("one number at a time")
        return {"mu": np.maximum(a, 0), "sigma": width}

    priors = core.ConditionalPriorDict(
        {"b": core.ConditionalGaussian(condition, mu=0, sigma=1), "a": core.Uniform(-1, 1)}
    )
    priors["width"] = core.DeltaFunction(2.0)
    result, width = fit(Peak(b=3), priors), 4.01**0.5
    truth = (stats.norm.pdf(3, 0, width) + np.ptp(stats.norm.cdf([2, 3], 0, width))) / 2
    assert_close(result.log_evidence, result.log_evidence_err, np.log(truth), 0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [(1, 9), (-9, 9)]}, "bounds"),
        ({"nmodes": 2, "mus": [[0, 0], [5, 5]], "covs": [COV, COV], "weights": [1, 1]}, "modes"),
    ],
)
def test_a_joint_prior_that_bilby_cannot_rescale_is_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=f"MultivariateGaussianDist.*{cause}"):
        fit(Peak(p=0), joint(**options))


@pytest.mark.statistical
def test_the_empty_files_that_bilby_pipe_creates_are_a_fresh_start(tmp_path):
    (tmp_path / "outdir").mkdir()
    (tmp_path / "outdir" / "label_unbiasedns.h5").touch()
    result = fit(Peak(a=0), {"a": core.Uniform(-1, 1)})
    assert_close(result.log_evidence, result.log_evidence_err, -np.log(2), 0.05)
