"""The test model of PyCBC, through its own command."""

import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]

CONFIG = """
[model]
name = test_normal
[sampler]
name = {}
nlive = 400
nlivepoints = 400
log_dir = out
[variable_params]
x =
y =
[prior-x]
name = uniform
min-x = -10
max-x = 10
[prior-y]
name = uniform
min-y = -10
max-y = 10
"""


def with_pycbc(sampler: str, calls: int | None) -> Fit:
    from pycbc.inference.io import loadfile

    Path("fit.ini").write_text(CONFIG.format(sampler), encoding="ascii")
    command = str(Path(sys.executable).with_name("pycbc_inference"))
    sys.argv = [command, "--config-files", "fit.ini", "--output-file", "fit.hdf", "--seed", "3"]
    runpy.run_path(command, run_name="__main__")
    with loadfile("fit.hdf", "r") as stored:
        return *map(float, stored.log_evidence), np.array(stored.read_samples(["x"])["x"])
