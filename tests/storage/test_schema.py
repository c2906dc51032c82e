"""The schema, and files that are damaged or made to mislead."""

import contextlib
import dataclasses
import json
import re
import resource
from pathlib import Path

import h5py
import numpy as np
import pytest

import unbiasedns as uns
from benchmarks import ROOT
from tests.cases import fit_bowl, python, run
from tests.jobs import JOBS, figures
from tests.seeds import generator
from unbiasedns.storage import files, schema

MEMORY_CAP = 2**30  # bytes, beyond what the process already has


@pytest.mark.parametrize("name", schema.CLASSES)
def test_the_schema_has_every_attribute_and_the_manual_every_structure(name):
    attributes = {field.name for field in dataclasses.fields(schema.CLASSES[name])}
    attributes -= {"resumption", "space", "likelihood", "log", "journal", "stages"}  # no fields
    assert set(schema.FIELDS[name].values()) == attributes
    assert f"`{name}`" in (ROOT / "docs" / "file-format.md").read_text(encoding="utf-8")


def texts(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return names, [re.sub(rb'"seconds":[^,}]+', b"", file[f"{g}/json"][()]) for g in file]


@pytest.fixture
def renamed():
    with contextlib.ExitStack() as undo:
        yield undo


def test_renaming_every_class_changes_no_file(renamed):
    JOBS["precision"](checkpoint="before.h5")
    for cls in [*schema.NAMES, uns.Shifted, uns.Kriging]:
        renamed.callback(setattr, cls, "__name__", cls.__name__)
        cls.__name__ = "Renamed"
    JOBS["precision"](checkpoint="after.h5")
    assert texts("after.h5") == texts("before.h5")


def damaged_copies(content, n):
    rng = generator(0)
    for at in rng.integers(len(content), size=n).tolist():
        block = at // 4096 * 4096
        yield (content[:block] + bytes(4096) + content[block + 4096 :])[: len(content)]
        yield content[:at]
        for place in at, at % 4096:  # HDF5's own structures begin the file
            flipped = content[place] ^ 1 << int(rng.integers(8))
            yield content[:place] + bytes([flipped]) + content[place + 1 :]


def read_damaged_copies(path, summed):
    """In a process of its own, so that the cap on memory or a crash touches nothing else."""
    job = JOBS["precision"]
    good, refused = figures(job, uns.load(path)), 0
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY_CAP,) * 2)
    for content in damaged_copies(Path(path).read_bytes(), 60):
        Path("damaged.h5").write_bytes(content)
        try:
            result = uns.load("damaged.h5")
            if summed:
                assert figures(job, result) == good
                assert figures(job, job(checkpoint="damaged.h5")) == good
        except uns.CheckpointError as error:
            assert "MemoryError" not in str(error) and Path("damaged.h5").read_bytes() == content
            refused += 1
    assert refused > 60


@pytest.mark.slow
@pytest.mark.skipif(
    not Path("/proc/self/statm").exists(), reason="it measures memory as Linux does"
)
@pytest.mark.parametrize("summed", [False, True], ids=["format 1", "current"])
def test_a_damaged_file_gives_the_same_result_or_a_refusal(summed):
    """Format 1 has no checksums, so a flipped bit in a number passes; but nothing may crash."""
    from tests.storage.test_released_files import FILES

    if summed:
        JOBS["precision"](checkpoint="run.h5")
    else:
        Path("run.h5").write_bytes(FILES["1: precision, finished.h5"])
    code = f"import tests.storage.test_schema as t; t.read_damaged_copies('run.h5', {summed})"
    done = run(python("-c", code))
    assert done.returncode == 0, done.stderr


VALUE = "run/findings/replicas/record/value"


def linked(file):
    file[VALUE] = h5py.ExternalLink("other.h5", VALUE)


def external(file):
    file.create_dataset(VALUE, (100,), float, external=[("other.h5", 0, 800)])


def virtual(file):
    layout = h5py.VirtualLayout((10,), float)
    layout[:] = h5py.VirtualSource("other.h5", VALUE, (10,))
    file.create_virtual_dataset(VALUE, layout)


def vast(file):
    file.create_dataset(VALUE, (10**12,), float)


def repeated(file):
    tree = json.loads(file["run/json"][()])
    tree["fields"]["findings"]["fields"]["replicas"]["tuple"] *= 100
    del file["run/json"]
    files.store(file, "run/json", np.array(json.dumps(tree).encode()))
    with h5py.File("other.h5") as other:
        files.store(file, VALUE, other[VALUE][()])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (linked, "is a link"),
        (external, "not stored plainly"),
        (virtual, "not stored plainly"),
        (vast, "shape"),
        (repeated, "rows that the file refers to"),
    ],
)
def test_a_file_cannot_point_outside_itself_or_ask_for_vast_memory(spoil, message):
    result = fit_bowl(termination="shifted")
    result.save("run.h5")
    result.save("other.h5")
    with h5py.File("run.h5", "a") as file:
        del file[VALUE]
        spoil(file)
    with pytest.raises(uns.CheckpointError, match=message):
        uns.load("run.h5")
