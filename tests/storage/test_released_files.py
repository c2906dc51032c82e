"""Files written by the releases of formats 1 to 4 open whole, and their runs go on."""

import json
import tarfile
from pathlib import Path

import pytest

import unbiasedns as uns
from tests.cases import assert_close
from tests.jobs import JOBS, figures

FILES, INDEX = {}, {}
for version in 1, 2, 3, 4:
    with tarfile.open(Path(__file__).parents[1] / "data" / f"format{version}.tar.xz") as archive:
        files = {member.name: archive.extractfile(member).read() for member in archive}
    for name, entry in json.loads(files["index.json"]).items():
        FILES[f"{version}: {name}"], INDEX[f"{version}: {name}"] = files[name], entry


def stored(name):
    Path("old.h5").write_bytes(FILES[name])
    return JOBS[INDEX[name]["job"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", INDEX)
def test_a_file_opens_with_its_figures_and_survives_a_new_save(name):
    job = stored(name)
    uns.load("old.h5").save("new.h5")
    for path in "old.h5", "new.h5":
        found = figures(job, uns.load(path))
        assert found == pytest.approx(INDEX[name]["figures"], rel=1e-9, nan_ok=True)


def counting(calls):
    return lambda function: lambda x: calls.append(len(x)) or function(x)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", [name for name in INDEX if not name.endswith("saved.h5")])
def test_a_run_goes_on_with_its_work_kept(name):
    job, calls = stored(name), []
    before = uns.load("old.h5")
    result = job(counting(calls), checkpoint="old.h5")
    assert result.finished and uns.load("old.h5").ncall == result.ncall
    assert sum(calls) <= result.ncall - before.ncall + 4  # the probes are evaluated again
    if before.finished:
        assert figures(job, result) == pytest.approx(INDEX[name]["figures"], rel=1e-9)
        assert Path("old.h5").read_bytes() == FILES[name]
    else:
        assert_close(*job.estimate(result), job.truth, 0.4)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "name",
    [f"{v}: {job}" for v in (1, 2, 3, 4) for job in ("evidence", "budget", "precision", "event")]
    + [f"{v}: {job}" for v in (2, 3, 4) for job in ("start", "swapping", "annealing")],
)
def test_a_finished_run_can_be_tightened(name):
    job = stored(f"{name}, finished.h5")
    result = job(checkpoint="old.h5", precision=0.005, budget=None)
    assert_close(*job.estimate(result), job.truth, 0.0055)
