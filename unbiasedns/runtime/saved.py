"""All that a run needs to go on, as it was between two steps."""

from dataclasses import dataclass
from typing import Any

from unbiasedns.core.returned import Layout
from unbiasedns.runtime.probes import Probes


@dataclass(frozen=True)
class Saved:
    identity: tuple[tuple[str, str], ...]  # the arguments that a resumed run must repeat
    sampler: Any
    generator: str  # the state of NumPy's PCG64, as JSON
    ncall: int
    layout: Layout
    probes: Probes | None
    seconds: float = 0.0  # on the clock, over all the legs of the run
