"""The papers' results, reproduced: ``python -m benchmarks.papers NAME``."""

from collections.abc import Iterable, Sequence
from typing import Any

from benchmarks import store

PLACE = [""]  # the name of the result that is being made, which marks its place in the manual


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    store.show(f"papers {PLACE[0]}", header, rows)
