"""Old points are not used where they say nothing: by `reweight`, `merge`, `tension` or a resume.

The properties hold each answer against a direct run, over random priors. An answer may instead warn
or be refused; so there are also cases that must be answered.
"""

import contextlib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import unbiasedns as uns
from benchmarks.problems.fits import log_gaussian
from tests.cases import BOX, WALK, assert_close, bowl, fit_bowl
from tests.seeds import generator

SQUARE = [stats.uniform()] * 2
TILT = np.array([[1, 0.5], [0.5, 1]])


def tilted(u):
    return 0.3 * special.ndtri(u) @ TILT


def near(centre, width=0.1):
    return lambda x: log_gaussian(x, np.array(centre), width)


def warned(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.statistical
def test_a_transform_whose_parameters_all_depend_on_each_other_is_inverted():
    result = fit_bowl(near([0.1, 0.05]), tilted, ndim=2)
    same = result.reweight(prior=tilted, vectorized=True)
    assert same.logz == pytest.approx(result.logz, abs=1e-6) and not same.warnings
    plain = result.reweight(prior=[stats.norm(0, 0.12)] * 2)
    truth = stats.norm.logpdf([0.1, 0.05], 0, np.hypot(0.1, 0.12)).sum()
    assert_close(plain.logz, plain.logz_err, truth, 0.05)


@pytest.mark.parametrize(
    "transform",
    [np.sort, lambda u: np.abs(2 * u - 1), lambda u: np.floor(1000 * u) / 1000]
    + [lambda u: np.abs(special.ndtri(u) - 3.5) / 7, lambda u: u / u.sum(axis=-1, keepdims=True)],
    ids=["sorted", "folded", "rounded", "folded far out", "normalised"],
)
def test_a_transform_that_is_not_one_to_one_is_refused_as_either_prior(transform):
    result = fit_bowl(near([0.4, 0.6]), transform, ndim=2, precision=0.1)
    with pytest.raises(ValueError, match="old prior has no density"):
        result.reweight(prior=SQUARE)
    with pytest.raises(ValueError, match="new prior has no density"):
        fit_bowl(near([0.4, 0.6]), SQUARE).reweight(prior=transform, vectorized=True)


def test_priors_that_have_no_ratio_are_refused():
    result = fit_bowl(bowl, [stats.randint(-3, 4), stats.norm()])
    result.save("run.h5")
    for old in result, uns.load("run.h5"):
        with pytest.raises(ValueError, match="x0 is discrete in one prior"):
            old.reweight(prior=[stats.uniform(-3, 6), stats.norm()])
    with pytest.raises(ValueError, match="2 dimensions and the new one 1"):
        fit_bowl(near([0.4, 0.6]), SQUARE).reweight(prior={("x0", "x1"): stats.dirichlet([1, 1])})


def test_lifting_a_constraint_is_warned_of():
    def ordered(x):
        return np.where(x[:, 0] > x[:, 1], 0, -np.inf)

    result = fit_bowl(near([0.5, 0.5]), SQUARE, prior_factor=ordered)
    assert warned(result.reweight(prior=SQUARE), "the old one forbade")


@pytest.mark.parametrize("loaded", [False, True])
def test_a_prior_that_reaches_into_the_old_ones_far_tail_is_warned_of(loaded):
    result = fit_bowl(lambda x: np.logaddexp(near(0, 0.2)(x), near(8, 0.2)(x)), [stats.norm()])
    result.save("run.h5")
    result = uns.load("run.h5") if loaded else result
    assert warned(result.reweight(prior=[stats.uniform(-10, 20)]), "hardly allowed")
    assert not warned(result.reweight(prior=[stats.norm(0.2, 1.1)]), "never looked")


@pytest.mark.statistical
@pytest.mark.parametrize("depth", [15, 300])
def test_a_light_mode_that_new_weights_favour_is_warned_of(depth):
    second, width = [0.7, 0.6, 0.7], 0.1 if depth < 100 else 0.02

    def loglike(x):
        return np.logaddexp(near(0.3, 0.01)(x), near(second, 0.01)(x) - depth)

    fit_bowl(loglike, [stats.uniform()] * 3).save("run.h5")
    result = uns.load("run.h5")
    assert warned(result.reweight(near(second, width), vectorized=True), "too light")
    assert warned(result.reweight(prior=[stats.norm(c, width) for c in second]), "too light")
    assert not result.reweight(near(0.3, width), vectorized=True).warnings


@pytest.fixture(scope="module")
def pair():
    return fit_bowl(seed=1), fit_bowl(seed=2)


def test_runs_are_merged_only_if_they_were_reweighted_alike(pair):
    one, other = (r.reweight(near([0.3, 0], 2), vectorized=True) for r in pair)
    assert uns.merge(one, other).ess > one.ess
    for unlike in (
        pair[1].reweight(near([0.301, 0], 2), vectorized=True),
        pair[1].reweight(near([0.3, 0], 2), prior=[stats.uniform(-4, 8)] * 2, vectorized=True),
        pair[1],
    ):
        with pytest.raises(ValueError, match="same model"):
            uns.merge(one, unlike)
    boxes = (r.reweight(prior=lambda u, k=k: k * (2 * u - 1)) for k, r in enumerate(pair, 4))
    with pytest.raises(ValueError, match="its prior is another"):
        uns.merge(*boxes)


@pytest.mark.parametrize("options", [{}, WALK | {"n_live": 100}], ids=["draws", "nested"])
def test_a_run_is_not_merged_with_what_is_made_of_it(options):
    result = fit_bowl(**options)
    for made in (
        result.reweight(lambda x: 0.0),
        result.reweight(prior=BOX),
        result.modes()[0].result,
    ):
        with pytest.raises(ValueError, match="made of its points"):
            uns.merge(result, made)


def test_a_tension_needs_a_and_b_and_their_sum_under_one_prior(pair):
    a, other = pair[0], near([3.5, 0], 1)
    b, joint = fit_bowl(other), fit_bowl(lambda x: bowl(x) + other(x))
    assert uns.tension(a, b, a.reweight(other, vectorized=True)).sigma > 0
    for runs in (joint, a, b), (a, joint, b), (a, a, joint):
        with pytest.raises(ValueError, match="not the sum"):
            uns.tension(*runs)
    with pytest.raises(ValueError, match="different priors on x1"):
        uns.tension(a, fit_bowl(other, [BOX[0], stats.uniform(-6, 12)]), joint)


@pytest.mark.statistical
def test_a_tension_is_checked_where_a_data_set_has_a_parameter_of_its_own():
    def own(x, shift=1):
        return bowl(x[:, :1] + x[:, -1:] - shift) + bowl(x[:, -1:] / 0.5)

    shared, both = {"m": BOX[0]}, {"m": BOX[0], "gain": BOX[0]}
    a, b = fit_bowl(bowl, shared), fit_bowl(own, both)
    found = uns.tension(a, b, fit_bowl(lambda x: bowl(x[:, :1]) + own(x), both))
    assert_close(found.suspiciousness, found.suspiciousness_err, (1 - 1 / 2.25) / 2, 0.1)
    assert not found.warnings
    with pytest.raises(ValueError, match="not the sum"):
        uns.tension(a, b, fit_bowl(lambda x: bowl(x[:, :1]) + own(x, 2), both))


def test_a_checkpoint_is_refused_for_another_derived_quantity_but_not_for_a_random_one():
    rng = generator(0)

    def fit(scale):
        def loglike(x):
            return bowl(x), {"simulated": rng.random(len(x)), "mass": scale * x[:, 0]}

        return fit_bowl(loglike, checkpoint="run.h5")

    first = fit(1)
    with pytest.raises(uns.CheckpointError, match="another derived quantity 'mass'"):
        fit(1000)
    assert fit(1 + 1e-9).logz == first.logz


def prior_of(kind, size):
    """Keywords for `evidence`, on two parameters that lie within about `size` of 0."""
    box, names = stats.uniform(-size, 2 * size), ("x0", "x1")
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    return {
        "box": {"prior": [box] * 2},
        "normal": {"prior": [stats.norm(0.2, size / 2), stats.t(4, 0, size / 2)]},
        "joint": {"prior": {names: stats.multivariate_normal([0, 0], TILT * size**2 / 4)}},
        "dependent": {"prior": {"x0": box, "x1": lambda p: stats.norm(p["x0"] / 2, size / 2)}},
        "ordered": {"prior": {names: uns.Ordered(box)}},
        "constrained": {
            "prior": [box] * 2,
            "prior_factor": lambda x: np.where(x.sum(axis=1) > -0.5, 0, -np.inf),
        },
        "discrete": {"prior": [stats.randint(-int(size), int(size) + 1), box]},
        "turned": {"prior": lambda u: size * (2 * u - 1) @ turn, "ndim": 2},
        "tilted": {"prior": lambda u: size * tilted(u), "ndim": 2},
        "sorted": {"prior": lambda u: size * (2 * np.sort(u) - 1), "ndim": 2},
    }[kind]


KINDS = [
    "box",
    "normal",
    "joint",
    "dependent",
    "ordered",
    "constrained",
    "discrete",
    "turned",
    "tilted",
    "sorted",
]
priors = st.tuples(st.sampled_from(KINDS), st.sampled_from([2.0, 3.0, 5.0]))
centres = st.tuples(*[st.sampled_from([-1.0, 0.0, 0.5, 1.5])] * 2)
few = settings(max_examples=14)


def likelihood(centre, swapping):
    return lambda x: near(centre, 0.25 if swapping else 0.5)(np.sort(x) if swapping else x)


def assert_agrees_or_warns(found, direct):
    if not (found.warnings or direct.warnings):
        assert abs(found.logz - direct.logz) < 5 * np.hypot(found.logz_err, direct.logz_err)
        means = [np.exp(r.log_weights) @ np.sort(r.samples) for r in (found, direct)]
        assert means[0] == pytest.approx(
            means[1], abs=4 * np.hypot(found.ess**-0.5, direct.ess**-0.5)
        )


@pytest.mark.slow
@pytest.mark.statistical
@settings(max_examples=30)
@given(priors, priors, centres, st.booleans(), st.booleans(), st.booleans())
@example(("box", 5.0), ("ordered", 5.0), (-1.0, 1.5), True, True, False)
def test_reweighting_agrees_with_a_direct_run(old, new, centre, swapping, relabel, more_data):
    loglike, data = likelihood(centre, swapping), near([0.5, 0], 1.5) if more_data else None
    result, new = fit_bowl(loglike, **prior_of(*old)), prior_of(*new)
    new.pop("prior_factor", None)
    result = result.relabelled() if relabel else result
    try:
        found = result.reweight(data, prior=new["prior"], vectorized=True)
    except ValueError as refusal:
        assert "new run" in str(refusal) or "relabelled" in str(refusal)
        return
    direct = fit_bowl(lambda x: loglike(x) + (data(x) if data else 0), seed=1, **new)
    assert_agrees_or_warns(found, direct)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("kind", [k for k in KINDS if k != "sorted"])
def test_narrowing_a_prior_of_any_kind_is_answered(kind):
    loglike, new = (
        likelihood((0.0, 0.5), False),
        prior_of(kind.replace("constrained", "ordered"), 2.0),
    )
    old = prior_of("discrete" if kind == "discrete" else "box", 20.0)
    found = fit_bowl(loglike, **old).reweight(prior=new["prior"], vectorized=True)
    direct = fit_bowl(loglike, seed=1, **new)
    assert not found.warnings and not direct.warnings
    assert_agrees_or_warns(found, direct)


@pytest.mark.slow
@pytest.mark.statistical
@few
@given(priors, st.none() | priors, centres, st.booleans(), st.sampled_from([0, 1, 2]))
def test_a_merge_agrees_with_a_direct_run_of_each_part(prior, other, centre, swapping, relabelled):
    loglike, both = likelihood(centre, swapping), [prior_of(*prior), prior_of(*other or prior)]
    runs = [fit_bowl(loglike, seed=seed, **each) for seed, each in enumerate(both)]
    parts = [run.relabelled() if i < relabelled else run for i, run in enumerate(runs)]
    alike = other in (None, prior) and relabelled != 1
    with contextlib.nullcontext() if alike else contextlib.suppress(ValueError):
        merged = uns.merge(*parts)
        assert not (alike and any("differ" in text for text in merged.warnings))
        for each in both:
            assert_agrees_or_warns(merged, fit_bowl(loglike, seed=2, **each))


@pytest.mark.slow
@pytest.mark.statistical
@few
@given(priors, st.none() | priors, centres, st.permutations(range(3)), st.booleans())
@example(("dependent", 3.0), None, (0.5, 0.0), [0, 1, 2], True)
def test_a_tension_agrees_with_direct_sums(prior, other, centre, order, reweighted):
    one, two = near([0, 0.3], 0.6), near(centre, 0.6)
    keywords = prior_of(*prior), prior_of(*other or prior)
    a, b = fit_bowl(one, **keywords[0]), fit_bowl(two, seed=1, **keywords[1])
    direct = fit_bowl(lambda x: one(x) + two(x), seed=2, **keywords[0])
    runs = a, b, a.reweight(two, vectorized=True) if reweighted else direct
    right = order[2] == 2 and other in (None, prior)
    with contextlib.nullcontext() if right else contextlib.suppress(ValueError):
        found = uns.tension(*(runs[i] for i in order))
        if right or not found.warnings:
            truth = direct.logz - a.logz - fit_bowl(two, seed=3, **keywords[0]).logz
            assert abs(found.log_r - truth) < 5 * np.hypot(found.log_r_err, 0.03)
