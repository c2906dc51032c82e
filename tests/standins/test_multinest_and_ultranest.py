"""PyMultiNest's and UltraNest's interfaces, and all three under the real packages' names."""

import importlib.util
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from tests.cases import BIN, BOWL, ENV, assert_close, bowl, python, run, wait_for
from unbiasedns import pymultinest, ultranest


def prior(cube, ndim, nparams):
    for i in range(ndim):
        cube[i] = 10 * cube[i] - 5


def one_mode(cube, ndim, nparams, lnew):
    cube[2] = cube[0] + cube[1]
    return bowl(np.array(cube[:2]))


def two_modes(cube, ndim, nparams):
    cube[2] = cube[0] + cube[1]
    x = np.array(cube[:2])
    return np.logaddexp(bowl((x - 2) / 0.2), np.log(3) + bowl((x + 2) / 0.2))


def real_analyzer():
    """Its module alone, since the package would look for the Fortran library."""
    folder = Path(importlib.util.find_spec("pymultinest").origin).parent
    spec = importlib.util.spec_from_file_location("analyse", folder / "analyse.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.Analyzer


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if not isinstance(theirs, list):
        assert ours == pytest.approx(theirs, rel=1e-9)
        return
    for one, other in zip(ours, theirs, strict=True):
        assert_same(one, other)


@pytest.mark.statistical
@pytest.mark.parametrize("importance", [True, False])
@pytest.mark.parametrize(("loglike", "mass"), [(one_mode, 1), (two_modes, 0.16)])
def test_the_real_analyzer_reads_the_same_figures_from_our_files(loglike, mass, importance):
    result = pymultinest.run(loglike, prior, 2, 3, importance_nested_sampling=importance, seed=0)
    ours, theirs = pymultinest.Analyzer(3), real_analyzer()(3)
    stats = json.loads(json.dumps(ours.get_stats()))
    assert_same(stats, theirs.get_stats())
    assert_same(ours.get_best_fit(), theirs.get_best_fit())
    assert_close(
        stats["global evidence"], stats["global evidence error"], BOWL + np.log(mass), 0.03
    )
    words = Path("chains/1-stats.dat").read_text().splitlines()[0].split()
    assert (float(words[-3]), float(words[-1])) == (result.logz, result.logz_err)
    draws = theirs.get_equal_weighted_posterior()
    np.testing.assert_allclose(draws[:, 2], draws[:, 0] + draws[:, 1])
    separate = Path("chains/1-post_separate.dat").read_text().lstrip("\n").split("\n\n\n")
    assert len(separate) == 1 + (loglike is two_modes)
    if loglike is two_modes and not importance:
        heavy, light = stats["modes"]
        gap = heavy["local log-evidence"] - light["local log-evidence"]
        assert gap == pytest.approx(np.log(3), abs=0.2)
        assert light["mean"] == pytest.approx([2, 2, 4], abs=0.05)


@pytest.mark.statistical
def test_solve_a_seam_a_floor_and_a_dump():
    def loglike(x):
        return -1e50 if x[1] < 0 else bowl((x % 10 - 5) * [1, 0] + x * [0, 1])

    dumps = []
    options = {"wrapped_params": [1, 0], "log_zero": -1e40, "seed": 0}
    found = pymultinest.solve(
        loglike, lambda u: 10 * u - 5, 2, dump_callback=lambda *a: dumps.append(a), **options
    )
    assert_close(found["logZ"], found["logZerr"], BOWL, 0.03)  # of the allowed half
    assert found["samples"][:, 1].min() >= 0 and not os.listdir()
    assert dumps[0][4].shape == (dumps[0][0], 4) and dumps[0][7] == found["logZ"]


def test_a_multinest_run_resumes_unless_it_is_told_not_to():
    first = pymultinest.run(one_mode, prior, 2, 3, seed=0)
    assert pymultinest.run(one_mode, prior, 2, 3).logz == first.logz
    with pytest.raises(ValueError, match="belongs to another run"):
        pymultinest.run(two_modes, prior, 2, 3)
    assert pymultinest.run(one_mode, prior, 2, 3, resume=False, seed=1).logz != first.logz


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_warning_reaches_a_package_that_silences_them_and_only_reads_files(capsys):
    pymultinest.run(lambda *_: 0.0, None, 2, seed=0)
    assert "No structure was seen" in capsys.readouterr().err
    pymultinest.Analyzer(2)
    assert "No structure was seen" in capsys.readouterr().err


def derived(u):
    x = 10 * u - 5
    return np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1)


def reactive(vectorized=True, **options):
    np.random.seed(0)  # noqa: NPY002
    return ultranest.ReactiveNestedSampler(
        ["a", "b"], lambda x: bowl(x[..., :2]), derived, ["a + b"], vectorized=vectorized, **options
    )


@pytest.mark.statistical
@pytest.mark.parametrize("vectorized", [True, False])
def test_ultranest_as_its_callers_use_it(vectorized, capsys):
    sampler = reactive(vectorized, log_dir="fit", wrapped_params=[False, True])
    sampler.stepsampler = ultranest.stepsampler.RegionSliceSampler(nsteps=9, adaptive_nsteps=False)
    region = ultranest.mlfriends.RobustEllipsoidRegion
    results = sampler.run(min_ess=4000, show_status=False, region_class=region)
    assert_close(results["logz"], results["logzerr"], BOWL, 0.02)
    assert results is sampler.results and len(results["samples"]) >= 4000
    assert results["posterior"]["errup"] == pytest.approx([1, 1, 2**0.5], abs=0.12)
    assert results["insertion_order_MWW_test"]["converged"]
    weighted = results["weighted_samples"]
    assert np.isin(results["samples"][:, 0], weighted["points"][:, 0]).all()
    assert np.logaddexp.reduce(weighted["logw"] + weighted["logl"]) == pytest.approx(
        results["logz"]
    )
    assert json.loads(Path("fit/run1/info/results.json").read_text())["logz"] == results["logz"]
    table = np.loadtxt("fit/run1/chains/equal_weighted_post.txt", skiprows=1)
    np.testing.assert_allclose(table, results["samples"])
    if vectorized:
        sampler.print_results()
        sampler.plot()
        assert "a + b" in capsys.readouterr().out and len(os.listdir("fit/run1/plots")) == 3
        assert len(ultranest.plot.cornerplot(results).axes) == 9
        assert reactive(log_dir="fit").logs["run_dir"].endswith("run2")


def test_ultranests_band_of_predictions():
    band, axes = ultranest.plot.PredictionBand([0, 1], {"color": "k"}), pyplot.subplots()[1]
    with pytest.raises(ValueError, match="no curves"):
        band.line()
    for slope in range(11):
        band.add([0, slope])
    assert band.line()[0].get_ydata().tolist() == [0, 5]
    assert band.shade(0.4, alpha=0.2).get_paths()[0].vertices[:, 1].max() == pytest.approx(9)
    assert len(axes.lines) == len(axes.collections) == 1


def test_ultranest_in_legs_ends_as_an_unbroken_run():
    whole, made = reactive().run(show_status=False), 0
    with pytest.warns(UserWarning, match="max_ncalls has paused"):
        while made < whole["ncall"]:
            sampler = reactive(log_dir="fit", resume=True)
            results = sampler.run(max_ncalls=made + 2000, show_status=False)
            assert sampler.ncall == min(made + 2000, whole["ncall"])
            assert results["insertion_order_MWW_test"]["converged"] == (sampler.ncall < made + 2000)
            made = sampler.ncall
    assert results["logz"] == whole["logz"]
    with pytest.raises(ValueError, match="start="):
        reactive(resume="resume-similar")


SCRIPT = """
import multiprocessing, sys
import dynesty.pool, pymultinest.analyse, ultranest.stepsampler
from dynesty.dynesty import NestedSampler
from pymultinest.solve import solve
import unbiasedns.dynesty.pool

def where(_):
    import ultranest.integrator
    return dynesty.pool.Pool is unbiasedns.dynesty.pool.Pool, ultranest.integrator.__name__

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(where(0), *pool.map(where, [0]), sys.argv[1:], callable(pymultinest.run))
    sys.exit(3)
"""


def test_a_script_and_its_workers_get_the_stand_ins_only_when_asked():
    Path("fit.py").write_text(SCRIPT)
    done = run([BIN / "unbiasedns", "run", "fit.py", "--flag", "1"])
    assert (
        done.stdout == "(True, 'unbiasedns.ultranest.integrator') " * 2 + "['--flag', '1'] True\n"
    )
    assert done.returncode == 3 and done.stderr.count("\n") == 1 and "stands in" in done.stderr
    code = "import unbiasedns as u, dynesty as a; u.stand_in(); import dynesty as b"
    done = run(python("-c", f"{code}; print(a.__name__, b.__name__)"))
    assert done.stdout == "dynesty unbiasedns.dynesty\n" and "was imported before" in done.stderr


MULTINEST = """
import os, sys, time
import pymultinest
from pymultinest import outputs

def loglike(cube, ndim, nparams):
    calls.append(0)
    if len(calls) == 1500 and sys.argv[2] == "slow":
        open("far enough", "w").close()
    time.sleep(0.01 * (len(calls) > 1500 and sys.argv[2] == "slow"))
    return -50 * ((cube[0] - 0.5) ** 2 + (cube[1] - 0.5) ** 2)

calls, write = [], outputs.write
outputs.write = lambda *args: (os.write(1, b"written "), write(*args))
pymultinest.run(loglike, None, 2, outputfiles_basename=sys.argv[1], seed=1)
os.write(1, b"%r " % pymultinest.Analyzer(2, sys.argv[1]).get_stats()["global evidence"])
"""


@pytest.mark.slow
def test_a_multinest_script_that_is_killed_under_mpi_resumes_to_the_same_answer():
    Path("fit.py").write_text(MULTINEST)

    def command(*arguments, ranks=2):
        return python("-m", "unbiasedns", "run", "fit.py", *arguments, ranks=ranks)

    with subprocess.Popen(command("killed-", "slow"), env=ENV, stdout=subprocess.DEVNULL) as job:
        wait_for("far enough", job)
        job.send_signal(signal.SIGTERM)
    assert Path("killed-resume.h5").exists() and not Path("killed-stats.dat").exists()
    whole = run(command("whole-", "quick", ranks=None)).stdout.split()
    assert run(command("killed-", "quick")).stdout.split() == [*whole, whole[-1]]
    assert whole[0] == "written"


@pytest.mark.statistical
@pytest.mark.parametrize("forbidden", [-1e100, np.nan, np.array(-np.inf)])
def test_multinests_plain_evidence_is_that_of_the_allowed_region(forbidden):
    def loglike(cube, ndim, nparams):
        calls.append(cube[0] < 5 / 6)
        return forbidden if calls[-1] else bowl((np.array(cube[:2]) - [11 / 12, 0.5]) / 0.01)

    calls, whole = [], np.log(2 * np.pi * 1e-4)
    with pytest.warns(UserWarning) as told:
        result = pymultinest.run(loglike, None, 2, seed=0)
    stats, texts = real_analyzer()(2).get_stats(), [str(each.message) for each in told]
    plain, importance = (f"nested {k}sampling global log-evidence" for k in ("", "importance "))
    assert_close(stats[plain], stats[f"{plain} error"], whole + np.log(6), 0.04)
    assert_close(stats[importance], stats[f"{importance} error"], whole, 0.02)
    assert sum("allowed region" in text for text in texts) == 1
    counted = f"NaN at {sum(calls[: result.ncall]):,} points"
    assert sum(counted in text for text in texts) == int(np.isnan(forbidden))
    calls.clear()
    with pytest.warns(UserWarning):
        pymultinest.run(loglike, None, 2, seed=0, importance_nested_sampling=False)
    (mode,) = real_analyzer()(2).get_stats()["modes"]
    assert len(calls) < 10 and mode["local log-evidence"] == pytest.approx(stats[plain])


@pytest.mark.statistical
def test_ultranest_takes_a_name_twice():
    names = ["index", "index", "index (2)"]
    sampler = ultranest.ReactiveNestedSampler(names, bowl, lambda u: 10 * u - 5, log_dir="log")
    found = sampler.run(show_status=False)
    assert_close(found["logz"], found["logzerr"], 1.5 * BOWL, 0.03)
    assert found["paramnames"] == names
    assert Path("log/run1/chains/equal_weighted_post.txt").read_text().startswith("index index ")


RANKS = """
import os
from mpi4py import MPI
from tests.cases import bowl
from unbiasedns import dynesty, ultranest

world, rank = MPI.COMM_WORLD, MPI.COMM_WORLD.rank
if rank:  # a sampler that is never run needs no other rank
    ultranest.ReactiveNestedSampler(["a"], bowl, log_dir="unused")
sampler = ultranest.ReactiveNestedSampler(["a"], bowl, lambda u: 10 * u - 5, log_dir="log")
sampler.run(show_status=False)
if rank == 0:
    sampler.print_results()
    sampler.plot_run()
assert world.bcast("mine") == "mine"

for _ in range(1 + rank):
    own = dynesty.NestedSampler(lambda x: bowl(x) + 7 * rank, lambda u: 10 * u - 5, 1)
    own.run_nested(print_progress=False, checkpoint_file="shared.h5" if not _ else None)
assert abs(own.results.logz[-1] + 1.38 - 7 * rank) < 0.1
"""


@pytest.mark.statistical
def test_under_mpi_only_ultranests_run_is_shared_and_each_rank_has_its_own_dynesty():
    done = run(python("-m", "mpi4py", "-c", RANKS, ranks=2))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("ln Z =") == 1 and Path("log/run1/plots/run.pdf").exists()


@pytest.mark.statistical
def test_a_slice_of_multinests_cube_is_a_copy():
    def loglike(cube, ndim, nparams):
        p = cube[0:ndim]
        p[0] = 10 ** p[0]
        return -0.5 * ((p[0] - 10) ** 2 + p[1] ** 2)

    result = pymultinest.run(loglike, prior, 2, seed=0, write_output=False)
    assert result.intervals()["p1"][1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("keyword", "kept"), [("mode_tolerance", 1), ("null_log_evidence", 2)])
def test_multinest_lists_the_modes_above_its_mode_tolerance(keyword, kept):
    between = {keyword: BOWL + np.log(0.08)}
    pymultinest.run(two_modes, prior, 2, 3, importance_nested_sampling=False, seed=0, **between)
    assert len(pymultinest.Analyzer(3).get_stats()["modes"]) == kept


def test_multinests_dead_and_live_points_sum_to_its_evidence_as_bilby_reads_them():
    def narrow(cube, ndim, nparams):
        return bowl(np.array(cube[:2]) / 1e-4)

    result = pymultinest.run(narrow, prior, 2, n_live_points=400, seed=0)
    dead, live = np.loadtxt("chains/1-ev.dat"), np.loadtxt("chains/1-phys_live.points")
    terms = [*(dead[:, 2] + dead[:, 3]), live[2] - len(dead) / 400 - np.log(400)]
    assert np.logaddexp.reduce(terms) == pytest.approx(result.logz, abs=0.005)
    assert live[2] == result.logl.max()


def test_ultranest_resamples_by_numpys_global_generator():
    x, weights, found = np.arange(100.0), np.full(100, 0.01), []
    for seed, rstate in (1, None), (1, np.random), (2, None):
        np.random.seed(seed)  # noqa: NPY002
        found.append(ultranest.utils.resample_equal(x, weights, rstate).tolist())
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize("fits", [False, True])
def test_a_script_is_asked_to_cite_us_only_if_we_made_its_fit(fits):
    fit = "import pymultinest; pymultinest.solve(lambda x: -x @ x, lambda u: u, 1)"
    Path("script.py").write_text(fit * fits)
    assert ("cite" in run([BIN / "unbiasedns", "run", "script.py"]).stderr) == fits
