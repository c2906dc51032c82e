"""The stand-in for nautilus, with the calls that other packages make of it."""

import inspect
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import unbiasedns as uns
from tests.cases import BOWL, assert_close, assert_identical, bowl, python, run
from unbiasedns import nautilus

pytestmark = pytest.mark.filterwarnings("ignore:n_like_max or timeout")


def box(u):
    return 10 * u - 5


def sampler(likelihood=bowl, prior=box, **keywords):
    return nautilus.Sampler(prior, likelihood, **{"n_dim": 2, "seed": 0} | keywords)


def assert_right(found, truth=BOWL):
    assert_close(found.log_z, found.unbiasedns.logz_err, truth, 0.02)


def test_the_keywords_are_those_of_nautilus_in_their_order():
    """prospector and lenstronomy filter by these, and 3ML slices them by position."""
    real = pytest.importorskip("nautilus")
    for name in "__init__", "run", "posterior", "write":
        ours, theirs = (getattr(each.Sampler, name) for each in (nautilus, real))
        assert list(inspect.signature(ours).parameters) == list(
            inspect.signature(theirs).parameters
        )


def filled(prior):
    prior.add_parameter("a", (-5, 5))
    prior.add_parameter("fixed", 2.0)
    prior.add_parameter(dist=stats.norm(0, 3))
    prior.add_parameter("copy", "a")
    prior.add_parameter("copy of that", "copy")
    return prior


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@given(st.lists(st.floats(0.001, 0.999), min_size=6, max_size=6), st.booleans())
def test_a_prior_maps_the_cube_as_that_of_nautilus_does(numbers, single):
    real = pytest.importorskip("nautilus")
    u = np.reshape(numbers, (3, 2))[0 if single else slice(None)]
    ours, theirs = (filled(each.Prior()).unit_to_dictionary(u) for each in (nautilus, real))
    assert ours.keys() == theirs.keys()
    for key in ours:
        np.testing.assert_allclose(ours[key], theirs[key], strict=True)


@pytest.mark.statistical
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_prior_object_gives_the_likelihood_every_key(vectorized):
    def likelihood(scale, p, shift):
        return -0.5 * (p["copy of that"] ** 2 + (p["x_2"] * scale / p["fixed"]) ** 2) + shift

    extra = {"likelihood_args": [2], "likelihood_kwargs": {"shift": 1}, "vectorized": vectorized}
    found = sampler(likelihood, filled(nautilus.Prior()), **extra)
    assert found.run(n_eff=3000) and found.n_eff >= 3000 and found.explored
    assert_right(found, 1 + np.log(np.sqrt(2 * np.pi) / 10 / np.sqrt(10)))
    points, log_w, log_l = found.posterior()
    assert points.shape == (len(log_l), 2) and special.logsumexp(log_w) == pytest.approx(0)
    np.testing.assert_allclose(likelihood(2, found.posterior(True)[0], 1), log_l)


@pytest.mark.statistical
def test_a_prior_function_may_return_a_dict():
    found = sampler(lambda p: bowl(p["x"]), lambda u: {"x": box(u)}, pass_dict=True)
    found.run(n_eff=0)
    assert_right(found)
    points, _, log_l = found.posterior()
    assert bowl(points[7]["x"]) == log_l[7]


def test_blobs_have_the_forms_of_nautilus():
    def blobs_of(likelihood, **keywords):
        found = sampler(likelihood, **keywords)
        found.run(n_eff=0)
        points, _, _, blobs = found.posterior(equal_weight=True, return_blobs=True)
        return points, blobs

    points, blobs = blobs_of(lambda x: (bowl(x), x[0]))
    np.testing.assert_array_equal(blobs, points[:, 0])
    points, blobs = blobs_of(lambda x: (bowl(x), *x))
    np.testing.assert_array_equal(blobs["blob_1"], points[:, 1])
    points, blobs = blobs_of(lambda x: (bowl(x), *x), blobs_dtype=float)  # as CosmoSIS asks
    np.testing.assert_array_equal(blobs, points)
    with pytest.raises(ValueError, match="no blobs"):
        blobs_of(bowl)


@pytest.mark.statistical
def test_prospectors_and_gammapys_calls(capsys):
    found = nautilus.Sampler(
        box, bowl, pass_dict=False, n_live=1000, n_dim=2, filepath=None, resume=True
    )
    assert (found.log_z, found.n_eff, found.n_like) == (None, 0, 0)
    with pytest.raises(ValueError, match="before run"):
        found.posterior()
    assert found.run(f_live=0.01, n_eff=2000, verbose=False) is True
    assert_right(found)
    first, second = (found.posterior(equal_weight=True)[0] for _ in range(2))
    assert len(first) >= 2000 and not np.array_equal(first, second)  # BAGPIPES stacks them
    np.testing.assert_allclose(first.std(axis=0), 1, atol=0.07)
    found.print_status()
    assert "ln Z" in capsys.readouterr().out


def test_pyautofit_counts_its_progress_by_the_rows_of_the_posterior():
    whole, parts, rows, before = sampler(), sampler(filepath="out/checkpoint.hdf5"), 0, None
    whole.run(n_eff=500)
    while rows != before:
        parts.run(n_eff=500, n_like_max=rows + 300)
        before, rows = rows, len(parts.posterior()[1])
    assert_identical(whole.unbiasedns, parts.unbiasedns)
    Path("out/checkpoint.hdf5").unlink()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(parts)).posterior()[0], whole.posterior()[0]
    )


def test_pycbc_keeps_the_state_inside_a_file_of_its_own(ticking):
    whole, parts, segments = sampler(), sampler(), 0
    whole.run(n_eff=0)
    while not parts.run(timeout=25, n_eff=0):
        assert np.isfinite([parts.log_z, parts.effective_sample_size() ** -0.5]).all()
        parts.write("scratch.h5", overwrite=True)
        with h5py.File("scratch.h5") as state, h5py.File("theirs.hdf", "w") as theirs:
            state.copy("/", theirs, name="state")
        with h5py.File("theirs.hdf") as theirs, h5py.File("scratch.h5", "w") as out:
            for name in theirs["state"]:
                theirs["state"].copy(name, out, name=name)
            out.attrs.update(theirs["state"].attrs)
        made, parts, segments = parts.n_like, sampler(filepath="scratch.h5"), segments + 1
        Path("scratch.h5").unlink()
        parts.filepath = None
        assert parts.n_like == made
    assert segments > 1
    assert_identical(whole.unbiasedns, parts.unbiasedns)


def test_a_file_is_resumed_replaced_or_refused():
    first = sampler(filepath="run.h5")
    first.run(n_eff=0)
    assert sampler(filepath="run.h5").log_z == first.log_z
    with pytest.raises(RuntimeError, match="overwrite"):
        first.write("run.h5")
    with pytest.raises(uns.CheckpointError, match="another run"):
        sampler(lambda x: 2 * bowl(x), filepath="run.h5").run()
    assert sampler(filepath="run.h5", resume=False).n_like == 0
    with pytest.raises(ValueError, match="hdf5"):
        sampler(filepath="run.pkl")


def test_n_batch_is_the_size_of_every_batch():
    sizes = set()
    sampler(lambda x: sizes.add(len(x)) or bowl(x), vectorized=True, n_batch=64).run(n_eff=0)
    assert sizes == {64}


SCRIPT = """
import nautilus.pool
from nautilus import Sampler
from mpi4py import MPI
sampler = Sampler(lambda u: 10 * u - 5, lambda x: -x @ x / 2, 2, seed=MPI.COMM_WORLD.rank)
sampler.run(n_eff=0)
print(sampler.log_z)
"""


@pytest.mark.slow
def test_under_mpi_each_rank_has_a_sampler_of_its_own():
    Path("fit.py").write_text(SCRIPT, encoding="utf-8")
    done = run(python("-m", "unbiasedns", "run", "fit.py", ranks=2))
    assert done.returncode == 0, done.stderr
    assert len(set(done.stdout.split())) == 2


@pytest.mark.slow
def test_a_number_of_processes_takes_a_lambda():
    alone, pooled = sampler(), sampler(lambda x: bowl(x), pool=(2, None))
    alone.run(n_eff=0), pooled.run(n_eff=0)
    assert_identical(alone.unbiasedns, pooled.unbiasedns)
