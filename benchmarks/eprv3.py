"""The evidences for two and three planets in the EPRV3 challenge, with wide priors on the periods.

python -m benchmarks.eprv3 FOLDER/eprv3
"""

import argparse
from functools import partial
from pathlib import Path

from benchmarks import example
from benchmarks.store import Row, column, repeat, show, stored
from unbiasedns.diagnostics.numerals import with_error

PERIODS = 1.25, 10_000.0
SEEDS = 3


def measure(folder: Path, data_set: int, planets: int, seed: int) -> Row:
    model = example("radial_velocity")
    table, instruments = model.read_velocities(folder / f"rvs_{data_set:04d}.txt")
    result = model.fit(
        model.make_loglike(*table), model.prior(*PERIODS, instruments, planets), seed
    )
    figures = {"logz": result.logz, "quoted": result.logz_err, "warned": int(bool(result.warnings))}
    return figures | {"calls": result.ncall}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, what is stored is shown")
    parser.add_argument("--planets", type=int, nargs="+", default=[2, 3])
    args, lines = parser.parse_args(), []
    for planets in args.planets:
        for data_set in 1, 2:
            key = {"set": data_set, "planets": planets}
            if args.folder:
                repeat("eprv3", key, SEEDS, partial(measure, args.folder, data_set, planets))
            rows = [row for row in stored("eprv3") if key.items() <= row.items()]
            cells = [
                with_error(row["logz"], row["quoted"]) + " (warns)" * row["warned"] for row in rows
            ]
            lines.append([data_set, planets, *cells, float(column(rows, "calls").mean())])
    show(
        "eprv3",
        ["data set", "planets", *(f"ln Z, seed {i}" for i in range(SEEDS)), "calls"],
        lines,
    )
