"""Print one published result beside ours. With no name, list them."""

import argparse
from collections.abc import Callable

from benchmarks.studies.papers import PLACE, moments, point_process, splitting, surrogates, thesis

RESULTS: dict[str, Callable[..., None]] = {
    function.__name__.replace("_", "-"): function
    for module in (point_process, splitting, moments, surrogates, thesis)
    for function in module.RESULTS
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME")
parser.add_argument("--seeds", type=int, help="more or fewer than the result's own number")
args = parser.parse_args()
if not args.names or set(args.names) - set(RESULTS):
    for name, function in RESULTS.items():
        print(f"{name:20} {(function.__doc__ or '').splitlines()[0]}")
    raise SystemExit(bool(args.names))
for name in args.names:
    PLACE[0] = name
    print(f"{name}\n")
    RESULTS[name](*[args.seeds] if args.seeds else [])
