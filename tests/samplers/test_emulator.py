"""The emulator of ln L: how accurate it is, and that the estimate does not depend on that."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.studies import screened
from tests.cases import assert_close, z_score
from tests.seeds import generator
from unbiasedns.core.priors import as_prior
from unbiasedns.samplers.emulators.frame import Frame
from unbiasedns.samplers.emulators.inputs import Inputs
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.importance.screening import EVEN, Screen

NONE = np.zeros(0, int)
PLAIN = Inputs(NONE, NONE, np.zeros((0, 0)))


def trained(y, height, rng, steps=800, inputs=PLAIN):
    network = Network.untrained(Frame.of(y, inputs), height.max() + 0.5, rng)
    return network.trained(y, height, y[:0], np.ones(len(y)), steps, rng)


def ridge(n, rng, width=1.0):
    """Points of a thin wave in five dimensions, so many times too wide; and the heights there."""
    z = width * rng.standard_normal((n, 5))
    y = z.copy()
    y[:, 1] = np.sin(2 * z[:, 0]) + z[:, 1] / 10
    y[:, 2] = z[:, 0] * z[:, 3] / 2 + z[:, 2] / 5
    return y, -0.5 * (z**2).sum(axis=1)


@pytest.mark.statistical
def test_it_learns_a_thin_curved_ridge_to_a_fifth_of_a_nat():
    rng = generator(0)
    network, (fresh, height) = trained(*ridge(4000, rng, 1.4), rng, 1500), ridge(2000, rng)
    assert np.median(np.abs(network(fresh) - height)) < 0.2  # the best Gaussian is off by 0.9


@pytest.mark.statistical
def test_it_learns_where_the_likelihood_is_zero():
    rng = generator(0)
    y, fresh = rng.standard_normal((2, 2000, 2))
    network = trained(y, np.where(y.sum(axis=1) > 1, -np.inf, -0.5 * (y**2).sum(axis=1)), rng)
    error = network(fresh) + 0.5 * (fresh**2).sum(axis=1)
    assert np.median(error[fresh.sum(axis=1) > 1.3]) < -4
    assert np.median(np.abs(error[fresh.sum(axis=1) < 0.7])) < 0.1


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_its_gradient_is_that_of_its_heights_in_any_frame(seed):
    prior = as_prior([stats.uniform()] * 2 + [stats.loguniform(1, 100)], None, True, None, (0,))
    rng, inputs = generator(seed), Inputs.of(prior, np.array([0]), np.array([1, 2]))
    assert inputs.tabulated.tolist() == [2]
    y = rng.uniform(0.2, 0.8, (300, 3))
    network = trained(y, -30 * (y[:, 0] - y[:, 1] * y[:, 2]) ** 2, rng, 20, inputs)
    moved = network.reframed(Frame.of(y[:100] ** 2, inputs))
    np.testing.assert_allclose(moved(y), network(y), atol=0.02)
    height, gradient = moved.with_gradient(y)
    by_differences = np.column_stack([moved(y + h) - moved(y - h) for h in 1e-3 * np.eye(3)]) / 2e-3
    np.testing.assert_allclose(height, moved(y), atol=1e-3)
    assert np.median(np.abs(gradient - by_differences)) < 0.01 * np.abs(gradient).mean()


@given(st.integers(0, 1000), st.floats(0.01, 1), st.floats(0.05, 1), st.floats(0, 100))
def test_every_draw_keeps_a_chance_of_a_call(seed, rate, doubt, spread):
    log_guesses = spread * generator(seed).standard_cauchy(200)
    log_guesses[::7] = np.nan
    chances = Screen(rate, doubt).chances(log_guesses, np.ones(200), 200)
    assert chances.max() <= 1 and chances.mean() <= 1.001 * rate
    assert chances.min() >= 0.999 * rate * doubt * EVEN


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("wrong", [False, True])
def test_the_mean_is_right_whatever_the_emulator_says(wrong):
    """This is the small version of `benchmarks.studies.screened`."""
    rows = [screened.measure(wrong, seed, precision=0.05) for seed in range(5)]
    assert all(row["screened"] for row in rows)
    assert abs(z_score([np.exp(row["unbiased"]) for row in rows], 1)) < stats.t.isf(
        5e-4, len(rows) - 1
    )
    for row in rows:
        assert_close(row["error"], row["quoted"], 0, 0.07)
