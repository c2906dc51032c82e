"""Datasets of an HDF5 file that may be damaged, or may have been made to mislead."""

import hashlib
import math
from typing import IO, Any

import numpy as np

from unbiasedns.core.arrays import Array

# A file's structures may refer to so many times its own size, since they share some arrays.
MOST_USES = 8


class Damaged(ValueError):
    pass


def checksum(array: Array) -> np.bytes_:
    return np.bytes_(
        hashlib.sha256(np.ascontiguousarray(array).ravel().view(np.uint8).data).hexdigest()
    )


class Datasets:
    """Nothing is read that lies outside the file, or that would take far more room than it does."""

    def __init__(self, file: Any, stream: IO[bytes]) -> None:
        self.file, self.stream = file, stream
        self.size = stream.seek(0, 2)
        self.unread, self.unused = self.size, MOST_USES * self.size
        self._cache: dict[str, Array] = {}
        self._slices: dict[tuple[str, int, int], Array] = {}

    def rows(self, name: str, start: int, stop: int) -> Array:
        if name not in self._cache:
            self._cache[name] = self._read(name, "biuf")
        if (name, start, stop) in self._slices:  # so that the next file can share it again
            array = self._slices[name, start, stop]
        else:
            array = self._slices[name, start, stop] = self._cache[name][start:stop]
        self.unused -= max(array.nbytes, len(array))
        if len(array) != stop - start or start < 0 or self.unused < 0:
            raise Damaged(f"{name} does not have the rows that the file refers to")
        return array

    def text(self, name: str) -> bytes:
        return bytes(self._read(name, "S").item())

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
        self._verify(name, dataset, array)
        return array

    def _verify(self, name: str, dataset: Any, array: Array) -> None:
        if dataset.attrs.get_id("sha256").shape or dataset.attrs["sha256"] != checksum(array):
            raise Damaged(f"{name} does not match its checksum")
