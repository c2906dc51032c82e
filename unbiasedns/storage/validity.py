"""What must hold of a stored run, whatever its checksums say."""

import numpy as np

from unbiasedns.core.draws import Draws
from unbiasedns.core.record import Record
from unbiasedns.core.returned import width
from unbiasedns.core.run import Run
from unbiasedns.core.settings import METHODS
from unbiasedns.storage.datasets import Damaged

# A longer lag of the ancestry is damage, and would take long to follow.
MAX_LAG = 100


def require_valid(run: Run, file_size: int) -> None:
    _require(run.kind in METHODS and width(run.layout) < 8 * file_size, "run")
    samples: list[Record | Draws] = [replica.record for replica in run.findings.replicas]
    for rows in [*samples, run.findings.draws] if run.findings.draws else samples:
        n = len(rows.value)
        _require(len(rows.x) == len(rows.extra) == n and (rows.value < np.inf).all(), "points")
        _require(rows.x.size == n * len(run.names), "parameters")
        if isinstance(rows, Draws):
            _require(rows.log_ratio.shape == (n,) and n <= rows.total, "importance sample")
        else:
            _require_record(rows)


def _require_record(record: Record) -> None:
    n, lines = len(record), record.ancestry
    _require(record.birth.shape == record.n_live.shape == record.count.shape == (n,), "record")
    _require((record.count > 0).all() and (2 * record.n_live > record.count).all(), "live counts")
    if lines is not None:
        families = len(lines.parent)
        _require(lines.max_lag <= MAX_LAG and len(lines.family) == len(lines.born) == n, "ancestry")
        for column, low, high in (
            (lines.family, 0, families - 1),
            (lines.parent, -1, families - 1),
            (lines.born, 0, n),
            (lines.span, 0, n),
        ):
            _require(((column >= low) & (column <= high)).all(), "ancestry")


def _require(holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise Damaged(f"its {what} cannot be right")
