"""`gradient=`, and annealing."""

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import fits
from tests.cases import BOWL, NORMAL, QUIET, assert_close, bowl, context_of, fit_bowl, z_score
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors import as_prior
from unbiasedns.samplers.annealing.schedule import tune_schedule
from unbiasedns.samplers.annealing.settling import as_reference, gaussians_at, widened
from unbiasedns.samplers.mcmc.target_densities import Tempered


def solve(problem, seed=0, **options):
    prior = problem.distributions or NORMAL * problem.ndim
    return uns.evidence(
        problem.loglike, prior, gradient=problem.gradient, seed=seed, **QUIET | options
    )


@pytest.mark.statistical
def test_a_hundred_parameters_and_every_call_counted():
    problem, calls = fits.counts(100), []

    def counting(function):
        return lambda x: calls.append(len(x)) or function(x)

    result = fit_bowl(
        counting(problem.loglike), NORMAL * 100, gradient=counting(problem.gradient), budget=80_000
    )
    assert_close(result.logz, result.logz_err, problem.logz, 0.04)
    assert sum(calls) == result.ncall <= 120_000 and not result.warnings
    assert len(result.modes()) == 1


@pytest.mark.statistical
def test_two_modes_in_many_dimensions():
    problem = fits.two_modes(50)
    result = solve(problem, precision=0.05)
    assert_close(result.logz, np.hypot(result.logz_err, 1e-4), problem.logz, 0.05)
    weights, error = [mode.weight for mode in result.modes()], 0.5 / np.sqrt(result.ess)
    assert result.ess > 300 and weights == pytest.approx([0.5, 0.5], abs=4 * error)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("budget", [15_000, 22_000])
def test_a_budget_too_small_to_leave_a_funnel_gives_a_number_and_says_so(budget):
    """The neck, where the optimiser ends, looks like a whole mode, but is tens of nats light."""
    problem = fits.groups_with_gradient(True, 80, scatter=1.3)
    for result in (solve(problem, seed, budget=budget) for seed in range(2)):
        warned = any("funnel" in text for text in result.warnings)
        assert np.isfinite(result.logz) and (warned or abs(result.logz - problem.logz) < 0.3)


@pytest.mark.statistical
def test_only_a_direction_that_stands_out_is_widened():
    """Chains that repeat their states look wide in many directions, by chance."""
    held = np.repeat(generator(0).standard_normal((4, 32, 200)), 8, axis=0)
    gaussians, own = (
        gaussians_at(np.zeros((1, 200)), np.eye(200)[None], np.ones(1)),
        np.zeros(32, int),
    )
    assert widened(gaussians, own, held) is None
    held[..., 0] *= 6
    widths = np.linalg.norm(widened(gaussians, own, held).factors[0], axis=0)
    assert widths[0] == pytest.approx(6, rel=0.25) and widths[1:].max() < 1.2


@pytest.mark.statistical
def test_in_a_few_dimensions_the_exploration_still_runs():
    result = fit_bowl(
        gradient=lambda p: {"b": -p["b"], "a": -p["a"]},
        function=lambda p: -0.5 * (p["a"] ** 2 + p["b"] ** 2),
        prior={"a": stats.uniform(-5, 10), "c": 2.0, "b": stats.uniform(-5, 10)},
        pass_dict=True,
        vectorized=False,
    )
    assert_close(result.logz, result.logz_err, BOWL, 0.02)
    assert result.record.value.min() < -15


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda x: -x * [1, 1.1, 1], "wrong for 'b': for 'b' it is 1.1 times"),
        (lambda x: -x * [1, 1, np.nan], "wrong for 'c'"),
        (lambda x: -x[:, :2], "returned shape"),
    ],
)
def test_a_wrong_gradient_is_refused_before_sampling(gradient, message):
    calls = []
    with pytest.raises(uns.ModelError, match=message):
        fit_bowl(
            lambda x: calls.append(len(x)) or bowl(x),
            dict.fromkeys("abc", stats.norm(1)),
            gradient=gradient,
        )
    assert sum(calls) < 40


def test_a_gradient_is_carried_through_any_prior():
    prior = {
        "s": stats.loguniform(0.5, 2),
        "fixed": 3.0,
        "x": lambda p: stats.norm(p["fixed"], p["s"]),
        ("a", "b", "c"): stats.dirichlet([1, 2, 3]),
        ("p", "q"): uns.Ordered(stats.gamma(2)),
    }
    space = as_prior(prior, None, True, None, ())
    rng = generator(0)
    z, weights = rng.standard_normal((1, space.ndim)), rng.standard_normal((1, len(space.names)))
    state, steps = cube.from_normal(z), 1e-6 * np.eye(space.ndim)
    up, down = (space.transform(cube.from_normal(z + sign * steps)) for sign in (1, -1))
    found = space.pullback(state, space.transform(state), weights)
    np.testing.assert_allclose(found, weights @ (up - down).T / 2e-6, rtol=1e-2)


@pytest.mark.statistical
def test_annealing_is_unbiased_from_a_poor_gaussian():
    context = context_of(bowl, NORMAL * 6, gradient=np.negative)
    means = np.array([[0.6] * 6, [-0.5] * 6])
    poor = gaussians_at(means, np.array([np.eye(6)] * 2), np.array([0.7, 0.3]))
    reference, target = as_reference(poor, []), Tempered(context.estimand.log_f)
    batch = tune_schedule(context, reference, target, 100, 100).schedule.draw(context, 3000)
    weights = np.exp(batch.points.value + batch.log_ratio)
    weights = np.append(weights, np.zeros(3000 - len(weights)))
    assert abs(z_score(weights, 2**-3)) < 4 and stats.sem(weights) < 0.02 * 2**-3
