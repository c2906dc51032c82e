"""The calls that fitting packages make of their samplers, as read from their source."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from tests.cases import BOWL, assert_close, bowl, python, run
from tests.seeds import generator
from tests.standins.test_multinest_and_ultranest import one_mode, prior, real_analyzer, two_modes
from unbiasedns import dynesty, pymultinest, ultranest
from unbiasedns.dynesty.dynamicsampler import stopping_function, weight_function
from unbiasedns.ultranest import popstepsampler, solvecompat, utils
from unbiasedns.ultranest.integrator import resume_from_similar_file, warmstart_from_similar_file


def box(u):
    return 10 * u - 5


@pytest.mark.statistical
def test_prospector_steps_through_the_first_run_and_its_batches():
    sampler = dynesty.DynamicNestedSampler(bowl, box, 2, rstate=0, use_pool={}, queue_size=1)
    steps = list(sampler.sample_initial(nlive=100, dlogz=0.02, maxcall=None, live_points=None))
    assert {len(step) for step in steps} == {16} and len(steps) == sampler.results.niter
    assert steps[-1].logz == sampler.results.logz[-1] and steps[-1].delta_logz == 0
    calls, aims = sum(step.nc for step in steps), {"target_n_effective": 2 * sampler.n_effective}
    sampler.sampler.save_bounds = False
    while not stopping_function(sampler.results, aims, sampler.rstate, M=map, return_vals=True)[0]:
        bounds = weight_function(sampler.results, {"pfrac": 1.0})
        for step in sampler.sample_batch(nlive_new=100, logl_bounds=bounds, maxiter=10**18):
            assert len(step) == 10
            calls += step.nc
        sampler.combine_runs()
    assert 1 <= sampler.batch <= 4 and sampler.n_effective >= aims["target_n_effective"]
    assert calls == sampler.ncall
    assert_close(sampler.results.logz[-1], sampler.results.logzerr[-1], BOWL, 0.02)


def test_a_script_that_steps_through_a_static_run_gets_that_of_run_nested():
    stepped, whole = (dynesty.NestedSampler(bowl, box, 2, rstate=0) for _ in range(2))
    heights = [step.loglstar for step in stepped.sample(dlogz=0.5)]
    assert not [*stepped.sample(), *stepped.add_live_points()]
    whole.run_nested(print_progress=False)
    np.testing.assert_array_equal(heights, whole.results.logl)


@pytest.mark.statistical
def test_pycbc_and_gammapy_read_ultranests_weighted_samples():
    sampler = ultranest.ReactiveNestedSampler(["index", "index"], bowl, lambda u: list(box(u)))
    sampler.stepsampler = popstepsampler.PopulationSliceSampler(popsize=40, nsteps=8)
    found = sampler.run(show_status=False)
    weighted = found["weighted_samples"]
    with pytest.raises(KeyError, match="stand-in"):
        weighted["v"]
    copy = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(copy["weighted_samples"]["logl"], weighted["logl"])
    np.testing.assert_allclose(box(weighted["upoints"]), weighted["points"], atol=1e-6)
    equal = utils.resample_equal(weighted["points"], weighted["weights"], rstate=0)
    np.testing.assert_allclose(equal.std(axis=0), 1, atol=0.1)


def test_pycbc_sees_that_multinest_has_no_volume_left():
    result = pymultinest.run(one_mode, prior, 2, 3, multimodal=False, seed=0)
    volume, logz, _ = np.loadtxt("chains/1-resume.dat", skiprows=6, unpack=True)
    assert logz == pytest.approx(result.logz)
    assert np.exp(result.logl.max() + np.log(volume) - logz) < 1e-100


@pytest.mark.parametrize(("multimodal", "count"), [(False, 0), (True, 2)])
def test_montepython_finds_as_many_blocks_of_samples_as_there_are_modes(multimodal, count):
    options = {"importance_nested_sampling": False, "multimodal": multimodal, "seed": 0}
    result = pymultinest.run(two_modes, prior, 2, 3, **options)
    lines = Path("chains/1-stats.dat").read_text().splitlines()
    declared = [int(line.split(":")[1]) for line in lines if "Total Modes Found" in line]
    assert declared == [count] * multimodal
    assert sum(line.startswith("Mode") for line in lines) == count
    text = Path("chains/1-post_separate.dat" if multimodal else "chains/1-.txt").read_text()
    assert len(list(filter(None, text.split("\n\n")))) == max(count, 1)
    for analyzer in pymultinest.Analyzer, real_analyzer():
        stats = analyzer(3).get_stats()
        assert stats["nested sampling global log-evidence"] == pytest.approx(result.logz)


def narrow(x):
    return bowl((x - 1) / 0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("vectorized", [True, False])
def test_pyorbit_starts_from_a_chain_in_the_unit_cube(vectorized):
    u = generator(0).normal(0.6, 0.01, (400, 2))
    np.savetxt("u.txt", np.column_stack([np.ones(400), np.zeros(400), u]), header="weight logl a b")
    names, loglike, transform, _ = warmstart_from_similar_file(
        "u.txt", ["a", "b"], narrow, box, vectorized
    )
    sampler = ultranest.ReactiveNestedSampler(names, loglike, transform, vectorized=vectorized)
    found = sampler.run(show_status=False)
    assert found["paramnames"] == ["a", "b", "aux_logweight"] and not found["warnings"]
    assert_close(found["logz"], found["logzerr"], np.log(2 * np.pi * 0.01 / 100), 0.03)
    np.testing.assert_allclose(found["posterior"]["mean"], [1, 1, 0], atol=0.01)
    assert "start" in sampler.unbiasedns.summary()


@pytest.mark.statistical
def test_bxa_starts_from_the_folder_of_an_earlier_run_which_read_file_reads():
    first = ultranest.ReactiveNestedSampler(["a 1", "b"], narrow, box, log_dir="one", resume=True)
    blind = first.run(show_status=False)
    totals, stored = ultranest.read_file("one", 2)
    assert stored["logz"] == totals["logz"][-1] == blind["logz"]
    path = "one/chains/weighted_post_untransformed.txt"
    *model, _ = resume_from_similar_file(path, ["a 1", "b"], loglike=narrow, transform=box)
    second = ultranest.ReactiveNestedSampler(*model, log_dir="two")
    found = second.run(show_status=False)
    second.plot_corner()
    assert_close(found["logz"], np.hypot(found["logzerr"], blind["logzerr"]), blind["logz"], 0.03)
    assert "start" in second.unbiasedns.summary()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("weight logl b a\n" + "1 0 0.5 0.5\n" * 60, "has the columns"),
        ("weight logl a b\n" + "1 0 0.5 0.5\n" * 9, "9 samples"),
        ("weight logl a b\n" + "1 0 0.5 3.0\n" * 60, "unit cube"),
        ("weight logl a b\n" + "nan 0 0.5 0.5\n" * 60, "weights"),
    ],
    ids=["names", "few", "outside", "weights"],
)
def test_a_bad_file_for_a_warm_start_is_refused(text, cause):
    Path("u.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        warmstart_from_similar_file("u.txt", ["a", "b"], bowl, box)


def test_with_no_file_there_is_no_warm_start():
    with pytest.warns(UserWarning, match="no warm start"):
        assert warmstart_from_similar_file("u.txt", ["a"], bowl, box) == (["a"], bowl, box, False)


@pytest.mark.statistical
def test_ultranest_under_the_arguments_of_pymultinest():
    found = solvecompat.pymultinest_solve_compat(bowl, box, 2, seed=0, verbose=False)
    assert_close(found["logZ"], found["logZerr"], BOWL, 0.02)
    assert found["samples"].shape[1] == 2


@pytest.mark.statistical
def test_pymultinests_marginal_plots():
    pymultinest.run(one_mode, prior, 2, 3, seed=0)
    plots, axes = pymultinest.PlotMarginalModes(pymultinest.Analyzer(3)), pyplot.figure().gca()
    plots.plot_marginal(2, with_ellipses=True, with_points=False, grid_points=50)
    plots.plot_conditional(0, 1, with_ellipses=False)
    shares, edges, _ = axes.patches[0].get_data()
    assert shares @ ((edges[1:] + edges[:-1]) / 2) ** 2 == pytest.approx(2, rel=0.1)
    assert axes.collections[0].get_array().sum() == pytest.approx(1, abs=0.01)
    pyplot.close("all")


LACKING = """
import unbiasedns
unbiasedns.stand_in()
import dynesty, pymultinest, ultranest
assert not hasattr(dynesty.utils, "unravel_run")
for line in '''import dynesty.bounding
from ultranest import hotstart
from ultranest.integrator import NestedSampler
pymultinest.ProgressPrinter
dynesty.plotting.boundplot
dynesty.NestedSampler(sum, abs, 2).live_u
ultranest.ReactiveNestedSampler(["a"], sum).region'''.splitlines():
    try:
        exec(line)
    except (ImportError, AttributeError) as error:
        print(type(error).__name__, error)
"""


def test_a_name_that_we_lack_is_an_error_that_says_what_to_use():
    lines = run(python("-c", LACKING)).stdout.splitlines()
    kinds = ["ModuleNotFoundError"] * 3 + ["AttributeError"] * 4
    hints = "its own", "start=", "ReactiveNested", "callback=", "plot()", "no live", "its own"
    for line, kind, hint in zip(lines, kinds, hints, strict=True):
        assert line.startswith(kind) and "unbiasedns's stand-in" in line and hint in line
