"""Exports, plots, comparisons and the command line, against the real libraries."""

import csv
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import first
from benchmarks.problems.posteriors import SUITE, gauss_covariance
from tests.cases import (
    BIN,
    BOWL,
    BOX,
    NORMAL,
    QUIET,
    WALK,
    assert_close,
    bowl,
    fit_bowl,
    normal_tail,
    run,
    solve,
)
from unbiasedns.cli import main
from unbiasedns.runtime.progress import Progress
from unbiasedns.samplers.importance import measurement

NAMES = ["m/M", "log g", "$x_1^$", "a_b_c", "Ω", "=1+1", "draw"]


@pytest.fixture(scope="module")
def named():
    def loglike(x):
        return bowl(x), {"r/2": np.linalg.norm(x, axis=1), "pair": x[:, :2]}

    return fit_bowl(loglike, dict.fromkeys(NAMES, stats.uniform(-5, 10)), n_live=600)


@pytest.fixture(scope="module", params=[WALK, {"n_live": 2400}], ids=["walk", "precise"])
def gauss10(request):
    return solve("gauss10", **request.param)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def through_arviz(result):
    import arviz

    result.to_arviz().to_netcdf("run.nc", engine="h5netcdf")
    data = arviz.from_netcdf("run.nc")
    assert float(data["sample_stats"]["log_marginal_likelihood"][0, 0]) == result.logz
    assert data["posterior"].attrs["ess"] == result.ess
    return {name: values.values[0] for name, values in data["posterior"].data_vars.items()}, None


def through_anesthetic(result):
    samples = result.to_anesthetic()
    assert samples.logZ() == pytest.approx(
        result.logz, abs=4 * result.record.integrate(result.record.value).relative_error
    )
    return {
        name: samples[name].to_numpy() for name in samples.columns.get_level_values(0)[:-3]
    }, samples.get_weights()


def through_dead_birth(result):
    from anesthetic import read_chains

    result.save_dead_birth("chains")
    samples = read_chains("chains")
    return {
        name: samples[name].to_numpy() for name in samples.columns.get_level_values(0)[:-3]
    }, samples.get_weights()


def through_getdist(result):
    from getdist import loadMCSamples

    result.to_getdist().saveAsText("./chains")
    samples = loadMCSamples("./chains", no_cache=True)
    return dict(
        zip(samples.getParamNames().list(), samples.samples.T, strict=True)
    ), samples.weights


def through_csv(result):
    result.save("run.h5")
    assert main(["export", "run.h5", "-o", "run.csv"]) == 0
    with open("run.csv", encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    *columns, _, weights = np.array(rows, float).T
    return dict(zip(header, columns, strict=False)), weights


EXPORTS = [through_arviz, through_anesthetic, through_dead_birth, through_getdist, through_csv]


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("export", EXPORTS)
def test_the_posterior_is_right_through_each_export(export, gauss10):
    columns, weights = export(gauss10)
    x, truth = np.array([columns[f"x{i}"] for i in range(10)]), gauss_covariance(10)
    size = gauss10.ess / (2 if weights is None else 1)  # resampling adds as much noise again
    if export in (through_anesthetic, through_dead_birth):  # these hold the walk alone
        size = min(size, weights.sum() ** 2 / (weights**2).sum() / 3)
    assert size > 500
    assert np.abs(np.average(x, axis=1, weights=weights) - 1).max() < 4 / np.sqrt(size)
    assert (
        np.abs(np.cov(x, aweights=weights) - truth) < 4.5 * np.sqrt((1 + truth**2) / size)
    ).all()


@pytest.mark.parametrize("export", EXPORTS)
def test_names_and_derived_quantities_pass_through_each_export(export, named):
    columns, _ = export(named)
    assert len(columns) == len(NAMES) + 3 and {"Ω", "a_b_c", "$x_1^$"} <= set(columns)
    values = np.array(list(columns.values()))
    np.testing.assert_allclose(values[7], np.linalg.norm(values[:7], axis=0), rtol=1e-6)
    np.testing.assert_array_equal(values[8:], values[:2])


@pytest.mark.statistical
@pytest.mark.parametrize(
    "options",
    [WALK, {"budget": 30_000}, WALK | {"ties": "poisson"}, {"method": "classic", "n_live": 50}],
)
def test_anesthetic_gets_our_volumes_over_a_floor_and_plateaus(options):
    result = fit_bowl(lambda x: np.where(x[:, 0] > 4.5, np.round(bowl(x - 4)), -1e300), **options)
    assert result.to_anesthetic().logZ() == pytest.approx(result.logz, abs=0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("offset", [-1e9, 1e9])
@pytest.mark.parametrize("function", [bowl, lambda x: np.round(bowl(x))], ids=["smooth", "steps"])
def test_anesthetic_is_not_moved_by_a_constant(function, offset):
    result = fit_bowl(lambda x: function(x) + offset, termination="shifted")
    assert result.to_anesthetic().logZ() == pytest.approx(result.logz, abs=0.05, rel=0)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "prior",
    [[stats.uniform(0, 5)], [stats.expon(0, 1000)], lambda u: 5 * u, lambda u: 100 * np.log(u)],
)
def test_getdist_knows_the_bounds(prior):
    samples = fit_bowl(lambda x: bowl(x / 0.2), prior, ndim=1, ess=100_000).to_getdist()
    density = samples.get1DDensity("x0")
    density.normalize()
    # Over seeds these scatter by 1.7 % and 3.3 %. Without the bound the second is halved.
    assert density.P.max() == pytest.approx(3.99, rel=0.08)
    assert density.P[np.abs(density.x).argmin()] == pytest.approx(3.99, rel=0.15)


def test_derived_quantities_may_be_left_out_at_forbidden_points():
    result = fit_bowl(
        lambda x: -np.inf if x[0] < 4 else (bowl(x), x[0], 2 * x), vectorized=False, n_live=100
    )
    np.testing.assert_array_equal(result.blobs["blob0"], result.samples[:, 0])
    np.testing.assert_array_equal(result.blobs["blob1"], 2 * result.samples)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "expected"),
    [("corner", NAMES), ("trace", NAMES), ("run", ["ln L", "ln X"]), ("replicas", ["ln Z"])],
)
def test_plots_of_an_evidence_show_names_as_text(kind, expected, named):
    axes = np.ravel(named.plot(kind))
    axes[0].figure.savefig("plot.png")  # which fails if a name is parsed as mathematics
    labels = {
        label.replace("\\$", "$")
        for panel in axes
        for label in (panel.get_xlabel(), panel.get_ylabel())
    }
    assert set(expected) <= labels
    assert any(panel.has_data() for panel in axes)


def test_the_labels_of_other_libraries_can_be_drawn(named):
    figure = pyplot.figure()
    labels = [f"${name.label}$" for name in named.to_getdist().getParamNames().names]
    for label in labels + list(named.to_anesthetic().get_labels()):
        figure.text(0.5, 0.5, label)
    figure.savefig("labels.png")
    assert r"$\mathrm{log\ g}$" in labels


def test_plots_of_the_other_results_take_axes():
    results = (
        normal_tail(4, budget=20_000),
        uns.quantile(first, NORMAL, 1e-3, seed=0, **QUIET),
        uns.expectation(first, NORMAL, seed=0, **QUIET),
    )
    for result in results:
        for kind, rows in (("survival", 1), ("replicas", 1), ("trace", 1), ("run", 2)):
            axes = pyplot.subplots(rows)[1]
            assert list(np.ravel(result.plot(kind, axes))) == list(np.ravel(axes))
    assert all(
        panel.has_data() for panel in normal_tail(4, method="split", budget=20_000).plot("levels")
    )
    with pytest.raises(ValueError, match="kind must be"):
        results[-1].plot("corner")


@pytest.mark.statistical
def test_compare():
    a, b = fit_bowl(), fit_bowl(lambda x: bowl(x) - 1, seed=1)
    comparison = uns.compare({"a": a, "b": b}, prior=[1, 2])
    assert_close(comparison.log_bayes_factor[1], comparison.log_bayes_factor_err[1], -1, 0.1)
    assert_close(comparison.probability[0], comparison.probability_err[0], np.e / (np.e + 2), 0.03)
    assert comparison.probability_err[0] == pytest.approx(
        np.prod(comparison.probability) * comparison.log_bayes_factor_err[1]
    )
    assert comparison.best == "a" and "ln Bayes factor" in str(comparison)
    with pytest.raises(ValueError, match="two or more"):
        uns.compare(a, normal_tail(1))


@pytest.mark.statistical
def test_merge_is_the_mean_of_z_weighted_by_live_points():
    runs = [fit_bowl(seed=seed, n_live=n, **WALK) for seed, n in enumerate([100, 300, 400])]
    runs[0].save("first.h5")
    merged = uns.merge("first.h5", *runs[1:])
    assert np.exp(merged.logz) == pytest.approx(
        np.average([np.exp(r.logz) for r in runs], weights=[1, 3, 4])
    )
    assert merged.ncall == sum(r.ncall for r in runs) and merged.ess > max(r.ess for r in runs)
    precise = uns.merge([fit_bowl(seed=seed, precision=0.02) for seed in range(3)])
    assert_close(precise.logz, precise.logz_err, BOWL, 0.01)
    mean = uns.merge(
        [
            uns.expectation(first, [stats.norm(3)], seed=seed, n_live=200, **QUIET)
            for seed in range(3)
        ]
    )
    assert_close(mean.value, mean.err, 3, 0.08)
    for other, message in (
        (runs[0], "repeats"),
        (fit_bowl(lambda x: 2 * bowl(x)), "same model"),
        (normal_tail(1), "kind"),
    ):
        with pytest.raises(ValueError, match=message):
            uns.merge(runs[0], other)


def test_the_command_line(gauss3, capsys):
    gauss3.save("a.h5")
    uns.probability(bowl, BOX, [-2, 50], n_live=100, seed=0, **QUIET).save("p.h5")
    fit_bowl().save("b.h5")
    assert (
        json.loads(run([BIN / "unbiasedns", "summary", "a.h5", "--json"]).stdout)["logz"]
        == gauss3.logz
    )
    assert main(["summary", "p.h5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["log_p"][1] is None
    assert main(["compare", "a.h5", "b.h5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["logz"][0] == pytest.approx(
        SUITE["gauss3"].logz, abs=0.4
    )
    assert (
        main(["plot", "a.h5", "--kind", "run"])
        == main(["plot", "p.h5"])
        == main(["export", "a.h5"])
        == 0
    )
    assert all(Path(name).stat().st_size > 5000 for name in ("a_run.png", "p.png", "a.nc"))


@pytest.mark.parametrize("command", ["summary", "plot", "compare", "export"])
@pytest.mark.parametrize("file", ["missing.h5", "notes.txt", "."])
def test_a_bad_file_gets_one_line(command, file, capsys):
    Path("notes.txt").write_text("not HDF5")
    assert main([command, file]) == 1
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
def test_the_command_line_reads_a_job_at_every_stage(capsys):
    calls = []

    def loglike(x):
        calls.append(x)
        if len(calls) % 25 == 1:
            assert main(["summary", "run.h5", "--json"]) == 0
            assert json.loads(capsys.readouterr().out)["finished"] is False
        if len(calls) == 60:
            assert main(["plot", "run.h5"]) == main(["export", "run.h5", "-o", "run.csv"]) == 0
            assert "not finished" in capsys.readouterr().out
        return bowl(x)

    assert (
        fit_bowl(loglike, checkpoint="run.h5", checkpoint_interval=0).finished and len(calls) > 60
    )


@pytest.mark.statistical
def test_the_walk_knows_its_cost_in_advance(monkeypatch):
    forecasts = []
    monkeypatch.setattr("unbiasedns.runtime.progress.LOG_INTERVAL", 0)
    monkeypatch.setattr(
        Progress, "_show", lambda _, ncall, stage, left: left and forecasts.append(ncall + left)
    )
    assert solve("gauss10", progress=True, **WALK).ncall == pytest.approx(forecasts[0], rel=0.2)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(terminal, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    for name in ("LOG_INTERVAL", "BAR_INTERVAL"):
        monkeypatch.setattr(f"unbiasedns.runtime.progress.{name}", 0)
    fit_bowl(progress=True)
    shown = capsys.readouterr().err
    assert "ETA" in shown and ("\r" in shown) == terminal


@pytest.mark.parametrize(("seconds", "share"), [(0.001, 1), (1, 0.1)], ids=["quick", "slow"])
def test_a_slow_forecast_of_the_calls_is_made_only_now_and_again(seconds, share, monkeypatch):
    spent = {"step": [], "progress": []}  # on a clock that only these two move, a batch takes 2 s

    def loglike(x):
        spent["step"].append(2)
        return bowl(x)

    status = measurement._status
    monkeypatch.setattr(
        measurement, "_status", lambda *a: spent["progress"].append(seconds) or status(*a)
    )
    clock = SimpleNamespace(monotonic=lambda: sum(map(sum, spent.values())))
    monkeypatch.setattr("unbiasedns.runtime.progress.time", clock)
    monkeypatch.setattr("unbiasedns.runtime.progress.QUICK_OUTLOOK", 0.01)
    fit_bowl(loglike, start=np.zeros(2), search=0, progress=True, budget=300_000)
    batches = 300_000 // measurement.MOST_CALLS
    assert share * batches - 1 <= len(spent["progress"])
    assert share == 1 or len(spent["progress"]) <= share * len(spent["step"]) + 1
