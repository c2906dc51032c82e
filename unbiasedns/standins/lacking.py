"""A name that a stand-in lacks is an error that says so, and what to use."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from types import ModuleType
from typing import Any, NoReturn

PACKAGES = {
    "dynesty": "dynesty",
    "nautilus": "nautilus",
    "pymultinest": "PyMultiNest",
    "pypolychord": "PolyChord",
    "ultranest": "UltraNest",
}
OURS = "unbiasedns."
# What to do without a name, by a part of it in lower case. The first that matches is given.
INSTEAD = {
    ("progress", "watch", "viz"): "unbiasedns.evidence takes a callback=",
    ("hotstart", "warm", "auxiliary", "reuse"): (
        "Use ultranest.integrator.warmstart_from_similar_file, or start= of unbiasedns.evidence"
    ),
    ("plot",): "Our own result has plot(), for corner, run and trace plots",
    ("bound", "region", "friends", "live", "step", "sampling", "internal", "shell", "neural"): (
        "A run picks its own proposals and moves, and keeps no live points, so leave it out"
    ),
    ("nestedsampler",): "Use ultranest.ReactiveNestedSampler or dynesty.NestedSampler",
    ("",): "Call unbiasedns.evidence itself, or run this script without the stand-ins",
}


def sentence(owner: str, name: str) -> str:
    """For a name that is missing from one of our modules or classes, given with all its dots."""
    owner = owner.removeprefix(OURS)
    advice = next(text for parts, text in INSTEAD.items() if any(p in name.lower() for p in parts))
    return (
        f"{owner} has no {name!r} here, as this is unbiasedns's stand-in for "
        f"{PACKAGES[owner.partition('.')[0]]}. {advice}. The manual's page on other packages "
        "lists what there is."
    )


class Explained:
    """A class of a stand-in, whose missing attributes are explained."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):  # a property has its own message
            return object.__getattribute__(self, name)
        known = next(cls for cls in type(self).__mro__ if cls.__module__.startswith(OURS))
        raise AttributeError(sentence(f"{known.__module__}.{known.__name__}", name))


def public_modules(package: ModuleType) -> list[str]:
    """Return the names of a stand-in's modules, less the private ones, which may need an extra."""
    found = pkgutil.iter_modules(package.__path__)
    return [module.name for module in found if not module.name.startswith("_")]


def explain(package: str) -> None:
    """Make every name or module that a stand-in lacks an error that says what to use.

    `from a import b` drops the text of an AttributeError. But if `a` is a package, it first looks
    for a module `b`, and so asks our finder. That is why each module is made an empty package.

    Parameters
    ----------
    package
        The stand-in's full name.
    """
    for name in package, *(f"{package}.{each}" for each in public_modules(sys.modules[package])):
        names = vars(importlib.import_module(name))
        names["__getattr__"] = partial(_refuse, name)
        names.setdefault("__path__", [])
    if not any(isinstance(finder, _LastFinder) for finder in sys.meta_path):
        sys.meta_path.append(_LastFinder())


def _refuse(module: str, name: str) -> NoReturn:
    raise AttributeError(sentence(module, name))


class _LastFinder:
    """Python asks it for a module only when nothing else has found one."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> None:
        parent, _, child = name.rpartition(".")
        owner = getattr(sys.modules.get(parent), "__name__", "")
        if owner.startswith(OURS) and owner.split(".")[1] in PACKAGES:
            raise ModuleNotFoundError(sentence(owner, child))  # with a name, it would be dropped
