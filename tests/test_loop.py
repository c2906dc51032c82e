"""The loop: what each effort gives, what it counts and what it must not forget."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks import hard, posteriors
from benchmarks.animals import Animal
from benchmarks.events import first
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
from tests.seeds import generator
from unbiasedns.core import cube, stages
from unbiasedns.core.draws import Draws
from unbiasedns.core.stages import Stages
from unbiasedns.samplers.efforts import Effort, Importance
from unbiasedns.samplers.expectation import expectation
from unbiasedns.samplers.explore import exploration
from unbiasedns.samplers.loop import Loop, reading
from unbiasedns.samplers.loop.learning import log_limit
from unbiasedns.samplers.loop.ledger import Searched
from unbiasedns.samplers.nested_estimate import nested_probability
from unbiasedns.samplers.quantile import quantile
from unbiasedns.samplers.targets import Event, Mean, Quantile


def finished(context):
    loop = Loop()
    while not loop.done(context):
        loop.step(context)
    return loop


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
    ("program", "target", "sides"),
    [
        (nested_probability, Event((3.0,)), 1),
        (quantile, Quantile(-5.0), 1),
        (expectation, Mean(), 2),
    ],
)
@pytest.mark.statistical
def test_each_target_is_followed_as_far_as_it_needs(program, target, sides):
    found = program(Stages(context_of(first, NORMAL, target, Effort(100)), stages.entropy_of(0)))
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
@pytest.mark.parametrize("number", [3, 10, 14, 20, 24, 53, 107])
def test_a_random_posterior(number):
    animal = Animal(number)
    result = solve(animal.posterior())
    assert abs(result.logz - animal.logz) < 0.1
    cuts = np.quantile(animal.draws(20_000), [0.1, 0.5, 0.9], axis=0)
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


def learnt_disc(seed=0):
    """A finished run on the disc that has been told where it is."""
    disc = hard.disc()
    context = context_of(
        disc.loglike, [stats.uniform(-5, 10)] * 2, effort=Importance(aim=0.02, thrifty=True)
    )
    start = cube.fold(0.5 + np.array([[2.1, 1.2], [0, 0]]) / 10)
    context = dataclasses.replace(context, start=start, rng=generator(seed))
    return finished(context), context


@pytest.mark.statistical
def test_a_tall_narrow_mode_keeps_its_share_of_the_draws():
    samples = [learnt_disc(seed)[0].measurement.sample() for seed in range(7)]
    assert np.median([hard.in_disc(draws.x).mean() for draws in samples]) > 0.05
    found = [draws.integrate(draws.value).log for draws in samples]
    assert np.median(found) == pytest.approx(hard.disc().logz, abs=0.03)


@pytest.mark.statistical
def test_it_is_noticed_when_the_counted_points_lack_a_known_spike():
    loop, context = learnt_disc()
    draws = loop.measurement.sample()
    rest = ~hard.in_disc(draws.x)
    columns = (column[rest] for column in (draws.value, draws.x, draws.extra, draws.log_ratio))
    assert loop.learning.leaves_out(context, Draws(*columns, draws.total))
    assert not loop.learning.leaves_out(context, draws)


@pytest.mark.statistical
def test_high_points_that_the_first_proposal_covers_are_kept_to_test_the_next():
    """A rough fit may cover a small mode by accident, and a closer one then drop it."""
    context, loop = context_of(bowl, BOX, effort=Importance(aim=0.02)), Loop()
    while not loop.ledger.last(Searched):
        loop.step(context)
    (state, height), learning = loop.bank.contents(2), loop.learning
    covered = learning.log_weights(context, state, height) < log_limit(learning.trial.variance)
    assert np.count_nonzero(covered & (height > -1)) > 100


@pytest.mark.slow
@pytest.mark.statistical
def test_a_ridge_of_sines_is_followed_to_its_ends():
    problem = hard.ridge(8)
    result = solve(problem)
    assert_close(result.logz, result.logz_err, problem.logz, 0.03)
    assert result.intervals(0.9545)["x0"] == pytest.approx((-2, 0, 2), abs=0.25)


@pytest.mark.statistical
def test_where_no_proposal_fits_nested_sampling_takes_over(monkeypatch):
    monkeypatch.setattr(reading, "MOST_UNCOVERED", -1.0)
    result = uns.evidence(bowl, NORMAL * 4, seed=0, budget=200_000, precision=0.05, **QUIET)
    assert_close(result.logz, result.logz_err, -2 * np.log(2), 0.05)
    assert "the estimate is that of nested sampling" in " ".join(result.summary().split())
    assert result.logz_unbiased == pytest.approx(result.logz)
    assert result.intervals()["x0"][2] == pytest.approx(stats.norm.ppf(0.84) / 2**0.5, abs=0.06)


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.statistical
def test_a_slow_exploration_leaves_the_top_to_the_optimiser_and_says_so(slow, monkeypatch):
    monkeypatch.setattr(exploration, "SLOW", (1000 if slow else 10**6, 0))
    context = context_of(lambda x: bowl(x / 1e-3), BOX * 2, effort=Importance(aim=0.02))
    loop = finished(context)
    assert loop.explorations[0].cut_short == slow
    assert loop.findings(context).tail_index > (1e100 if slow else 2)


@pytest.mark.statistical
def test_an_exploration_that_overrates_the_evidence_does_not_waste_the_first_pilot():
    """In fifty dimensions its short chains put ln Z dozens of nats too high."""
    problem = posteriors.gauss(50)
    result = uns.evidence(problem.loglike, problem.transform, 50, seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, problem.logz, 0.025)
    assert result.ncall < 170_000  # it takes about 80,000, and 280,000 if that pilot is lost
