"""Structures as JSON plus named arrays, which is how they are laid out in HDF5.

Arrays at the same place in different list items share one dataset, end to end, so that
hundreds of levels take a few datasets. The JSON says which rows belong to which item.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.storage import schema

Described = Callable[[Any], tuple[str, dict[str, str]] | None]
Built = Callable[[str, dict[str, Any]], Any]


class Encoder:
    """It stores an array once, however often it is met; and so too a sampler's frozen structure."""

    def __init__(self) -> None:
        self.datasets: dict[str, list[Array]] = {}
        self._rows: dict[str, int] = {}
        # By their ids, with the objects themselves so that those stay theirs.
        self._arrays: dict[int, tuple[Array, Any]] = {}
        self._frozen: dict[int, tuple[Any, int]] = {}

    def encode(self, node: Any, path: str, described: Described = schema.described) -> Any:
        """Return the JSON of a value, whose arrays go to datasets under `path`."""
        if isinstance(node, np.generic):
            node = node.item()
        if isinstance(node, np.ndarray):
            if id(node) not in self._arrays:
                # In private, one place may hold an array in one stage and a structure in the next.
                name = path if described is schema.described else f"{path}.array"
                self._arrays[id(node)] = node, self._place(node, name)
            return self._arrays[id(node)][1]
        if isinstance(node, float) and not math.isfinite(node):
            return {"float": str(node)}
        if isinstance(node, Caution):
            return {"warning": node.code, "text": str(node)}
        if node is None or isinstance(node, int | float | str):
            return node
        if isinstance(node, list | tuple):
            items = [self.encode(item, path, described) for item in node]
            return {"tuple": items} if isinstance(node, tuple) else items
        return self._structure(node, path, described)

    def _structure(self, node: Any, path: str, described: Described) -> dict[str, Any]:
        private = described is not schema.described
        if private and id(node) in self._frozen:
            return {"same": self._frozen[id(node)][1]}
        if (found := described(node)) is None:
            raise TypeError(f"{path} is a {type(node).__name__}, which cannot be stored")
        name, attributes = found
        content = {
            field: self.encode(getattr(node, attribute), f"{path}/{field}", described)
            for field, attribute in attributes.items()
        }
        if not (private and node.__dataclass_params__.frozen):
            return {"type": name, "fields": content}
        self._frozen[id(node)] = node, len(self._frozen)
        return {"type": name, "fields": content, "number": len(self._frozen) - 1}

    def _place(self, array: Array, path: str) -> dict[str, Any]:
        while (parts := self.datasets.setdefault(path, [])) and (
            parts[0].shape[1:] != array.shape[1:] or parts[0].dtype != array.dtype
        ):
            path += "_"
        parts.append(array)
        start = self._rows.get(path, 0)
        self._rows[path] = start + len(array)
        return {"dataset": path, "rows": [start, start + len(array)]}


class Decoder:
    """The inverse of an `Encoder`. `rows(dataset, start, stop)` reads an array."""

    def __init__(self, rows: Callable[[str, int, int], Array]) -> None:
        self._rows = rows
        self._frozen: dict[int, Any] = {}

    def decode(self, node: Any, build: Built = schema.built) -> Any:
        """Return the value of some JSON. Only `build` makes structures, by their names."""
        if isinstance(node, list):
            return [self.decode(item, build) for item in node]
        if not isinstance(node, dict):
            return node
        if "dataset" in node:
            return self._rows(node["dataset"], *node["rows"])
        if "float" in node:
            return float(node["float"])
        if "tuple" in node:
            return tuple(self.decode(node["tuple"], build))
        if "warning" in node:
            return Caution(node["warning"], node["text"])
        if "same" in node:
            return self._frozen[node["same"]]
        fields = {name: self.decode(value, build) for name, value in node["fields"].items()}
        structure = build(node["type"], fields)
        if "number" in node:
            self._frozen[node["number"]] = structure
        return structure
