"""The HDF5 file: written whole beside its place, flushed to disk, then renamed over it.

A reader therefore sees the old file or the new one, whenever the writer is killed.
"""

import contextlib
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.errors import CheckpointError
from unbiasedns.storage import older, private, schema
from unbiasedns.storage.codec import Encoder, decode
from unbiasedns.storage.datasets import Damaged, Datasets, checksum
from unbiasedns.storage.validity import require_valid

FORMAT = "unbiasedns"
VERSION = 5
# This is the oldest of HDF5's layouts that has checksums on its own structures.
LAYOUT = "v108", "v108"
# A writer waits so many seconds in turn, for a reader to let go of the old file.
WAITS = 0.01, 0.03, 0.1, 0.3, 1.0


class Busy(CheckpointError):
    """The old file cannot be replaced just now, as on Windows while it is open."""


def write(path: Path, groups: dict[str, Any], partial: Path | None = None) -> None:
    """Store each value under its name. `partial` is the temporary file, unique by default."""
    import h5py

    encoder = Encoder()
    trees = {name: encoder.encode(value, name) for name, value in groups.items()}
    if "state" in groups:
        sampler = encoder.encode(groups["state"].sampler, "sampler", private.described)
        trees["sampler"] = {"version": private.VERSION, "state": sampler}
    path = Path(os.path.realpath(path))
    partial = partial or path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Through a Python file, a full disk is a plain OSError and no file lock is asked for.
        with open(partial, "w+b") as stream:
            with h5py.File(stream, "w", libver=LAYOUT) as file:
                file.attrs.update(format=FORMAT, format_version=VERSION)
                for name, parts in encoder.datasets.items():
                    store(file, name, parts[0] if len(parts) == 1 else np.concatenate(parts))
                for name, tree in trees.items():
                    text = json.dumps(tree, separators=(",", ":"))
                    store(file, f"{name}/json", np.array(text.encode()))
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):  # no old file, or a file system without modes
            shutil.copymode(path, partial)
        _replace(partial, path)
    except OSError as error:
        if isinstance(error, TimeoutError) and error.errno is None:  # the user's own alarm
            raise
        raise CheckpointError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def store(file: Any, name: str, array: np.ndarray) -> None:
    file.create_dataset(name, data=array).attrs["sha256"] = checksum(array)


def _replace(partial: Path, path: Path) -> None:
    for wait in (0, *WAITS):
        time.sleep(wait)
        with contextlib.suppress(PermissionError):
            os.replace(partial, path)
            return
    raise Busy(f"cannot replace {path}, which another program may hold open")


def is_absent(path: Path) -> bool:
    """Say whether a path holds nothing. Job managers create the files that they expect, empty."""
    return not path.exists() or (path.is_file() and not path.stat().st_size)


def read(path: Path, *names: str) -> list[Any]:
    """The values stored under these names, with None for one that is absent."""
    with _opened(path) as datasets:
        try:
            return [_group(datasets, name) if name in datasets.file else None for name in names]
        except Damaged as error:
            raise CheckpointError(f"{path} is damaged: {error}") from error
        except Exception as error:  # damage can make HDF5, JSON or a structure raise anything
            raise CheckpointError(f"{path} is damaged: {error!r}") from error


def _group(datasets: Datasets, name: str) -> Any:
    tree = json.loads(datasets.text(f"{name}/json"))
    tree = older.with_names_of_format2(tree) if datasets.version == 1 else tree
    build = schema.built if datasets.version >= 4 else older.built
    if name == "state" and datasets.version < 4:
        return older.state_without_sampler(tree, lambda node: decode(node, datasets.rows, build))
    value = decode(tree, datasets.rows, build)
    if name == "run":
        require_valid(value, datasets.size, ordered=not datasets.summed)
    return replace(value, sampler=_sampler(datasets)) if name == "state" else value


def _sampler(datasets: Datasets) -> Any:
    """None if it is of another version."""
    tree = json.loads(datasets.text("sampler/json"))
    with contextlib.suppress(private.OtherVersion):
        if tree["version"] == private.VERSION:
            return decode(tree["state"], datasets.rows, private.built)
    return None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Datasets]:
    import h5py

    with contextlib.ExitStack() as stack:
        try:
            stream = stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise CheckpointError(f"cannot read {path}: {error.strerror}") from error
        try:
            file = stack.enter_context(h5py.File(stream, "r"))
            # The text in `format` lies in a heap with no checksum, so it is not read.
            ours = "format" in file.attrs and "format_version" in file.attrs
            number = file.attrs.get_id("format_version") if ours else None
            ours = number is not None and number.dtype.kind in "iu" and not number.shape
            version = int(file.attrs["format_version"]) if ours else 0
        except Exception as error:
            cause = "truncated or damaged" if h5py.is_hdf5(path) else "not an HDF5 file"
            raise CheckpointError(f"{path} is {cause}") from error
        if version < 1:
            raise CheckpointError(f"{path} is an HDF5 file, but was not written by unbiasedns")
        if version > VERSION:
            raise CheckpointError(
                f"{path} has format version {version}, newer than the {VERSION} that this "
                "release reads; upgrade unbiasedns"
            )
        yield Datasets(file, stream, version)
