import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import unbiasedns as uns
from tests.cases import BIN, ENV, assert_close, run

yaml, cobaya = pytest.importorskip("yaml"), pytest.importorskip("cobaya")

INPUT = """
output: chains/fit
likelihood:
  gauss: "lambda x, phi: stats.norm._logpdf(x - 1) + 20 * (np.cos(phi) - 1)"
prior:
  pull: "lambda x: -0.5 * x**2"
params:
  x: {prior: {min: -8, max: 8}}
  phi: {prior: {min: 0, max: 6.283185307179586}, periodic: true}
  twice: {derived: "lambda x: 2 * x"}
sampler:
  unbiasedns.cobaya.Unbiasedns: {seed: 1, checkpoint_interval: 0.2, progress: false}
"""
LOGZ = stats.norm.logpdf(1, 0, 2**0.5) - np.log(2 * np.pi * stats.vonmises.pdf(0, 20))
COMMAND = [BIN / "cobaya-run", "fit.yaml"]


def assert_right_output():
    from getdist import loadMCSamples

    figures = yaml.safe_load(Path("chains/fit.logZ").read_text())
    assert_close(figures["logZ"], figures["logZstd"], LOGZ, 0.02)
    samples = loadMCSamples(os.path.abspath("chains/fit"), no_cache=True)
    assert samples.sampler == "nested" and samples.mean("x") == pytest.approx(0.5, abs=0.06)
    assert samples.mean("twice") == pytest.approx(2 * samples.mean("x"))


def test_a_killed_run_resumes_under_mpi_and_force_starts_again():
    Path("fit.yaml").write_text(INPUT)
    checkpoint = Path("chains/fit.unbiasedns.h5")
    with subprocess.Popen(COMMAND, env=ENV, stdout=subprocess.DEVNULL) as job:
        while not checkpoint.exists() or uns.load(checkpoint).ncall < 1000:
            assert job.poll() is None
            time.sleep(0.05)
        job.kill()
    assert not uns.load(checkpoint).finished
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
