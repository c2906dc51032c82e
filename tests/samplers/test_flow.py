"""The learned density: what it learns, when a run trains one, and that it is plain data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.studies.injections import Injection
from tests.cases import BOWL, BOX, QUIET, assert_close, assert_identical, bowl, fit_bowl
from tests.samplers.test_proposal import bent
from tests.seeds import generator
from unbiasedns.samplers.proposals.flow import Flow

LEARNED = "a flow was trained"


def banana(x):
    return bowl(np.column_stack([x[:, 0], (x[:, 1] - 0.5 * x[:, 0] ** 2 + 4) / 0.02]))


def leaning(x):
    """A banana with no mirror symmetry, and too many bends for a mixture to follow."""
    return banana(x - [0, 1] * (0.3 * x[:, :1] + 0.5 * np.sin(4 * x[:, :1])))


def trained(y, log_target, steps, rng):
    even = np.full(len(y), 1 / len(y))
    return Flow.untrained(y, even, rng).trained(y, even, log_target, steps, rng)


@pytest.mark.statistical
def test_a_wave_and_a_funnel_are_learned():
    rng = generator(0)
    flow, (fresh, log_density) = trained(*bent(3000, rng), 800, rng), bent(3000, rng)
    assert np.mean(log_density - flow.log_density(fresh)) < 0.15  # one Gaussian loses 2.8


@pytest.mark.statistical
def test_the_values_teach_it_what_a_few_points_cannot():
    """Points that are too narrow, with the values of the true law, give nearly the true width."""
    rng = generator(0)
    y = 0.7 * rng.standard_normal((1000, 2))
    widths = [trained(y, bowl(y / scale), 400, rng).draw(5000, rng).std() for scale in (0.7, 1)]
    assert widths[1] > 1.15 * widths[0]


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(2, 7), st.floats(-12, 12))
def test_every_draw_has_a_finite_density_at_any_scale(seed, d, log_scale):
    rng = generator(seed)
    white = rng.standard_t(3, (200, d))
    flow = trained(10**log_scale * (white + 1000), bowl(white), 20, rng)
    assert np.isfinite(flow.log_density(flow.draw(500, rng))).all()
    assert not np.isnan(flow.log_density(np.full((1, d), 1e200))).any()


def test_training_changes_no_stored_array():
    rng = generator(0)
    y, log_target = bent(300, rng)
    flow = trained(y, log_target, 5, rng)
    before = flow.log_density(y), [p.copy() for p in flow.layers]
    later = flow.trained(y, np.full(300, 1 / 300), log_target, 20, rng)
    assert all((a == b).all() for a, b in zip(before[1], flow.layers, strict=True))
    assert (later.log_density(y) != before[0]).all()


@pytest.mark.statistical
def test_training_that_diverges_costs_time_only(monkeypatch):
    monkeypatch.setattr("unbiasedns.samplers.proposals.flow.RATE", 1e30)
    result = fit_bowl(leaning)
    assert LEARNED in result.summary() and not result.warnings
    assert_close(result.logz, result.logz_err, BOWL + np.log(0.02), 0.03)


@pytest.mark.slow
@pytest.mark.statistical
def test_it_serves_swapped_labels_an_angle_a_count_and_a_wall():
    def loglike(x):
        # Each copy is a thin banana, of the area 2π × 0.5 × 0.006.
        pair = np.logaddexp(
            *(banana((y - [-2, 2]) / [0.5, 0.3] - [0, 3.5]) for y in (x[:, :2], x[:, 1::-1]))
        )
        return np.where(x[:, 4] > 0, pair + 4 * np.cos(x[:, 2]) + x[:, 3] - x[:, 4], -np.inf)

    prior = [*BOX, stats.uniform(0, 2 * np.pi), stats.randint(0, 3), BOX[0]]
    result = uns.evidence(loglike, prior, periodic=[2], seed=0, **QUIET)
    z = 4 * np.pi * 0.003 / 100 * np.i0(4) * np.exp([0, 1, 2]).mean() * -np.expm1(-5) / 10
    assert LEARNED in result.summary() and "Label switching" in result.summary()
    assert_close(result.logz, result.logz_err, np.log(z), 0.03)


@pytest.mark.slow
def test_a_run_that_is_killed_as_it_learns_resumes_bit_for_bit():
    unbroken, calls = fit_bowl(leaning), [0]

    def interrupting(x):
        calls[0] += len(x)
        if calls[0] > unbroken.ncall / 4:
            raise KeyboardInterrupt
        return leaning(x)

    for segments in range(1, 20):  # noqa: B007
        calls[0] = 0
        try:
            resumed = fit_bowl(interrupting, checkpoint="run.h5")
            break
        except KeyboardInterrupt:
            continue
    assert segments > 1 and LEARNED in unbroken.summary()
    assert_identical(resumed, unbroken)


@pytest.mark.slow
@pytest.mark.statistical
def test_a_galaxy_gets_thousands_of_effective_samples():
    """Mixtures alone leave it a few hundred."""
    result = Injection(4).fit(0)
    assert result.ess > 2000 and result.ncall < 60_000 and not result.warnings
    assert_close(result.logz, result.logz_err, 49.94, 0.05)
