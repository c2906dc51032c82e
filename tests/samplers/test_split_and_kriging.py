"""Split sampling and kriging."""

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import EVENTS
from tests.cases import BOWL, QUIET, Coins, assert_close, fit_bowl, heads
from tests.seeds import generator
from unbiasedns.samplers.estimands import Event
from unbiasedns.samplers.split.visits import Visits, record

PLANE = [stats.norm(), stats.lognorm(0.2)]


def tilted(x):
    """A standard normal under PLANE."""
    return 0.6 * x[..., 0] + 4 * np.log(x[..., 1])


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"precision": 0.03}])
def test_split_sampling_of_an_evidence(options):
    result = fit_bowl(method="split", **options)
    assert_close(result.logz, result.logz_err, BOWL, 0.03)
    assert np.abs(result.samples_equal().std(axis=0) - 1).max() < 0.05
    assert not result.warnings
    steps = np.diff(result._run.findings.visits, axis=0)
    assert (steps > 0).mean() > 0.1 and (steps < 0).mean() > 0.1


def exponential_sweeps(stretches):
    """Exact draws above the levels 0 to 4 of an exponential score, each sweep's stretched."""
    rng, level, none = generator(0), np.repeat(np.arange(5), 400), np.zeros((2000, 0))
    return [
        Visits(level + s * rng.standard_exponential(2000), none, none, level, np.arange(2000))
        for s in stretches
    ]


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("stretches", "kept", "errors"),
    [
        ([1] * 40, 40, (0.005, 0.06)),  # over seeds the error is 0.02 to 0.04
        ([1.5] * 10 + [1] * 30, 30, (0.005, 0.06)),  # a drift is dropped
        (([0.85] * 8 + [1.15] * 8) * 2 + [0.85] * 8, 40, (0.1, 0.5)),  # slow swings are counted
    ],
)
def test_split_sampling_allows_for_sweeps_that_move_together(stretches, kept, errors):
    target, levels = Event((5.0,)), np.array([-np.inf, 1, 2, 3, 4])
    seen = record(exponential_sweeps(stretches), levels, target)
    estimate = target.estimate(seen)
    # The rule that drops a drift may, by the noise of the rest, drop up to half of the sweeps.
    assert (40 if kept == 40 else 20) <= len(seen) / 2000 <= kept
    assert estimate.relative_error > errors[0]
    assert_close(estimate.log, estimate.relative_error, -5, errors[1])


@pytest.mark.statistical
def test_split_sampling_of_probabilities():
    event = EVENTS["path2"]
    result = uns.probability(
        event.score, event.prior, 2, method="split", budget=200_000, seed=0, **QUIET
    )
    assert_close(result.log_p, result.rel_err, np.log(event.p), 0.12)
    result = uns.probability(heads, Coins(), 10, method="split", seed=0, **QUIET)
    assert_close(result.log_p, result.rel_err, np.log(13 / 4096), 0.2)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("method", ["kriging", uns.Kriging(batch=4, criterion="threshold")])
def test_kriging_a_probability(method):
    calls = []
    result = uns.probability(
        lambda x: calls.append(x) or tilted(x),
        PLANE,
        4,
        method=method,
        budget=30,
        seed=0,
        progress=False,
    )
    assert len(calls) == result.ncall == 30
    assert_close(result.log_p, result.rel_err, stats.norm.logsf(4), 0.1)
    assert np.quantile(tilted(result.samples), 0.05) > 3.9 and not result.warnings


@pytest.mark.statistical
def test_kriging_a_quantile():
    result = uns.quantile(
        tilted, PLANE, 1e-4, method=uns.Kriging(batch=3), budget=22, seed=0, **QUIET
    )
    low, high = result.interval(0.9999)
    assert low < stats.norm.isf(1e-4) < high < low + 0.3


@pytest.mark.statistical
def test_the_error_includes_the_emulators_own():
    """Eighteen calls cannot learn this score, though one run in ten is lucky."""

    def rough(x):
        return tilted(x) + np.sin(5 * x[..., 0])

    options = {"method": uns.Kriging(batch=8), "budget": 18} | QUIET
    results = [uns.probability(rough, PLANE, 4, seed=seed, **options) for seed in range(3)]
    typical = sorted(results, key=lambda result: result.rel_err)[1]
    assert typical.rel_err > 0.3 and "emulator's own error" in typical.summary()


@pytest.mark.statistical
def test_a_threshold_that_no_true_call_comes_near_is_warned_of():
    def bounded(x):
        return 3 * np.tanh(tilted(x) / 3)

    result = uns.probability(
        bounded, PLANE, 4, method=uns.Kriging(batch=8), budget=18, seed=0, **QUIET
    )
    assert "No true call lay above the level" in result.summary()


def test_every_true_call_is_saved_as_it_returns():
    saved = []

    def score(x):
        saved.append(uns.load("run.h5").ncall)
        return tilted(x)

    uns.probability(
        score,
        PLANE,
        2,
        method=uns.Kriging(batch=4),
        budget=18,
        checkpoint="run.h5",
        seed=0,
        progress=False,
    )
    assert saved == list(range(18))


def test_the_limits_of_kriging():
    with pytest.raises(ValueError, match="at most 20"):
        uns.probability(tilted, PLANE * 11, 4, method="kriging")
    with pytest.raises(ValueError, match="to 1,000 true calls"):
        uns.probability(tilted, PLANE, 4, method="kriging", budget=100_000)
