"""Formats 1 to 3, which held the sampler inside the group `state`.

Each function rewrites the JSON of a group as that of format 4; the datasets are read where they
lie. Format 1 also named each structure after a class, and had no checksums.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.points import Points
from unbiasedns.runtime.saved import Saved
from unbiasedns.storage import schema


def with_names_of_format2(node: Any) -> Any:
    """From the JSON of format 1."""
    if isinstance(node, list):
        return [with_names_of_format2(item) for item in node]
    if not isinstance(node, dict):
        return node
    renamed = {key: with_names_of_format2(value) for key, value in node.items()}
    return {"type": renamed.pop("class").lower(), **renamed} if "class" in node else renamed


def built(name: str, fields: dict[str, Any]) -> Any:
    """The present structure for an old one, without the fields that it no longer has."""
    return schema.built(name, {key: fields[key] for key in fields if key in schema.FIELDS[name]})


def state_without_sampler(tree: Any, decode: Callable[[Any], Any]) -> Saved:
    """Of the sampler, only the true calls of a kriging run are kept, as they were dear."""
    sampler = tree["fields"].pop("sampler")["fields"]
    state: Saved = decode(tree)
    if "seen" in sampler:
        return replace(state, called=tuple(decode(sampler["seen"])))
    if "z" not in sampler or not len(values := decode(sampler["y"])):
        return state
    places, n = cube.from_normal(decode(sampler["z"])), len(values)
    return replace(state, called=(Points(places, places, values, places[:, :0], np.zeros(n)),))
