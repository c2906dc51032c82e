"""Structures of the schema as JSON plus named arrays, which is how they are laid out in HDF5.

Arrays at the same place in different list items share one dataset, end to end, so that
hundreds of levels take a few datasets. The JSON says which rows belong to which item.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.storage import schema

Described = Callable[[Any], tuple[str, dict[str, str]] | None]


class Encoder:
    def __init__(self) -> None:
        self.datasets: dict[str, list[Array]] = {}
        self._rows: dict[str, int] = {}
        self._seen: dict[int, Any] = {}

    def encode(self, node: Any, path: str, described: Described = schema.described) -> Any:
        if isinstance(node, np.generic):
            node = node.item()
        if isinstance(node, np.ndarray):
            if id(node) not in self._seen:  # the sampler's state shares arrays with the result
                self._seen[id(node)] = self._place(node, path)
            return self._seen[id(node)]
        if isinstance(node, float) and not math.isfinite(node):
            return {"float": str(node)}
        if node is None or isinstance(node, int | float | str):
            return node
        if isinstance(node, list | tuple):
            items = [self.encode(item, path, described) for item in node]
            return {"tuple": items} if isinstance(node, tuple) else items
        if (found := described(node)) is None:
            raise TypeError(f"{path} is a {type(node).__name__}, which cannot be stored")
        name, attributes = found
        content = {
            field: self.encode(getattr(node, attribute), f"{path}/{field}", described)
            for field, attribute in attributes.items()
        }
        return {"type": name, "fields": content}

    def _place(self, array: Array, path: str) -> dict[str, Any]:
        while (parts := self.datasets.setdefault(path, [])) and (
            parts[0].shape[1:] != array.shape[1:] or parts[0].dtype != array.dtype
        ):
            path += "_"
        parts.append(array)
        start = self._rows.get(path, 0)
        self._rows[path] = start + len(array)
        return {"dataset": path, "rows": [start, start + len(array)]}


def decode(
    node: Any,
    rows: Callable[[str, int, int], Array],
    build: Callable[[str, dict[str, Any]], Any] = schema.built,
) -> Any:
    """The inverse of `Encoder.encode`. Only `build` makes structures, by their names."""
    if isinstance(node, list):
        return [decode(item, rows, build) for item in node]
    if not isinstance(node, dict):
        return node
    if "dataset" in node:
        return rows(node["dataset"], *node["rows"])
    if "float" in node:
        return float(node["float"])
    if "tuple" in node:
        return tuple(decode(node["tuple"], rows, build))
    return build(node["type"], {k: decode(v, rows, build) for k, v in node["fields"].items()})
