"""A run that is cut off says what it knows and no more, and can go on."""

import re
from dataclasses import replace

import numpy as np
import pytest

import unbiasedns as uns
from benchmarks.problems import hard
from tests.cases import BOWL, assert_close, assert_identical, fit_bowl
from tests.jobs import interrupted_after
from unbiasedns.results import result_of


def test_a_run_with_a_time_limit_and_no_checkpoint_can_be_kept_and_resumed(ticking):
    stopped = fit_bowl(time_limit=60)
    assert not stopped.finished and "result.save(path)" in stopped.warnings[0]
    stopped.save("kept.h5")
    assert uns.load("kept.h5").ncall == stopped.ncall > 0
    assert_identical(fit_bowl(checkpoint="kept.h5"), fit_bowl())


def stopped_at(calls, problem):
    with pytest.raises(KeyboardInterrupt):
        function = interrupted_after(calls)(problem.loglike)
        fit_bowl(function, problem.transform, ndim=problem.ndim, checkpoint=f"{calls}.h5")
    return uns.load(f"{calls}.h5")


@pytest.mark.statistical
def test_a_run_stopped_in_the_exploration_claims_no_precision():
    result = stopped_at(1500, hard.ridge(6))
    assert result.logz_err == np.inf and 1000 < result.ncall <= 1500
    assert "no error bar yet" in str(result) and "too few effective samples" in str(result)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_a_run_stopped_among_its_fits_reports_the_best_that_it_knows():
    problem = hard.ridge(6)
    whole = fit_bowl(problem.loglike, problem.transform, ndim=6)
    result = stopped_at(whole.ncall - 2000, problem)
    # Over 12 seeds whole runs are 0.004 low, since few draws reach the ridge's ends.
    assert_close(result.logz, np.hypot(result.logz_err, 0.004), problem.logz, 0.15)
    assert whole.ncall - 3100 < result.ncall <= whole.ncall - 2000


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("budget", "n_live"), [(1500, 500), (3000, 2000)])
def test_the_budget_that_is_advised_is_enough(budget, n_live):
    with pytest.raises(ValueError, match="raise budget to at least") as refusal:
        fit_bowl(budget=budget, n_live=n_live)
    advised = int(re.search(r"at least ([\d,]+\d)", str(refusal.value))[1].replace(",", ""))
    result = fit_bowl(budget=advised, n_live=n_live)
    assert_close(result.logz, result.logz_err, BOWL, 0.2)


@pytest.mark.statistical
def test_the_smallest_budgets_run_or_get_advice_that_works():
    for budget in 1000, 1500, 2200:
        try:
            result = fit_bowl(budget=budget)
        except ValueError as refusal:
            advised = re.search(r"at least ([\d,]+\d)", str(refusal))[1]
            result = fit_bowl(budget=int(advised.replace(",", "")))
        assert result.finished and abs(result.logz - BOWL) < 2


@pytest.mark.statistical
def test_a_nested_run_far_below_the_draws_is_explained():
    result = fit_bowl(n_live=200)
    findings = result._run.findings
    raised = replace(findings.draws, log_ratio=findings.draws.log_ratio + 3)
    higher = result_of(replace(result._run, findings=replace(findings, draws=raised)))
    assert "nested run gives" in str(result) and "missed mass" not in str(result)
    assert "missed mass" in " ".join(str(higher).split())
