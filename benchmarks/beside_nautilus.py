"""Beside nautilus, on the three injections from 5000 to 5009 that have the fewest parameters.

python -m benchmarks.beside_nautilus [NUMBER ...]
"""

import sys
import time
from functools import partial

import numpy as np

from benchmarks.injections import Injection
from benchmarks.store import Row, repeat, show, stored
from unbiasedns.diagnostics.numerals import with_error

NUMBERS = 5007, 5008, 5009
LIMIT = 1000  # seconds for one run of nautilus
# At its defaults it needs longer, so it gets a quarter of the live points, and our aim for samples.
QUICK = {"n_live": 500, "n_eff": 2500}


def ours(problem: Injection, seed: int) -> Row:
    result = problem.fit(seed)
    figures = {"logz": result.logz, "quoted": result.logz_err, "ess": result.ess}
    return figures | {"calls": result.ncall, "remark": "warns" * bool(result.warnings)}


def theirs(problem: Injection, seed: int, n_live: int = 2000, n_eff: int = 10_000) -> Row:
    from nautilus import Sampler

    periodic = np.array(problem.periodic) if problem.periodic else None
    options = {"n_dim": problem.ndim, "periodic": periodic, "vectorized": True, "seed": seed}
    sampler = Sampler(problem.transform, problem.loglike, n_live=n_live, **options)
    ended = sampler.run(n_eff=n_eff, discard_exploration=True, timeout=LIMIT)
    figures = {"logz": sampler.log_z, "quoted": sampler.n_eff**-0.5, "ess": sampler.n_eff}
    return figures | {"calls": sampler.n_like, "remark": "" if ended else "out of time"}


SAMPLERS = {"unbiasedns": ours, "nautilus": partial(theirs, **QUICK)}
AT_DEFAULTS = {"nautilus, defaults": theirs}  # on the first number only


def measure(number: int, sampler: str, _: int) -> Row:
    problem, start = Injection(number), time.process_time()
    row = (SAMPLERS | AT_DEFAULTS)[sampler](problem, number)
    own = time.process_time() - start - problem.seconds
    return {"family": problem.family, "ndim": problem.ndim} | row | {"cpu": own}


if __name__ == "__main__":
    for number in list(map(int, sys.argv[1:])) or NUMBERS:
        for sampler in SAMPLERS | (AT_DEFAULTS if number == NUMBERS[0] else {}):
            key = {"number": number, "sampler": sampler}
            repeat("nautilus", key, 1, partial(measure, number, sampler))
    lines = (
        [
            f"{row['family']}, {row['ndim']} parameters",
            row["sampler"] + (f" ({row['remark']})" if row["remark"] else ""),
            with_error(row["logz"], row["quoted"]),
            *(float(row[key]) for key in ("calls", "ess", "cpu")),
        ]
        for row in sorted(stored("nautilus"), key=lambda row: row["number"])
    )
    show("nautilus", ["fit", "sampler", "ln Z", "calls", "effective samples", "own CPU s"], lines)
