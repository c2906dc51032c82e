"""The live points of one round, and the two halves of the loop: remove, then refill."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Contour, Points, join
from unbiasedns.core.tally import Deaths, Families, Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.levels.frozen import KEPT

TOP = Contour(np.inf)
# A first plateau that leaves less than this share above it is sampled until there are enough hits.
RARE = 0.1
# Such draws come in batches of MIN_BATCH to MAX_BATCH, and of FIRST_BATCH at first.
MIN_BATCH, FIRST_BATCH, MAX_BATCH = 16, 256, 20_000
# So many points of a first plateau stand for all of it.
KEPT_MISSES = 1000
# A batch holds at most so many numbers.
MAX_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Population:
    points: Points
    birth: float  # the level that they were drawn above
    chain: Array  # (n,) which of this round's families each point is in
    parent: (
        Array  # (families,) in the numbering of the whole nested run; -1 for a draw from the prior
    )
    count: Array  # (n,) draws that each point stands for

    @staticmethod
    def unrelated(points: Points, birth: float, count: Array | None = None) -> "Population":
        """Points that were drawn independently above `birth`, each a family of its own."""
        n = len(points)
        count = np.ones(n) if count is None else count
        return Population(points, birth, np.arange(n), np.full(n, -1), count)

    def remove(
        self, cut: Contour, tally: Tally, log_f: Callable[[Points], Array], rows: int | None = None
    ) -> tuple[Points, Array]:
        """Remove all at or below the cut; return the survivors and their families.

        r of n points leave with n, n - 1, … alive, so X shrinks by 1 - r/n whether they tie or
        not. With `rows`, the dead are thinned to about that many and no ancestry is kept.
        """
        above, order = self.points.above(cut), self.points.order()
        dead = order[: len(order) - above.sum()]
        count = self.count[dead]
        if rows is not None and len(dead) > rows:
            starts = np.arange(rows) * len(dead) // rows
            dead, count = dead[starts + len(dead) // (2 * rows)], np.add.reduceat(count, starts)
        n_live = np.cumsum(count[::-1])[::-1] + self.count[above].sum()
        first, start = tally.n_families, tally.n_dead
        points, birth, born = (
            self.points[dead],
            np.full(len(dead), self.birth),
            np.full(len(dead), start),
        )
        tally.add_deaths(
            Deaths(points, birth, n_live, count, first + self.chain[dead], born), log_f(points)
        )
        if rows is None:
            survivors = np.bincount(self.chain[above], minlength=len(self.parent))
            tally.add_families(
                Families(
                    self.parent, survivors, np.tile([start, tally.n_dead], (len(survivors), 1))
                )
            )
        return self.points[above], first + self.chain[above]


def draw_until(
    draw: Callable[[int], Points],
    cut: Contour,
    hits: int,
    share: float,
    most: int,
    keep: int,
    patience: float = np.inf,
) -> tuple[Points, Array]:
    """Draw until `hits` points lie above the cut, or `most` are drawn; and the count of each.

    The last hit is left out, so the share above is (hits - 1) / (draws - 1), which is unbiased
    (Walter's thesis, Lemma 3.3). The first `keep` misses stand for all of them. `share` is a guess.
    If `patience` draws bring no hit at all, that ends it too.
    """
    parts: list[Points] = []
    drawn = found = kept = 0
    largest = FIRST_BATCH
    while found < hits and drawn < (limit := most if found else min(most, patience)):
        guess = (found + 1) / (drawn + 1 / share)
        points = draw(int(min(max((hits - found) / guess, MIN_BATCH), largest, limit - drawn)))
        largest = min(MAX_BATCH, MAX_BATCH_NUMBERS // points.state[0].size + 1)
        above = points.above(cut)
        end = int(np.searchsorted(np.cumsum(above), hits - found))
        found += int(above[: end + 1].sum())
        points, above = points[:end], above[:end]
        wanted = above | (np.cumsum(~above) <= keep - kept)
        parts.append(points[wanted])
        drawn, kept = drawn + len(above), kept + int((wanted & ~above).sum())
    points = join(parts)
    above = points.above(cut)
    return points, np.where(above, 1.0, (drawn - above.sum()) / max(kept, 1))


def from_prior(
    context: Context, cut: Contour, hits: int, share: float, most: int, patience: float = np.inf
) -> Population:
    """A first population where most of the prior lies on a plateau at the cut."""
    keep = max((KEPT - 1) * hits, KEPT_MISSES)
    points, count = draw_until(context.draw, cut, hits, share, most, keep, patience)
    return Population.unrelated(points, -np.inf, count)
