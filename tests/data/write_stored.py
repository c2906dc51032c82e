"""Writes formatN.tar.xz: the jobs of tests/jobs.py, finished and interrupted in each stage.

Run it in a checkout of the commit that released that format, a7cf991 for 1 and 3eb3676 for 2, with
this file and tests/jobs.py copied in:

    python -m tests.data.write_stored
"""

import contextlib
import json
import tarfile
import tempfile
from pathlib import Path

import unbiasedns as uns
from tests.jobs import JOBS, figures, interrupted_after
from unbiasedns.runtime.progress import Progress
from unbiasedns.storage.files import VERSION


def stages(job):
    """A number of calls in the middle of each stage."""
    seen = {}

    def note(_, ncall, stage, left):
        stage = stage.split(",")[0].rstrip("0123456789 ") + " again" * (stage == "walk 2")
        seen.setdefault(stage, []).append(ncall)

    Progress.update = note
    job(progress=True)
    return {stage: calls[len(calls) // 2] - 1 for stage, calls in seen.items()}


with (
    tempfile.TemporaryDirectory() as folder,
    tarfile.open(f"format{VERSION}.tar.xz", "w:xz") as archive,
):
    index = {}
    for name, job in JOBS.items():
        if job.since > VERSION:
            continue
        for stage, limit in (stages(job) | {"finished": 10**9}).items():
            if stage == "starting" and name != "evidence":
                continue
            path = Path(folder, f"{name}, {stage}.h5")
            with contextlib.suppress(KeyboardInterrupt):
                job(interrupted_after(limit), checkpoint=path)
            index[path.name] = {"job": name, "figures": figures(job, uns.load(path))}
    uns.load(Path(folder, "precision, finished.h5")).save(Path(folder, "saved.h5"))
    index["saved.h5"] = index["precision, finished.h5"]
    Path(folder, "index.json").write_text(json.dumps(index, indent=1))
    for name in ["index.json", *index]:
        archive.add(Path(folder, name), name)
