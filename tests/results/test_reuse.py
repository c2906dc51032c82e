"""New answers from a finished run: reweighting, tension, limits, labels and single modes."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.fits import log_gaussian
from tests.cases import BOWL, BOX, NORMAL, WALK, assert_close, bowl, fit_bowl, z_score
from unbiasedns.diagnostics.density import without_holes


@pytest.fixture(scope="module")
def old():
    return fit_bowl(prior={"a": BOX[0], "fixed": 0.0, "b": BOX[0]})


@pytest.mark.statistical
def test_reweighting_has_an_honest_error_for_new_data_and_for_a_new_prior():
    scores = []
    for seed in range(20):
        result = fit_bowl(prior=[stats.norm(0, 2)] * 2, seed=seed)
        data = result.reweight(lambda x: bowl(x - 0.7), vectorized=True)
        prior = result.reweight(prior=[stats.norm(1, 1), stats.norm(0, 3)])
        truths = np.log(1 / 9) - 0.49 / 1.8, -0.25 - np.log(20) / 2
        scores += [(r.logz - t) / r.logz_err for r, t in zip((data, prior), truths, strict=True)]
        assert not data.warnings and not prior.warnings
    assert abs(z_score(scores, 0)) < 4 and 0.55 < np.std(scores) < 1.5


@pytest.mark.statistical
@pytest.mark.parametrize("width", [1.0, 0.2, 0.02])
def test_no_shift_is_far_wrong_in_silence(width):
    result, warned = fit_bowl(prior=[stats.uniform(-30, 60)] * 6), []
    for shift in np.arange(0, 24, 0.75):
        new = result.reweight(lambda x, s=shift: log_gaussian(x[:, :1], s, width), vectorized=True)
        truth = 3 * np.log(2 * np.pi / 3600) + stats.norm.logpdf(shift, 0, np.hypot(1, width))
        warned.append(any("start=" in text for text in new.warnings))
        assert warned[-1] or abs(new.logz - truth) < 5 * new.logz_err
    assert warned[-1] and not warned[0] * (width > 0.1)


@pytest.mark.statistical
def test_a_loaded_result_is_reweighted_into_a_whole_result(old):
    old.save("old.h5")
    prior = {"b": stats.uniform(0, 5), "a": BOX[0], "fixed": 0.0}
    uns.load("old.h5").reweight(lambda x: -(x[0] ** 2) / 2, prior=prior).save("new.h5")
    new = uns.load("new.h5")
    assert_close(new.logz, new.logz_err, BOWL - np.log(2) / 2, 0.04)
    assert 500 < new.ess < old.ess and not new.warnings and "new weights" in str(new)
    assert new.limits() == {"b": (None, pytest.approx(1.96, abs=0.2))}
    assert new.plot().shape == (2, 2) and new.to_arviz().posterior["b"].min() >= 0
    for exported in new.to_anesthetic()["a"].std(), new.to_getdist().std("a"):
        assert exported == pytest.approx(0.5**0.5, abs=0.06)
    pyplot.close("all")


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, WALK], ids=["draws", "nested"])
def test_a_transform_gives_its_density_until_it_is_saved(options):
    result = fit_bowl(prior=lambda u: 10 * u - 5, ndim=2, **options)
    new = result.reweight(prior=NORMAL * 2)
    assert_close(new.logz, new.logz_err, -np.log(2), 0.1)
    result.save("run.h5")
    with pytest.raises(ValueError, match="as log_factor"):
        uns.load("run.h5").reweight(prior=NORMAL * 2)


@pytest.mark.statistical
def test_what_the_old_points_cannot_know_is_warned_of_or_refused(old):
    wider = old.reweight(prior={"a": stats.uniform(-10, 20), "fixed": 0.0, "b": BOX[0]})
    assert wider.logz == pytest.approx(old.logz - np.log(2))
    assert "beyond the bounds of the old one, in a," in wider.warnings[0]
    for arguments, message in (
        ({}, "give reweight"),
        ({"prior": {"a": BOX[0]}}, "must be for all of"),
        ({"prior": dict.fromkeys(["a", "fixed", "b"], BOX[0])}, "fixed is fixed in one"),
        ({"log_factor": lambda x: -np.inf}, "zero at every old point"),
        ({"log_factor": lambda x: np.nan}, "log_factor returned NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            old.reweight(**arguments)


def three_runs(one, other, prior):
    return [fit_bowl(f, prior, i) for i, f in enumerate((one, other, lambda x: one(x) + other(x)))]


@pytest.mark.statistical
@pytest.mark.parametrize("gap", [0.5, 4.0])
def test_tension_between_gaussians(gap):
    runs = three_runs(bowl, lambda x: bowl(x - [gap, 0, 0]), [stats.uniform(-10, 20)] * 3)
    found, squared = uns.tension(*runs), gap**2 / 2
    truths = {
        "log_r": 3 * np.log(20 / np.sqrt(4 * np.pi)) - squared / 2,
        "suspiciousness": (3 - squared) / 2,
        "dimensionality": 3,
        "p": stats.chi2.sf(squared, 3),
        "sigma": stats.norm.isf(stats.chi2.sf(squared, 3) / 2),
    }
    for name, truth in truths.items():
        assert_close(getattr(found, name), getattr(found, f"{name}_err"), truth, 0.25)
    assert not found.warnings and "ln S" in str(found)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("other", "word"),
    [
        (lambda x: bowl((np.abs(x) - [2, 0]) / 0.3), "several modes"),
        (lambda x: bowl(x - [5, 0]), "cut off by the prior in x0"),
        (lambda x: bowl(x - np.outer(x[:, 0] ** 2 - 1, [0, 1])), "curved or skewed"),
    ],
)
def test_tension_says_where_sigma_does_not_apply(other, word):
    assert any(word in text for text in uns.tension(*three_runs(bowl, other, BOX)).warnings)


@pytest.mark.statistical
def test_limits_are_for_parameters_with_one_open_side():
    prior = {
        "amplitude": stats.loguniform(1e-9, 1e3),
        "seen": stats.loguniform(1e-9, 1e3),
        "rate": stats.uniform(0, 100),
        "mass": stats.norm(0, 5),
        "free": stats.uniform(),
        "far": stats.norm(),
    }

    def loglike(x):
        scaled = x[:, [0, 1, 2, 5]] - [0, 10, 0, 4]
        return bowl(scaled / [1, 1, 1, 0.1]) - np.logaddexp(0, -20 * x[:, 3])

    result = fit_bowl(loglike, prior)
    limits = result.limits()
    assert limits.keys() == {"amplitude", "rate", "mass"} and limits["amplitude"][0] is None
    assert limits["rate"] == (None, pytest.approx(1.96, abs=0.15))
    assert limits["mass"] == (pytest.approx(5 * stats.norm.ppf(0.525), abs=0.12), None)
    assert f"rate       < {limits['rate'][1]:.1f} (95 % limit)" in result.summary()
    assert rf"rate & $< {limits['rate'][1]:.1f}$ (95\,\%)" in result.to_latex()


@pytest.mark.statistical
def test_swapped_labels_are_put_in_order_and_each_mode_is_listed_once():
    def loglike(x):
        lines = x[:, 1:].reshape(-1, 2, 2)
        lines = np.take_along_axis(lines, lines[..., :1].argsort(axis=1), axis=1).reshape(-1, 4)
        each = [log_gaussian(lines, [1, 2, top, 1], 0.05) for top in (3, 4)]
        return np.logaddexp(each[0] + np.log(3), each[1]), {
            "sum": x[:, 1] + x[:, 3],
            "own": x[:, 1],
        }

    place, height = stats.uniform(0, 5), stats.uniform(0, 3)
    result = fit_bowl(loglike, {"c": 1.0, "P1": place, "K1": height, "P2": place, "K2": height})
    result.save("run.h5")
    ordered = uns.load("run.h5").relabelled()
    first, second = sorted(["P1", "P2"], key=lambda name: ordered.intervals()[name][1])
    assert ordered.logz == result.logz and len(result.modes()) == 4
    assert ordered.intervals()[first] == pytest.approx((0.95, 1, 1.05), abs=0.01)
    assert np.isfinite(ordered.blobs["sum"]).all()
    assert ordered.intervals()["own"] == pytest.approx(
        ordered.intervals()["P1"], abs=1 if first == "P2" else 0.01
    )
    assert "2 separate modes" in str(result) and "have been put in the order" in str(result)
    assert result.to_latex() == ordered.to_latex()
    light = ordered.modes()[1]
    assert_close(light.result.logz, light.result.logz_err, np.log(2 / 225), 0.06)
    assert light.result.logz == pytest.approx(light.logz)
    assert light.result.intervals()[second] == pytest.approx((3.95, 4, 4.05), abs=0.015)


@pytest.mark.statistical
def test_a_plot_says_when_it_should_not_be_trusted(old):
    doubtful = old.reweight(lambda x: bowl(x[:, :1] - 9), vectorized=True)
    texts = [result.plot()[0, 0].figure.get_suptitle() for result in (old, doubtful)]
    assert not texts[0] and "effective samples" in texts[1] and "warnings" in texts[1]
    pyplot.close("all")


def test_a_shallow_hollow_is_filled_and_the_inside_of_a_ring_is_not():
    heights = np.pad(np.ones((9, 9)), 1)
    heights[3, 3], heights[7, 7] = 0.8, 0.1
    assert np.argwhere(without_holes(heights, np.array([0.9]))[1:-1, 1:-1] < 0.9).tolist() == [
        [6, 6]
    ]


@pytest.mark.statistical
def test_progress_tells_what_is_known_so_far(monkeypatch, capsys):
    monkeypatch.setattr("unbiasedns.runtime.progress.LOG_INTERVAL", 0)
    fit_bowl(progress=True, precision=0.005)
    lines = capsys.readouterr().err.splitlines()
    assert any("exploring" in line and "ln Z so far" in line for line in lines)
    assert any("searching, 1 mode" in line for line in lines)
    words = "drawing, ln Z = -2.7", "± 0.0", "ESS", "ETA"
    assert any(all(word in line for word in words) for line in lines)


@pytest.mark.statistical
def test_a_mode_near_a_bound_makes_no_limit():
    def loglike(x):
        return np.logaddexp(bowl((x - 0.02) / 0.005), bowl((x - 0.6) / 0.01))

    assert not fit_bowl(loglike, [stats.uniform()]).limits()


@pytest.mark.statistical
def test_data_that_pull_on_a_normal_prior_make_no_limit():
    assert not fit_bowl(lambda x: bowl((x - 1.2) / 0.6), [stats.norm()], ess=10_000).limits()
