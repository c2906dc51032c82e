"""The stand-in for PolyChord, with the calls that other packages make of it."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from tests.cases import BOWL, assert_close, bowl, python, run
from tests.seeds import generator
from unbiasedns import pypolychord
from unbiasedns.pypolychord import priors
from unbiasedns.pypolychord.settings import PolyChordSettings

BOX = priors.UniformPrior(-5, 5)


def with_radius(x):
    return bowl(x), [np.hypot(*x)]


def fit(likelihood=with_radius, derived=1, ndim=2, prior=BOX, dumper=None, **keywords):
    settings = PolyChordSettings(ndim, derived, **{"seed": 0, "feedback": 0} | keywords)
    return pypolychord.run_polychord(likelihood, ndim, derived, settings, prior, dumper)


@pytest.mark.statistical
def test_montepythons_calls():
    settings = PolyChordSettings(3, 1)
    given = {"base_dir": "out/PC", "file_root": "fit", "grade_dims": [1, 2], "seed": 0}
    for name, value in (given | {"grade_frac": [0.75, 0.25], "nlive": 50, "feedback": 0}).items():
        setattr(settings, name, value)
    output = pypolychord.run_polychord(
        lambda x: (bowl(np.array(x)), [x[0] ** 2]), 3, 1, settings, lambda u: list(BOX(u))
    )
    line = Path("out/PC/fit.stats").read_text(encoding="ascii").splitlines()[8]
    assert line.startswith("log(Z)       =")
    logz, error = map(float, line.split("=")[1].split("+/-"))
    assert_close(logz, error, 1.5 * BOWL, 0.02)
    chain = np.loadtxt("out/PC/fit.txt")
    assert chain[:, 0].max() == 1
    np.testing.assert_allclose(chain[:, 1] / 2, -bowl(chain[:, 2:5]))
    np.testing.assert_allclose(chain[:, 5], chain[:, 2] ** 2)
    assert output.unbiasedns.ncall_slow < output.nlike


@pytest.mark.statistical
def test_each_mode_has_its_line_and_its_files_and_stale_ones_go():
    from getdist import loadMCSamples

    def two_modes(x):
        return np.logaddexp(25 * bowl(x - 2), 25 * bowl(x + 2) + np.log(3))

    Path("chains/clusters").mkdir(parents=True)
    Path("chains/clusters/test_3.txt").touch()
    dumps = []
    output = fit(two_modes, 0, dumper=lambda *dump: dumps.append(dump))
    for logz, error, mass in zip(output.logZs, output.logZerrs, (3, 1), strict=True):
        assert_close(logz, error, BOWL + np.log(mass / 25), 0.05)
    assert not Path("chains/clusters/test_3.txt").exists()
    assert np.loadtxt("chains/test.txt")[:, 0].min() > 0  # or Cobaya refuses the file
    words = Path("chains/test.stats").read_text(encoding="ascii").splitlines()[15].split()
    assert [float(words[3]), float(words[5])] == [output.logZs[1], output.logZerrs[1]]  # as TauREx
    output.make_paramnames_files([("a", "a"), ("b", r"\beta")])
    assert output.cluster_posterior(2).mean("a") == pytest.approx(2, abs=0.05)
    whole = loadMCSamples(str(Path("chains/test").resolve()), no_cache=True)
    assert whole.sampler == "nested" and whole.mean("b") == pytest.approx(-1, abs=0.15)
    assert output.samples["a"].mean() == pytest.approx(-1, abs=0.15)
    ((live, dead, log_weights, logz, _),) = dumps
    assert (
        not len(live) and dead.shape == (len(log_weights), 4) and logz == pytest.approx(output.logZ)
    )


@pytest.mark.statistical
def test_the_evidence_is_that_of_the_allowed_region_and_cobaya_can_undo_that():
    def half(x):
        return (bowl(x), [1.0]) if x[0] > 0 else (-1e30 if x[1] > 0 else np.nan, [np.nan])

    with pytest.warns(UserWarning, match="NaN|allowed region"):
        output = fit(half)
    assert_close(output.logZ, output.logZerr, BOWL, 0.08)
    lines = Path("chains/test.prior_info").read_text(encoding="ascii").splitlines()
    kept, drawn = (int(line.split("=")[1]) for line in lines)
    assert output.logZ + np.log(kept / drawn) == pytest.approx(output.unbiasedns.logz)


@pytest.mark.statistical
def test_run_returns_anesthetics_samples():
    names = [("a", "a"), ("b", "b"), ("r*", "r")]
    found = pypolychord.run(with_radius, 2, nDerived=1, prior=BOX, paramnames=names, feedback=0)
    assert_close(found.logZ(), found.logZ(500).std(), BOWL, 0.02)
    assert found["r"].mean() == pytest.approx(np.sqrt(np.pi / 2), abs=0.06)
    with pytest.raises(TypeError, match="nlivepoints"):
        pypolychord.run(bowl, 2, nlivepoints=5)


def test_a_checkpoint_is_resumed_refused_or_replaced():
    first = fit()
    assert fit(seed=1).logZ == first.logZ
    with pytest.raises(uns.CheckpointError, match="read_resume"):
        fit(lambda x: (2 * bowl(x), [0.0]))
    assert fit(seed=1, read_resume=False).logZ != first.logZ
    with pytest.raises(uns.ModelError, match="nDerived is 2"):
        fit(derived=2, read_resume=False)


@pytest.mark.parametrize("steps, split", [([5, 50], True), ([5, 10], False)])
def test_a_grade_is_fast_only_if_it_is_given_more_steps(steps, split):
    """Cobaya's transform reorders the cube, whose first coordinate is the slow one."""
    seen = []

    def noting(x):
        seen.append(x[2])
        return bowl(x)

    grades = {"grade_dims": [1, 2], "grade_frac": steps}
    result = fit(noting, 0, 3, lambda u: BOX(u[[1, 2, 0]]).tolist(), **grades).unbiasedns
    changes = np.count_nonzero(np.diff(seen))
    assert result.ncall_slow == (pytest.approx(changes, abs=3) if split else result.ncall)


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=6))
def test_a_sorted_prior_rises_within_its_range(u):
    x = priors.LogSortedUniformPrior(2, 30)(np.array(u))
    assert (np.diff([2, *x, 30]) >= -1e-12).all()


@pytest.mark.statistical
def test_a_sorted_prior_gives_order_statistics():
    middles = [priors.SortedUniformPrior(0, 1)(u)[1] for u in generator(0).random((1000, 3))]
    assert stats.kstest(middles, stats.beta(2, 2).cdf).pvalue > 0.002


COBAYA = """
import json, time
import cobaya
from cobaya.theory import Theory

class Costly(Theory):
    params, calls = {"h": None}, 0
    def calculate(self, state, want_derived=True, **given):
        Costly.calls += 1
        time.sleep(0.02 * (Costly.calls <= 4))  # while Cobaya measures the speeds
        state["spectrum"] = given["h"]
    def get_spectrum(self):
        return self.current_state["spectrum"]

def like(a, b, _self=None):
    h = _self.provider.get_spectrum()
    return -(h**2 + (a - h / 2) ** 2 + b**2) / 2

box = {"prior": [-6, 6]}
info = {
    "theory": {"costly": Costly},
    "likelihood": {"like": {"external": like, "requires": "spectrum"}},
    "params": {"a": box, "h": box, "b": box, "twice": {"derived": "lambda h: 2 * h"}},
    "prior": {"half": "lambda b: 0 if b > 0 else -np.inf"},
    "output": "out/fit",
    "sampler": SAMPLER,
}
sampler = cobaya.run(info)[1]
products = sampler.products()
found = products["logZ"], products["logZstd"], products["sample"].mean().tolist(), Costly.calls
json.dump(found, open("found.json", "w"))
"""


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "sampler, share, checkpoint",
    [
        ({"polychord": {"path": "global"}}, 0.5, "out/fit_polychord_raw/fit.resume"),
        ({"unbiasedns.cobaya.Unbiasedns": {"search_budget": 9999}}, 1, "out/fit.unbiasedns.h5"),
    ],
    ids=["stand-in", "plug-in"],
)
def test_cobaya_tells_its_slow_parameters(sampler, share, checkpoint):
    """Only the plug-in normalises the external prior."""
    Path("fit.py").write_text(COBAYA.replace("SAMPLER", repr(sampler)), encoding="utf-8")
    done = run(python("-m", "unbiasedns", "run", "fit.py"))
    assert done.returncode == 0, done.stdout + done.stderr
    logz, error, means, slow_calls = json.loads(Path("found.json").read_text(encoding="utf-8"))
    assert_close(logz, error, 1.5 * np.log(2 * np.pi / 144) + np.log(share), 0.08)
    np.testing.assert_allclose(means, [0, 0, np.sqrt(2 / np.pi)], atol=0.1)
    result = uns.load(checkpoint)
    assert slow_calls < result.ncall_slow + 50 < result.ncall
