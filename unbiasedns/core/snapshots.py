"""A sampler's state is plain data: dataclasses of arrays, numbers, strings, lists and each other.

Its arrays are never changed in place, so a snapshot needs to copy only the mutable containers.
"""

import copy
from typing import Any


def snapshot(node: Any) -> Any:
    """Return a copy that later steps of a sampler cannot alter. Frozen dataclasses are shared.

    Parameters
    ----------
    node
        A dataclass or a list. Anything else is shared too.
    """
    if isinstance(node, list):
        return [snapshot(item) for item in node]
    parameters = getattr(node, "__dataclass_params__", None)
    if parameters is None or parameters.frozen:
        return node
    twin = copy.copy(node)
    vars(twin).update({name: snapshot(value) for name, value in vars(node).items()})
    return twin
