"""A fixed set of problems of every kind, to judge one change to the sampler.

    python -m benchmarks.studies.quick
    python -m benchmarks.studies.quick --only zoo

`benchmarks.tools.tuning` runs it with a tuned number changed.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.problems import fits, hard
from benchmarks.problems.events import EVENTS, HIDDEN
from benchmarks.studies import rare_events, zoo
from benchmarks.studies.injections import Injection
from benchmarks.tools.store import Row, column, show
from benchmarks.tools.timing import timed_run

# A run is given up after so many seconds of CPU.
LIMIT = 120
# ln Z of some injections, from separate runs that agree to about 0.03.
INJECTIONS = {3: -135.94, 4: 49.93, 5: 89.40, 6: -12.87}


def injected(number: int) -> Row:
    start, result = time.process_time(), Injection(number).fit(number)
    figures = {"error": result.logz - INJECTIONS[number], "quoted": np.hypot(result.logz_err, 0.03)}
    spent = {"calls": result.ncall, "cpu": time.process_time() - start}
    return figures | spent | {"warned": bool(result.warnings)}


def problems() -> Iterator[tuple[str, str, Callable[[], Row]]]:
    for number in range(40):
        yield "zoo", str(number), partial(zoo.measure, number, "unbiasedns", LIMIT, 0)
    older = {name: hard.HARD[name] for name in ("ridge", "horseshoe", "lattice", "hard_edges")}
    for kind, table in ("fits", fits.ROUGH | fits.FRESH), ("hard", older):
        for name, make in table.items():
            yield kind, name, lambda make=make: timed_run(zoo.OURS, make(), 0, LIMIT)
    for number in INJECTIONS:
        yield "injections", str(number), partial(injected, number)
    for name, event in (EVENTS | HIDDEN).items():
        yield "events", name, partial(rare_events.ours, event, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", help="zoo, fits, hard, injections or events")
    args, kinds = parser.parse_args(), dict[str, list[Row]]()
    for kind, name, run in problems():
        if kind in (args.only or [kind]):
            row = run()
            row["wrong"] = row["error"] is None or abs(row["error"]) > 5 * row["quoted"] + 0.03
            kinds.setdefault(kind, []).append(row)
            if row["wrong"] or row["warned"]:
                print(kind, name, row, flush=True)

    def line(kind: str, rows: list[Row]) -> list[object]:
        wrong, warned = column(rows, "wrong"), column(rows, "warned")
        calls, cpu = zoo.geometric(column(rows, "calls")), float(column(rows, "cpu").sum())
        return [kind, len(rows), int(wrong @ (1 - warned)), int(warned.sum()), calls, cpu]

    header = "kind", "runs", "silent misses", "warned", "calls", "CPU s"
    show("quick", header, [line(*each) for each in kinds.items()])


if __name__ == "__main__":
    main()
