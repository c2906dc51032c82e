"""All that a run needs to go on, as it was between two steps."""

from dataclasses import dataclass
from typing import Any

from unbiasedns.core.points import Points
from unbiasedns.core.returned import Layout
from unbiasedns.runtime.earlier import Earlier
from unbiasedns.runtime.probes import Probes


@dataclass(frozen=True)
class Saved:
    identity: tuple[tuple[str, str], ...]  # the arguments that a resumed run must repeat
    generator: str  # the state of NumPy's PCG64, as JSON
    ncall: int  # that the sampler has made
    layout: Layout
    probes: Probes | None
    seconds: float = 0.0  # on the clock, over all the legs of the run
    called: tuple[Points, ...] = ()  # every batch, where calls are dear
    earlier: Earlier | None = None
    sampler: Any = None  # in a private group of the file; None if that is of another version
    nfailed: int = 0  # of those calls, the ones that `on_error` has dealt with
