"""Which parameters are scales: the few along which the curvature of all the others changes."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.asking import Procedure, heights_at

# With fewer parameters than this, a mixture follows a funnel well enough.
FEWEST_PARAMETERS = 5
# The nodes grow in number as a power of the scales, so there are at most so many.
MOST_SCALES = 4
# A parameter's influence is the change that one of its deviations makes to ln det of the others'
# curvature. A population's width has about √(2n), for n members. A model may be hierarchical if
# some parameter has LEADING; any with FOLLOWING, and STANDING times the median, are then scales.
LEADING, FOLLOWING, STANDING = 1.5, 1.0, 3.0
# A hub's influence on the members has no noise, so this much of that makes it a scale.
SLIGHT = 0.3
# A hub meets this many times as many others as the median parameter, and this share of them all.
HUB, HUB_SHARE = 2, 0.25
# The curvature is sampled along so many random directions.
DIRECTIONS = 3
# The widths are found in so many passes, from this first guess.
PASSES, FIRST_WIDTH = 3, 0.01
# At most so many numbers are asked for at once.
MOST_NUMBERS = 400_000


def heights_around(y: Array, steps: Array) -> Procedure[Array]:
    """(...) at the position (d,) plus each of the steps (..., d), in batches that fit in memory."""
    flat, heights = steps.reshape(-1, len(y)), []
    for part in np.array_split(flat, 1 + flat.size // MOST_NUMBERS):
        heights.append((yield from heights_at(y + part)))
    return np.concatenate(heights).reshape(steps.shape[:-1])


def widths_at(y: Array, limits: Array) -> Procedure[Array]:
    """(d,) the deviation along each coordinate with the others fixed, up to its limit (d,)."""
    widths, top = FIRST_WIDTH * limits, (yield from heights_at(y[None]))
    for _ in range(PASSES):
        both = yield from heights_around(y, np.array([np.diag(widths), -np.diag(widths)]))
        with np.errstate(all="ignore"):
            factor = np.abs(2 * top - both.sum(axis=0)) ** -0.5
        widths = np.minimum(widths * np.nan_to_num(factor).clip(0.01, 100), limits)
    return widths


def influences(
    y: Array, shifts: Array, widths: Array, rng: np.random.Generator
) -> Procedure[Array]:
    """(n,) the change in ln det of the curvature at the position (d,) for each shift (n, d).

    It is that of the coordinates that have widths (d,) and are not shifted, and takes 14 n calls.
    """
    probed, both = (widths > 0) & (shifts == 0), np.array([shifts, -shifts])
    count, middle = probed.sum(axis=1), (yield from heights_around(y, both))
    curvature = np.zeros(middle.shape)
    for _ in range(DIRECTIONS):
        probes = rng.choice([-1, 1], len(y)) * widths * probed / np.sqrt(count)[:, None]
        sides = yield from heights_around(y, np.array([both + probes, both - probes]))
        with np.errstate(invalid="ignore"):
            curvature += np.abs(2 * middle - sides.sum(axis=0))
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.log(curvature[0] / curvature[1]), posinf=0, neginf=0)
    return count / 2 * np.abs(change)


def on_members(
    y: Array, hubs: Array, spreads: Array, limits: Array, rng: np.random.Generator
) -> Procedure[Array]:
    """(d,) the influence of the hubs (d,), with these deviations (d,), on those that are none.

    This is far less noisy, and is 0 for a hub such as a mean, which only shifts its members.
    """
    widths, influence = (yield from widths_at(y, limits)), np.zeros(len(y))
    influence[hubs] = yield from influences(y, np.diag(spreads)[hubs], widths * ~hubs, rng)
    return influence


def hubs_among(meet: Array) -> Array:
    """(d,) which parameters meet far more of the others than most do, by the pairs (d, d)."""
    degree = meet.sum(axis=1)
    return (degree > HUB * np.median(degree)) & (degree > HUB_SHARE * len(degree))


def standing_out(influence: Array, meet: Array) -> Array:
    """(d,) which have a notable influence (d,) on all the others, and are no mere members."""
    degree, notable = meet.sum(axis=1), influence > max(STANDING * np.median(influence), FOLLOWING)
    if hubs_among(meet).any():
        return notable & (degree > np.median(degree))
    return notable & (influence.max() > LEADING) & (degree > HUB_SHARE * len(degree))


def chosen(influence: Array, on_members: Array, meet: Array, known: int = 0) -> Array:
    """The coordinates that are scales, by their two influences (d,) and the pairs that meet (d, d);
    none if there is no hierarchy. If so many are `known` to be needed, they need not stand out."""
    hubs = hubs_among(meet)
    standing = standing_out(influence, meet) & ~hubs
    if not hubs.any():
        standing[np.argsort(-influence)[:known]] = True
    score = np.maximum(influence * standing, on_members * FOLLOWING / SLIGHT)
    order = np.argsort(-score)[: min(MOST_SCALES, len(score) // 2)]
    found = order[score[order] > FOLLOWING]
    if hubs.any() and len(found) < min(known, MOST_SCALES):  # such as the width of a few groups
        degree = meet.sum(axis=1)
        candidates = np.setdiff1d(np.flatnonzero(degree > np.median(degree)), found)
        found = np.append(found, candidates[np.argsort(-influence[candidates])[:1]])
    return np.sort(found)
