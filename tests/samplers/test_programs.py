"""The programs: what each effort gives, what it counts and what it must not forget."""

import dataclasses
import re

import numpy as np
import pytest

import unbiasedns as uns
from benchmarks.problems import hard, posteriors
from benchmarks.problems.events import first
from benchmarks.problems.random_posteriors import RandomPosterior
from tests.cases import (
    BOWL,
    BOX,
    NORMAL,
    QUIET,
    WALK,
    assert_close,
    bowl,
    context_of,
    fit_bowl,
    solve,
    z_score,
)
from unbiasedns.core import stages
from unbiasedns.core.stages import Stages
from unbiasedns.samplers.estimands import Event, Mean, Quantile
from unbiasedns.samplers.expectation import expectation
from unbiasedns.samplers.learning import remedies
from unbiasedns.samplers.modes import climbing
from unbiasedns.samplers.nested_estimate import nested_probability
from unbiasedns.samplers.optimise.laplace import gaussian_at, laplace
from unbiasedns.samplers.quantile import quantile
from unbiasedns.samplers.stopping_rules import StoppingRule


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("options", "replicas", "drawn", "error"),
    [
        (WALK | {"n_live": 100}, range(1, 2), False, 0.25),
        (WALK | {"budget": 20_000}, range(3, 9), False, 0.06),
        ({"budget": 20_000}, range(1), True, 0.005),
        (WALK | {"n_live": 200, "precision": 0.04}, range(5, 30), False, 0.04),
        ({"method": "classic", "precision": 0.1}, range(1, 9), False, 0.1),
        ({}, range(1), True, 0.02),
        ({"n_live": 100}, range(1, 2), True, 0.02),
    ],
)
def test_each_effort_gives_its_kind_of_estimate(options, replicas, drawn, error):
    result = fit_bowl(**options)
    assert_close(result.logz, result.logz_err, BOWL, error)
    counted = re.search(r"(\d+) replica", str(result))
    assert (int(counted[1]) if counted else 0) in replicas
    assert ("importance draws" in str(result)) == drawn
    assert result.ncall <= options.get("budget", np.inf)


@pytest.mark.parametrize(
    ("program", "estimand", "sides"),
    [
        (nested_probability, Event((3.0,)), 1),
        (quantile, Quantile(-5.0), 1),
        (expectation, Mean(), 2),
    ],
)
@pytest.mark.statistical
def test_each_estimand_is_followed_as_far_as_it_needs(program, estimand, sides):
    found = program(
        Stages(context_of(first, NORMAL, estimand, StoppingRule(100)), stages.entropy_of(0))
    )
    assert len(found.replicas) == sides and not found.notes
    assert all(2.5 < replica.record.value[-1] < 9 for replica in found.replicas)


@pytest.mark.statistical
def test_an_event_out_of_reach_gets_no_nested_run():
    result = uns.probability(bowl, BOX, 1.0, seed=0, **QUIET)
    assert (
        result.p == 0 and "replica" not in str(result) and "No score above 1" in result.warnings[0]
    )


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "number", [3, 10, *(pytest.param(n, marks=pytest.mark.long) for n in (14, 20, 24, 53, 107))]
)
def test_a_random_posterior(number):
    posterior = RandomPosterior(number)
    result = solve(posterior.problem())
    assert abs(result.logz - posterior.logz) < 0.1
    cuts = np.quantile(posterior.draws(20_000), [0.1, 0.5, 0.9], axis=0)
    shares = np.array([np.exp(result.log_weights) @ (result.samples < cut) for cut in cuts])
    assert np.abs(shares.T - [0.1, 0.5, 0.9]).max() < 0.03 + 2.5 / np.sqrt(result.ess)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, WALK], ids=["default", "nested"])
@pytest.mark.long
def test_a_disc_that_few_runs_see_is_neither_forgotten_nor_left_uncounted(options):
    """This disc is wide enough for the counted draws to be the first to hit it in one run of six.

    A run that dropped those draws would have a mean of under 0.9.
    """
    disc, ratios = hard.disc(0.06), []
    for seed in range(40 if options else 80):
        touched = []

        def loglike(x, touched=touched):
            touched.append(hard.in_disc(x, 0.06).any())
            return disc.loglike(x)

        result = solve(dataclasses.replace(disc, loglike=loglike), seed, **options)
        assert hard.in_disc(result.samples, 0.06).any() or result.warnings or not any(touched)
        ratios.append(np.exp(result.logz_unbiased - disc.logz))
    assert abs(z_score(ratios, 1)) < 4


@pytest.mark.slow
@pytest.mark.statistical
def test_a_ridge_of_sines_is_followed_to_its_ends():
    problem = hard.ridge(8)
    result = solve(problem)
    assert_close(result.logz, result.logz_err, problem.logz, 0.03)
    assert result.intervals(0.9545)["x0"] == pytest.approx((-2, 0, 2), abs=0.25)


@pytest.mark.statistical
def test_an_exploration_that_overrates_the_evidence_does_not_waste_the_first_pilot():
    """In fifty dimensions its short chains put ln Z dozens of nats too high."""
    problem = posteriors.gauss(50)
    result = uns.evidence(problem.loglike, problem.transform, 50, seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, problem.logz, 0.025)
    assert result.ncall < 170_000  # it takes about 80,000, and 280,000 if that pilot is lost


def disc_that_is_known(seed=0, **options):
    """A run on the disc that has been told where it is."""
    return solve(hard.disc(), seed, start=np.array([[2.1, 1.2], [0, 0]]), **options)


@pytest.mark.statistical
def test_a_tall_narrow_mode_keeps_its_share_of_the_draws():
    results = [disc_that_is_known(seed) for seed in range(3)]
    assert np.median([hard.in_disc(result.samples).mean() for result in results]) > 0.05
    found = [result.logz for result in results]
    assert np.median(found) == pytest.approx(hard.disc().logz, abs=0.03)


@pytest.mark.statistical
def test_a_point_that_there_are_no_calls_left_to_cover_is_warned_of(monkeypatch):
    monkeypatch.setattr(climbing, "laplace", never_higher_than(1.0))
    monkeypatch.setattr(remedies, "MOST_TESTS", 0)
    result = disc_that_is_known(search=0)
    assert {"unmeasured-point", "uncovered"} & {warning.code for warning in result.warnings}
    assert result.logz_err > 0.05


def never_higher_than(limit):
    """Laplace's approximation, but one that makes any higher mode too narrow to be kept."""

    def spoiled(surface, y, height, axes):
        mode = yield from laplace(surface, y, height, axes)
        return mode if height < limit else gaussian_at(surface, y, 1e-12 * np.eye(len(y)))

    return spoiled


@pytest.mark.statistical
@pytest.mark.parametrize(("problem", "calls"), [("gauss3", 7000), ("gauss10", 12_000)])
def test_an_easy_fit_trains_nothing_and_takes_few_calls(problem, calls):
    result = solve(problem)
    assert "neural" not in result.methods() and result.ncall < calls


def test_the_record_of_a_default_run_has_only_the_births_of_its_own_levels():
    result = solve("gauss10")
    levels = result._run.findings.levels[:, 0]
    assert set(result.record.birth) <= {-np.inf, *levels}
    curves = result.plot("run")[0].get_lines()
    assert [curve.get_label() for curve in curves] == ["nested run", "importance draws"]
    np.testing.assert_array_equal(curves[0].get_ydata(), result.record.value)
    # The volume above a level of this Gaussian is that of an ellipsoid.
    log_x, logl = curves[1].get_data()
    radii = np.sqrt(2 * (posteriors.SUITE["gauss10"].loglike(np.ones((1, 10))) - logl))
    volumes = np.pi**5 / 120 * radii**10 * np.sqrt(np.linalg.det(posteriors.gauss_covariance(10)))
    assert np.median(np.abs(log_x - np.log(volumes / 20**10))) < 0.2
