"""The emulator of ln L: it only chooses where to call, so the estimate stays unbiased."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cases import BOWL, assert_close, fit_bowl, z_score
from tests.seeds import generator
from tests.test_flow import always  # noqa: F401
from unbiasedns.samplers.fit.emulator import Emulator
from unbiasedns.samplers.loop import emulation, ledger
from unbiasedns.samplers.screening import Screen

SCREENED = "chose which draws got a call"


@pytest.fixture
def screening(always, monkeypatch):  # noqa: F811
    """Every run trains an emulator briefly, and lets it choose a quarter of the draws."""
    monkeypatch.setattr(emulation, "TRAINING", 30)
    monkeypatch.setattr(emulation, "GOOD", np.inf)
    monkeypatch.setattr("unbiasedns.samplers.loop.learning.share_called", lambda _: 0.25)
    monkeypatch.setattr(ledger.Trial, "screens", property(lambda trial: trial.called < 1))


@given(st.integers(0, 1000), st.floats(0.01, 1), st.floats(0, 100))
def test_every_draw_keeps_a_chance_of_a_call(seed, floor, spread):
    rng = generator(seed)
    shares = np.exp(Screen(spread * rng.standard_cauchy(50), 3.0).log_shares(min(floor, 0.99)))
    assert shares.sum() == pytest.approx(1)
    assert shares.min() >= 0.999 * min(floor, 0.99) / 50


@pytest.mark.statistical
@pytest.mark.parametrize("sign", [1, -1])
def test_a_screened_mean_is_unbiased_whatever_the_emulator_says(sign):
    rng = generator(0)
    log_w = rng.normal(size=200)
    picks = [Screen(sign * log_w, 2.0).chosen(20, 0.25, rng) for _ in range(4000)]
    sums = [np.exp(log_w[rows] - log_chances).sum() for rows, log_chances in picks]
    assert abs(z_score(sums, np.exp(log_w).sum())) < 4
    assert np.mean([len(rows) for rows, _ in picks]) < 21


@pytest.mark.statistical
def test_a_run_with_a_wrong_emulator_is_right(screening, monkeypatch):
    def wrong(self, state, prior):
        return -0.5 * ((prior.transform(state) - [1.5, 0]) ** 2).sum(axis=1)

    monkeypatch.setattr(Emulator, "guess", wrong)
    result = fit_bowl()
    assert SCREENED in " ".join(result.summary().split())
    assert_close(result.logz, result.logz_err, BOWL, 0.03)
    assert "Horvitz" in result.methods() and "Uria" in result.methods()
    assert abs(np.exp(result.log_weights) @ result.samples[:, 0]) < 4 / np.sqrt(result.ess)


@pytest.mark.statistical
def test_an_emulator_that_fails_its_test_is_not_used(always, monkeypatch):  # noqa: F811
    monkeypatch.setattr(emulation, "TRAINING", 5)
    monkeypatch.setattr(Emulator, "guess", lambda self, state, prior: np.full(len(state), 50.0))
    result = fit_bowl()
    assert SCREENED not in " ".join(result.summary().split())
    assert_close(result.logz, result.logz_err, BOWL, 0.02)
