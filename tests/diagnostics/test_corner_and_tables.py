"""Corner plots, modes, intervals and tables."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.path import Path
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.fits import log_gaussian
from tests.cases import BOX, WALK, bowl, fit_bowl, run
from tests.seeds import generator
from unbiasedns.diagnostics.axes import LINE, wrapped
from unbiasedns.diagnostics.density import Grid, contour_levels, density, without_islands
from unbiasedns.diagnostics.numerals import with_interval

EPOCH = 2457123.4567


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def peaks_on_a_floor(x):
    """Twin peaks of 0.4 each, narrow in a wide prior, and a fifth of the mass spread over it."""
    peaks = [
        log_gaussian((x - c) / s, 0, 1) - np.log(np.prod(s))
        for c, s in (([20, 42], [0.4, 2]), ([42, 20], [2, 0.4]))
    ]
    return np.logaddexp(np.logaddexp(*peaks) + np.log(0.4), np.log(0.2 / 100**2))


@pytest.fixture(scope="module")
def twins():
    return fit_bowl(peaks_on_a_floor, dict.fromkeys(["p", "q"], stats.uniform(0, 100)))


@pytest.fixture(scope="module")
def transit():
    def loglike(x):
        return bowl((x[:, [0, 1, 3]] - [EPOCH, 0, 3e-9]) / [2e-4, 0.2, 1e-10]), {"r": 2 * x[:, 1]}

    prior = {
        "t0": stats.uniform(EPOCH - 1, 2),
        "b_%": stats.uniform(),
        "u": 0.4,
        "flux": stats.loguniform(1e-12, 1e-6),
    }
    return fit_bowl(loglike, prior)


def inner_contour(panel):
    rings = panel.collections[0].get_paths()[-1].to_polygons()
    return rings, lambda points: sum(Path(ring).contains_points(points) * 1 for ring in rings) % 2


@pytest.mark.statistical
def test_modes_on_a_floor_are_separate_and_listed(twins):
    weights, error = [mode.weight for mode in twins.modes()], 0.5 / np.sqrt(twins.ess)
    assert weights == pytest.approx([0.4, 0.4, 0.2], abs=4 * error + 0.01)  # peaks take some floor
    tilted = twins.reweight(lambda x: 0.5 * (x[:, 0] < x[:, 1]), vectorized=True)  # no labels swap
    assert "3 separate modes" in str(tilted) and str(tilted).count("  weight 0.") == 3


@pytest.mark.statistical
def test_a_contour_holds_its_mass_at_a_narrow_peak(twins):
    rings, inside = inner_contour(twins.plot()[1, 0])
    rng = generator(0)
    peak = rng.normal([20, 42], [0.4, 2], (8000, 2))
    truth = np.vstack([peak, peak[:, ::-1], rng.uniform(0, 100, (4000, 2))])
    assert inside(truth).mean() == pytest.approx(0.68, abs=0.03)
    assert len(rings) == 2 and all(np.ptp(ring, axis=0).min() < 2 for ring in rings)


@pytest.mark.statistical
def test_a_contour_holds_its_mass_at_a_bound_and_ticks_stay_apart(transit):
    axes = transit.plot(labels={"t0": "$t_0$"}, truths={"t0": EPOCH}, log="flux")
    rings, inside = inner_contour(axes[1, 0])
    truth = generator(0).normal(0, [2e-4, 0.2], (20_000, 2))
    assert inside(
        np.column_stack([EPOCH + truth[:, 0], np.abs(truth[:, 1])])
    ).mean() == pytest.approx(0.68, abs=0.03)
    assert np.vstack(rings)[:, 1].min() == 0
    assert axes.shape == (3, 3) and axes[2, 0].get_xlabel().startswith("$t_0$ − 2457123.45")
    assert axes[2, 2].get_xscale() == "log" and "2457123.456" in axes[0, 0].get_title()
    axes[0, 0].figure.canvas.draw()
    for panel in axes[1:, 0]:
        boxes = [label.get_window_extent() for label in panel.get_yticklabels()]
        assert len(boxes) > 1 and all(
            box.count_overlaps(boxes) == 1 and box.width < 60 for box in boxes
        )


def test_runs_are_overlaid_with_a_legend():
    axes = fit_bowl().plot(label="$5 fit", color="k")
    assert fit_bowl(lambda x: bowl(3 * (x - 4))).plot(axes=axes, label="other").shape == (2, 2)
    (legend,) = axes[0, 0].figure.legends
    assert [text.get_text() for text in legend.texts] == [r"\$5 fit", "other"]
    assert (
        len(axes[0, 0].lines) == 2
        and axes[1, 0].get_xlim()[0] < -3
        and axes[1, 0].get_xlim()[1] > 4.9
    )
    with pytest.raises(ValueError, match="truths has 'z'"):
        fit_bowl().plot(truths={"z": 1})


@pytest.mark.statistical
def test_intervals_the_best_point_and_a_table(transit):
    low, median, high = transit.intervals(0.9)["t0"]
    assert (low, median, high) == pytest.approx(
        EPOCH + np.array([-3.29e-4, 0, 3.29e-4]), abs=4e-5, rel=0
    )
    assert transit.intervals()["r"] == tuple(2 * end for end in transit.intervals()["b_%"])
    assert (
        transit.best["t0"] == transit.samples[transit.logl.argmax(), 0] and transit.best["u"] == 0.4
    )
    table = transit.to_latex(labels={"t0": "$t_0$"})
    assert (
        r"b\_\% & $< 0." in table and "$t_0$ & $2457123.456" in table and r"\times 10^{-9}" in table
    )
    assert "presses against a bound of the prior in b_% (at 0)." in " ".join(
        transit.summary().split()
    )


@given(st.floats(-1e12, 1e12), st.floats(1e-12, 1e9), st.floats(1, 30))
def test_an_interval_is_written_to_the_digits_of_its_width(median, down, ratio):
    down = max(down, abs(median) * 1e-12)
    text, _, power = with_interval(median - down, median, median + ratio * down).partition(")e")
    written = np.array(text.strip("(").split(), float) * 10.0 ** int(power or 0)
    assert np.abs(written - [median, ratio * down, -down]).max() <= 0.06 * down


@pytest.mark.statistical
def test_few_samples_are_noted_and_more_can_be_had():
    few = fit_bowl(n_live=40, **WALK)
    assert "effective samples are few" in few.summary()
    with pytest.warns(UserWarning, match="ess=5000"):
        few.samples_equal(5000)
    assert (
        fit_bowl(checkpoint="run.h5").ess < 20_000 <= fit_bowl(checkpoint="run.h5", ess=20_000).ess
    )


@pytest.mark.statistical
def test_ess_gives_the_scatter_of_the_posterior_mean():
    results = [fit_bowl(prior=BOX * 3, seed=seed, ess=20_000) for seed in range(8)]
    scores = [np.exp(r.log_weights) @ r.samples * np.sqrt(r.ess) for r in results]
    assert min(r.ess for r in results) >= 20_000
    assert np.std(scores) == pytest.approx(1, abs=3.5 / np.sqrt(2 * 48))


@pytest.mark.statistical
def test_pointwise_terms_serve_arviz():
    import arviz

    y = generator(0).normal(1, 1, 30)

    def model(scale):
        def loglike(x):
            terms = stats.norm.logpdf(y, x, scale)
            return terms.sum(axis=1), {"log_likelihood": terms}

        return fit_bowl(loglike, [stats.norm(0, 100)])

    right, wrong = model(1), model(3)
    assert list(right.intervals()) == ["x0"]
    left_out = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(30 / 29)).sum()
    loo = arviz.loo(right.to_arviz())
    assert getattr(loo, "elpd_loo", getattr(loo, "elpd", None)) == pytest.approx(left_out, abs=0.2)
    assert arviz.compare({"wrong": wrong.to_arviz(), "right": right.to_arviz()}).index[0] == "right"


def test_a_corner_plot_says_what_it_leaves_out_and_takes_truths_for_all():
    result = fit_bowl(bowl, [stats.norm(0, 2)] * 14, precision=0.2, search=0)
    with pytest.warns(UserWarning, match="the first 12 of 14") as caught:
        assert len(result.plot("trace")) == 12
    assert caught[0].filename == __file__
    axes = result.plot(parameters=result.names[:-3:-1], truths=np.arange(14) / 10)
    assert [panel.lines[-1].get_xdata()[0] for panel in axes.diagonal()] == [1.3, 1.2]


def test_long_names_stay_apart_and_on_the_page():
    names = [f"B1855+09_red_noise_log10_rho_{i}" for i in range(3)]
    axes = fit_bowl(bowl, dict.fromkeys(names, stats.norm(0, 2))).plot()
    figure = axes[0, 0].figure
    figure.canvas.draw()
    boxes = [panel.xaxis.label.get_window_extent() for panel in axes[-1]]
    assert not boxes[0].overlaps(boxes[1]) and not boxes[1].overlaps(boxes[2])
    assert axes[-1, -1].title.get_window_extent().x1 <= figure.bbox.x1


@given(st.text("ab_ $é", max_size=80))
def test_a_wrapped_name_keeps_its_characters(name):
    lines = wrapped(name).split("\n")
    assert "".join(lines) == name and max(map(len, lines)) <= LINE


@pytest.mark.parametrize(("draws", "patches"), [(1, 1), (40, 2)])
def test_a_far_patch_is_drawn_only_if_many_draws_carry_it(draws, patches):
    from scipy import ndimage

    rng = generator(0)
    x = np.vstack([rng.normal(size=(2000, 2)), rng.normal(7, 0.3, (draws, 2))])
    weights = np.append(np.full(2000, 0.98 / 2000), np.full(draws, 0.02 / draws))
    columns = list(x.T)
    grids = [Grid.of(column, weights, np.array([-20, 20])) for column in columns]
    heights = density(columns, weights, grids, 1 / (weights @ weights))
    levels = contour_levels(heights, grids, columns, weights, np.array([0.95]))
    assert ndimage.label(heights > levels[0])[1] == 2
    heights = without_islands(heights, levels, grids, columns, weights)
    assert ndimage.label(heights > levels[0])[1] == patches


@pytest.fixture(scope="module")
def comparison():
    far = fit_bowl(lambda x: bowl(x) - 30)
    return uns.compare({"50 % & #1_b": fit_bowl(), "[far]": far, "lcdm": far})


def test_a_comparison_as_latex(comparison):
    rows = comparison.to_latex({"lcdm": r"$\Lambda$CDM"}).split("\n")[4:7]
    names, _, factors, chances = zip(*(row.split(" & ") for row in rows), strict=True)
    assert names == (r"50 \% \& \#1\_b", "{[}far]", r"$\Lambda$CDM")
    assert factors[0] == "$0$" and float(factors[1][1:].split()[0]) == pytest.approx(-30, abs=0.1)
    assert r"\times 10^{-14}" in chances[1]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_compile(comparison, transit, tmp_path):
    parts = r"\documentclass{article}\begin{document}", comparison.to_latex(), transit.to_latex()
    (tmp_path / "paper.tex").write_text("\n\n".join([*parts, r"\end{document}"]), encoding="utf-8")
    done = run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"])
    assert done.returncode == 0, done.stdout
