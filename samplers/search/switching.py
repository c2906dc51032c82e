"""The search for label switching.

A swap of two blocks of coordinates switches labels if it leaves the integrand as it was, and
carries a typical point across a dip.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.core.sameness import same_values
from unbiasedns.core.switching import LabelSwitching, arranged
from unbiasedns.samplers.optimise.surface import Surface

Swap = tuple[tuple[int, ...], tuple[int, ...]]

# At most so many swaps are tried, at one call each.
MOST_SWAPS = 600
# A planet, a line or a component has at most so many parameters.
LARGEST_BLOCK = 12
# A swap that passes at one point is tested at so many.
TRIED_POINTS = 16
# The midpoint of a swap must lie DIP nats lower, for the share DIPPING of the points.
DIP, DIPPING = 3.0, 0.7
# This share of the points show how close two blocks come.
NEAREST = 0.05
# Two parameters' priors are compared at these folded coordinates.
ALIKE = 0.3, -0.2


def find_switching(surface: Surface, sample: Array) -> LabelSwitching:
    """`sample` (n, d) holds equally weighted states from the posterior, in random order."""
    swaps = list(itertools.islice(_swaps(surface.context.prior), MOST_SWAPS))
    if not swaps or len(sample) < TRIED_POINTS:
        return LabelSwitching()
    tried = sample[:TRIED_POINTS]

    def log_f(state: Array) -> Array:
        return surface.log_f(surface.context.evaluate(state))

    before = log_f(tried)
    after = log_f(np.concatenate([_swapped(tried[:1], swap) for swap in swaps]))
    same = same_values(after, np.full(len(swaps), before[0]), before, True)
    groups: list[list[tuple[int, ...]]] = []
    for swap in sorted(itertools.compress(swaps, same), key=lambda swap: len(swap[0])):
        touched = [g for g in groups if set(sum(g, ())) & set(sum(swap, ()))]
        blocks = list(dict.fromkeys([*sum(touched, []), *swap]))
        if len(set(sum(blocks, ()))) < len(sum(blocks, ())) or blocks in touched:
            continue  # it cuts across smaller blocks, or is known
        y, image = surface.enter(tried), _swapped(tried, swap)
        middle = log_f(surface.leave(y + surface.offsets(surface.enter(image), y) / 2))
        if (middle < before - DIP).mean() < DIPPING:
            if not groups:
                break  # a symmetry of one mode, such as a sphere's; the others would be too
        elif same_values(log_f(image), before, before, True).all():
            groups = [g for g in groups if g not in touched] + [blocks]
    periodic = surface.context.prior.periodic
    return LabelSwitching(tuple(_keyed(np.array(blocks), sample, periodic) for blocks in groups))


def _swapped(state: Array, swap: Swap) -> Array:
    return arranged(state, np.array(swap), np.tile([1, 0], (len(state), 1)))


def _keyed(group: Array, sample: Array, periodic: list[int]) -> Array:
    """The group with that coordinate first which keeps the blocks most clearly apart.

    Sorting by one in which they come close, or cross a seam, would cut a mode in two, and put one
    half far from the other.
    """

    def clearance(keys: Array) -> float:
        gaps = np.diff(np.sort(cube.to_normal(sample[:, keys]), axis=1), axis=1).min(axis=1)
        near, usual = np.quantile(gaps, [NEAREST, 0.5])
        return float(near / (usual + cube.TINY)) - (keys[0] in periodic)

    return np.roll(group, -int(np.argmax([clearance(keys) for keys in group.T])), axis=1)


def _swaps(prior: Prior) -> Iterator[Swap]:
    """The swaps that the usual orders of parameters suggest, among those with one prior."""
    d, seen = prior.ndim, set()
    columns = prior.transform(np.outer(ALIKE, np.ones(d))).T[prior.columns_of_coordinates]
    kinds = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    for one, other in _layouts(kinds):
        alike = other[-1] < d and (kinds[list(one)] == kinds[list(other)]).all()
        if alike and (one, other) not in seen:
            seen.add((one, other))
            yield one, other


def _layouts(kinds: Array) -> Iterator[Swap]:
    d, counts = len(kinds), np.bincount(kinds)
    for k in np.unique(counts[counts > 1]).tolist():  # the j-th of each kind that comes k times
        blocks = np.array([np.flatnonzero(kinds == kind) for kind in np.flatnonzero(counts == k)])
        yield from itertools.pairwise(tuple(sorted(block)) for block in blocks.T.tolist())
    for m in range(1, min(d // 2, LARGEST_BLOCK) + 1):  # P1, K1, P2, K2
        for start in range(d - 2 * m + 1):
            yield tuple(range(start, start + m)), tuple(range(start + m, start + 2 * m))
    for k, m in itertools.product(range(2, LARGEST_BLOCK), repeat=2):  # P1, P2, K1, K2
        for start in range(d - k * (m - 1) - 1):
            yield tuple(range(start, start + k * m, k)), tuple(range(start + 1, start + k * m, k))
