"""Each check fires on a run that is spoiled on purpose."""

from dataclasses import replace

import emcee
import numpy as np
import pytest
from scipy import stats

from tests.cases import WALK, bowl, fit_bowl, solve
from tests.seeds import generator
from unbiasedns.core.errors import BudgetTooSmall
from unbiasedns.diagnostics import checks
from unbiasedns.results import result_of
from unbiasedns.runtime.probes import Probes
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.nested.run import NestedRun


def fired(check, result):
    text = check(result._run)
    return text is not None and text in result.warnings and "Warning" in result.summary()


def with_findings(result, **changes):
    return result_of(replace(result._run, findings=replace(result._run.findings, **changes)))


@pytest.mark.statistical
def test_a_healthy_run_passes(gauss3):
    assert gauss3.warnings == [] and "All checks passed" in str(gauss3)
    assert checks.autocorrelation_time(gauss3._run) < 2.5


@pytest.mark.statistical
def test_the_drift_of_ranks_catches_a_move_that_pulls_inward():
    class Inward:
        def get_proposal(self, points, others, random):
            donors = others[0]
            return donors.mean(axis=0) + 0.6 * donors.std(axis=0) * random.randn(
                *points.shape
            ), np.zeros(len(points))

    assert fired(checks.rank_drift, fit_bowl(moves=Inward(), **WALK))


@pytest.mark.statistical
def test_the_autocorrelation_time_catches_steps_that_are_far_too_short():
    """The time is estimated from one level, and is under its limit in about one such run of five.
    Now and then the exploration crawls until it is refused, and the check is never reached."""
    options = {"moves": emcee.moves.GaussianMove(1e-12), "budget": 1_000_000, "n_live": 2000} | WALK

    def caught(seed):
        try:
            return fired(checks.autocorrelation, solve("gauss3", seed=seed, **options))
        except BudgetTooSmall:
            return False

    assert any(map(caught, range(3)))


@pytest.mark.statistical
def test_ancestry_catches_steps_that_are_far_too_long():
    assert fired(
        checks.ancestry, solve("gauss3", moves=emcee.moves.GaussianMove(1.0), n_live=2000, **WALK)
    )


@pytest.mark.statistical
def test_too_few_points_are_reported():
    assert fired(checks.error_size, solve("gauss10", n_live=10, **WALK))


def hidden_from_the_exploration(monkeypatch, before, after):
    """Its exploration saw another likelihood than its nested run, as when it misses a mode."""
    nested, step = [], NestedRun.climb
    monkeypatch.setattr(NestedRun, "climb", lambda *args: nested.append(1) or step(*args))
    monkeypatch.setattr(Probes, "notes", lambda *_: ())  # which would rightly report the change
    return fit_bowl(lambda x: (after if nested else before)(x), **WALK)


def two_modes(x):
    return np.logaddexp(bowl(x), 5 + bowl((x - 3) / 0.5))


@pytest.mark.statistical
def test_an_exploration_that_missed_a_mode_is_repeated(monkeypatch):
    result = hidden_from_the_exploration(monkeypatch, bowl, two_modes)
    assert not result.warnings
    assert result.logz == pytest.approx(
        np.log(2 * np.pi * (1 + 0.25 * np.e**5) / 100), abs=4 * result.logz_err
    )


@pytest.mark.statistical
def test_a_nested_run_that_departs_from_its_exploration_says_so(monkeypatch):
    monkeypatch.setattr(exploring, "ROOM_TO_REPEAT", np.inf)
    result = hidden_from_the_exploration(monkeypatch, bowl, two_modes)
    assert fired(checks.exploration_against_nested, result)
    assert any("past the top" in text for text in result.warnings)


@pytest.mark.statistical
def test_replicas_that_disagree_are_reported():
    result = fit_bowl(budget=50_000, **WALK)
    first, *rest = result._run.findings.replicas
    spoiled = replace(first, record=replace(first.record, value=first.record.value + 1))
    assert not result.warnings and fired(
        checks.replicas_agree, with_findings(result, replicas=(spoiled, *rest))
    )


@pytest.mark.statistical
def test_an_infinite_evidence_is_reported():
    result = fit_bowl(lambda x: -np.log(1 - x[:, 0] + 1e-300), [stats.uniform()], n_live=100)
    assert fired(checks.tail, result)


@pytest.mark.statistical
def test_heavy_tailed_importance_weights_are_reported():
    result = fit_bowl(precision=0.02)
    draws = result._run.findings.draws
    noise = 1.2 * generator(0).standard_exponential(len(draws.value))
    assert fired(
        checks.importance_weights,
        with_findings(result, draws=replace(draws, log_ratio=draws.log_ratio + noise)),
    )


@pytest.mark.statistical
def test_a_surrogate_with_other_level_sets_is_reported():
    assert fired(checks.surrogate_order, fit_bowl(surrogate=lambda x: bowl(x - 2)))


@pytest.mark.parametrize(
    ("offset", "centre", "word"), [(-1e7, 0, "for ln L"), (0, 2457000, "for x0"), (0, 0, None)]
)
@pytest.mark.statistical
def test_single_precision_is_reported_where_it_matters(offset, centre, word):
    def loglike(x):
        return bowl(x.astype(np.float32) - np.float32(centre)) + np.float32(offset)

    result = fit_bowl(loglike, [stats.uniform(centre - 5, 10)] * 2)
    assert fired(checks.single_precision, result) == bool(word)
    assert word is None or word in " ".join(result.summary().split())
