"""The share of the cube that is allowed, which MultiNest's plain evidence is divided by.

Its importance sampling takes the whole prior, so both figures are given, and the share is measured
as precisely as they are.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.forbidden import FIRST_HITS, Allowed, first_estimate
from unbiasedns.standins.resumable import ResumableRun

# The share is measured to this relative error, with no more calls than the run took, or than this.
AIM, AFFORDABLE = 0.02, 30_000
FILE = "allowed.json"

BOTH = (
    "The likelihood is at or below log_zero on {:.3g} % of the prior. As in MultiNest, the nested "
    "sampling ln Z, {:.3f}, is that of the allowed region alone; the importance sampling ln Z, "
    "{:.3f}, is that of the whole prior."
)


def notes(allowed: Allowed, logz: float) -> list[str]:
    """Return a sentence that gives both evidences, if they differ."""
    return [BOTH.format(allowed.percent_forbidden, logz - allowed.log_share, logz)] * bool(allowed)


def allowed_share(
    resumable: ResumableRun,
    result: EvidenceResult,
    is_allowed: Callable[[Array], bool],
    base: str | None,
) -> Allowed:
    """By fresh draws, if the run's first ones met a forbidden point. It is kept beside the run."""
    if not (first := first_estimate(result)):
        return first
    path = None if base is None else Path(base + FILE)
    stored = resumable.once(lambda: _stored(path))
    if stored is not None and stored.ncall == result.ncall:
        return stored
    rough = float(np.exp(first.log_share))
    n = int(min(max((1 - rough) / rough / AIM**2, 1 / AIM**2), max(result.ncall, AFFORDABLE)))

    def count(rank: int, ranks: int) -> int:
        rng = np.random.default_rng([result.ncall, rank])
        return sum(is_allowed(rng.random(resumable.ndim)) for _ in range(rank, n, ranks))

    hits = sum(resumable.on_each_rank(count)) + FIRST_HITS
    share = hits / (n + FIRST_HITS / rough)
    found = Allowed(float(np.log(share)), float(np.sqrt((1 - share) / hits)), result.ncall)
    if path is not None:
        resumable.once(lambda: path.write_text(json.dumps(asdict(found)), encoding="ascii"))
    return found


def _stored(path: Path | None) -> Allowed | None:
    try:
        fields: Any = json.loads(path.read_text(encoding="ascii")) if path else None
        return Allowed(**fields)
    except (OSError, TypeError, ValueError):
        return None
