"""A fit by another package, as its users would write it. `frameworks` runs this as a script.

python benchmarks/studies/callers/fit.py PACKAGE SAMPLER [MOST_CALLS]

Each `with_PACKAGE` takes the last two, and gives ln Z, its error and draws of one parameter.
"""

import functools
import json
import sys
from typing import Any

import numpy as np
import of_cosmology
import of_lenses
import of_planets
import of_spectra
import of_waves

MODULES = of_cosmology, of_lenses, of_planets, of_spectra, of_waves


def note_calls_of_nautilus(found: dict[str, Any]) -> None:
    """Packages seldom pass on its count of calls, so that is noted whenever a run returns."""
    from nautilus import Sampler

    @functools.wraps(run := Sampler.run)
    def noting(sampler: Any, *args: Any, **kwargs: Any) -> Any:
        ended = run(sampler, *args, **kwargs)
        found["calls"] = int(sampler.n_like)
        return ended

    Sampler.run = noting


if __name__ == "__main__":
    name, calls = f"with_{sys.argv[1]}", int(sys.argv[3]) if sys.argv[3:] else None
    (fit,) = (vars(each)[name] for each in MODULES if name in vars(each))
    found = of_cosmology.COUNTS
    if sys.argv[2] == "nautilus":
        note_calls_of_nautilus(found)
    logz, error, draws = fit(sys.argv[2], calls)
    found |= {"logz": logz, "error": error, "median": np.median(draws), "sd": np.std(draws)}
    with open("found.json", "w", encoding="utf-8") as stream:
        json.dump(found, stream)
