import numpy as np
import pytest
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems.events import EVENTS, HIDDEN, Pareto, first
from tests.cases import (
    BOX,
    NORMAL,
    QUIET,
    WALK,
    Coins,
    assert_close,
    bowl,
    heads,
    normal_tail,
    walks,
    z_score,
)


def known_event(name, **options):
    """A run of one, held against its known probability."""
    event = EVENTS[name]
    result = uns.probability(
        event.score, event.prior, event.threshold, budget=100_000, seed=0, **QUIET | WALK | options
    )
    assert result.ncall <= 100_000
    # The published probabilities of the paths have three digits.
    assert_close(result.log_p, np.hypot(result.rel_err, 0.002), np.log(event.p), 0.4)
    assert len(result.samples) > 50 and (event.score(result.samples) > event.threshold).all()
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", EVENTS)
@pytest.mark.statistical
def test_the_known_events(name):
    known_event(name)


@pytest.mark.slow
@pytest.mark.statistical
def test_draws_give_the_known_events_to_four_percent_or_warn():
    """About one run in 100 meets new mass when it has no calls left for a refit."""
    results = [known_event(name, precision=0.001, termination=None) for name in EVENTS]
    rough = [result for result in results if result.rel_err > 0.04]
    assert len(rough) <= 1 and all(result.warnings for result in rough)


@pytest.mark.statistical
def test_twelve_standard_deviations():
    result = normal_tail(12)
    assert_close(result.log_p, result.rel_err, stats.norm.logsf(12), 0.6)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.statistical
def test_p_is_unbiased_and_its_interval_covers():
    results, p = (
        [normal_tail(3.5, seed, n_live=400, termination="shifted") for seed in range(100)],
        stats.norm.sf(3.5),
    )
    assert abs(z_score([result.p for result in results], p)) < 3
    covered = sum(low <= p <= high for low, high in (result.interval() for result in results))
    assert stats.binomtest(covered, len(results), 0.95).pvalue > 0.002


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{"termination": "shifted"}, {}])
def test_several_thresholds_and_the_whole_curve_from_one_run(options):
    result = normal_tail([5, 2, 3], **options)
    assert (np.abs(result.log_p - stats.norm.logsf([5, 2, 3])) < 4 * result.rel_err).all()
    levels = np.linspace(-3, 5, 30)
    assert np.abs(np.log(result.survival(levels)) - stats.norm.logsf(levels)).max() < (
        0.6 if options else 1.2
    )
    assert (np.diff(result.survival(levels)) <= 0).all()
    np.testing.assert_allclose(result.cdf(levels) + result.survival(levels), 1)
    assert result.survival(5) == result.p[0] and result.interval()[0].shape == (3,)


def test_lower_thresholds_cost_a_walk_nothing():
    several, one = (normal_tail(s, termination="shifted") for s in ([5, 2, 3], 5))
    assert several.ncall == one.ncall


@pytest.mark.statistical
@pytest.mark.parametrize("name", HIDDEN)
def test_a_branch_that_the_slopes_hide_is_found(name):
    event = HIDDEN[name]
    result = uns.probability(event.score, event.prior, event.threshold, seed=0, **QUIET)
    assert_close(result.log_p, result.rel_err, np.log(event.p), 0.06)


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"budget": 100_000}, {"precision": 0.01}])
def test_a_certain_event_returns_at_once(options):
    result = uns.probability(bowl, BOX, -100, seed=0, **QUIET | options)
    assert result.p == 1 and result.interval()[1] == 1 and result.ncall < 30_000
    assert not result.warnings


@pytest.mark.parametrize(
    "options", [{}, {"budget": 20_000}, {"precision": 0.1}, {"method": "split"}]
)
@pytest.mark.parametrize(
    "score", [bowl, first, lambda x: np.zeros(len(x))], ids=["peak", "edge", "flat"]
)
@pytest.mark.statistical
def test_an_impossible_event_ends_with_a_bound(score, options):
    result = uns.probability(score, BOX, 6, seed=0, **QUIET | options)
    low, high = result.interval()
    assert result.p == low == 0 < high < 1e-3
    assert "No score above 6" in result.summary() and len(result.samples) == 0


@pytest.mark.parametrize(
    "options", [{}, {"budget": 60_000}, {"precision": 0.1}, {"method": "classic", "n_live": 20}]
)
@pytest.mark.statistical
def test_quantile(options):
    result = uns.quantile(first, NORMAL, 1e-9, seed=0, **QUIET | options)
    low, high = result.interval(0.9999)
    assert low < stats.norm.isf(1e-9) < high < low + (2 if "method" in options else 0.4)
    assert low < result.value < high


@pytest.mark.statistical
def test_the_quantile_of_exact_draws_is_the_estimator_of_the_thesis():
    result = uns.quantile(first, Pareto(2), 1e-3, method="classic", n_live=50, seed=0, **QUIET)
    m = int(-50 * np.log(1e-3))
    assert result.value == result.record.value[m - 1 : m + 1].mean()


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("ties", ["strict", "nonstrict", "poisson"])
def test_each_tie_rule_is_unbiased_with_moves(ties):
    """Few levels and many runs, since a z score misleads on a few values with a long tail."""
    result = uns.probability(
        heads, Coins(), 9, ties=ties, n_live=24, budget=400_000, seed=0, **QUIET
    )
    assert abs(z_score([np.exp(r.log_survival(9)) for r in walks(result, 150)], 79 / 4096)) < 3.5


class Geometric:
    """Exact draws of a count with P[X > k] = 0.3^(k + 1)."""

    def draw(self, n, rng):
        return rng.geometric(0.7, (n, 1)) - 1

    def draw_above(self, levels, rng):
        return (
            self.draw(len(levels), rng) + np.floor(np.maximum(levels, -1)).astype(int)[:, None] + 1
        )


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("ties", ["strict", "nonstrict", "poisson"])
def test_each_tie_rule_is_unbiased_with_exact_draws(ties):
    options = {"method": "classic", "ties": ties, "n_live": 10, "budget": 30_000} | QUIET
    result = uns.probability(first, Geometric(), 2, seed=0, **options)
    # The runs have a skewness of 1.5, which stretches 3.5 standard errors to 4 on the low side.
    assert abs(z_score([np.exp(r.log_survival(2)) for r in walks(result, 250)], 0.3**3)) < 4
    # Under the strict rule all ten points of some walks tie, which leaves those no volume.
    assert_close(result.p, result.p * result.rel_err, 0.3**3, 0.003)
    assert result.survival(2) == pytest.approx(result.p) and not result.warnings


@pytest.mark.statistical
def test_a_mean_that_has_no_variance():
    result = uns.expectation(first, [stats.pareto(1.3)], budget=400_000, seed=0, **QUIET)
    assert_close(result.value, result.err, 13 / 3, 0.3)
    assert result.tail_index == pytest.approx(1.3, abs=0.1)
    assert len(result.warnings) == 1 and "variance looks infinite" in result.warnings[0]
    with pytest.warns(RuntimeWarning, match="looks infinite"):
        result.moment(2)


@pytest.mark.statistical
def test_an_infinite_mean_is_reported():
    result = uns.expectation(first, [stats.cauchy()], n_live=200, seed=0, **QUIET)
    assert any("mean looks infinite" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "options",
    [{}, {"precision": 0.01}, {"termination": "geometric", "n_live": 30, "budget": 60_000}],
)
def test_a_signed_variable_and_its_moments(options):
    result = uns.expectation(first, [stats.norm(-1, 2)], seed=0, **QUIET | options)
    assert_close(result.value, result.err, -1, 0.02 if "precision" in options else 0.15)
    for k, truth in ((2, 5), (3, -13), (4, 73)):
        assert_close(*result._moment(k), truth, 0.3 * abs(truth))
    assert result.moment(1) == result.value and not result.warnings


@pytest.mark.slow
@pytest.mark.statistical
def test_the_variance_with_exact_draws_is_that_of_the_paper():
    n, m = 10, 4 / 3
    options = {"method": "classic", "termination": "geometric", "n_live": n} | QUIET
    result = uns.expectation(first, Pareto(4), budget=80_000, seed=0, **options)
    values = np.array([r.integrate(np.log(r.value)).value for r in walks(result, 500)])
    assert result.value == pytest.approx(values.mean())
    assert abs(z_score(values, m)) < 3.5
    assert abs(z_score((values - m) ** 2, m * (m - 1) ** 2 / (n + 1 - m))) < 3.5  # Proposition 13


@pytest.mark.statistical
def test_a_finished_record_integrates_other_functions():
    result = normal_tail(6, termination="shifted")
    assert_close(*result.integrate(lambda x: np.exp(4 * x[0])), np.exp(8), 0.2 * np.exp(8))
    value, error = result.integrate(lambda x: special.expit(50 * (x[:, 0] - 5)), vectorized=True)
    assert_close(value * 1e7, error * 1e7, 2.88, 1.0)
    with pytest.warns(RuntimeWarning, match="does not rise"):
        result.integrate(lambda x: np.exp(-3 * x[0]))


def test_the_first_counted_estimate_is_kept():
    first_run = normal_tail(3, checkpoint="run.h5")
    tighter = normal_tail(3, checkpoint="run.h5", precision=first_run.rel_err / 3)
    assert tighter.p != first_run.p and tighter.p_unbiased == first_run.p_unbiased > 0
    assert uns.load("run.h5").p_unbiased == first_run.p_unbiased


@pytest.mark.statistical
def test_the_estimate_that_counts_is_chosen_before_a_nested_run_can_die_out():
    results = [normal_tail(4.5, seed, n_live=4) for seed in range(40)]
    assert sum(result.record.value.max() < 4.5 for result in results) > 5
    assert abs(z_score([result.p_unbiased for result in results], stats.norm.sf(4.5))) < 4
