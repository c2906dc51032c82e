"""The loop: its stages, what it counts and what it must not forget."""

import ast
import dataclasses
import inspect
import itertools
import re
import textwrap

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks import ROOT, hard, posteriors
from benchmarks.animals import Animal
from benchmarks.events import first
from tests.cases import BOX, NORMAL, QUIET, WALK, assert_close, bowl, context_of, solve, z_score
from unbiasedns.core import cube
from unbiasedns.core.draws import Draws
from unbiasedns.samplers.efforts import Budget, Effort, Importance, Precision
from unbiasedns.samplers.explore import exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop import Loop, verdict
from unbiasedns.samplers.loop.state import Stage
from unbiasedns.samplers.targets import Event, Mean, Quantile

# Each part of samplers/ imports only from those before it.
LAYERS = (
    "targets efforts context account fit moves levels optimise annealing search explore nested "
    "split loop kriging normalising"
)


def stages_of(context):
    loop, seen = Loop(), []
    while not loop.done(context):
        seen.append(loop.stage)
        loop.step(context)
    return loop, " ".join(stage for stage, _ in itertools.groupby(seen) if stage != Stage.JUDGE)


def test_the_development_page_shows_the_loop_as_it_is():
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    assert textwrap.dedent(inspect.getsource(Loop._advance)) in page


def test_imports_among_the_samplers_run_one_way():
    ranks = {name: i for i, name in enumerate(LAYERS.split())}
    for path in (ROOT / "samplers").rglob("[a-z]*.py"):
        part = path.relative_to(ROOT / "samplers").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("unbiasedns.samplers."):
                assert ranks[node.module.split(".")[2]] <= ranks[part], (path, node.module)


@pytest.mark.parametrize(
    ("effort", "course"),
    [
        (Effort(100), "nest"),
        (Budget(cap=20_000), "nest( nest){2,}"),
        (Precision(200, aim=0.08), "nest( nest)+"),
        (Importance(aim=0.02), "(fit search )+measure search( measure search)*"),
        (Importance(100, aim=0.02), "nest (fit search )+measure search( measure search)*"),
    ],
)
def test_each_effort_takes_its_course(effort, course):
    _, stages = stages_of(context_of(bowl, BOX, effort=effort, cap=effort.cap))
    assert re.fullmatch(f"explore {course}", stages)


@pytest.mark.parametrize(
    ("target", "sides"), [(Event((3.0,)), 1), (Quantile(-5.0), 1), (Mean(), 2)]
)
def test_each_target_is_followed_as_far_as_it_needs(target, sides):
    loop, _ = stages_of(context_of(first, NORMAL, target, Effort(100)))
    assert len(loop.replicas) == sides
    assert all(plan.frozen.ending == Ending.REACHED for plan in loop.plans)
    assert all(2.5 < replica.record.value[-1] < 9 for replica in loop.replicas)


def test_an_event_out_of_reach_gets_no_nested_run():
    loop, stages = stages_of(context_of(bowl, BOX, Event((1.0,))))
    assert stages == "explore" and not loop.replicas


def test_a_nested_run_needs_nothing_of_the_exploration_but_its_frozen_plan():
    context, loop = context_of(bowl, BOX, effort=Effort(100)), Loop()
    while loop.nested is None:
        loop.step(context)
    (plan,), run = loop.plans, loop.nested
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.frozen.levels[1].kernel.cost = 0
    while not run.ending:
        run.step(context, plan)
    assert np.isfinite(plan.target.estimate(run.record(run.closed(plan))).log)


@pytest.mark.parametrize("number", [3, 10, 14, 20, 24, 53, 107])
def test_a_random_posterior(number):
    animal = Animal(number)
    result = solve(animal.posterior())
    assert abs(result.logz - animal.logz) < 0.1
    cuts = np.quantile(animal.draws(20_000), [0.1, 0.5, 0.9], axis=0)
    shares = np.array([np.exp(result.log_weights) @ (result.samples < cut) for cut in cuts])
    assert np.abs(shares.T - [0.1, 0.5, 0.9]).max() < 0.03 + 2.5 / np.sqrt(result.ess)


@pytest.mark.parametrize("options", [{}, WALK], ids=["default", "nested"])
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


def learnt_disc():
    """A finished run on the disc that has been told where it is."""
    disc = hard.disc()
    context = context_of(
        disc.loglike, [stats.uniform(-5, 10)] * 2, effort=Importance(aim=0.02, thrifty=True)
    )
    start = cube.fold(0.5 + np.array([[2.1, 1.2], [0, 0]]) / 10)
    context = dataclasses.replace(context, start=start)
    return stages_of(context)[0], context


def test_a_tall_narrow_mode_keeps_its_share_of_the_draws():
    loop, _ = learnt_disc()
    draws = loop.measurement.sample()
    assert loop.measurement.schedule is None and hard.in_disc(draws.x).mean() > 0.05
    assert draws.integrate(draws.value).log == pytest.approx(hard.disc().logz, abs=0.06)


def test_it_is_noticed_when_the_counted_points_lack_a_known_spike():
    loop, context = learnt_disc()
    draws = loop.measurement.sample()
    rest = ~hard.in_disc(draws.x)
    columns = (column[rest] for column in (draws.value, draws.x, draws.extra, draws.log_ratio))
    assert loop.learning.leaves_out(context, Draws(*columns, draws.total))
    assert not loop.learning.leaves_out(context, draws)


def test_high_points_that_the_first_proposal_covers_are_kept_to_test_the_next():
    """A rough fit may cover a small mode by accident, and a closer one then drop it."""
    context, loop = context_of(bowl, BOX, effort=Importance(aim=0.02)), Loop()
    while loop.stage != Stage.SEARCH:
        loop.step(context)
    loop.step(context)
    (state, height), learning = loop.bank.contents(2), loop.learning
    covered = learning.log_weights(context, state, height) < learning.trials[-1].log_limit
    assert np.count_nonzero(covered & (height > -1)) > 100


def test_a_ridge_of_sines_is_followed_to_its_ends():
    problem = hard.ridge(8)
    result = solve(problem)
    assert_close(result.logz, result.logz_err, problem.logz, 0.03)
    assert result.intervals(0.9545)["x0"] == pytest.approx((-2, 0, 2), abs=0.25)


def test_where_no_proposal_fits_nested_sampling_takes_over(monkeypatch):
    monkeypatch.setattr(verdict, "MOST_MISSED", -1.0)
    result = uns.evidence(bowl, NORMAL * 4, seed=0, budget=200_000, precision=0.05, **QUIET)
    assert_close(result.logz, result.logz_err, -2 * np.log(2), 0.05)
    assert "the estimate is that of nested sampling" in " ".join(result.summary().split())
    assert result.logz_unbiased == pytest.approx(result.logz)
    assert result.intervals()["x0"][2] == pytest.approx(stats.norm.ppf(0.84) / 2**0.5, abs=0.06)


@pytest.mark.parametrize("slow", [False, True])
def test_a_slow_exploration_leaves_the_top_to_the_optimiser_and_says_so(slow, monkeypatch):
    monkeypatch.setattr(exploration, "SLOW", (1000 if slow else 10**6, 0))
    context = context_of(lambda x: bowl(x / 1e-3), BOX * 2, effort=Importance(aim=0.02))
    loop, _ = stages_of(context)
    assert loop.explorations[0].cut_short == slow
    assert loop.findings(context).tail_index > (1e100 if slow else 2)


def test_no_sampler_sees_the_users_keywords():
    asking = re.compile(r"\bsettings\.|\.(kind|method|budget|precision)\b")
    for path in (ROOT / "samplers").rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        assert not [line for line in lines if asking.search(line)], path


def test_an_exploration_that_overrates_the_evidence_does_not_waste_the_first_pilot():
    """In fifty dimensions its short chains put ln Z dozens of nats too high."""
    problem = posteriors.gauss(50)
    result = uns.evidence(problem.loglike, problem.transform, 50, seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, problem.logz, 0.025)
    assert result.ncall < 170_000  # it takes about 80,000, and 280,000 if that pilot is lost
