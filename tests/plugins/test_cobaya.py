import itertools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from tests.cases import BIN, assert_close, run
from tests.seeds import generator

pytestmark = pytest.mark.slow

yaml, cobaya = pytest.importorskip("yaml"), pytest.importorskip("cobaya")

INPUT = """
output: chains/fit
likelihood:
  gauss: "import_module('tests.plugins.test_cobaya').loglike"
prior:
  pull: "lambda x: -0.5 * x**2"
params:
  x: {prior: {min: -8, max: 8}}
  phi: {prior: {min: 0, max: 6.283185307179586}, periodic: true}
  twice: {derived: "lambda x: 2 * x"}
sampler:
  unbiasedns.cobaya.Unbiasedns: {seed: 1, checkpoint_interval: 1000, progress: false}
"""
LOGZ = stats.norm.logpdf(1, 0, 2**0.5) - np.log(2 * np.pi * stats.vonmises.pdf(0, 20))
COMMAND = [BIN / "cobaya-run", "fit.yaml"]


CALLS = itertools.count()


def loglike(x, phi):
    """It kills its process at the 1,000th call, if it finds a file that asks for that."""
    if next(CALLS) == 1000 and Path("kill").exists():
        Path("kill").unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return -((x - 1) ** 2 + np.log(2 * np.pi)) / 2 + 20 * (np.cos(phi) - 1)


def assert_right_output():
    from getdist import loadMCSamples

    figures = yaml.safe_load(Path("chains/fit.logZ").read_text())
    assert_close(figures["logZ"], figures["logZstd"], LOGZ, 0.02)
    samples = loadMCSamples(os.path.abspath("chains/fit"), no_cache=True)
    assert samples.sampler == "nested" and samples.mean("x") == pytest.approx(0.5, abs=0.06)
    assert samples.mean("twice") == pytest.approx(2 * samples.mean("x"))


@pytest.mark.statistical
@pytest.mark.long
def test_a_killed_run_resumes_under_mpi_and_force_starts_again():
    Path("fit.yaml").write_text(INPUT.replace("interval: 1000", "interval: 0"))
    checkpoint = Path("chains/fit.unbiasedns.h5")
    Path("kill").touch()
    assert run(COMMAND).returncode == -signal.SIGKILL
    assert uns.load(checkpoint).ncall > 0
    assert not uns.load(checkpoint).finished
    Path("fit.yaml").write_text(INPUT)
    done = run(["mpiexec", "-n", "2", *COMMAND, "--resume"])
    assert done.returncode == 0 and "Resuming" in done.stdout, done.stdout + done.stderr
    assert_right_output()

    info = yaml.safe_load(INPUT.replace("seed: 1", "seed: 2")) | {"force": True}
    before = uns.load(checkpoint).logz
    products = cobaya.run(info, no_mpi=True)[1].products()
    assert_right_output()
    assert products["logZ"] == uns.load(checkpoint).logz != before
    assert len(products["sample"]) > 2000 and products["logZstd"] < 0.02
    assert np.allclose(products["result"].blobs["twice"], 2 * products["result"].samples[:, 0])


@pytest.mark.statistical
def test_it_starts_from_the_chains_of_cobayas_mcmc():
    info = yaml.safe_load(INPUT)
    info["params"]["x"]["proposal"], info["params"]["phi"]["proposal"] = 0.7, 0.2
    # Across the seam of the angle it would learn far too wide a proposal, and get stuck.
    mcmc = {"max_samples": 500, "learn_proposal": False, "seed": int(generator(0).integers(2**31))}
    cobaya.run(info | {"output": "chains/mcmc", "sampler": {"mcmc": mcmc}}, no_mpi=True)
    info["sampler"]["unbiasedns.cobaya.Unbiasedns"] |= {"start": "chains/mcmc", "search": 0}
    result = cobaya.run(info, no_mpi=True)[1].products()["result"]
    assert_right_output()
    assert "exploration" not in result.ncall_by_stage


def test_the_table_and_the_plot_have_cobayas_labels_and_none_of_its_internal_columns():
    info = yaml.safe_load(INPUT) | {"output": None}
    info["params"]["phi"]["latex"] = r"\varphi"
    result = cobaya.run(info)[1].products()["result"]
    assert list(result.intervals()) == ["x", "phi", "twice"]
    assert r"$\varphi$ & " in result.to_latex() and "X & " in result.to_latex(labels={"x": "X"})
    assert result.plot()[1, 1].get_xlabel() == r"$\varphi$"
