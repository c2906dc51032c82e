"""An engineer's events: many inputs, systems, crashes, correlations, and the report."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import limit_states
from tests.cases import BOWL, QUIET, assert_close, assert_identical, bowl, fit_bowl
from tests.seeds import generator
from unbiasedns.core.priors import as_prior
from unbiasedns.samplers.kriging.margins import Squashing
from unbiasedns.samplers.proposals.halfspaces import HalfSpaces

N = stats.norm()
DIRECTION = np.array([0.6, -0.8, 0.0])


def event_of(score, prior=(N, N, N), threshold=4.0, seed=0, **options):
    prior = list(prior) if isinstance(prior, tuple) else prior
    return uns.probability(score, prior, threshold, seed=seed, **QUIET | options)


def assert_right(event, p, largest=0.05):
    assert_close(event.log_p, event.rel_err, np.log(p), largest)


def solved(problem, **options):
    return event_of(problem.score, problem.prior, problem.threshold, **options)


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"budget": 40_000}], ids=str)
def test_the_report_on_a_plane_is_exact_within_its_errors(options):
    event, mean = event_of(lambda x: x @ DIRECTION, **options), N.pdf(4) / N.sf(4)
    (mode,), slopes = event.modes(), list(event.sensitivity().values())
    assert event.beta == pytest.approx(4, abs=event.rel_err) and mode.p == event.p
    assert list(mode.design_point.values()) == pytest.approx(4 * DIRECTION, abs=0.01)
    assert list(mode.importance.values()) == pytest.approx(DIRECTION**2, abs=0.005)
    for slope, cosine in zip(slopes, DIRECTION, strict=True):
        assert_close(slope["mean"], slope["mean_err"], mean * cosine, 0.2)
        assert_close(slope["sd"], slope["sd_err"], 4 * mean * cosine**2, 1)
    assert_close(*event.shortfall(), mean, 0.02)


@pytest.mark.statistical
def test_a_lognormal_resistance_and_load_have_the_design_point_of_form():
    prior = {"R": stats.lognorm(0.1, scale=300), "S": stats.lognorm(0.2, scale=100)}
    event, beta = event_of(lambda x: x[:, 1] - x[:, 0], prior, 0), np.log(3) / 0.05**0.5
    (mode,) = event.modes()
    assert_right(event, N.sf(beta))
    assert mode.design_point == pytest.approx(dict.fromkeys("RS", 300 / 3**0.2), rel=0.002)
    assert mode.importance == pytest.approx({"R": 0.2, "S": 0.8}, abs=0.005)


def two_margins(x):
    return np.column_stack([x[:, 0] - 4, x[:, 1] - 4.2])


@pytest.mark.statistical
def test_a_series_system_has_a_mode_for_each_margin_and_is_stored_whole():
    event = event_of(
        lambda x: (two_margins(x), {"sum": x.sum(axis=1)}), threshold=0, system="series"
    )
    each = N.sf([4, 4.2])
    assert_right(event, each.sum())
    assert [mode.share for mode in event.modes()] == pytest.approx(each / each.sum(), abs=0.05)
    np.testing.assert_allclose(event.blobs["margins"], two_margins(event.samples))
    np.testing.assert_allclose(event.blobs["sum"], event.samples.sum(axis=1))
    event.save("event.h5")
    stored = uns.load("event.h5")
    assert stored.summary() == event.summary() and stored.modes() == event.modes()
    assert stored.plot("corner", parameters=["x0", "sum"])[1, 0].has_data()


@pytest.mark.statistical
def test_a_parallel_system_has_its_design_point_in_the_corner():
    event = event_of(
        lambda x: (x[0] - 3, x[1] - 2), threshold=0, system="parallel", vectorized=False
    )
    assert_right(event, N.sf(3) * N.sf(2))
    assert list(event.modes()[0].design_point.values()) == pytest.approx([3, 2, 0], abs=0.02)


def test_bare_margins_with_no_system_are_a_score_and_derived_quantities():
    event = event_of(lambda x: (x[:, 0], x[:, 1]), threshold=2)
    assert "The first was used as the score" in event.summary() and set(event.blobs) == {"blob0"}


def test_margins_that_change_in_number_are_refused():
    with pytest.raises(uns.ModelError, match="number of margins changed"):
        event_of(lambda x: list(x[: 2 + (x[0] > 0)]), system="series", vectorized=False)


@pytest.mark.statistical
@pytest.mark.parametrize("threshold", [0, 6])
def test_an_inclusive_event_counts_its_threshold(threshold):
    event = event_of(
        lambda x: x[:, 0] - 6 + threshold, [stats.poisson(1)], threshold, inclusive=True
    )
    assert_right(event, stats.poisson.sf(5, 1))
    assert event.threshold == threshold and f"P[score ≥ {threshold}]" in event.summary()


def crashing(x):
    if np.any(x[..., 1] > 3):
        raise RuntimeError("no convergence")
    return np.where(x[..., 1] < -3.2, np.nan, x[..., 0])[()]


@pytest.mark.statistical
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("on_error", ["reject", "event"])
def test_a_crash_is_no_event_or_is_the_event(on_error, vectorized):
    event = event_of(crashing, [N, N], 3, on_error=on_error, vectorized=vectorized)
    crash = N.sf(3) + N.sf(3.2)
    assert_right(event, N.sf(3) * (1 - crash) + crash * (on_error == "event"))
    assert 0 < event._run.nfailed < event.ncall and "raised an exception" in event.summary()


@pytest.mark.statistical
def test_a_likelihood_that_crashes_is_forbidden_there_and_the_count_survives_a_stop():
    def loglike(x):
        return np.where(x[:, 0] > 0, np.nan, bowl(x))

    result = fit_bowl(loglike, on_error="reject")
    assert_close(result.logz, result.logz_err, BOWL - np.log(2), 0.03)
    fit_bowl(loglike, on_error="reject", checkpoint="run.h5", callback=lambda r: r.ncall > 3000)
    assert_identical(fit_bowl(loglike, on_error="reject", checkpoint="run.h5"), result)


@pytest.mark.statistical
@pytest.mark.parametrize("vectorized", [True, False])
def test_a_gradient_may_crash_where_its_likelihood_does(vectorized):
    def guarded(function):
        def called(x):
            if np.any(x[..., 0] > 1):
                raise ValueError("out of range")
            return function(x)

        return called

    options = {"on_error": "reject", "vectorized": vectorized}
    result = fit_bowl(guarded(bowl), gradient=guarded(np.negative), **options)
    assert_close(result.logz, result.logz_err, BOWL + N.logcdf(1), 0.03)


@pytest.mark.statistical
def test_a_correlated_prior_serves_an_evidence_with_a_gradient():
    matrix = np.array([[1, 0.8], [0.8, 1]])
    result = fit_bowl(prior=uns.Correlated([N, N], matrix), gradient=np.negative)
    assert_close(result.logz, result.logz_err, -np.linalg.slogdet(np.eye(2) + matrix)[1] / 2, 0.03)


def test_a_function_that_always_crashes_is_warned_of():
    event = event_of(lambda x: 1 / 0, on_error="event", vectorized=False)
    assert "Every call raised" in event.warnings[0]


@pytest.mark.parametrize("option", [{"on_error": "event"}, {"on_error": "ignore"}], ids=str)
def test_a_meaningless_on_error_is_refused(option):
    with pytest.raises(ValueError, match="on_error"):
        fit_bowl(**option)


@pytest.mark.statistical
def test_correlated_inputs_give_the_exact_probability():
    prior = uns.Correlated({"a": stats.lognorm(1), "b": N}, [[1, 0.6], [0.6, 1]])
    event = event_of(lambda x: np.log(x[:, 0]) + x[:, 1], prior, 8)
    assert_right(event, N.sf(8 / 3.2**0.5))
    assert event.modes()[0].design_point == pytest.approx({"a": np.exp(4), "b": 4}, rel=0.01)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive definite"),
        (np.ones((3, 3)), "not positive definite"),
        (np.triu(np.full((3, 3), 1.0)), "not symmetric"),
        (2 * np.eye(3), "1 on its diagonal"),
        (np.eye(2), "shape"),
        (np.full((3, 3), np.nan), "finite"),
    ],
)
def test_a_wrong_correlation_is_refused_with_its_cause(matrix, words):
    with pytest.raises(ValueError, match=words):
        uns.Correlated([N] * 3, matrix)


@given(st.floats(0.1, 1.5), st.floats(0.1, 1.5), st.floats(-0.95, 0.95))
def test_the_correlation_of_two_lognormals_is_converted_exactly(s, t, r):
    rho = np.expm1(r * s * t) / np.sqrt(np.expm1(s**2) * np.expm1(t**2))
    inputs = uns.Correlated([stats.lognorm(s), stats.lognorm(t)], [[1, rho], [rho, 1]], of="inputs")
    assert inputs.factor_for(None)[1, 0] == pytest.approx(r, abs=1e-6)


@pytest.mark.statistical
def test_inputs_have_the_correlations_that_were_given_for_them():
    marginals = [stats.gumbel_r(), stats.uniform(), stats.poisson(2), stats.bernoulli(0.3)]
    wanted = [[1, 0.5, -0.4, 0], [0.5, 1, -0.3, 0.4], [-0.4, -0.3, 1, 0.2], [0, 0.4, 0.2, 1]]
    prior = as_prior(uns.Correlated(marginals, wanted, of="inputs"), None, True, None, None)
    x = prior.transform(prior.draw(200_000, generator(0)))
    assert np.abs(np.corrcoef(x.T) - wanted).max() < 4.5 / len(x) ** 0.5


@pytest.mark.parametrize(
    ("marginals", "rho", "words"),
    [
        ({"a": stats.expon(), "b": stats.expon()}, -0.7, "'a' and 'b' .* between -0.645 and 1.0"),
        ([N, stats.lognorm(2)], 0.3, "between -0.273 and 0.273"),
        ([N, stats.cauchy()], 0.1, "no finite and positive variance"),
        ([stats.lognorm(0.8)] * 3, -0.45, "no Gaussian copula"),
    ],
)
def test_correlations_that_the_marginals_cannot_have_are_refused(marginals, rho, words):
    matrix = rho + (1 - rho) * np.eye(len(marginals))
    with pytest.raises(ValueError, match=words):
        uns.Correlated(marginals, matrix, of="inputs")


def test_a_labelled_correlation_is_matched_by_name():
    import pandas as pd

    table = pd.DataFrame([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]], list("cba"), list("cba"))
    assert uns.Correlated(dict.fromkeys("acb", N), table).correlation[0, 1] == 0.5


@pytest.mark.statistical
@pytest.mark.parametrize("form", ["list", "independent", "copula"])
def test_openturns_distributions_are_priors_and_its_form_agrees(form):
    import openturns as ot

    rho, marginals = 0.5 * (form == "copula"), [ot.LogNormal(0, 0.5), ot.Normal(0, 1)]
    joint = ot.JointDistribution(
        marginals, ot.NormalCopula(ot.CorrelationMatrix(2, [1, rho, rho, 1]))
    )
    event = event_of(lambda x: np.log(x[:, 0]) + x[:, 1], marginals if form == "list" else joint, 6)
    assert_right(event, N.sf(6 / (1.25 + rho) ** 0.5))
    score = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], ["log(a) + b"]), ot.RandomVector(joint)
    )
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    theirs = ot.FORM(solver, ot.ThresholdEvent(score, ot.Greater(), 6))
    theirs.run()
    (mode,), found = event.modes(), theirs.getResult()
    cosines = (
        np.square(found.getStandardSpaceDesignPoint()) / found.getHasoferReliabilityIndex() ** 2
    )
    assert [*mode.design_point.values()] == pytest.approx(
        found.getPhysicalSpaceDesignPoint(), rel=0.01
    )
    assert [*mode.importance.values()] == pytest.approx(cosines, abs=0.005)


@given(st.integers(0, 1000), st.integers(1, 5))
@pytest.mark.statistical
def test_the_weights_of_half_spaces_average_to_the_mass_of_their_union(seed, k):
    rng = generator(seed)
    planes = HalfSpaces(np.linalg.qr(rng.normal(size=(8, k)))[0].T, rng.uniform(-1, 3, k))
    z = planes.draw(4000, rng)
    weights = np.exp(N.logpdf(z).sum(axis=1) - planes.log_density(z))
    union = 1 - N.cdf(planes.offsets).prod()
    assert abs(weights.mean() - union) <= 5 * stats.sem(weights) + 0.002 * union


@given(st.integers(0, 2), st.floats(1e-6, 1e6), st.floats(-1e9, 1e9))
def test_a_squashing_keeps_the_sign_and_can_be_undone(depth, unit, excess):
    squashing = Squashing(depth, unit)
    squashed = squashing.forward(np.array([excess]))
    assert squashed[0] * excess >= 0
    assert squashing.backward(squashed)[0] == pytest.approx(excess, rel=1e-9, abs=1e-300)


@pytest.mark.statistical
def test_a_plane_in_many_inputs_is_cheap():
    event = solved(limit_states.plane(200))
    assert_right(event, N.sf(4.5), 0.04)
    assert event.ncall < 30_000 and not event.warnings
    assert list(event.modes()[0].importance.values()) == pytest.approx([1 / 200] * 200, rel=0.01)


@pytest.mark.statistical
def test_an_event_that_holds_the_origin_and_is_rare_all_the_same():
    problem = limit_states.paraboloid100()
    assert_right(event := solved(problem), problem.p, 0.1)
    assert event.modes()[0].design_point["x0"] == pytest.approx(-4.5, abs=0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("d", [2, 60])
def test_a_budget_alone_finds_a_hidden_way_to_fail(d):
    def score(x):
        return limit_states.mixed_margins(x).max(axis=1)

    assert_right(event_of(score, [N] * d, 0, budget=100_000), limit_states.mixed_units().p, 0.25)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("system", [None, "series"])
def test_kriging_finds_margins_in_different_units(system):
    problem = limit_states.mixed_units()
    score = limit_states.mixed_margins if system else problem.score
    event = event_of(score, problem.prior, 0, system=system, method=uns.Kriging(batch=5), budget=70)
    assert_right(event, problem.p, 0.2)
