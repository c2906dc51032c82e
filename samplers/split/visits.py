"""What split sampling's chains have seen, and the record that it makes.

Z(m) is estimated with the visits that each level really had in the place of its nominal weight.
That is the (1 - 1/n) rule again, n being the points born below a value that reach it; unlike eq. 2
of Birge, Chang and Polson, it does not need the chains to have spread evenly yet.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.ancestry import Ancestry
from unbiasedns.core.arrays import Array
from unbiasedns.core.record import Record
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.levels.frozen import last_below

# The sweeps are cut into so many periods, whose scatter gives an error.
PERIODS = 5
# This count keeps a share off 0 and 1.
PSEUDOCOUNT = 0.1
# One of these shares of the sweeps is dropped.
DROPS = np.arange(5) / 8
# Dropping sweeps must cut the variance by this factor, as chance seldom does.
CLEAR_GAIN = 0.7


@dataclass(frozen=True)
class Visits:
    """States that the chains passed through in one sweep."""

    value: Array
    x: Array
    extra: Array
    level: Array  # the one that each was on
    chain: Array


def count(born: Array, reached: Array, n_levels: int) -> Array:
    """(n_levels, 2): the states from a level or below that reach it, and that reach the next."""
    ended = np.bincount(reached, minlength=n_levels)
    passed = np.cumsum(np.bincount(born, minlength=n_levels) - ended)
    return np.column_stack([passed + ended, passed])


def log_volumes(counts: Array) -> Array:
    """ln Z(m) at each level."""
    shares = (counts[:-1, 1] + PSEUDOCOUNT) / (counts[:-1, 0] + 2 * PSEUDOCOUNT)
    return np.append(0, np.cumsum(np.log(shares)))


def settled(sweeps: list[Visits], levels: Array) -> list[Visits]:
    """The sweeps after any drift, by the marginal standard error rule of White (1997).

    Up to half are dropped: as many as make the mean of the top level's ln Z(m) most certain.
    """
    counts = (count(s.level, last_below(levels, s.value), len(levels)) for s in sweeps)
    depth = np.array([log_volumes(c)[-1] for c in counts])
    starts = np.unique((len(depth) * DROPS).astype(int))
    variances = np.array([depth[i:].var() / (len(depth) - i) for i in starts])
    variances[0] *= CLEAR_GAIN
    return sweeps[starts[variances.argmin()] :]


def record(sweeps: list[Visits], levels: Array, estimand: Estimand) -> Record:
    """The settled visits as a record.

    Its families are the chains, or periods of time if those give the larger error: the weights
    move all the chains together, and no comparison of chains shows that.
    """
    sweeps = settled(sweeps, levels)

    def column(name: str) -> Array:
        return np.concatenate([getattr(visits, name) for visits in sweeps])

    order = column("value").argsort()
    names = "value", "x", "extra", "level", "chain"
    value, x, extra, level, chain = (column(name)[order] for name in names)
    periods = np.arange(len(sweeps)) * PERIODS // len(sweeps)
    period = np.repeat(periods, [len(visits.value) for visits in sweeps])[order]
    birth = levels[level]
    # Draws from the prior are alive from the start, even those of value -inf.
    alive = np.sort(birth[level > 0]).searchsorted(value) + (level == 0).sum()
    born = np.where(level == 0, 0, value.searchsorted(birth, "right"))
    n_live = (alive - np.arange(len(value))).astype(float)
    plain = Record(value, x, extra, birth, n_live, np.ones(len(value)))

    def by(family: Array) -> Record:
        n = family.max(initial=0) + 1
        lines = Ancestry(family, born, np.full(n, -1), np.zeros(n, int), np.zeros((n, 2), int), 0)
        return replace(plain, ancestry=lines)

    return max(by(chain), by(period), key=lambda choice: estimand.estimate(choice).variance)
