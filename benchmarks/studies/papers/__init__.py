"""The papers' results, reproduced: ``python -m benchmarks.studies.papers NAME``."""

from collections.abc import Iterable, Sequence
from typing import Any

from benchmarks.tools import store

PLACE = [""]  # the name of the result that is being made, which marks its place in the manual


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    store.show(f"papers {PLACE[0]}", header, rows)
