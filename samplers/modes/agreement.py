"""Whether independent searches agree on the top, and how long the run may wait for that.

Each search begins in the prior, and owes nothing to the others. One that has ended below the top
can be taken further, from the neighbours of its own end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.ascent import Optima
from unbiasedns.samplers.optimise.restarts import ALIKE

# Two ends agree within so many nats. With more, a cluster of separate optima passes for one.
CLOSE = 3.0
# So many must agree, as two or three often do on a lower optimum.
FEWEST = 4
# A scan that has gone through so many aliases accounts for the places at which searches end.
MANY_ALIASES = 100
# A top whose χ² has a p above the first of these leaves no room for a far higher one. Below the
# second it is likely to be a decoy, or else the model is wrong.
GOOD_FIT, DOUBTFUL_FIT = 0.05, 0.01
# χ² cannot tell apart optima that lie within so many nats of each other.
RIVALS = 15.0
# It is given up after so many calls without a higher top, or after so many in all.
FRUITLESS_CALLS, MOST_CALLS = 500_000, 1_000_000
# The ends of so many of the highest searches are kept.
KEPT = 24


@dataclass(frozen=True)
class End:
    """Where one search has got to."""

    number: int  # of the search
    y: Array  # (d,) on the surface
    axes: Array  # (d, d)


@dataclass
class Agreement:
    heights: list[float] = field(default_factory=list)  # that the searches have reached
    ends: list[End] = field(default_factory=list)  # of those that may be taken further
    aliases: float = 0.0  # the most that a scan has counted along one coordinate of the top
    p: float = np.nan  # of χ² at the top, where that tells how good the fit is
    rivalled: bool = False  # whether another optimum is about as high
    bar: float = -np.inf  # the height at which a search has reached the posterior
    top: float = -np.inf
    calls_at_rise: int = 0  # those of the whole search when the top last rose

    @property
    def is_aliased(self) -> bool:
        """Whether the places at which searches end are mostly the aliases of a period."""
        return self.aliases >= MANY_ALIASES

    @property
    def is_vouched_for(self) -> bool:
        """Whether χ² leaves no room for a far higher top, and nothing hints at a nearer one."""
        return self.p > GOOD_FIT and not self.rivalled

    @property
    def fits_badly(self) -> bool:
        """Whether χ² at the top is higher than the errors make likely."""
        return self.p < DOUBTFUL_FIT

    def hear_of_fit(self, p: float, others: Sequence[float]) -> None:
        """Take the p of χ² at the top, and the heights of all the optima."""
        depths = self.top - np.array(others)
        self.p, self.rivalled = p, bool(np.any((depths > 2 * ALIKE) & (depths < RIVALS)))

    def add(self, optima: Optima) -> None:
        """Count new searches, which have ended at these optima."""
        for y, height, axes in zip(optima.y, optima.height, optima.axes, strict=True):
            if height > -np.inf:
                self.ends.append(End(len(self.heights), y, axes))
                self.heights.append(float(height))

    def advance(self, end: End, optima: Optima) -> None:
        """Move a search to the highest of the optima that its neighbours have led to. It may be
        taken further still only if that is a real rise."""
        number, before = end.number, self.heights[end.number]
        self.heights[number] = float(optima.height.max(initial=before))
        if self.heights[number] > before + CLOSE:
            best = int(optima.height.argmax())
            moved = End(number, optima.y[best], optima.axes[best])
            self.ends = [moved if each.number == number else each for each in self.ends]
        else:
            self.ends = [each for each in self.ends if each.number != number]

    def hold_against(self, top: float, lowest: float, calls: int) -> None:
        """Hear of the highest optimum and the `lowest` that matters, after so many calls.

        A top that no search has reached was found in another way, which counts as one more.
        """
        if top > self.top + CLOSE:
            self.calls_at_rise = calls
        # The aliases of noise are many and about equally high, so a search must reach the very top.
        self.top, self.bar = top, (top if self.is_aliased else lowest) - CLOSE
        if top > max(self.heights, default=-np.inf) + CLOSE:
            self.heights.append(top)
        going = [end for end in self.ends if self.heights[end.number] < self.bar]
        self.ends = sorted(going, key=lambda end: -self.heights[end.number])[:KEPT]

    def agreeing(self) -> int:
        """Return how many searches have reached the posterior."""
        return int(np.sum(np.array(self.heights) >= self.bar))

    def other_places(self, lowest: float = -np.inf) -> int:
        """Return at how many heights, from the `lowest` up, the others have ended."""
        return len({round(height) for height in self.heights if lowest <= height < self.bar})

    def lacking(self, effort: float = 1.0) -> int:
        """Return how many more must agree, where several modes call for this `effort`.

        None need to if χ² vouches for the top, and few if few end elsewhere. Where they end at the
        aliases of a period, FEWEST are enough. On any other rugged landscape a decoy may have ten
        times the basin of the top, so those that agree must outnumber the places at which the
        better half have ended.
        """
        if self.is_vouched_for:
            return 0
        enough = min(int(effort * FEWEST), self.other_places())
        if self.heights and not self.is_aliased:
            enough = max(enough, self.other_places(float(np.median(self.heights))))
        return max(enough - self.agreeing(), 0)

    def may_go_on(self, calls: int) -> bool:
        """Say whether more may be spent on agreeing, after so many calls of the whole search."""
        return calls - self.calls_at_rise < FRUITLESS_CALLS and calls < MOST_CALLS
