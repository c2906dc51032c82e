import numpy as np
import pytest
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems.posteriors import SUITE, log_normal
from benchmarks.studies import small_n
from tests.cases import (
    BOWL,
    BOX,
    QUIET,
    WALK,
    assert_close,
    bowl,
    fit_bowl,
    python,
    run,
    solve,
    walks,
    z_score,
)
from unbiasedns.samplers.mcmc import BUILT_IN, Kernel


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", [name for name in SUITE if name != "gauss30"])
def test_the_suite(name):
    result = solve(name)
    # Few draws reach the end of rosen10's ridge, and over seeds ln Z is about 0.01 low.
    excess = 0.01 if name == "rosen10" else 0
    assert_close(result.logz, np.hypot(result.logz_err, excess), SUITE[name].logz, 0.05)
    assert "starts from the prior" in result.summary()


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", [name for name in SUITE if name not in ("gauss30", "rosen10")])
def test_the_suite_by_the_walk_alone(name):
    result = solve(name, **WALK)
    assert_close(result.logz, result.logz_err, SUITE[name].logz, 0.5)


@pytest.mark.slow
@pytest.mark.statistical
def test_with_eight_live_points_our_weights_are_unbiased_and_the_usual_ones_are_not():
    records = walks(small_n.run(0, budget=130_000), 300)
    ours, usual = np.array([small_n.both_weights(record) for record in records]).T
    assert abs(z_score(ours, 1)) < 3
    assert z_score(usual, 1) > 4


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, WALK], ids=["default", "walk"])
def test_the_error_bar_matches_the_scatter(options):
    results = [fit_bowl(seed=seed, n_live=400, **options) for seed in range(60)]
    errors = np.array([(result.logz - BOWL) / result.logz_err for result in results])
    assert abs(errors.std() - 1) < 3.5 / np.sqrt(2 * len(errors))
    assert abs(z_score([np.exp(result.logz - BOWL) for result in results], 1)) < 3.5
    assert sum(bool(result.warnings) for result in results) <= 3


class SelfTuned(Kernel):
    """Draws from a Gaussian that is fitted to the very points that it moves."""

    name, acceptance = "self-tuned", None

    def propose(self, y, fit, scale, rng):
        mean, width = y.mean(axis=0), y.std(axis=0) + 1e-12
        new = mean + width * rng.standard_normal(y.shape)
        return new, bowl((y - mean) / width) - bowl((new - mean) / width)


class Frozen(SelfTuned):
    """The same, fitted to the exploration's points."""

    def propose(self, y, fit, scale, rng):
        mean, width = fit.donors.mean(axis=0), fit.donors.std(axis=0)
        new = mean + width * rng.standard_normal(y.shape)
        return new, bowl((y - mean) / width) - bowl((new - mean) / width)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("move", "biased"), [(Frozen, False), (SelfTuned, True)])
def test_the_bias_test_catches_a_move_that_is_tuned_on_its_own_points(move, biased, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "tried", move)
    result = fit_bowl(prior=BOX * 2, moves="tried", n_live=16, budget=200_000, **WALK)
    z = z_score([r.integrate(r.value).value for r in walks(result, 100)], np.exp(2 * BOWL))
    assert abs(z) > 5 if biased else abs(z) < 3


@pytest.mark.slow
@pytest.mark.statistical
def test_a_budget_is_a_hard_cap_that_is_mostly_used_and_leaves_no_bias():
    results = [fit_bowl(seed=seed, budget=12_000, **WALK) for seed in range(30)]
    calls = [result.ncall for result in results]
    assert max(calls) <= 12_000 and np.mean(calls) > 9000
    assert all(len(result._run.findings.replicas) > 1 for result in results)
    assert abs(z_score([np.exp(result.logz - BOWL) for result in results], 1)) < 3


def test_ncall_counts_every_call():
    calls = []
    result = fit_bowl(lambda x: calls.append(len(x)) or bowl(x), precision=0.02)
    assert sum(calls) == result.ncall


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "termination", ["geometric", uns.Geometric("opt"), uns.Geometric(0.02), uns.Shifted(3, 0.2)]
)
def test_random_terminations_are_unbiased(termination):
    records = walks(fit_bowl(n_live=12, termination=termination, budget=60_000), 80)
    assert abs(z_score([r.integrate(r.value).value for r in records], np.exp(BOWL))) < 3.5


@pytest.mark.statistical
def test_dlogz_misses_the_spike_and_is_labelled_as_biased():
    result = solve("spike20", termination=uns.Dlogz(0.5), n_live=500)
    assert result.logz < SUITE["spike20"].logz - 2.5
    assert any("biased" in text for text in result.warnings)


@pytest.mark.statistical
def test_the_classic_method():
    result = fit_bowl(method="classic", n_live=60)
    assert_close(result.logz, result.logz_err, BOWL, 0.3)
    assert np.median(result.record.n_live) == 60


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", ["gauss10", "eggbox", "shells10", "funnel10"])
def test_precision(name):
    result = solve(name, precision=0.01)
    assert_close(result.logz, result.logz_err, SUITE[name].logz, 0.01)
    assert result.ess > 5000 and not result.warnings


@pytest.mark.statistical
def test_a_narrow_high_mode_beside_a_wide_one_is_kept():
    def loglike(x):
        return np.logaddexp(log_normal(x, -2, 0.6).sum(axis=1), log_normal(x, 2, 0.15).sum(axis=1))

    result = fit_bowl(loglike, [stats.uniform(-5, 10)] * 3, precision=0.01)
    assert_close(result.logz, result.logz_err, np.log(2e-3), 0.01)
    modes = result.modes()
    assert sorted(round(mode.peak[0]) for mode in modes) == [-2, 2]
    for mode in modes:
        assert_close(mode.logz, mode.logz_err, np.log(1e-3), 0.03)


@pytest.mark.statistical
def test_the_posterior_is_normalised_and_has_the_right_moments(gauss3):
    assert special.logsumexp(gauss3.log_weights) == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(gauss3.logl, SUITE["gauss3"].loglike(gauss3.samples))
    draws = gauss3.samples_equal()
    assert len(draws) == round(gauss3.ess) > 1000
    assert np.abs(draws.mean(axis=0) - 1).max() < 4 * np.sqrt(2 / gauss3.ess)
    assert gauss3.information == pytest.approx(
        3 * np.log(20) - 1.5 * np.log(2 * np.pi * np.e) - np.log(0.19), abs=0.4
    )
    assert len(gauss3.modes()) == 1


def test_a_scalar_function_by_name_gives_the_same_run_as_a_vectorised_one():
    prior = dict(zip(["a", "b"], BOX, strict=True))
    by_name = uns.evidence(
        lambda p: -0.5 * (p["a"] * p["a"] + p["b"] * p["b"]),
        prior,
        pass_dict=True,
        seed=0,
        progress=False,
    )
    assert by_name.names == ["a", "b"]
    assert by_name.logz == fit_bowl().logz != fit_bowl(seed=1).logz


@pytest.mark.slow
@pytest.mark.statistical
def test_a_ridge_that_is_straight_only_in_the_parameters_own_space():
    def loglike(x):
        return log_normal(x[:, 0] + x[:, 1], 3, 1e-5)

    result = fit_bowl(loglike, [stats.gamma(2), stats.gamma(3)])
    assert_close(result.logz, result.logz_err, stats.gamma(5).logpdf(3), 0.3)


@pytest.mark.statistical
@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="they came with SciPy 1.15")
def test_scipys_newer_random_variables():
    result = fit_bowl(prior=[stats.Normal(mu=0, sigma=2), stats.Uniform(a=-5, b=5)])
    assert_close(result.logz, result.logz_err, np.log(np.sqrt(2 * np.pi / 5) / 10), 0.1)


@pytest.mark.statistical
def test_a_surrogate_leads_the_walk_across_a_plateau():
    def needle(x):
        return np.where((x**2).sum(axis=1) < 1e-8, 30.0, 0.0)

    result = fit_bowl(needle, surrogate=bowl)
    assert_close(result.logz, result.logz_err, np.log1p(np.pi * 1e-10 * np.exp(30)), 0.3)
    assert not result.warnings and set(result.logl) == {0, 30}


@pytest.mark.statistical
def test_an_unbounded_likelihood_ends():
    result = uns.evidence(lambda x: -0.7 * np.log(x[:, 0]), [stats.uniform()], seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, -np.log(0.3), 0.1)
    assert not result.warnings


def test_the_import_loads_nothing_heavy():
    heavy = {"scipy", "emcee", "h5py", "arviz", "matplotlib", "tqdm", "mpi4py", "sklearn", "loky"}
    assert (
        run(python("-c", f"import sys, unbiasedns; print({heavy} & set(sys.modules))")).stdout
        == "set()\n"
    )
