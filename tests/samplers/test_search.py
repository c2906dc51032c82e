"""The default run on fits with many modes, and each part of the search by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from benchmarks.problems import fits
from benchmarks.problems.families import film
from benchmarks.studies.injections import Injection
from tests.cases import BOX, QUIET, WALK, assert_close, bowl, context_of, fit_bowl, solve
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.modes import neighbours, search
from unbiasedns.samplers.modes.agreement import CLOSE, FEWEST, MANY_ALIASES, Agreement
from unbiasedns.samplers.modes.climbing import Futility, climb
from unbiasedns.samplers.modes.evolution import evolve
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.modes.ridges import lift
from unbiasedns.samplers.modes.scan import scan
from unbiasedns.samplers.modes.symmetries import find_symmetry
from unbiasedns.samplers.optimise import restarts
from unbiasedns.samplers.optimise.ascent import Optima
from unbiasedns.samplers.optimise.asking import Optimiser, drive, together
from unbiasedns.samplers.optimise.laplace import gaussian_at, laplace
from unbiasedns.samplers.optimise.maximising import maximise
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "name",
    ["unequal_modes", "small_mode"]
    + [
        pytest.param(name, marks=pytest.mark.long)
        for name in ("lines", "aliases", "decays", "student")
    ],
)
def test_a_hard_fit(name):
    problem = getattr(fits, name)()
    result = solve(problem)
    assert_close(result.logz, np.hypot(result.logz_err, problem.slack), problem.logz, 0.03)
    assert not result.warnings
    if name == "unequal_modes":
        weights = [mode.weight for mode in result.modes()]
        assert weights == pytest.approx([0.4, 0.3, 0.2, 0.1], abs=4 * 0.5 / np.sqrt(result.ess))
    if name == "lines":
        assert "24 copies of each mode" in result.summary()


def apart(x):
    """Two modes, so far apart that no point near one says anything of the other."""
    return np.logaddexp(fits.log_gaussian(x, -2, 0.01), fits.log_gaussian(x, 2, 0.01))


ONE_OF_THEM = 2 + 0.01 * generator(0).standard_normal((200, 6))


@pytest.mark.statistical
@pytest.mark.parametrize(("starts", "modes"), [(0, 1), (40, 2), (None, 2)])
def test_it_is_the_search_that_finds_a_second_mode(starts, modes):
    result = fit_bowl(apart, BOX * 3, start=ONE_OF_THEM, search=starts)
    assert_close(result.logz, result.logz_err, np.log(modes / 1e6), 0.02)
    words = {0: "No search was made", 40: "Search: 40 starts", None: "starts from the prior"}
    assert words[starts] in result.summary()


@pytest.mark.statistical
def test_a_nested_run_is_told_of_a_mode_that_its_exploration_missed():
    def loglike(x):
        narrow = fits.log_gaussian(x[:, :1], 4, 0.002) + fits.log_gaussian(x[:, 1:], 0, 0.2)
        return np.logaddexp(fits.log_gaussian(x, 0, 0.2), narrow + 2)

    result = fit_bowl(loglike, BOX * 3, **WALK)
    assert_close(result.logz, result.logz_err, np.log((1 + np.e**2) / 1e6), 0.3)


@pytest.mark.statistical
def test_a_nested_run_is_told_of_modes_that_lead_to_each_other():
    result = solve(fits.unequal_modes(), **WALK)
    assert [mode.weight for mode in result.modes()] == pytest.approx([0.4, 0.3, 0.2, 0.1], abs=0.08)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_the_shares_of_a_model_index_scatter_about_as_the_ess_says():
    """In the typical run, that is. Over 60 seeds the ratio has a median of 1.2 and a long tail: one
    run in twenty has over 2.8, where the proposal is thin on a part of a rare model's interval.

    A rare model that was 0.02 low in every run would give over 3.
    """
    problem, truth = fits.model_index()
    scores = []
    for seed in range(5):
        result = solve(problem, seed)
        found = np.bincount(result.samples[:, 0].astype(int), np.exp(result.log_weights), 5)
        scores.append(((found - truth) / np.sqrt(truth * (1 - truth) / result.ess))[truth > 0.005])
    assert np.median(np.sqrt(np.mean(np.square(scores), axis=1))) < 2.3


@pytest.mark.statistical
def test_two_optima_that_are_each_half_right_lead_to_the_mode():
    """Either half has a broad decoy and a peak far too narrow for redrawn coordinates to hit."""

    def half(x):
        return np.maximum(bowl((x + 2) / 0.5), 60 + bowl((x - 2) / 0.05))

    surface = surface_of(
        lambda x: 2 * half(x[:, :5]) + half(x[:, 5:]), [stats.uniform(-5, 10)] * 10
    )
    modes, first = Modes(), np.arange(10) < 5
    for right in first, ~first:
        climb(surface, modes, cube.fold(np.where(right, 0.7, 0.3))[None])
    assert len(modes.found) == 1 and len(modes.donors) == 1
    while search.goes_on(surface.context, modes):
        modes = search.next_wave(surface.context, modes, None)
    assert max(modes.heights) == pytest.approx(180, abs=1)


@pytest.mark.statistical
def test_evolution_steps_over_the_ripples_that_stop_an_optimiser():
    surface = surface_of(lambda x: bowl(10 * x) + 60 * np.cos(20 * x).sum(axis=1), BOX)

    def reached(state):
        axes = np.tile(np.eye(2) / 1000, (len(state), 1, 1))
        return np.median(drive(surface, maximise(surface, surface.enter(state), axes, 0.1)).height)

    assert reached(cube.draw((40, 2), surface.context.rng)) < 0
    assert reached(evolve(surface, 40)) > 100


@pytest.mark.statistical
def test_stalled_optimisations_are_lifted_up_a_rippled_ridge():
    def loglike(x):
        along, across = x @ [600, 800], x @ [800, -600]
        return -2.5 * np.log1p(along**2 / 4) - (across - 2.5 * np.sin(along)) ** 2 / 2

    surface = surface_of(loglike, BOX)
    ends = climb(surface, Modes(), cube.draw((30, 2), surface.context.rng)).optima
    heights = surface(ends.y)
    assert np.median(heights) < -20
    assert np.median(surface(lift(surface, ends.y, heights))) > -3


def test_lifting_true_tops_is_given_up_at_once():
    surface = surface_of(lambda x: 50 * np.cos(2 * np.pi * x).sum(axis=1), BOX)
    tops = generator(0).integers(1, 10, (10, 2)) / 10
    assert not len(lift(surface, tops, np.full(10, 100.0)))
    assert 0 < surface.context.calls.ncall < 300


def two_tones(seed):
    """A loud and a faint sinusoid on 60 nights: a frequency, a phase and an amplitude for each."""
    rng = generator(seed)
    day, truth = (
        rng.uniform(-50, 50, 60),
        np.array([[0.3, 0.2, 0.9, rng.uniform(0.5, 1), 0.7, 0.2]]),
    )

    def signal(x):
        tones = x.reshape(len(x), 2, 3, 1)
        turns = 3 * tones[:, :, 0] * day + tones[:, :, 1]
        return (10 * tones[:, :, 2] * np.sin(2 * np.pi * turns)).sum(axis=1)

    data = signal(truth) + rng.normal(size=60)
    return surface_of(lambda x: bowl(signal(x) - data), [stats.uniform()] * 6), truth[0]


@pytest.mark.statistical
@pytest.mark.parametrize("seed", range(5))
def test_a_scan_finds_the_faint_period_with_a_phase_that_it_was_not_told_of(seed):
    surface, truth = two_tones(seed)
    wrong = np.where(np.arange(6) // 3 == 0, truth, [0, 0, 0, 0.1, 0.2, 0.05])
    peaks, ripples = scan(surface, cube.fold(wrong), np.inf)
    found = cube.unfold(peaks)
    best = found[np.abs(found[:, 3] - truth[3]).argmin()]
    assert best[3:5] == pytest.approx(truth[3:5], abs=0.15) and abs(best[3] - truth[3]) < 0.002
    assert 50 < ripples < 500  # the nights span 300 cycles of the highest frequency


def test_a_smooth_likelihood_is_not_scanned():
    surface = surface_of(lambda x: bowl(20 * x), BOX * 2)
    peaks, ripples = scan(surface, cube.fold(np.full(4, 0.5)), np.inf)
    assert (len(peaks), ripples) == (0, 0) and surface.context.calls.ncall < 100


def surface_of(loglike, prior):
    context = context_of(loglike, prior)
    return Surface(context, context.estimand.log_f)


@given(st.integers(0, 1000), st.integers(1, 8))
@pytest.mark.statistical
def test_an_optimisation_finds_the_mean_and_covariance_of_a_gaussian(seed, d):
    rng = generator(seed)
    design, y = rng.normal(size=(d, d)) * 10 ** rng.uniform(0, 2, d), rng.normal(size=d)
    surface = surface_of(lambda x: bowl(x @ design - y), [stats.norm()] * d)
    precision = design @ design.T + np.eye(d)
    top = drive(surface, maximise(surface, rng.normal(size=(1, d)), np.eye(d)[None] / 3, 1e-4))
    factor = drive(surface, laplace(surface, top.y[0], top.height[0], top.axes[0])).axes
    again = drive(surface, maximise(surface, top.y, factor[None], 1e-4))
    offsets = np.vstack([top.y, again.y]) - np.linalg.solve(precision, design @ y)
    # With poor axes, one in several hundred stalls on a thin ridge, up to half a nat below the top.
    assert (np.einsum("ni,ij,nj->n", offsets, precision, offsets) < [3, 1e-3]).all()
    np.testing.assert_allclose(factor @ precision @ factor.T, np.eye(d), atol=0.01)


@pytest.mark.parametrize(
    "blocks", [[[0, 1], [2, 3]], [[1, 4], [2, 5], [3, 6]], [[1, 2], [4, 5]]], ids=str
)
@pytest.mark.statistical
def test_swapped_labels_are_found_in_the_usual_orders(blocks):
    blocks, d = np.array(blocks), np.max(blocks) + 1
    prior = [stats.uniform(0, 10 + i) for i in range(d)]
    for k, columns in enumerate(blocks.T):
        for i in columns:
            prior[i] = stats.uniform(0, 5 + k)
    centres = 1.0 + np.arange(len(blocks))

    def loglike(x):
        return sum(bowl((x[:, blocks] - c) / 0.05).max(axis=1) for c in centres) + 0 * x[:, 0]

    u = generator(0).random((200, d))
    u[:, blocks] = (centres[:, None] + 0.05 * u[:, blocks]) / [5, 6]
    (group,) = find_symmetry(surface_of(loglike, prior), cube.fold(u)).switching.groups
    assert sorted(map(sorted, group.tolist())) == blocks.tolist()


@pytest.mark.slow
@pytest.mark.statistical
def test_labels_are_not_sorted_by_a_coordinate_in_which_they_overlap():
    """The amplitudes of two decays lie on a thin line, which takes less room when it is folded."""
    problem = fits.decays()
    rates, amplitudes = np.split(solve(problem).samples_equal(300), 2, axis=1)
    u = np.hstack([np.log(rates / 0.1) / np.log(100), stats.norm.cdf(amplitudes / 3)])
    surface = surface_of(problem.loglike, [stats.loguniform(0.1, 10)] * 2 + [stats.norm(0, 3)] * 2)
    (group,) = find_symmetry(surface, cube.fold(u)).switching.groups
    assert sorted(group[:, 0]) == [0, 1]


@pytest.mark.statistical
def test_copies_of_a_few_points_do_not_pass_for_a_plane():
    state = cube.from_normal(np.tile(generator(0).normal(size=(15, 20)), (60, 1)))
    axes = surface_of(bowl, [stats.norm()] * 20).axes_of(state)
    assert np.linalg.svd(axes)[1].min() > 0.3


def test_a_step_from_one_tail_of_the_prior_does_not_land_far_out_in_the_other():
    surface = surface_of(bowl, [stats.norm()] * 2)
    assert surface.stepped(np.array([7.0, 7.0]), np.array([-99.0, 99.0])).tolist() == [-8, 9]


@pytest.mark.statistical
def test_a_sphere_has_no_labels_to_swap():
    sample = cube.from_normal(generator(0).normal(size=(200, 4)) / 2)
    assert not find_symmetry(surface_of(bowl, [stats.norm()] * 4), sample).switching.groups


def test_optimisers_that_are_driven_together_share_batches_and_end_where_they_would_alone():
    batches = []
    surface = surface_of(lambda x: batches.append(len(x)) or bowl(3 * x - 1), [stats.norm()] * 3)

    def climbs():
        return [
            maximise(surface, np.full((1, 3), s), np.eye(3)[None] / 3, 1e-4) for s in (-1.0, 2.0)
        ]

    by_hand = []
    for optimiser in map(Optimiser, climbs()):
        while question := optimiser.ask():
            optimiser.tell(surface(question.y))
        by_hand.append(optimiser.result.y)
    alone, batches[:] = list(batches), []
    tops = drive(surface, together(climbs()))
    np.testing.assert_allclose([top.y for top in tops], by_hand, atol=1e-6)
    assert sum(batches) == sum(alone) and len(batches) < 0.7 * len(alone)


def test_restarts_do_not_wait_for_the_last_of_the_first_optimisations(monkeypatch):
    """One start is high in a long valley. The others end at once on terraces, each of its own."""
    in_the_valley, began, afresh = [], [], restarts._afresh

    def loglike(x):
        terraced = x[:, 1] < -1
        in_the_valley.append(not terraced.all())
        valley = bowl(x[:, :1] - 1) + bowl(300 * (x[:, 1:] - x[:, :1] ** 2))
        return np.where(terraced, -1e7 + 100 * np.round(x[:, 0]), valley)

    def noted(surface, y, *others):
        began.append((len(in_the_valley), (y[:, 1] < 0).all()))
        return afresh(surface, y, *others)

    monkeypatch.setattr(restarts, "_afresh", noted)
    surface = surface_of(loglike, [stats.norm(0, 2), stats.norm(0, 2)])
    surface = replace(surface, prior_weight=0.0)
    y = np.array([[-1.0, 1], [-1, -2], [0, -2], [0.5, -2], [1, -2]])
    axes = np.tile(np.eye(2) / 100, (len(y), 1, 1))
    drive(surface, restarts.persistently(surface, y, axes, lambda y, *_: np.zeros(len(y), bool)))
    batch, only_terraces = began[0]
    assert only_terraces and in_the_valley[batch]


def test_an_optimisation_is_held_against_one_that_has_ended_far_higher():
    futile, y = Futility(surface_of(bowl, BOX), Modes(), None, False), np.full((1, 2), 0.5)
    low, high = np.array([-100.0]), np.zeros(1)
    assert [futile(y, height, height + 1)[0] for height in (low, high, low)] == [False, False, True]


def test_a_loosened_start_keeps_only_what_the_data_pin():
    widths = np.array([0.1, 1e-5, 0.1, 0.1, 1e-5])
    surface, modes = surface_of(bowl, [stats.uniform()] * 5), Modes()
    modes.add(surface, gaussian_at(surface, np.full(5, 0.5), np.diag(widths)), 0.0, True)
    sample = modes.sample(surface, 20)
    changed = neighbours.loosened(surface, modes, sample) != sample
    assert (changed == (widths > 0.01)).all()


def test_no_start_is_loosened_if_all_parameters_are_measured_alike():
    surface, modes = surface_of(bowl, [stats.uniform()] * 5), Modes()
    modes.add(surface, gaussian_at(surface, np.full(5, 0.5), np.eye(5) / 100), 0.0, True)
    assert not len(neighbours.loosened(surface, modes, modes.sample(surface, 20)))


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("as_transform", [False, True])
@pytest.mark.long
def test_every_value_of_a_discrete_parameter_is_tried(as_transform):
    centres = np.random.default_rng(0).uniform(0.2, 0.8, (30, 3))

    def loglike(x):
        return stats.norm.logpdf(x[:, 1:], centres[x[:, 0].astype(int)], 0.01).sum(axis=1)

    def transform(u):
        return np.column_stack([np.floor(30 * u[:, 0]), u[:, 1:]])

    prior = transform if as_transform else [stats.randint(0, 30)] + [stats.uniform()] * 3
    result = uns.evidence(loglike, prior, 4, seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, 0, 0.05)
    shares = np.bincount(result.samples[:, 0].astype(int), np.exp(result.log_weights), 30)
    assert shares.min() > 0.4 / 30


@pytest.mark.statistical
@pytest.mark.parametrize("less", [{"search_budget": 50}, {"search": 0}], ids=str)
def test_a_finished_run_that_is_given_more_search_makes_it(less):
    def loglike(x):
        broad, narrow = stats.norm.logpdf(x, 0.3, 0.03), stats.norm.logpdf(x, 0.7, 0.01)
        return np.logaddexp(broad.sum(axis=1), narrow.sum(axis=1))

    options = {"seed": 0, "checkpoint": "run.h5"} | QUIET
    first = uns.evidence(loglike, [stats.uniform()] * 8, **less, **options)
    result = uns.evidence(loglike, [stats.uniform()] * 8, **options)
    assert_close(result.logz, result.logz_err, np.log(2), 0.05)
    assert result.logz_unbiased == first.logz_unbiased and "search_budget" not in result.summary()


def film_and_fit(number, **options):
    problem = Injection(number, [film])
    return problem, problem.fit(0, **options)


@pytest.mark.slow
@pytest.mark.statistical
def test_a_rugged_landscape_is_searched_until_the_top_is_agreed():
    """This film's top is 680 above the next optimum, and one start in fifty reaches it."""
    problem, result = film_and_fit(165)
    assert result.logl.max() > problem.loglike(problem.truth)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("less", "code"),
    [
        ({"search_budget": 60_000}, "searches-disagree"),
        ({"search_budget": 1000}, "search-cut-short"),
        ({"search": 40}, "searches-disagree"),
    ],
    ids=str,
)
def test_a_rugged_landscape_whose_search_is_cut_short_is_warned_of(less, code):
    _, result = film_and_fit(159, precision=0.3, **less)
    assert code in [warning.code for warning in result.warnings]


def agreement_of(heights, top, calls=0):
    agreement, n = Agreement(), len(heights)
    agreement.add(Optima(np.zeros((n, 1)), np.array(heights, float), np.ones((n, 1, 1))))
    agreement.hold_against(top, top, calls)
    return agreement


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=30), st.floats(0, 1e3))
def test_the_ends_that_agree_are_those_near_the_top(ends, lead):
    top = max(ends) + lead
    near = sum(end >= top - CLOSE for end in ends)
    assert agreement_of([*ends, -np.inf], top).agreeing() == max(near, 1)


def test_the_more_places_searches_end_in_the_more_must_agree():
    def lacking(others):
        return agreement_of([0] * FEWEST + list(others), 0).lacking()

    assert lacking([]) == lacking([-50] * 40) == 0
    assert lacking(-10 * np.arange(1, 41)) > 10
    assert agreement_of([0, -10, -20, -30], 0).lacking() == 2


def test_aliases_that_a_scan_has_gone_through_call_for_no_more_agreement():
    agreement = agreement_of([0] * FEWEST + list(-10 * np.arange(1, 41)), 0)
    assert replace(agreement, aliases=MANY_ALIASES).lacking() == 0


def test_a_search_counts_once_however_often_it_is_taken_to_the_top():
    agreement = agreement_of([0, -50], 0)
    (end,) = agreement.ends
    agreement.advance(end, Optima(np.zeros((3, 1)), np.zeros(3), np.ones((3, 1, 1))))
    agreement.hold_against(0, 0, 0)
    assert agreement.agreeing() == 2 and not agreement.ends


def test_the_search_goes_on_for_longer_after_the_top_has_risen():
    agreement = agreement_of([0], 0)
    assert not agreement.may_go_on(600_000)
    agreement.hold_against(50, 50, 600_000)
    assert agreement.may_go_on(600_000)


def test_a_sample_that_is_too_small_does_not_vouch_for_few_modes():
    context, rng = context_of(bowl, BOX), generator(0)
    state = cube.fold(rng.choice([0.2, 0.5, 0.8], (600, 1)) + 0.01 * rng.normal(size=(600, 2)))
    sample = Weighted(state, np.zeros(600), np.full(600, 1 / 600), 600)
    assert Approximation(sample, 0.0).count_modes(context, Symmetry()) == 3
    assert Approximation(replace(sample, size=10), 0.0).count_modes(context, Symmetry()) > 3


def test_among_aliases_only_the_very_top_is_agreed_on():
    agreement = replace(agreement_of([0, -7, -8, -9, -200], 0), aliases=MANY_ALIASES)
    agreement.hold_against(0, -7, 0)
    assert agreement.agreeing() == 1 and agreement.lacking() > 0
