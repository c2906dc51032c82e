"""The share of the cube that is allowed, which MultiNest's plain evidence is divided by.

MultiNest draws a first live point again if it is at or below `log_zero`. So its nested sampling
takes the allowed region for the whole prior, while its importance sampling does not.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.legs import Legs

# The share is measured to this relative error, with no more calls than the run took, or than this.
AIM, AFFORDABLE = 0.02, 30_000
# The run's own first draws are worth so many allowed points, which matters where those are rare.
OWN_HITS = 20
FILE = "allowed.json"

BOTH = (
    "The likelihood is at or below log_zero on {:.3g} % of the prior. As in MultiNest, the nested "
    "sampling ln Z, {:.3f}, is that of the allowed region alone; the importance sampling ln Z, "
    "{:.3f}, is that of the whole prior."
)


@dataclass(frozen=True)
class Allowed:
    log_share: float = 0.0
    error: float = 0.0
    ncall: int = 0  # of the run that it was measured for

    def normalised(self, logz: float, error: float) -> tuple[float, float]:
        return logz - self.log_share, float(np.hypot(error, self.error))

    def notes(self, logz: float) -> list[str]:
        forbidden = -100 * np.expm1(self.log_share)
        return [BOTH.format(forbidden, logz - self.log_share, logz)] * bool(forbidden)


def allowed_share(
    legs: Legs, result: EvidenceResult, is_allowed: Callable[[Array], bool], base: str | None
) -> Allowed:
    """By fresh draws, if the run's first ones met a forbidden point. It is kept beside the run."""
    levels = result._run.findings.levels
    plateau = len(levels) > 1 and levels[1, 0] == -np.inf
    if not (plateau or (result.record.value == -np.inf).any()):
        return Allowed()
    path = None if base is None else Path(base + FILE)
    stored = legs.once(lambda: _stored(path))
    if stored is not None and stored.ncall == result.ncall:
        return stored
    rough = float(
        np.exp(levels[1, 1] if plateau else result._run.record.log_survival(np.array(-np.inf)))
    )
    n = int(min(max((1 - rough) / rough / AIM**2, 1 / AIM**2), max(result.ncall, AFFORDABLE)))

    def count(rank: int, ranks: int) -> int:
        rng = np.random.default_rng([result.ncall, rank])
        return sum(is_allowed(rng.random(legs.ndim)) for _ in range(rank, n, ranks))

    hits = sum(legs.on_each_rank(count)) + OWN_HITS
    share = hits / (n + OWN_HITS / rough)
    found = Allowed(float(np.log(share)), float(np.sqrt((1 - share) / hits)), result.ncall)
    if path is not None:
        legs.once(lambda: path.write_text(json.dumps(asdict(found)), encoding="ascii"))
    return found


def _stored(path: Path | None) -> Allowed | None:
    try:
        fields: Any = json.loads(path.read_text(encoding="ascii")) if path else None
        return Allowed(**fields)
    except (OSError, TypeError, ValueError):
        return None
