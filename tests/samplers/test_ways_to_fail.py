"""No way to fail is lost: systems with exact answers, and the parts that find and cover them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import systems
from benchmarks.problems.events import first
from tests.cases import QUIET, assert_close, z_score
from tests.seeds import generator
from unbiasedns.samplers.events.descent import descend
from unbiasedns.samplers.events.limit_state import Margin
from unbiasedns.samplers.events.proposal import Proposal, around, safeguards
from unbiasedns.samplers.events.shapes import Ellipsoid, fit_ellipsoid
from unbiasedns.samplers.events.ways import Way
from unbiasedns.samplers.optimise.asking import drive

N = stats.norm()
Q = N.sf
RARE_MIDDLE = stats.rv_discrete(values=([0, 1, 2], [0.6, 1e-4, 0.4 - 1e-4]))


def event_of(score, prior, threshold, seed=0, **options):
    return uns.probability(score, prior, threshold, seed=seed, **QUIET | options)


def assert_right(event, p, largest=0.05):
    assert_close(event.log_p, event.rel_err, np.log(p), largest)
    assert not event.warnings


def accident(x):
    return x[:, 1:].sum(axis=1) / 24**0.5 + 3 * (x[:, 0] == 1)


def hidden_cut_set(x):
    return np.column_stack([x[:, 0] - 5, 1e3 * (x[:, 1:4].min(axis=1) - 2)])


def resonance(x):
    return np.maximum(x[:, 0] / 4.5, 1.5 / (1 + ((x[:, 1] - 3.3) / 0.05) ** 2))


def crashing_beyond_a_plane(x):
    return np.where(x[:, :16].sum(axis=1) / 4 > 4.2, np.nan, x[:, 20])


def behind_a_bowl(x):
    """The bowl fails in every probe that spreads all the inputs, and has no notable mass."""
    bowl = x[:, 0] + 0.03 * np.square(x[:, 1:40]).sum(axis=1) - 7.5
    return np.maximum(bowl, 1e3 * (x[:, 45:48].min(axis=1) - 2.2))


ACCIDENT = 1e-4 * Q(2) + Q(5)
HIDDEN = {
    "accident": (accident, [stats.bernoulli(1e-4)] + [N] * 24, 5, ACCIDENT, {}),
    "middle value": (accident, [RARE_MIDDLE] + [N] * 24, 5, ACCIDENT, {}),
    "cut set": (hidden_cut_set, [N] * 50, 0, Q(5) + Q(2) ** 3, {"system": "series"}),
    "in one score": (lambda x: hidden_cut_set(x).max(axis=1), [N] * 50, 0, Q(5) + Q(2) ** 3, {}),
    "resonance": (resonance, [N] * 30, 1, Q(4.5) + Q(3.26464) - Q(3.33536), {}),
    "crashes": (crashing_beyond_a_plane, [N] * 30, 4.8, Q(4.2) + Q(4.8), {"on_error": "event"}),
    "indicator": (lambda x: 1.0 * (x.sum(axis=1) > 20), [N] * 16, 0.5, Q(5), {}),
    "masked": (behind_a_bowl, [N] * 50, 0, Q(2.2) ** 3, {}),
}


@pytest.mark.statistical
@pytest.mark.parametrize("name", HIDDEN)
def test_a_way_that_no_slope_leads_to_is_found(name):
    *problem, p, options = HIDDEN[name]
    assert_right(event := event_of(*problem, **options), p)
    assert event.ncall < 60_000


@pytest.mark.statistical
@pytest.mark.parametrize("system", [None, "series"])
def test_twenty_equal_members_are_all_listed_and_cheap(system):
    score = (lambda x: x) if system else (lambda x: x.max(axis=1))
    assert_right(event := event_of(score, [N] * 20, 5, system=system), 20 * Q(5))
    points = np.array([[*mode.design_point.values()] for mode in event.modes()])
    np.testing.assert_allclose(points[points.argmax(axis=1).argsort()], 5 * np.eye(20), atol=0.01)
    assert [mode.share for mode in event.modes()] == pytest.approx([0.05] * 20, abs=0.025)
    assert event.ncall < 60_000 and event.unassigned < 0.01


@pytest.mark.statistical
def test_a_parallel_system_is_one_way_at_its_corner():
    event = event_of(lambda x: x[:, :6] - 1.5, [N] * 30, 0, system="parallel")
    assert_right(event, Q(1.5) ** 6)
    (mode,) = event.modes()
    assert [*mode.design_point.values()] == pytest.approx([1.5] * 6 + [0] * 24, abs=0.01)


@pytest.mark.statistical
def test_a_ring_of_design_points_is_one_way():
    event = event_of(lambda x: np.square(x).sum(axis=1), [N] * 2, 30)
    assert_right(event, np.exp(-15))
    assert len(event.modes()) == 1 and "at β = 5.47" in event.summary()


@pytest.mark.statistical
def test_where_the_median_fails_the_design_point_is_on_the_limit_state():
    event = event_of(lambda x: x.sum(axis=1), [N] * 2, -2)
    assert_right(event, N.cdf(2**0.5))
    assert [*event.modes()[0].design_point.values()] == pytest.approx([-1, -1], abs=0.01)
    assert "at β = -1.41" in event.summary()


def scattered(x):
    return np.where((x[:, 1] * 1e7) % 1 < 2e-3, np.nan, x[:, 0])


@pytest.mark.statistical
def test_scattered_crashes_are_in_p_and_belong_to_no_way():
    event = event_of(scattered, [N] * 3, 4.5, on_error="event")
    assert_right(event, 2e-3 + Q(4.5), 0.06)
    assert event.unassigned > 0.98 and "of p is unassigned" in event.summary()
    event.save("event.h5")
    assert uns.load("event.h5").summary() == event.summary()


@pytest.mark.statistical
def test_crashes_that_are_too_rare_for_the_search_to_meet_are_looked_for():
    def rarely(x):
        return np.where((x[:, 1] * 1e7) % 1 < 1.5e-4, np.nan, x[:, 0])

    stopped = event_of(rarely, [N] * 2, 6, on_error="event", callback=lambda r: r.ncall > 400_000)
    assert 0.5 < stopped.p / 1.5e-4 < 2
    assert "may have gone unseen" in event_of(first, [N], 6, on_error="event").summary()


@pytest.mark.statistical
def test_a_score_that_meets_the_next_float_above_the_threshold_is_no_crash():
    event = event_of(lambda x: np.cos(x[:, 0]), [stats.uniform(-1, 2)], np.cos(1e-5))
    assert_right(event, 1e-5)


@pytest.mark.statistical
def test_members_under_one_load_are_all_found():
    prior = [stats.lognorm(0.2, scale=100)] + [stats.lognorm(0.1, scale=300)] * 20
    event = event_of(lambda x: (x[:, :1] - x[:, 1:]).max(axis=1), prior, 0)
    load = np.linspace(0, 9, 2000)
    given = -np.expm1(20 * N.logsf(2 * load - 10 * np.log(3)))
    assert_right(event, (N.pdf(load) * given).sum() * (load[1] - load[0]))
    assert len(event.modes()) == 20


def test_a_search_that_is_cut_short_is_a_warning():
    event = event_of(lambda x: x.max(axis=1), [N] * 40, 5, search_budget=1000)
    assert "hidden-failure" in [warning.code for warning in event.warnings]
    assert event.ncall_by_stage["search"] < 2000


@pytest.mark.statistical
def test_an_event_that_no_proposal_follows_is_measured_by_nested_runs():
    """It is a ring so thin that its planes hold none of it."""
    event = event_of(lambda x: -np.abs(np.hypot(*x.T) - 2), [N] * 2, -1e-5, precision=0.3)
    assert_close(event.log_p, event.rel_err, np.log(4e-5 * np.exp(-2)), 0.35)
    assert "nested runs" in event.ncall_by_stage


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_random_systems_are_right_and_their_errors_are_honest():
    chosen, scores = [each for each in map(systems.system, range(40)) if not each.crashes], []
    for seed, system in enumerate(chosen):
        event = event_of(system.score, system.prior, 0, seed, **system.options)
        scores.append((event.log_p - np.log(system.p)) / event.rel_err)
        assert event.rel_err < 0.08
    assert np.abs(scores).max() < 4.5 and 0.6 < np.std(scores) < 1.45


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_the_first_estimate_of_a_curved_event_is_unbiased():
    member = systems.curved(1e-6, 4, np.random.default_rng(1))
    events = [event_of(member.margin, member.priors, 0, seed) for seed in range(40)]
    assert abs(z_score([event.p_unbiased for event in events], member.p)) < 3.5


def corner_of(seed, d, k):
    """Return k random planes in d inputs, which all bound the nearest point within them."""
    rng = generator(seed)
    normals = np.linalg.qr(rng.normal(size=(d, k)))[0].T + 0.1 * rng.normal(size=(k, d)) / d**0.5
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    point = rng.uniform(1, 2, k) @ normals
    return Way(point, normals, normals @ point, np.full(k, np.inf), 0), rng


@given(st.integers(0, 10_000), st.integers(4, 40), st.integers(1, 4), st.booleans())
def test_a_descent_finds_the_corner_of_any_planes_with_or_without_a_slope(seed, d, k, flat):
    way, rng = corner_of(seed, d, k)
    units = 10 ** rng.uniform(-3, 3, k)

    def excess(z):
        least = ((z @ way.normals.T - way.near) * units).min(axis=1, keepdims=True)
        return np.sign(least) if flat else least

    found = drive(excess, descend(Margin(0), way.draw(1, rng)[0] + way.point / 2))
    assert excess(found.point[None]) > 0 and found.beta == pytest.approx(way.beta, abs=0.03)


@given(st.integers(0, 10_000), st.integers(3, 12), st.integers(1, 3))
@pytest.mark.statistical
def test_every_part_of_a_proposal_has_the_density_of_its_draws(seed, d, k):
    """Under a mixture with the prior, the mean of prior / mixture is 1 only if that is so."""
    way, rng = corner_of(seed, d, k)
    walled = Way(way.point, way.normals, way.near, way.near + rng.uniform(0.01, 2, k), 0)
    squeezed = Ellipsoid(way.point / 3, way.frame[0], rng.uniform(0.3, 2, k), rng.uniform(0.7, 1.4))
    for part in *around([way, walled], 1).parts, *safeguards(d, 5).parts, squeezed:
        mixture = Proposal.of([part, Ellipsoid.ball(np.zeros(d))], [1, 1])
        weights = np.exp(-mixture.log_gain(mixture.draw(3000, -700, rng)))
        assert abs(weights.mean() - 1) <= 5.5 * stats.sem(weights) + 1e-9


@pytest.mark.statistical
def test_a_fit_keeps_the_few_directions_that_stand_out_among_many():
    z = generator(0).normal(size=(600, 100))
    z[:, 0] = 4 + 0.2 * z[:, 0]
    z[:, 1] *= 3
    fit = fit_ellipsoid(z, np.full(600, 1 / 600), 600, z[:0])
    assert len(fit.axes) <= 4 and fit.rest == pytest.approx(1, abs=0.03)
    assert fit.widths.min() < 0.3 and fit.widths.max() == pytest.approx(3, rel=0.15)
    assert fit.mean[0] == pytest.approx(4, abs=0.1)
