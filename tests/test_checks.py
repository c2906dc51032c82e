"""Each check fires on a run that is spoiled on purpose."""

from dataclasses import replace

import emcee
import numpy as np
import pytest
from scipy import stats

from benchmarks.posteriors import log_normal
from tests.cases import BOX, bowl, fit_bowl, solve
from unbiasedns.diagnostics import checks
from unbiasedns.results import result_of
from unbiasedns.samplers.importance import importance
from unbiasedns.samplers.pipeline import steps
from unbiasedns.samplers.pipeline.stages import Stage


def fired(check, result):
    text = check(result._run)
    return text is not None and text in result.warnings and "Warning" in result.summary()


def with_findings(result, **changes):
    return result_of(replace(result._run, findings=replace(result._run.findings, **changes)))


def test_a_healthy_run_passes(gauss3):
    assert gauss3.warnings == [] and "All checks passed" in str(gauss3)
    assert checks.autocorrelation_time(gauss3._run) < 2.5


def test_insertion_ranks_catch_a_move_that_pulls_inward():
    class Inward:
        def get_proposal(self, points, others, random):
            donors = others[0]
            return donors.mean(axis=0) + 0.6 * donors.std(axis=0) * random.randn(
                *points.shape
            ), np.zeros(len(points))

    assert fired(checks.insertion_ranks, fit_bowl(moves=Inward()))


def test_the_autocorrelation_time_catches_steps_that_are_far_too_short():
    assert fired(
        checks.autocorrelation,
        solve("gauss3", moves=emcee.moves.GaussianMove(1e-12), budget=1_000_000, n_live=2000),
    )


def test_ancestry_catches_steps_that_are_far_too_long():
    assert fired(checks.ancestry, solve("gauss3", moves=emcee.moves.GaussianMove(1.0), n_live=2000))


def test_too_few_points_are_reported():
    assert fired(checks.error_size, solve("gauss10", n_live=10))


def hidden_from_the_scout(monkeypatch, result_of_scout, result_of_walk, **options):
    """A run whose scout saw another likelihood than its walk, as when it misses a mode."""
    walking, climb = [], steps.walk
    monkeypatch.setitem(steps.STEPS, Stage.WALK, lambda *args: walking.append(1) or climb(*args))
    return fit_bowl(lambda x: (result_of_walk if walking else result_of_scout)(x), **options)


def two_modes(x):
    return np.logaddexp(bowl(x), 5 + bowl((x - 3) / 0.5))


def test_a_scout_that_missed_a_mode_is_sent_again(monkeypatch):
    result = hidden_from_the_scout(monkeypatch, bowl, two_modes)
    assert not result.warnings
    assert result.logz == pytest.approx(
        np.log(2 * np.pi * (1 + 0.25 * np.e**5) / 100), abs=4 * result.logz_err
    )


def test_a_walk_that_departs_from_its_scout_says_so(monkeypatch):
    monkeypatch.setattr(steps, "_may_scout_again", lambda *_: False)
    result = hidden_from_the_scout(monkeypatch, bowl, two_modes)
    assert fired(checks.scout_against_walk, result)
    assert any("past the top" in text for text in result.warnings)


def test_replicas_that_disagree_are_reported():
    result = fit_bowl(budget=50_000)
    first, *rest = result._run.findings.replicas
    spoiled = replace(first, record=replace(first.record, value=first.record.value + 1))
    assert not result.warnings and fired(
        checks.replicas_agree, with_findings(result, replicas=(spoiled, *rest))
    )


def test_an_infinite_evidence_is_reported():
    result = fit_bowl(lambda x: -np.log(1 - x[:, 0] + 1e-300), [stats.uniform()], n_live=100)
    assert fired(checks.tail, result)


def test_heavy_tailed_importance_weights_are_reported():
    result = fit_bowl(precision=0.02)
    draws = result._run.findings.draws
    noise = 1.2 * np.random.default_rng(0).standard_exponential(len(draws.value))
    assert fired(
        checks.importance_weights,
        with_findings(result, draws=replace(draws, log_ratio=draws.log_ratio + noise)),
    )


def test_a_proposal_that_misses_a_mode_gives_way_to_the_walk(monkeypatch):
    fit_proposal = importance.fit_proposal

    def one_sided(context, state, weights, size, previous, ladder_fits):
        left = state[:, 0] > 0
        proposal = fit_proposal(
            context, state[left], weights[left] / weights[left].sum(), size, None, []
        )
        return replace(proposal, shares=np.array([1 - 2e-12, 1e-12, 1e-12]))

    def loglike(x):
        return np.logaddexp(
            log_normal(x, -3, 0.2).sum(axis=1), 2 + log_normal(x, 3, 0.2).sum(axis=1)
        )

    monkeypatch.setattr(importance, "fit_proposal", one_sided)
    result = fit_bowl(loglike, BOX, precision=0.01)
    assert any("Importance sampling was not used" in text for text in result.warnings)
    assert result.logz == pytest.approx(np.log((1 + np.e**2) / 100), abs=4 * result.logz_err)


def test_a_surrogate_with_other_level_sets_is_reported():
    assert fired(checks.surrogate_order, fit_bowl(surrogate=lambda x: bowl(x - 2)))
