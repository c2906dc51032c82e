"""A fit by another package, as its users would write it. `frameworks` runs this as a script.

python benchmarks/callers/fit.py PACKAGE SAMPLER [MOST_CALLS]

Each `with_PACKAGE` takes the last two, and gives ln Z, its error and draws of one parameter.
"""

import json
import sys

import numpy as np
import of_planets
import of_spectra
import of_waves

if __name__ == "__main__":
    name, calls = f"with_{sys.argv[1]}", int(sys.argv[3]) if sys.argv[3:] else None
    (fit,) = (vars(each)[name] for each in (of_planets, of_spectra, of_waves) if name in vars(each))
    logz, error, draws = fit(sys.argv[2], calls)
    found = {"logz": logz, "error": error, "median": np.median(draws), "sd": np.std(draws)}
    with open("found.json", "w", encoding="utf-8") as stream:
        json.dump(found, stream)
