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
from typing import IO, Any, NamedTuple

import numpy as np

from unbiasedns.core.draws import Draws
from unbiasedns.core.errors import CheckpointError
from unbiasedns.core.run import Run
from unbiasedns.runtime.evaluator import journal_of
from unbiasedns.runtime.saved import Saved
from unbiasedns.storage import appendix, older, private
from unbiasedns.storage.codec import Decoder, Encoder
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


class Contents(NamedTuple):
    run: Run
    state: Saved | None  # None for a result that was saved when it had finished
    is_copy: bool  # whether `save` wrote it, and may replace it


def write(
    path: Path,
    run: Run,
    state: Saved | None = None,
    *,
    is_copy: bool = False,
    partial: Path | None = None,
) -> None:
    """Store a run.

    Parameters
    ----------
    path
        Of the file.
    run
        Finished or not.
    state
        What it can go on from, if anything.
    is_copy
        Whether this is a saved result, and not the run's own checkpoint.
    partial
        The temporary file that is written first.
    """
    import h5py

    encoder = Encoder()
    trees = {"run": encoder.encode(run, "run")}
    if state is not None:
        entries = [entry for entries in state.journal.values() for entry in entries]
        for name, value in {"state": state, "log": state.log, "journal": entries}.items():
            trees[name] = encoder.encode(value, name)
        stages = encoder.encode(state.stages, "stages", private.described)
        trees["stages"] = {"version": private.version(), "stages": stages}
    if is_copy:
        trees["copy"] = True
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
        raise appendix.write_failure(path, error) from error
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
    """Say whether a path holds nothing. Job managers create the files that they expect, empty.

    Parameters
    ----------
    path
        Of a checkpoint.
    """
    return not path.exists() or (path.is_file() and not path.stat().st_size)


def read(path: Path, *, stages: bool = False) -> Contents:
    """Read a file of any format.

    Parameters
    ----------
    path
        Of a checkpoint or a saved result.
    stages
        Whether to read those too. They are needed only to go on with the run.
    """
    with _opened(path) as (file, stream, version):
        try:
            if "run" not in file:
                raise Damaged("it holds no run")
            if version <= older.NEWEST:
                return Contents(*older.read(file, stream, version), "copy" in file)
            return Contents(*_read(Datasets(file, stream), stages), "copy" in file)
        except Damaged as error:
            raise CheckpointError(f"{path} is damaged: {error}") from error
        except Exception as error:  # damage can make HDF5, JSON or a structure raise anything
            raise CheckpointError(f"{path} is damaged: {error!r}") from error


def _read(datasets: Datasets, stages: bool) -> tuple[Run, Saved | None]:
    decoder = Decoder(datasets.rows)

    def tree(name: str) -> Any:
        return json.loads(datasets.text(f"{name}/json"))

    run = decoder.decode(tree("run"))
    require_valid(run, datasets.size)
    if "state" not in datasets.file:
        return run, None
    state = replace(
        decoder.decode(tree("state")),
        log=decoder.decode(tree("log")),
        journal=journal_of(decoder.decode(tree("journal"))),
        stages=None,
    )
    if stages and (stored := tree("stages"))["version"] == private.version():
        with contextlib.suppress(private.OtherVersion):
            state = replace(state, stages=decoder.decode(stored["stages"], private.built))
    state = appendix.caught_up(state, datasets.stream)
    if not run.finished:  # the appendix has calls that the provisional result has not seen
        spent = state.calls_by_stage()
        best = max(filter(None, [run.highest, state.best()]), key=_height, default=None)
        run = replace(run, ncall=sum(dict(spent).values()), spent=spent, highest=best)
    return run, state


def _height(best: Draws) -> float:
    return float(best.value[0])


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, IO[bytes], int]]:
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
        yield file, stream, version
