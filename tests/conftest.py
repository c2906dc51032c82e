import importlib
import itertools
import os
from types import SimpleNamespace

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


def pytest_configure(config):
    """ArviZ writes a file at its first import of a day, and fails if two workers do so at once."""
    if config.getoption("numprocesses", None):
        importlib.import_module("arviz")


@pytest.fixture(scope="session")
def gauss3():
    from tests.cases import solve

    return solve("gauss3", termination="shifted")


@pytest.fixture
def ticking(monkeypatch):
    """The clock of `time_limit` goes on by a second whenever it is read, on any machine."""
    clock = SimpleNamespace(monotonic=itertools.count().__next__)
    monkeypatch.setattr("unbiasedns.runtime.deadline.time", clock)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def progress_at_every_step(monkeypatch):
    """Otherwise a pause of a busy machine would change which lines are shown."""
    monkeypatch.setattr("unbiasedns.runtime.progress.QUICK_OUTLOOK", 1e6)
