"""List the samplers' tuned numbers, or run any benchmark with some of them changed.

    python -m benchmarks.tools.tuning
    python -m benchmarks.tools.tuning --set learning.region.BOOST=0 benchmarks.studies.quick

A number is changed in the source as that is imported. So the change also reaches the modules that
import it, the defaults of arguments, and the numbers that are derived from it.
"""

import argparse
import ast
import runpy
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType
from typing import Any

from benchmarks import ROOT

PACKAGE = "unbiasedns.samplers."


def assigned(statement: ast.stmt) -> list[str]:
    """Return the names in capitals that a statement gives values to."""
    if not isinstance(statement, ast.Assign):
        return []
    nodes = ast.walk(statement.targets[0])
    return [node.id for node in nodes if isinstance(node, ast.Name) and node.id.isupper()]


def tuned_numbers() -> Iterator[tuple[str, ast.Assign, int]]:
    """Yield each module's name with one of its assignments, and the numbers in that."""
    for path in sorted((ROOT / "samplers").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT / "samplers").with_suffix("").parts)
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.Assign) and assigned(statement):
                values = [getattr(node, "value", None) for node in ast.walk(statement.value)]
                if count := sum(type(value) in (int, float) for value in values):
                    yield module.removesuffix(".__init__"), statement, count


class Changing(SourceFileLoader):
    """Loads a module with new values, as source text by name, straight after the old ones."""

    values: dict[str, str]

    def get_code(self, fullname: str) -> CodeType:
        tree, body = ast.parse(self.get_source(fullname) or ""), []
        for statement in tree.body:
            names = [name for name in assigned(statement) if name in self.values]
            body += [statement, *(ast.parse(f"{n} = {self.values[n]}").body[0] for n in names)]
        return compile(ast.Module(body, []), self.path, "exec")


class Finder:
    def __init__(self, settings: Sequence[str]) -> None:
        known = {(module, name) for module, each, _ in tuned_numbers() for name in assigned(each)}
        self.values: dict[str, dict[str, str]] = {}
        for setting in settings:
            path, _, value = setting.partition("=")
            module, _, name = path.rpartition(".")
            if (module, name) not in known:
                raise SystemExit(f"{path} is no tuned number; list them with no arguments")
            self.values.setdefault(PACKAGE + module, {})[name] = value

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname not in self.values or not (spec := PathFinder.find_spec(fullname, path)):
            return None
        spec.loader = loader = Changing(fullname, str(spec.origin))
        loader.values = self.values[fullname]
        return spec


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[], metavar="MODULE.NAME=VALUE")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="a module, and its arguments")
    args = parser.parse_args()
    if not args.command:
        for module, statement, _ in tuned_numbers():
            print(f"{module}: {ast.unparse(statement)}")
        print(sum(count for *_, count in tuned_numbers()), "numbers")
        return
    sys.meta_path.insert(0, Finder(args.set))
    sys.argv = args.command
    runpy.run_module(args.command[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
