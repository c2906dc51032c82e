"""A record in the making."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.ancestry import Ancestry
from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.points import Points, widen
from unbiasedns.core.record import Record
from unbiasedns.core.termination import Cutoff


@dataclass(frozen=True)
class Deaths:
    """A stretch of rows of a Record, with the columns of its Ancestry."""

    points: Points
    birth: Array
    n_live: Array
    count: Array
    family: Array
    born: Array

    def log_mass(self) -> tuple[Array, float]:
        """Each row's share of the volume before the stretch, and the share that is left."""
        with np.errstate(divide="ignore"):
            after = np.cumsum(np.log1p(-np.minimum(self.count / self.n_live, 1)))
        return np.append(0.0, after[:-1]) + np.log(self.count / self.n_live), float(after[-1])


@dataclass(frozen=True)
class Families:
    parent: Array
    survivors: Array
    span: Array


@dataclass
class Tally:
    deaths: list[Deaths] = field(default_factory=list)
    families: list[Families] = field(default_factory=list)
    n_dead: int = 0
    n_families: int = 0
    log_volume: float = 0.0
    log_integral: float = -np.inf  # over the dead so far

    def add_deaths(self, deaths: Deaths, log_f: Array) -> None:
        if len(log_f):
            log_mass, log_left = deaths.log_mass()
            part = log_sum(log_f + log_mass) + self.log_volume
            self.log_integral = log_sum(np.array([self.log_integral, part]))
            self.log_volume += log_left
            self.n_dead += len(log_f)
            self.deaths.append(deaths)

    def add_families(self, families: Families) -> None:
        self.families.append(families)
        self.n_families += len(families.parent)

    def record(self, cutoff: Cutoff | None = None, max_lag: int = 0) -> Record:
        def column(rows: list[Deaths] | list[Families] | list[Points], name: str) -> Array:
            return np.concatenate([getattr(row, name) for row in rows])

        ancestry, points = None, [deaths.points for deaths in self.deaths]
        if self.families:
            family, born = (column(self.deaths, name) for name in ("family", "born"))
            parent, survivors, span = (
                column(self.families, name) for name in ("parent", "survivors", "span")
            )
            ancestry = Ancestry(family, born, parent, survivors, span, max_lag)
        width = max(part.extra.shape[1] for part in points)
        extra = np.concatenate([widen(part.extra, width) for part in points])
        birth, n_live, count = (column(self.deaths, name) for name in ("birth", "n_live", "count"))
        value, x = column(points, "value"), column(points, "x")
        return Record(value, x, extra, birth, n_live, count, cutoff, ancestry)
