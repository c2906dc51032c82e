"""Records that follow the end of a checkpoint's HDF5 data, where HDF5's readers do not look.

HDF5 cannot be changed in place safely, and to write it anew takes ever longer. A record is added by
one write, so it costs the same at any length of the run, and survives whatever kills the process.
One that is cut short fails its checksum, and is left out with all that follow it.
"""

import contextlib
import json
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import CheckpointError
from unbiasedns.core.log import Calls
from unbiasedns.core.model import Block
from unbiasedns.runtime.evaluator import Entry
from unbiasedns.runtime.saved import Saved
from unbiasedns.storage import private
from unbiasedns.storage.codec import Decoder, Encoder
from unbiasedns.storage.datasets import Damaged

# Each record begins with its kind, the length of what follows, and the CRC-32 of that.
HEAD = struct.Struct("<cQI")
ENTRY, STAGE = b"E", b"S"
# An entry's numbers of rows, of parameters, of derived columns and of failed calls. Any
# numbers that are left over are residuals.
SIZES = struct.Struct("<IIII")
# HDF5's superblock has the address of the end of its data at these bytes.
END_ADDRESS = slice(28, 36)


class _Blobs(Encoder):
    """It numbers the arrays, and hands each out once."""

    def __init__(self) -> None:
        super().__init__()
        self.new: list[Array] = []
        self.count = 0

    def _place(self, array: Array, path: str) -> dict[str, Any]:
        self.new.append(array)
        self.count += 1
        return {"dataset": str(self.count - 1), "rows": [0, len(array)]}


class Appender:
    """Adds records to a file that has just been written whole."""

    def __init__(self, path: Path) -> None:
        self.path, self.blobs = path, _Blobs()
        self.stream: IO[bytes] | None = None

    def entry(self, entry: Entry) -> None:
        """Add a block of calls. This is done for single calls, so it has a form of its own."""
        block = entry.block
        text = f"{entry.digest} {json.dumps(block.layout) if block.layout else ''}\n"
        sizes = SIZES.pack(len(entry.rows), block.x.shape[1], block.extra.shape[1], block.failed)
        parts = entry.rows, block.value, block.x, block.extra, block.residuals
        numbers = np.concatenate(parts, axis=None)
        self._add(ENTRY, text.encode() + sizes + numbers.astype("<f8", copy=False).tobytes())

    def stage(self, state: Saved, logged: Sequence[Calls]) -> None:
        """Add the last stage of this state. What earlier records hold is only referred to."""
        assert state.stages
        tree = {
            "slot": len(state.stages) - 1,
            "state": self.blobs.encode(replace(state, identity=()), ""),
            "log": self.blobs.encode(tuple(logged), ""),
            "stage": self.blobs.encode(state.stages[-1], "", private.described),
        }
        arrays, self.blobs.new = self.blobs.new, []
        tree["arrays"] = [(array.dtype.str, array.shape) for array in arrays]
        text = json.dumps(tree, separators=(",", ":")) + "\n"
        self._add(STAGE, b"".join([text.encode(), *(array.tobytes() for array in arrays)]))

    def _add(self, kind: bytes, content: bytes) -> None:
        try:
            self.stream = self.stream or open(self.path, "ab")  # noqa: SIM115
            self.stream.write(HEAD.pack(kind, len(content), zlib.crc32(content)) + content)
            self.stream.flush()
        except OSError as error:
            raise write_failure(self.path, error) from error

    def close(self) -> None:
        """Let go of the file. The next record opens it again."""
        stream, self.stream = self.stream, None
        if stream is not None:
            with contextlib.suppress(OSError):  # a full disk, which `_add` has reported
                stream.close()


def write_failure(path: Path, error: OSError) -> Exception:
    """Return the error to raise for a write that has failed."""
    if isinstance(error, TimeoutError) and error.errno is None:  # the user's own alarm
        return error
    return CheckpointError(f"cannot write {path}: {error.strerror or error}")


def records(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and the content of each whole record of a file."""
    size = stream.seek(0, 2)
    stream.seek(0)
    at = int.from_bytes(stream.read(END_ADDRESS.stop)[END_ADDRESS], "little")
    while at + HEAD.size <= size:
        stream.seek(at)
        kind, length, checksum = HEAD.unpack(stream.read(HEAD.size))
        at += HEAD.size + length
        if kind not in (ENTRY, STAGE) or at > size:
            return
        if zlib.crc32(content := stream.read(length)) != checksum:
            return
        yield kind, content


def caught_up(state: Saved, stream: IO[bytes]) -> Saved:
    """Return a file's state with its records added. Stages are read only if the state has any."""
    arrays: list[Array] = []
    decoder = Decoder(lambda name, start, stop: arrays[int(name)])
    log, journal = list(state.log), state.journal
    stages = None if state.stages is None else list(state.stages)
    for kind, content in records(stream):
        text, _, data = content.partition(b"\n")
        if kind == ENTRY:
            entry = _entry(text.decode(), data)
            journal.setdefault(entry.digest, []).append(entry)
            continue
        tree = json.loads(text)
        arrays += _arrays(tree["arrays"], data)
        state, journal = replace(decoder.decode(tree["state"]), identity=state.identity), {}
        log += decoder.decode(tree["log"])
        if stages is not None:
            try:
                stages[tree["slot"] :] = [decoder.decode(tree["stage"], private.built)]
            except private.OtherVersion:
                stages = None
    finished = None if stages is None else tuple(stages)
    return replace(state, log=tuple(log), journal=journal, stages=finished)


def _entry(text: str, data: bytes) -> Entry:
    digest, _, names = text.partition(" ")
    layout = tuple((name, tuple(shape)) for name, shape in json.loads(names or "[]"))
    n, columns, derived, failed = SIZES.unpack_from(data)
    numbers = np.frombuffer(data, "<f8", offset=SIZES.size).astype(float)
    rows, value, *tables = np.split(numbers, np.cumsum([n, n, n * columns, n * derived]))
    x, extra, residuals = (table.reshape(n, -1) for table in tables)
    block = Block(x, value, extra, layout, failed, residuals)
    return Entry(digest, rows.astype(int), block)


def _arrays(forms: list[tuple[str, list[int]]], data: bytes) -> list[Array]:
    arrays, offset = [], 0
    for name, shape in forms:
        if (dtype := np.dtype(name)).kind not in "biuf":
            raise Damaged(f"a record has an array of the type {dtype}")
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        arrays.append(array.reshape(shape).copy())
        offset += array.nbytes
    return arrays
