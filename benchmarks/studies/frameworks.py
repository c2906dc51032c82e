"""Other packages, with no edit, through `unbiasedns run`; and on their own sampler beside that.

python -m benchmarks.studies.frameworks [PACKAGE ...]

They do not all install into one environment, so name those that this one has.
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks import ROOT
from benchmarks.tools.store import Row, repeat, show, stored

INTERFACES = "dynesty", "multinest", "ultranest"
PAIRED = {
    "bxa": ["ultranest"],
    "gammapy": ["ultranest"],
    **dict.fromkeys(["autofit", "bagpipes", "lenstronomy", "radvel"], ["nautilus"]),
    "prospector": ["dynesty"],
    "pycbc": ["ultranest", "multinest"],
    "pyorbit": ["ultranest"],
    "taurex": ["multinest"],
}
DISTRIBUTIONS = {"prospector": "astro-prospector", "pyorbit": "pyorbit-package"}
# A package, how it is run, and the arguments of each process in turn.
CASES = [
    *(
        (package, f"our {name}", [[name]])
        for package in ("radvel", "juliet")
        for name in INTERFACES
    ),
    (
        "radvel",
        "our dynesty; stopped at 4,000 calls, then `proceed=True`",
        [["dynesty", "4000"], ["dynesty"]],
    ),
    ("radvel", "the real dynesty", [["dynesty"]]),
    ("autofit", "our dynesty", [["dynesty"]]),
    ("autofit", "our dynesty, 2,000 calls at a time", [["dynesty", "2000"]]),
    ("autofit", "the real dynesty", [["dynesty"]]),
    ("bagpipes", "our multinest", [["multinest"]]),
    ("bagpipes", "`uns.evidence` itself", [["direct"]]),
    *(
        (package, f"{whose} {name}", [[name]])
        for package, names in PAIRED.items()
        for name in names
        for whose in ("our", "the real")
    ),
    ("bxa", "our ultranest, with `resume_from`", [["warm"]]),
    ("pycbc", "our dynesty", [["dynesty"]]),
    ("autofit", "our nautilus, 2,000 calls at a time", [["nautilus", "2000"]]),
    *((package, "our polychord", [["polychord"]]) for package in ("cobaya", "pyorbit", "taurex")),
    ("cobaya", "the plug-in", [["plug-in"]]),
    ("cobaya", "the plug-in, with `slow: []`", [["plug-in, no split"]]),
    ("cobaya", "its own MCMC", [["mcmc"]]),
]


def measure(package: str, how: str, segments: list[list[str]], _: int) -> Row:
    ours = ["-m", "unbiasedns", "run"] * how.startswith("our")
    with tempfile.TemporaryDirectory() as folder:
        for arguments in segments:
            command = [
                sys.executable,
                *ours,
                str(ROOT / "benchmarks" / "studies" / "callers" / "fit.py"),
                package,
                *arguments,
            ]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
            if done.returncode:
                raise RuntimeError(f"{package}, {how}:\n{done.stderr[-3000:]}")
        found = json.loads(Path(folder, "found.json").read_text(encoding="utf-8"))
        return {"version": version(DISTRIBUTIONS.get(package, package)), **found}


if __name__ == "__main__":
    for package, how, segments in CASES:
        if package in sys.argv[1:] or not sys.argv[1:]:
            repeat(
                "frameworks",
                {"package": package, "how": how},
                1,
                partial(measure, package, how, segments),
            )
    lines = (
        [
            f"{row['package']} {row['version']}",
            row["how"],
            " ± ".join(f"{row[key]:.3f}" for key in ("logz", "error") if row[key] is not None),
            f"{row['median']:.3f} ± {row['sd']:.3f}",
            float(row["calls"]) if row.get("calls") else "",
        ]
        for row in sorted(stored("frameworks"), key=lambda row: (row["package"], row["how"]))
    )
    show("frameworks", ["package", "on", "ln Z", "one parameter", "calls"], lines)
