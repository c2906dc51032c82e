"""The command `unbiasedns`. It reads saved results and checkpoints, and runs scripts."""

import argparse
import dataclasses
import json
import math
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import unbiasedns
from unbiasedns.diagnostics import exports
from unbiasedns.results import EvidenceResult

EXPORTS = {"arviz": ".nc", "csv": ".csv", "anesthetic": "", "getdist": ""}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    arguments
        By default those of the process.
    """
    args = _parser().parse_args(arguments)
    if args.command is run and args.script.is_file():  # its errors and its exit are its own
        run(args)
        return 0
    try:
        args.command(args)
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"unbiasedns: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="unbiasedns", description=__doc__)
    parser.add_argument("--version", action="version", version=unbiasedns.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    parsers = {}
    for command in (summary, plot, compare, export):
        sub = parsers[command] = commands.add_parser(command.__name__, help=command.__doc__)
        sub.set_defaults(command=command)
        sub.add_argument(
            "file", type=Path, metavar="FILE", nargs="+" if command is compare else None
        )
    for command in (summary, compare):
        parsers[command].add_argument("--json", action="store_true", help="for programs to read")
    parsers[plot].add_argument("--kind", help="corner, survival, run, trace, replicas or levels")
    parsers[plot].add_argument("--parameters", nargs="+", metavar="NAME")
    parsers[plot].add_argument("--log", nargs="+", metavar="NAME", help="axes of a corner plot")
    parsers[export].add_argument(
        "--format", choices=EXPORTS, help="by default csv for a .csv, else arviz"
    )
    for command in (plot, export):
        parsers[command].add_argument("-o", "--output", type=Path, help="by default, beside FILE")
    script = commands.add_parser("run", help=run.__doc__)
    script.set_defaults(command=run)
    script.add_argument("script", type=Path, metavar="SCRIPT")
    script.add_argument("arguments", nargs=argparse.REMAINDER, metavar="...")
    return parser


def run(args: argparse.Namespace) -> None:
    """run a Python script, with dynesty, nautilus, pymultinest and their like meaning ours"""
    if not args.script.is_file():
        raise FileNotFoundError(f"there is no script {args.script}")
    sys.argv = [str(args.script), *args.arguments]
    sys.path[0] = str(args.script.resolve().parent)
    unbiasedns.stand_in()
    runpy.run_path(str(args.script), run_name="__main__")


def summary(args: argparse.Namespace) -> None:
    """print the result and its warnings"""
    result = unbiasedns.load(args.file)
    if not args.json:
        print(result.summary())
        return
    common = {name: getattr(result, name) for name in ("finished", "ncall", "names", "warnings")}
    _print_json(
        {"kind": result._run.kind, "method": result._run.method} | result._figures() | common
    )


def plot(args: argparse.Namespace) -> None:
    """draw one plot into an image file"""
    import matplotlib

    matplotlib.use("Agg")
    result = unbiasedns.load(args.file)
    output = _output(args, f"_{args.kind}.png" if args.kind else ".png")
    options = {"log": args.log} if args.log else {}
    np.ravel(result.plot(args.kind, None, args.parameters, **options))[0].figure.savefig(output)
    _report(result, output)


def compare(args: argparse.Namespace) -> None:
    """print Bayes factors and model probabilities"""
    comparison = unbiasedns.compare(args.file)
    if args.json:
        _print_json(dataclasses.asdict(comparison))
    else:
        print(comparison)


def export(args: argparse.Namespace) -> None:
    """write the posterior for ArviZ, anesthetic or GetDist, or as CSV"""
    result = unbiasedns.load(args.file)
    if not isinstance(result, EvidenceResult) or not len(result.samples):
        raise ValueError(f"{args.file} has no posterior to export")
    form = args.format or ("csv" if args.output and args.output.suffix == ".csv" else "arviz")
    output = _output(args, EXPORTS[form])
    if form == "arviz":
        result.to_arviz().to_netcdf(str(output), engine="h5netcdf")
    elif form == "csv":
        exports.write_csv(result._posterior, output)
    elif form == "anesthetic":
        result.save_dead_birth(output)
    else:
        result.to_getdist().saveAsText(str(output))
    _report(result, output)


def _output(args: argparse.Namespace, ending: str) -> Path:
    output: Path = args.output or args.file.with_name(args.file.stem + ending)
    if output.exists() and output.samefile(args.file):
        raise ValueError(f"the output would overwrite {args.file}; give another with --output")
    return output


def _report(result: Any, output: Path) -> None:
    print(f"wrote {output}" + ("" if result.finished else ", from a run that has not finished"))


def _print_json(content: dict[str, Any]) -> None:
    def plain(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: plain(value) for key, value in node.items()}
        if isinstance(node, list | tuple | np.ndarray):
            return [plain(item) for item in node]
        # JSON has no infinity and no NaN.
        return None if isinstance(node, float) and not math.isfinite(node) else node

    print(json.dumps(plain(content), indent=2))
