"""Writes formatN.tar.xz: the jobs of tests/jobs.py, finished and interrupted in each stage.

Run it in a checkout of the commit that released that format (a7cf991 for 1, 3eb3676 for 2, 2b016c4
for 3 and 243b6eb for 4), with this file and tests/jobs.py copied in:

    python -m tests.data.write_stored
"""

import contextlib
import json
import re
import tarfile
import tempfile
from pathlib import Path

import unbiasedns as uns
from tests.cases import NORMAL, bowl
from tests.jobs import JOBS, figures, interrupted_after
from unbiasedns.runtime.progress import Progress
from unbiasedns.storage.files import VERSION


def stages(job):
    """A number of calls in the middle of each stage."""
    seen = {}

    def note(_, ncall, line, left=None):
        line = line()[0] if callable(line) else line
        stage = re.match(r"(?:round \d+, )?([a-z ]+?)(?: at|[,:;]| \d|$)", line)[1]
        again = line.startswith(("walk 2", "nested run 2"))
        seen.setdefault(stage + " again" * again, []).append(ncall)

    setattr(Progress, "look_ahead" if VERSION >= 4 else "update", note)
    job(progress=True)
    return {stage: calls[len(calls) // 2] - 1 for stage, calls in seen.items()}


def derived_results():
    """Results that no checkpoint holds, each with its job's name. Only `save` writes them."""
    start, swapping = JOBS["start"], JOBS["swapping"]()
    return {
        "reweighted": ("start", start().reweight(bowl, vectorized=True)),
        "new prior": ("start", start().reweight(prior=NORMAL)),
        "merged": ("start", uns.merge(start(), start(seed=2))),
        "merged events": ("own states", uns.merge(*(JOBS["own states"](seed=s) for s in (1, 2)))),
        "relabelled": ("swapping", swapping.relabelled()),
        "one mode": ("swapping", swapping.modes()[0].result),
    }


with (
    tempfile.TemporaryDirectory() as folder,
    tarfile.open(f"format{VERSION}.tar.xz", "w:xz", preset=9) as archive,
):
    index = {}

    def enter(path, name):
        index[path.name] = {"job": name, "figures": figures(JOBS[name], uns.load(path))}

    for name, job in JOBS.items():
        if job.since > VERSION:
            continue
        for stage, limit in (stages(job) | {"finished": 10**9}).items():
            if stage == "starting" and name != "evidence":
                continue
            path = Path(folder, f"{name}, {stage}.h5")
            with contextlib.suppress(KeyboardInterrupt):
                job(interrupted_after(limit), checkpoint=path)
            enter(path, name)
    saved = {"": ("precision", uns.load(Path(folder, "precision, finished.h5")))}
    if VERSION >= 3:
        saved |= {f"{kind}, ": entry for kind, entry in derived_results().items()}
        JOBS["precision"](time_limit=1e-9).save(path := Path(folder, "precision, copied.h5"))
        enter(path, "precision")
    for prefix, (name, result) in saved.items():
        result.save(path := Path(folder, f"{prefix}saved.h5"))
        enter(path, name)
    Path(folder, "index.json").write_text(json.dumps(index, indent=1))
    for name in ["index.json", *index]:
        archive.add(Path(folder, name), name)
