"""The search for symmetries: labels that swap, and mirrors.

A map is one if it leaves the integrand as it was, and carries a typical point across a dip.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors import Prior
from unbiasedns.core.sameness import same_values
from unbiasedns.core.switching import LabelSwitching, arranged
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.symmetry import Mirror, Symmetry

Swap = tuple[tuple[int, ...], tuple[int, ...]]
Map = Callable[[Array], Array]  # of states (n, d)

# At most so many swaps are tried, and as many mirrors, at one call each.
MOST_MAPS = 600
# A planet, a line or a component has at most so many parameters.
LARGEST_BLOCK = 12
# A mirror changes at most so many coordinates in a row, as a position and a velocity are.
LONGEST_RUN = 6
# A map that passes at one point is tested at so many.
TRIED_POINTS = 16
# The midpoint of a map must lie DIP nats lower, for the share DIPPING of the points; or for the
# share EAGER, where even copies that touch are worth folding.
DIP, DIPPING, EAGER = 3.0, 0.7, 0.15
# This share of the points show how close two copies come.
NEAREST = 0.05
# A symmetry is folded only if this share of a mode stays in one piece.
WHOLE = 0.1
# Two parameters' priors are compared at these folded coordinates.
ALIKE = 0.3, -0.2


@dataclass(frozen=True)
class Probe:
    """Points of the posterior (n, d), and ln of the integrand there (n,), to try maps on."""

    surface: Surface
    state: Array
    log_f: Array
    dipping: float  # the share of them that a symmetry must carry across a dip

    def at(self, state: Array) -> Array:
        """(n,) ln of the integrand at other states (n, d)."""
        return self.surface.log_f(self.surface.context.evaluate(state))

    def likely(self, maps: Sequence[Map]) -> Array:
        """(maps,) whether each keeps the value of one point."""
        after = self.at(np.concatenate([self.state[:0], *(each(self.state[:1]) for each in maps)]))
        return same_values(after, np.full(len(maps), self.log_f[0]), self.log_f, True)

    def keeps(self, image: Map) -> bool:
        """Whether the map keeps the value of every point."""
        return bool(same_values(self.at(image(self.state)), self.log_f, self.log_f, True).all())

    def dips(self, image: Map) -> bool:
        """Whether the map leads to another mode, and not merely to another part of one."""
        surface, y = self.surface, self.surface.enter(self.state)
        middle = y + surface.offsets(surface.enter(image(self.state)), y) / 2
        return bool((self.at(surface.leave(middle)) < self.log_f - DIP).mean() >= self.dipping)


def find_symmetry(
    surface: Surface, sample: Array, eager: bool = False, several: bool = False
) -> Symmetry:
    """`sample` (n, d) holds equally weighted states of one mode, in random order.

    Mirrors are tried only with some sign of them: labels that swap, or `several` known modes; or
    if the search is `eager`.
    """
    prior = surface.context.prior
    swaps = list(itertools.islice(_swaps(prior), MOST_MAPS))
    if not (swaps or eager or several) or len(sample) < TRIED_POINTS:
        return Symmetry()
    tried = sample[:TRIED_POINTS]
    log_f = surface.log_f(surface.context.evaluate(tried))
    probe = Probe(surface, tried, log_f, EAGER if eager else DIPPING)
    groups, mirrors = _groups(probe, swaps), tuple[Mirror, ...]()
    if groups or eager or several:
        mirrors = _mirrors(probe, groups, sample)
    folded = Symmetry(mirrors=mirrors).folded(sample)
    keyed = tuple(_keyed(group, folded, prior.periodic) for group in groups)
    symmetry = Symmetry.around(sample, prior.periodic, LabelSwitching(keyed), mirrors)
    simpler = symmetry, Symmetry(mirrors=mirrors), Symmetry()
    return next(each for each in simpler if not is_cut_up(each, sample))


def is_cut_up(symmetry: Symmetry, sample: Array) -> bool:
    """Say whether folding would cut the states (n, d) of one mode into slivers, as it does where
    many blocks are alike. No chain could move in those."""
    if not symmetry:
        return False
    copies = np.unique(np.hstack(symmetry.copies(sample)), axis=0, return_counts=True)[1]
    return bool(copies.max() < WHOLE * len(sample))


def _groups(probe: Probe, swaps: list[Swap]) -> list[Array]:
    """Each (k, m): k blocks of m coordinates, any two of which swap."""
    likely = probe.likely([partial(_swapped, swap=swap) for swap in swaps])
    groups: list[list[tuple[int, ...]]] = []
    for swap in sorted(itertools.compress(swaps, likely), key=lambda swap: len(swap[0])):
        touched = [g for g in groups if set(sum(g, ())) & set(sum(swap, ()))]
        blocks = list(dict.fromkeys([*sum(touched, []), *swap]))
        if len(set(sum(blocks, ()))) < len(sum(blocks, ())) or blocks in touched:
            continue  # it cuts across smaller blocks, or is known
        image = partial(_swapped, swap=swap)
        # Blocks that swap with one of a group are its copies, even if these two happen to be alike.
        if not (touched or probe.dips(image)):
            if not groups and probe.dipping == DIPPING:
                break  # a symmetry of one mode, such as a sphere's; the others would be too
        elif probe.keeps(image):
            groups = [g for g in groups if g not in touched] + [blocks]
    return [np.array(blocks) for blocks in groups]


def _mirrors(probe: Probe, groups: list[Array], sample: Array) -> tuple[Mirror, ...]:
    """The smallest ones. That of one block is given to every block of its group."""
    prior = probe.surface.context.prior
    sets = itertools.islice(dict.fromkeys(_sets(prior.ndim, groups)), MOST_MAPS)
    tried = [Mirror(np.array(each), np.isin(each, prior.periodic)) for each in sets]
    likely = itertools.compress(tried, probe.likely([mirror.image for mirror in tried]))
    found, taken = list[Mirror](), np.zeros(prior.ndim, bool)
    for mirror in sorted(likely, key=lambda each: len(each.coordinates)):
        twins = _in_every_block(mirror.coordinates, groups)
        if taken[twins].any():
            continue
        taken[twins], family = True, [replace(mirror, coordinates=each) for each in twins]
        if any(probe.dips(m.image) for m in family) and all(probe.keeps(m.image) for m in family):
            found += _clearest(family, sample)
    return tuple(found)


def _sets(d: int, groups: list[Array]) -> Iterator[tuple[int, ...]]:
    """The coordinates that mirrors usually change: one, a run, a pair, or some of one block."""
    yield from itertools.combinations(range(d), 1)
    yield tuple(range(d))
    for block in [sorted(group[0].tolist()) for group in groups]:
        yield tuple(block)
        yield from itertools.chain(*(itertools.combinations(block, m) for m in (2, 3)))
    for m in range(2, min(d, LONGEST_RUN + 1)):
        yield from (tuple(range(start, start + m)) for start in range(d - m + 1))
    for gap in range(2, d):
        yield from ((start, start + gap) for start in range(d - gap))


def _in_every_block(coordinates: Array, groups: list[Array]) -> Array:
    """(k, m) the same places in each block, if the coordinates (m,) lie in one; or else (1, m)."""
    for group in groups:
        blocks, places = np.nonzero(np.isin(group, coordinates))
        if len(places) == len(coordinates) and not np.ptp(blocks):
            return group[:, places[group[blocks, places].argsort()]]
    return coordinates[None]


def _clearest(family: list[Mirror], sample: Array) -> list[Mirror]:
    """The mirrors with that coordinate first whose cut lies farthest from the points (n, d)."""
    cuts, clearances = [], []
    for j, turned in enumerate(family[0].turned):
        keys = sample[:, [mirror.coordinates[j] for mirror in family]].ravel()
        cuts.append(cube.seam(2 * keys % 1) / 2 if turned else 0.0)
        gaps = np.abs(cube.fold(2 * (keys - cuts[-1])) if turned else cube.to_normal(keys))
        clearances.append(_clearance(gaps))
    j = int(np.argmax(clearances))
    return [Mirror(np.roll(m.coordinates, -j), np.roll(m.turned, -j), cuts[j]) for m in family]


def _clearance(gaps: Array) -> float:
    near, usual = np.quantile(gaps, [NEAREST, 0.5])
    return float(near / (usual + cube.TINY))


def _swapped(state: Array, swap: Swap) -> Array:
    return arranged(state, np.array(swap), np.tile([1, 0], (len(state), 1)))


def _keyed(group: Array, sample: Array, periodic: list[int]) -> Array:
    """The group with that coordinate first which keeps the blocks most clearly apart.

    Sorting by one in which they come close, or cross a seam, would cut a mode in two, and put one
    half far from the other.
    """

    def clearance(keys: Array) -> float:
        gaps = np.diff(np.sort(cube.to_normal(sample[:, keys]), axis=1), axis=1).min(axis=1)
        return _clearance(gaps) - (keys[0] in periodic)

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
