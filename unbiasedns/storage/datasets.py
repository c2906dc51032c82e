"""Datasets of an HDF5 file that may be damaged, or may have been made to mislead."""

import hashlib
import math
from typing import IO, Any

import numpy as np

from unbiasedns.core.arrays import Array

# A file's structures may refer to so many times its own size, since they share some arrays.
MOST_USES = 8
# A disk loses whole blocks, which begin at a sector, and reads them back as zeros. Both are in
# bytes.
SECTOR, LOST_BLOCK = 512, 4096
# HDF5's heap for texts, and each object in it, has a header of so many bytes.
HEAP_HEADER = 16


class Damaged(ValueError):
    pass


def checksum(array: Array) -> np.bytes_:
    return np.bytes_(
        hashlib.sha256(np.ascontiguousarray(array).ravel().view(np.uint8).data).hexdigest()
    )


class Datasets:
    """Nothing is read that lies outside the file, or that would take far more room than it does."""

    def __init__(self, file: Any, stream: IO[bytes], version: int) -> None:
        self.file, self.stream, self.version = file, stream, version
        self.summed = version > 1  # whether its datasets have checksums
        self.size = stream.seek(0, 2)
        self.unread, self.unused = self.size, MOST_USES * self.size
        self._cache: dict[str, Array] = {}

    def rows(self, name: str, start: int, stop: int) -> Array:
        if name not in self._cache:
            self._cache[name] = self._read(name, "biuf")
        array = self._cache[name][start:stop]
        self.unused -= max(array.nbytes, len(array))
        if len(array) != stop - start or start < 0 or self.unused < 0:
            raise Damaged(f"{name} does not have the rows that the file refers to")
        return array

    def text(self, name: str) -> bytes:
        if self.summed:
            return bytes(self._read(name, "S").item())
        return self._from_heap(self._find(name).id.get_offset())

    def _find(self, name: str) -> Any:
        import h5py

        node = self.file
        for part in name.split("/"):
            if not isinstance(node.get(part, getlink=True), h5py.HardLink):
                raise Damaged(f"{name} is missing, or is a link to something else")
            node = node[part]
        if node.is_virtual or node.external or node.chunks:
            raise Damaged(f"{name} is not stored plainly inside the file")
        return node

    def _read(self, name: str, kinds: str) -> Array:
        dataset = self._find(name)
        self.unread -= math.prod(dataset.shape) * dataset.dtype.itemsize
        if dataset.dtype.kind not in kinds or max([0, *dataset.shape]) > self.size:
            raise Damaged(f"{name} has the type {dataset.dtype} and the shape {dataset.shape}")
        if self.unread < 0:
            raise Damaged(f"{name} claims more data than the file holds")
        array = np.asarray(dataset[()], dataset.dtype)
        if not self.summed:
            if array.dtype == float and array.size and _lost_block(array, dataset.id.get_offset()):
                raise Damaged(f"a block of {name} has been zeroed")
        elif dataset.attrs.get_id("sha256").shape or dataset.attrs["sha256"] != checksum(array):
            raise Damaged(f"{name} does not match its checksum")
        return array

    def _from_heap(self, offset: int) -> bytes:
        """A text of format 1. HDF5's own reader never returns from a damaged heap."""

        def number(at: int, size: int) -> int:
            self.stream.seek(min(at, self.size))
            return int.from_bytes(self.stream.read(size), "little")

        length, at, wanted = number(offset, 4), number(offset + 4, 8), number(offset + 12, 4)
        at += HEAP_HEADER
        while index := number(at, 2):
            size = number(at + 8, 8)
            if index == wanted and size == length <= self.size:
                return self.stream.read(size)
            at += HEAP_HEADER + -(-size // 8) * 8
        raise Damaged("a text is missing")


def _lost_block(array: Array, offset: int) -> bool:
    """Whether a long run of zeros begins and ends just where sectors do."""
    edges = np.flatnonzero(np.diff(array.ravel() == 0, prepend=False, append=False))
    starts, stops = (offset + array.itemsize * edges).reshape(-1, 2).T
    aligned = (starts % SECTOR == 0) & (stops % SECTOR == 0)
    return bool((aligned & (stops - starts >= LOST_BLOCK)).any())
