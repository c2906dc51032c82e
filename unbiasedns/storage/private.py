"""What a run's stages have returned, which is private in a checkpoint and is never migrated.

Its structures are stored under their names in Python, so a program can change freely. The stages
of another release, or with a structure that has changed, are not read: the run then goes on from
its stored points. Only dataclasses of this package are ever built.
"""

import dataclasses
import importlib
from typing import Any

import unbiasedns

PACKAGES = "unbiasedns.samplers.", "unbiasedns.core."


def version() -> str:
    """Name the release whose stages these are."""
    return unbiasedns.__version__


class OtherVersion(Exception):
    """The state was written by a sampler that is not this one."""


def described(node: Any) -> tuple[str, dict[str, str]] | None:
    """A structure's name on disk, and the attribute in each field; None if it cannot be stored."""
    cls = type(node)
    if not (dataclasses.is_dataclass(cls) and cls.__module__.startswith(PACKAGES)):
        return None
    return f"{cls.__module__}:{cls.__qualname__}", {f.name: f.name for f in dataclasses.fields(cls)}


def built(name: str, fields: dict[str, Any]) -> Any:
    """The structure of that name, if it still has just these fields."""
    module, _, own = name.partition(":")
    try:
        cls = getattr(importlib.import_module(module), own) if module.startswith(PACKAGES) else None
    except (AttributeError, ImportError):
        cls = None
    ours = isinstance(cls, type) and dataclasses.is_dataclass(cls) and cls.__module__ == module
    if cls is None or not ours or set(fields) != {field.name for field in dataclasses.fields(cls)}:
        raise OtherVersion(name)
    return cls(**fields)
