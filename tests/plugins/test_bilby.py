import os
import signal
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, PriorDict, Uniform
from scipy import stats

import unbiasedns as uns
from tests.cases import assert_close, python, run

pytestmark = pytest.mark.slow


class Model(bilby.Likelihood):
    calls, stop_at = 0, None

    def log_likelihood(self, parameters=None):
        Model.calls += 1
        if Model.calls == Model.stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        z = np.array([parameters["z"] - 3, parameters["a"] - parameters["fixed"]]) / 0.1
        return -0.5 * z @ z - np.log(2 * np.pi * 0.01) + 20 * (np.cos(parameters["phi"]) - 1)


def fit(**options):
    priors = PriorDict(conversion_function=lambda p: p | {"gap": p["z"] - p["a"]})
    priors.update(
        z=Uniform(0, 4),
        gap=Constraint(0, 9),
        fixed=1.0,
        phi=Uniform(0, 2 * np.pi, boundary="periodic"),
        a=Uniform(0, 4),
    )
    bilby.core.utils.random.seed(0)
    defaults = {"save": False, "sampling_seed": 0}
    return bilby.run_sampler(Model(), priors, sampler="unbiasedns", nlive=400, **defaults | options)


@pytest.fixture(autouse=True)
def own_signal_handlers():
    handlers = {
        number: signal.getsignal(number)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)
    }
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.statistical
def test_a_constraint_a_seam_and_priors_out_of_order():
    result = fit(precision=0.03)
    # The constraint keeps half of the prior, which bilby normalises again.
    truth = np.log(2 / 16 / (2 * np.pi) / stats.vonmises.pdf(0, 20))
    assert_close(result.log_evidence, np.hypot(result.log_evidence_err, 0.01), truth, 0.035)
    assert result.search_parameter_keys == ["z", "phi", "a"]
    assert result.posterior[["z", "a"]].mean().tolist() == pytest.approx([3, 1], abs=0.02)
    assert 0.4 < (result.posterior["phi"] < np.pi).mean() < 0.6
    assert result.sampling_time > 0


def test_a_signal_then_a_resume_in_a_pool_ends_as_an_unbroken_run(monkeypatch):
    unbroken = fit(label="unbroken")
    monkeypatch.setattr(Model, "stop_at", Model.calls + 5000)
    with pytest.raises(SystemExit) as stopped:
        fit()
    assert stopped.value.code == 130
    monkeypatch.setattr(Model, "stop_at", None)
    before = Model.calls
    resumed = fit(npool=2, sampling_seed=7)  # as bilby_pipe restarts a job
    assert Model.calls - before < 500  # the workers made the rest
    assert resumed.nested_samples.equals(unbroken.nested_samples)
    first_leg = uns.load("outdir/label_unbiasedns.h5")._run.seconds
    assert fit(sampling_seed=8).sampling_time >= round(first_leg, 6) > 0


def test_objects_among_the_keywords_leave_a_readable_result():
    import emcee

    moves = ["independent", emcee.moves.DEMove()]
    result = fit(termination=uns.Dlogz(), moves=moves, save=True)
    assert bilby.read_in_result("outdir/label_result.json").log_evidence == result.log_evidence


@pytest.mark.long
def test_under_mpi_one_rank_saves():
    code = "from tests.plugins.test_bilby import *\n"
    code += "fit(save=True, resume=False, sampling_seed=os.getpid())"
    done = run(python("-c", code, ranks=3))
    assert done.returncode == 0, done.stderr
    assert [path.name for path in Path("outdir").glob("*.json*")] == ["label_result.json"]


def test_a_time_limit_is_taken():
    with pytest.raises(SystemExit):
        fit(time_limit=1e-9)
    assert not uns.load(next(Path("outdir").glob("*.h5"))).finished


@pytest.mark.statistical
def test_a_bilby_result_or_its_file_is_a_start():
    first = fit(label="first", save="json")
    options = {"resume": False, "search": 0, "save": "json"}
    for label, start in ("second", first), ("third", "outdir/first_result.json"):
        again = fit(label=label, start=start, **options)
        error = np.hypot(first.log_evidence_err, again.log_evidence_err)
        assert_close(again.log_evidence, error, first.log_evidence, 0.04)
        assert again.num_likelihood_evaluations < first.num_likelihood_evaluations / 2


def straight(x, slope, offset):
    return offset + slope * x


@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["sigma", "fitted sigma", "counts", "subclass"])
def test_bilbys_own_likelihoods_are_run_as_a_model_and_data(kind):
    x, rng, kinds = np.linspace(0, 1, 30), np.random.default_rng(0), bilby.core.likelihood
    priors = {"slope": Uniform(0, 10), "offset": 2.0}
    if kind == "counts":
        likelihood = kinds.PoissonLikelihood(x, rng.poisson(2 + 5 * x), straight)
    else:
        own = type("Own", (kinds.GaussianLikelihood,), {}) if kind == "subclass" else None
        likelihood = (own or kinds.GaussianLikelihood)(x, rng.normal(2 + 5 * x), straight, 1.0)
    sigmas = np.linspace(0.5, 2, 76) if kind == "fitted sigma" else [1.0]
    if kind == "fitted sigma":
        priors["sigma"] = Uniform(0.49, 2.01)
    result = bilby.run_sampler(likelihood, priors, sampler="unbiasedns", save=False, seed=0)

    grid = [
        likelihood.log_likelihood({"slope": slope, "offset": 2.0, "sigma": sigma})
        for slope in np.arange(0.05, 10, 0.1)
        for sigma in sigmas
    ]
    truth = np.logaddexp.reduce(grid) - np.log(len(grid))
    assert_close(result.log_evidence, result.log_evidence_err, truth, 0.02)
    assert ("goodness_of_fit" in result.meta_data["unbiasedns"]) == (kind != "subclass")
