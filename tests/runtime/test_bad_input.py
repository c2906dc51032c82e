"""Bad input gets an error that names the cause, or a run that ends with a warning."""

import logging
import pickle
import re

import emcee
import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.posteriors import box, log_normal
from tests.cases import BOX, Coins, assert_identical, bowl, fit_bowl, heads, normal_tail
from tests.seeds import generator


def broken(value):
    def loglike(x):
        bad = np.abs(x[..., 0]) < 0.002
        if isinstance(value, Exception) and bad.any():
            raise value
        return bowl(x) if isinstance(value, Exception) else np.where(bad, value, bowl(x))

    return loglike


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "NaN"), (np.inf, "inf"), (KeyError("oops"), "oops")]
)
def test_a_failure_gives_the_point_and_leaves_a_usable_checkpoint(value, word, vectorized):
    with pytest.raises(uns.ModelError, match=word) as caught:
        fit_bowl(broken(value), vectorized=vectorized, checkpoint="run.h5")
    assert abs(float(re.search(r"x0=([^,]+),", str(caught.value))[1])) < 0.002
    assert not uns.load("run.h5").finished
    assert_identical(fit_bowl(vectorized=vectorized, checkpoint="run.h5"), fit_bowl())


def test_nan_from_a_score_gives_the_point():
    with pytest.raises(uns.ModelError, match="score returned NaN at x0="):
        uns.probability(broken(np.nan), BOX, -1e-4, progress=False, seed=0)


@pytest.mark.parametrize("floor", [-np.inf, -1e300])
def test_forbidden_everywhere(floor):
    with pytest.raises(uns.ModelError, match=r"-inf,? at all 1,00\d,\d{3} points"):
        fit_bowl(lambda x: np.full(len(x), floor))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": box(0, 1)}, "ndim is needed"),
        ({"prior": box(0, 1), "ndim": 0}, "ndim must be"),
        ({"prior": box(0, 1), "ndim": 5000}, "limit of 1000"),
        ({"ndim": 3}, "leave ndim out"),
        ({"prior": {"a": stats.norm}}, r"prior\['a'\] is the unfrozen"),
        ({"prior": [stats.norm(0, -1)]}, "scale must be positive"),
        ({"prior": [stats.norm([0, 1])]}, "one valid value"),
        ({"prior": [(0, 1)]}, "not a frozen"),
        ({"prior": [stats.multivariate_normal([0, 0])]}, "one-dimensional"),
        ({"prior": 3}, "prior must be"),
        ({"prior": []}, "0 distributions"),
        ({"names": ["a", "a"]}, "2 different strings"),
        ({"periodic": [True, False]}, "periodic has True"),
        ({"budget": 500}, "too small for the exploration"),
        ({"budget": 1.5}, "budget must be"),
        ({"n_live": 3}, "n_live must be"),
        ({"n_live": 10**9}, "n_live must be"),
        ({"precision": 0}, "precision must be"),
        ({"method": "slow"}, "method, for evidence, must be"),
        ({"method": "kriging", "budget": 20}, "budget must be at least"),
        ({"budget": 500}, "method='kriging'"),
        ({"start": np.zeros((5, 3))}, r"shape \(n, 2\)"),
        ({"gradient": 3}, "gradient must be a function"),
        ({"gradient": abs, "prior": box(0, 1), "ndim": 2}, "continuous distributions"),
        ({"gradient": abs, "prior": [stats.poisson(3)]}, "continuous distributions"),
        ({"batch_size": 8, "vectorized": False}, "vectorized=True"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"ess": 100, "termination": "shifted"}, "ess needs importance draws"),
        ({"method": "split", "n_live": 50}, "no effect"),
        ({"termination": "soon"}, "termination must be"),
        ({"ties": None}, "ties must be"),
        ({"moves": "hop"}, "moves has 'hop'"),
        ({"moves": emcee.moves.DESnookerMove()}, "does not preserve"),
        ({"pool": 0}, "pool must be"),
        ({"seed": -1}, "seed must be"),
        ({"checkpoint": 7}, "checkpoint must be"),
        ({"checkpoint": "missing/run.h5"}, "folder does not exist"),
        ({"checkpoint": "."}, "it is a folder"),
        ({"nlive": 100}, "no argument 'nlive'"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_call(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_bowl(lambda x: pytest.fail("the likelihood was called"), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": lambda x: -(x**2).sum()}, r"as vectorized=True"),
        ({"function": lambda x: x}, r"as vectorized=True"),
        ({"function": lambda x: x, "vectorized": False}, "must return one number"),
        ({"function": lambda x: None, "vectorized": False}, "returned None"),
        ({"function": lambda x: 1j, "vectorized": False}, "real numbers"),
        ({"function": lambda x: (bowl(x), {"a": 1.0})}, "one row for each"),
        (
            {"function": lambda x: (0.0, {"ab"[int(x[0] > 0)]: 1}), "vectorized": False},
            "changed from",
        ),
        ({"prior": lambda u: u[:, :1], "ndim": 2}, "must return ndim = 2 values"),
        ({"prior": lambda u: u * np.nan, "ndim": 2}, "transform returned NaN"),
        (
            {"budget": 1000, "termination": "shifted", "function": lambda x: 1e12 * bowl(x)},
            "too small for the exploration",
        ),
        ({"budget": 30_000, "n_live": 20_000}, "lower n_live"),
    ],
)
def test_a_mistake_that_only_a_call_can_show(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_bowl(**arguments)


def test_mistakes_with_the_other_three_functions():
    with pytest.raises(ValueError, match="threshold must be"):
        normal_tail(np.nan)
    with pytest.raises(ValueError, match="p must be"):
        uns.quantile(bowl, BOX, 1.5)
    with pytest.raises(ValueError, match="level must"):
        normal_tail(1).interval(95)
    with pytest.raises(ValueError, match="prior.move moves them"):
        uns.probability(heads, Coins(), 5, moves="slice")
    with pytest.raises(uns.ModelError, match="finite number"):
        uns.expectation(lambda x: -np.inf, BOX, progress=False)


@pytest.mark.parametrize("size", [1e-6, 1e-4, 0.1, 1.0])
def test_noise_in_a_likelihood_is_reported_with_its_size_if_it_matters(size):
    rng = generator(0)
    result = fit_bowl(lambda x: bowl(x) + size * rng.standard_normal(len(x)))
    sizes = re.findall(r"two values for one point, (\S+) apart", " ".join(result.warnings))
    assert size < float(sizes[0]) < 8 * size if size > 0.01 else not result.warnings


@pytest.mark.parametrize(
    "loglike",
    [lambda x: log_normal(x[:, 0], 0.3, 1e-25), lambda x: 1e18 + 100 * bowl(x)],
    ids=["points", "values"],
)
def test_the_end_of_floating_point_is_reported(loglike):
    assert any("floating point" in text for text in fit_bowl(loglike).warnings)


def test_global_state_is_left_alone():
    def state():
        loggers = logging.root.level, list(logging.root.handlers)
        return pickle.dumps(np.random.get_state()), loggers, np.geterr()  # noqa: NPY002

    before = state()
    fit_bowl(
        seed=None, moves=["independent", emcee.moves.DEMove()], checkpoint="run.h5", progress=True
    ).summary()
    assert state() == before
