"""The far tail of a law, where its own quantile function may give out.

Many compute isf(q) as ppf(1 - q), which is lost below 1e-16, and sf(x) as 1 - cdf(x). Their
densities hold much farther out, so the tail is tabulated from those. Where the density ends too,
the tail is cut, and a run whose mass lies there warns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.sides import COMPLEMENT_ENDS, Side, evaluated, quietly

# The far tail begins where this probability lies beyond.
START = 1e-8
# Its quantiles are tested at these probabilities.
PROBES = 10.0 ** -np.array([*range(8, 18), 20, 30, 50, 100, 200, 290])
# A table that ends this near its bound, relatively, has nowhere left to go.
AT_BOUND = 1e-11
# A table spans so many e-folds of density, which is as far as a float goes.
DEPTH = 720.0
# It has so many rows.
ROWS = 20_000
# That of a discrete law may grow to so many.
MAX_INTEGERS = 2**20
# A density whose integral misses the tail's probability by this share is numerical noise.
MISMATCH = 0.01


@dataclass(frozen=True)
class Table:
    """Quantiles from a density. `outward` is the value times `sign`, so it rises into the tail."""

    sign: float
    outward: Array
    depth: Array  # -ln of the probability beyond each row
    discrete: bool

    def value(self, q: Array) -> Array:
        """Return the quantiles; past the end of the table, its last row."""
        if self.discrete:
            rows = np.searchsorted(self.depth, -np.log(q))
            return self.sign * self.outward[np.minimum(rows, len(self.outward) - 1)]
        return self.sign * np.interp(-np.log(q), self.depth, self.outward)

    def beyond(self, x: Array) -> Array:
        return np.exp(-np.interp(self.sign * x, self.outward, self.depth))


class FarTail:
    """The quantiles of one side below `START`: the library's own as far as they hold."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self.trusted = START  # the probability down to which the library's quantiles hold
        if side.discrete and side.beyond is None:  # SciPy would sum until it ran out of memory
            return
        probed = evaluated(side.quantile, PROBES)
        holds = side.holds(PROBES, probed)
        if side.beyond is None:  # it can only be seen to go on rising
            with quietly():
                holds[1:] &= (side.sign * np.diff(probed) > 0) | (probed[1:] == side.bound)
        self.trusted = 0.0 if holds.all() else float(PROBES[max(holds.argmin() - 1, 0)])

    @cached_property
    def table(self) -> Table | None:
        """None if the law has no density that reaches farther than its quantiles."""
        side = self.side
        inner, start = side.sign * evaluated(side.quantile, np.array([10 * START, START]))
        if side.log_density is None or not np.isfinite(start):
            return None
        with quietly():
            table = _summed(side, start) if side.discrete else _integrated(side, start, inner)
        return table if table and table.depth[-1] > -np.log(self.trusted) else None

    def tabulated(self, q: Array) -> Array:
        """Say which of these quantiles come from the table."""
        rows = q < (START if self.trusted > COMPLEMENT_ENDS else self.trusted)
        return rows if rows.any() and self.table else np.zeros(q.shape, bool)

    def value(self, q: Array) -> Array:
        """Return the quantiles (n,); where the tail is cut, the last one that is known."""
        x, tabulated = np.empty(q.shape), self.tabulated(q)
        if tabulated.any() and self.table:
            x[tabulated] = self.table.value(q[tabulated])
        if not tabulated.all():
            x[~tabulated] = evaluated(self.side.quantile, np.maximum(q[~tabulated], self.trusted))
        return x

    def cut(self, q: Array) -> Array:
        """Say which of these probabilities lie past the last quantile that is known."""
        untrusted = q < self.trusted
        if not untrusted.any() or self.table is None:
            return untrusted
        return -np.log(q) > self.table.depth[-1]


def _summed(side: Side, start: float) -> Table | None:
    """Tabulate a law on the integers, or on a shifted copy of them."""
    assert side.log_density is not None
    n, end = 64, side.sign * side.bound
    while True:
        outward = np.arange(start, min(start + n, end + 1))
        log_mass = evaluated(side.log_density, side.sign * outward)
        if outward[-1] == end or not log_mass[-1] > -DEPTH or n >= MAX_INTEGERS:
            break
        n *= 4
    known = log_mass > -np.inf
    if not known.any():
        return None
    outward, log_mass = outward[known], log_mass[known]
    beyond = np.append(np.logaddexp.accumulate(log_mass[:0:-1])[::-1], -np.inf)
    if outward[-1] == end:
        return Table(side.sign, outward, -beyond, True)
    # Under a power law, what lies past the last row weighs about as much as so many copies of it.
    sure = beyond >= log_mass[-1] + np.log(len(outward) / MISMATCH)
    return Table(side.sign, outward[sure], -beyond[sure], True) if sure.any() else None


def _integrated(side: Side, start: float, inner: float) -> Table | None:
    """Tabulate a density. `inner` is a quantile one decade further in, which gives the scale."""
    outward, _ = _rows(side, start, start - inner, DEPTH)
    reach = DEPTH * (len(outward) + 1) / ROWS
    outward, log_density = _rows(side, start, start - inner, reach)
    if len(outward) <= 2:
        return None
    # The density is taken as exponential between two rows.
    fall = np.abs(np.diff(log_density)) + np.finfo(float).tiny
    higher = np.maximum(log_density[1:], log_density[:-1])
    cells = higher + np.log(np.diff(outward)) + np.log(-np.expm1(-fall) / fall)
    # What lies past the last row goes on falling as the last cells do.
    span = max(len(cells) // 100, 1)
    rate = (cells[-1] - cells[-1 - span]) / span
    rest = cells[-1] + rate - np.log(-np.expm1(rate)) if rate < 0 else cells[-1]
    beyond = np.logaddexp.accumulate(np.append(cells, rest)[::-1])[::-1]
    if abs(beyond[0] - np.log(START)) > MISMATCH:
        return None
    depth = beyond[0] - beyond - np.log(START)
    end = side.sign * side.bound
    if np.isclose(outward[-1], end, AT_BOUND, 1e-290):
        return Table(side.sign, np.append(outward, end), np.append(depth, 2 * DEPTH), False)
    return Table(side.sign, outward, depth, False)


def _rows(side: Side, start: float, scale: float, reach: float) -> tuple[Array, Array]:
    """Space rows by `scale` at first, then geometrically, and close in on a bound.

    Returns them and ln of the density there, as far as that is known.
    """
    assert side.log_density is not None
    end = side.sign * side.bound
    offset, span = scale * np.expm1(np.linspace(0, reach, ROWS)), end - start
    shrinkage = 1 + offset / span
    outward = np.where(offset < span, start + offset / shrinkage, end - span / shrinkage)
    rising = np.isfinite(outward) & (np.diff(outward, prepend=-np.inf) > 0)
    outward = outward[: _leading(rising)]
    if not len(outward):
        return outward, outward
    log_density = evaluated(side.log_density, side.sign * outward)
    n = _leading(np.isfinite(log_density) & (log_density > log_density[0] - DEPTH))
    return outward[:n], log_density[:n]


def _leading(flags: Array) -> int:
    """Count the true values before the first false one."""
    return int(np.append(flags, False).argmin())
