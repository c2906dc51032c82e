"""Plateaus, forbidden regions, extreme scales and odd return values, at the default settings."""

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.posteriors import SUITE, box, log_normal
from tests.cases import BOX, QUIET, assert_close, fit_bowl

pytestmark = pytest.mark.filterwarnings("error")
UNIT = stats.uniform()


def floored(floor):
    return lambda x: np.where(
        x[:, 0] < 0.8, floor, log_normal(x, np.array([0.9, 0.5]), 0.02).sum(axis=1)
    )


def ridge(x):
    return log_normal(x[:, 0] - 2 * x[:, 1] + 0.3, 0, 1e-7) + log_normal(x[:, 0], 0.4, 0.05)


CASES = {
    "disc": (
        lambda x: np.log(1 + 9 * ((x**2).sum(axis=1) < 1)),
        [stats.uniform(-3, 6)] * 2,
        1 + np.pi / 4,
    ),
    **{f"floor {floor}": (floored(floor), [UNIT] * 2, 1) for floor in (-1e100, -1e300, -1.797e308)},
    "sliver": (lambda x: np.where(x[:, 0] < 1e-4, 0, -np.inf), [UNIT] * 2, 1e-4),
    "half": (lambda x: np.where(x[:, 0] < 0.5, 0, -np.inf), [UNIT] * 2, 0.5),
    "steps": (
        lambda x: np.floor(-np.log10(x[:, 0])).clip(0, 5) * 2.0,
        [UNIT] * 2,
        sum(0.9 * (np.e**2 / 10) ** k for k in range(5)) + (np.e**2 / 10) ** 5,
    ),
    "corner": (lambda x: log_normal(x, 0, 0.01).sum(axis=1), [UNIT] * 3, 1 / 8),
    "upper corner": (lambda x: log_normal(x, 1, 1e-10).sum(axis=1), [UNIT] * 3, 1 / 8),
    "needle": (lambda x: log_normal(x[:, 0], 0.5, 1e-9), [UNIT], 1),
    "ridge": (ridge, [UNIT] * 2, 0.5),
    "ridge among idle parameters": (ridge, [UNIT] * 6, 0.5),
    "two ridges": (lambda x: ridge(x) + ridge(x[:, 2:]), [UNIT] * 4, 0.25),
    "discrete": (
        lambda x: stats.poisson.logpmf(x[:, 0], 3) + log_normal(x[:, 1], 0, 1),
        [stats.randint(0, 10), stats.uniform(-5, 10)],
        0.0099890,
    ),
}


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"termination": "shifted"}], ids=["default", "walk"])
@pytest.mark.parametrize("name", CASES)
def test_an_awkward_likelihood(name, options):
    loglike, prior, z = CASES[name]
    result = fit_bowl(loglike, prior, **options)
    # An error grows as the root of the information, which is 67 nats in the upper corner.
    largest = (0.7 if name == "upper corner" else 0.35) if options else 0.025
    assert_close(result.logz, result.logz_err, np.log(z), largest)
    assert not result.warnings
    assert np.isfinite(result.samples_equal()).all() and "ln Z" in result.summary()


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0.02},
        {"ties": "nonstrict"},
        {"ties": "poisson"},
        {"method": "classic", "n_live": 100},
        {"method": "split"},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["disc", "half", "floor -1.797e+308", "steps"])
def test_plateaus_at_other_settings(name, options):
    loglike, prior, z = CASES[name]
    result = fit_bowl(loglike, prior, **options)
    assert_close(result.logz, result.logz_err, np.log(z), 0.7)


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"budget": 1_000_000}, {"precision": 0.01}])
def test_a_constant_is_returned_promptly(options):
    result = fit_bowl(lambda x: np.full(len(x), -3.5), **options)
    assert result.logz == pytest.approx(-3.5, abs=1e-12) and result.logz_err < 1e-12
    assert result.ncall < 40_000
    assert len(result.warnings) == 1 and "No structure was seen" in result.warnings[0]


def simplex(d, penalty, sigma=0.01):
    def loglike(x):
        return np.where(x.sum(axis=1) < 1, -0.5 * (((x - 0.5 / d) / sigma) ** 2).sum(1), penalty)

    return loglike, [UNIT] * d, d * np.log(sigma * np.sqrt(2 * np.pi))


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "case", [(6, -100), (6, -100, 0.001), (3, -50, 0.001), (7, -1e6), (7, -1e100)], ids=str
)
def test_what_lies_above_a_finite_penalty_is_found(case, seed):
    loglike, prior, logz = simplex(*case)
    result = fit_bowl(loglike, prior, seed)
    assert_close(result.logz, result.logz_err, logz, 0.5)
    assert result.ncall < 3_000_000 and not result.warnings


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{"termination": "shifted"}, {"method": "split"}])
def test_a_penalty_keeps_its_share_of_the_evidence(options):
    loglike, prior, logz = simplex(3, -11)
    result = fit_bowl(loglike, prior, **options)
    assert_close(result.logz, result.logz_err, np.logaddexp(logz, np.log(5 / 6) - 11), 0.15)
    assert (np.diff(result.record.value) >= 0).all() and -11 in result.logl


@pytest.mark.statistical
def test_a_flat_top_is_no_penalty():
    result = fit_bowl(lambda x: np.minimum(-0.5 * (x**2).sum(axis=1), -1))
    assert_close(result.logz, result.logz_err, np.log(4 * np.pi / np.e / 100), 0.1)
    assert result.ncall < 150_000 and not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_region_too_small_to_be_found_gets_a_prompt_error(seed):
    loglike, prior, _ = simplex(10, -1e100)
    with pytest.raises(uns.ModelError, match=r"stand-in for -inf, at all.* 1,00\d,\d{3} points"):
        fit_bowl(loglike, prior, seed)


@pytest.mark.statistical
@pytest.mark.parametrize("shift", [-1e9, 1e9])
def test_a_huge_offset(shift, gauss3):
    problem = SUITE["gauss3"]
    result = uns.evidence(
        lambda x: problem.loglike(x) + shift, problem.transform, 3, seed=0, **QUIET
    )
    assert_close(result.logz - shift, result.logz_err, problem.logz, 0.15)
    assert result.information == pytest.approx(gauss3.information, abs=0.5)


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"precision": 0.01}])
def test_a_mode_on_a_periodic_seam(options):
    prior = {"phi": stats.uniform(0, 2 * np.pi)}
    result = fit_bowl(
        lambda x: stats.vonmises.logpdf(x[:, 0], 100), prior, periodic=["phi"], **options
    )
    assert_close(result.logz, result.logz_err, -np.log(2 * np.pi), 0.1)
    assert len(result.modes()) == 1
    assert 0.4 < np.mean(result.samples_equal() < np.pi) < 0.6


def overwriting(u):
    u *= 10
    u -= 5
    return u


def scribbling(x):
    value = steps(x)
    x[:] = 0
    return value


def steps(x):
    return -float(int(x @ x))


def into_buffer(x, buffer=np.zeros(1)):  # noqa: B008
    buffer[0] = steps(x)
    return buffer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loglike", "transform"),
    [
        (steps, overwriting),
        (steps, lambda u: list(overwriting(u))),
        (scribbling, box(-5, 5)),
        (into_buffer, box(-5, 5)),
        (lambda x: np.array(steps(x)), box(-5, 5)),
        (lambda x: int(steps(x)), box(-5, 5)),
    ],
)
def test_untidy_functions_give_the_same_run_as_clean_ones(loglike, transform):
    clean, untidy = (
        uns.evidence(f, t, len(BOX), seed=0, n_live=100, progress=False)
        for f, t in ((steps, box(-5, 5)), (loglike, transform))
    )
    assert untidy.logz == clean.logz
    np.testing.assert_array_equal(untidy.samples, clean.samples)
