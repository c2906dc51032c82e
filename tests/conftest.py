import os
import runpy
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "Agg"
# PyTensor's search for BLAS imports setuptools, which fails after another test has imported pip.
os.environ["PYTENSOR_FLAGS"] = "blas__ldflags="

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

pytest.register_assert_rewrite("tests.cases")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="run on other random numbers")


def pytest_configure(config):
    folder = Path(__file__).with_name("shifted")
    if (shift := config.getoption("--shift-seeds")) and "UNBIASEDNS_SHIFT" not in os.environ:
        os.environ["UNBIASEDNS_SHIFT"] = str(shift)
        paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
        os.environ["PYTHONPATH"] = os.pathsep.join(paths)
        runpy.run_path(str(folder / "sitecustomize.py"))


@pytest.fixture(scope="session")
def gauss3():
    from tests.cases import solve

    return solve("gauss3", termination="shifted")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def progress_at_every_step(monkeypatch):
    """Otherwise a pause of a busy machine would change which lines are shown."""
    monkeypatch.setattr("unbiasedns.runtime.driver.QUICK_OUTLOOK", 1e6)
