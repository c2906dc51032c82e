"""Split sampling's chains, each a point and a level below it, and one sweep of them all."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, evenly, log_sum
from unbiasedns.core.points import Points, join
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import KEPT, Ending, Level, last_below
from unbiasedns.samplers.proposals.region import Fit, fit_region
from unbiasedns.samplers.split.visits import Visits, count, log_volumes

# The chains are few enough for at least so many sweeps.
MIN_SWEEPS = 20
# A level has at least the first number of chains, and at most the second.
FEWEST_PER_LEVEL, MAX_PER_LEVEL = 8, 500
# Visits are thinned so as to take about so many numbers at most.
MAX_STORED = 20_000_000
# So many numbers are stored for a visit, beside its parameters.
OTHER_COLUMNS = 4
# At least this share of the counts that set the weights is kept from one sweep to the next.
MEMORY = 0.6
# Later on, the weights rest on about the last one in this many of the sweeps.
FORGETTING = 8
# The levels of so many chains are kept, for a plot.
TRACED = 200
# A fresh nested run, for the chains' starts, is made only if the calls left would pay for so many
# sweeps.
FRESH_RUN = 4
# Levels are added if a chain stands above the exploration's highest value by so many times the
# spread of its last ones.
HIGHER_GROUND = 10
# A point is outside a fit if it is so many nats, plus d/4, below the typical density.
OUTSIDE = 10
# With this share of the points outside it, a fit is made anew.
STRANGERS = 0.04


@dataclass(frozen=True)
class Chains:
    points: Points
    level: Array  # (chains,)
    family: Array  # (chains,) each one's first ancestor
    counts: Array  # (levels, 2) the recent states on each level, and those above the next
    traced: Array  # the chains whose levels are kept
    per_level: int
    stride: float  # one state in this many is stored


@dataclass(frozen=True)
class Sweep:
    chains: Chains  # after it
    visits: Visits
    depth: float  # the top level's ln Z(m) before it
    new_fits: tuple[tuple[int, Level], ...]  # the levels that it has refitted, with their numbers
    higher_ground: Points | None  # the states on the top level, if they show more mass above it
    log_integral: float  # by its own states

    @property
    def refitted(self) -> dict[int, Level]:
        """The levels that it has refitted, by their numbers."""
        return dict(self.new_fits)

    def continued(self, context: Context, exploration: Exploration) -> Exploration:
        """Return an exploration that goes on from the higher ground."""
        assert self.higher_ground is not None
        log_volume = float(log_volumes(self.chains.counts)[-1])
        so_far = replace(exploration.tally, log_volume=log_volume, log_integral=self.log_integral)
        context = context.toward(exploration.estimand)
        return exploration.continued(context, so_far, self.higher_ground)


def add_chains(
    context: Context, old: Chains | None, exploration: Exploration, routine: float
) -> Chains:
    """Give chains to the levels that have none, as many as the budget or the `routine` pays for."""
    context, levels = context.toward(exploration.estimand), exploration.levels
    cost = sum(level.recipe.cost if level.recipe else KEPT for level in levels)
    calls = context.rule.planned_calls(routine) - context.calls.ncall
    numbers = calls / cost * len(levels) * KEPT * (context.prior.ndim + OTHER_COLUMNS)
    affordable = int(np.clip(calls / cost / MIN_SWEEPS, FEWEST_PER_LEVEL, MAX_PER_LEVEL))
    per_level, first = (old.per_level, len(old.counts)) if old else (affordable, 0)
    starts = [seeds[:per_level] for seeds in exploration.seeds[first:]]
    if old is None and calls > FRESH_RUN * cost * per_level:
        starts = _fresh_run(context, levels, starts)
    level = np.repeat(np.arange(first, len(levels)), per_level)
    counts = np.array([(per_level, per_level * each.share) for each in levels])
    if old is None:
        traced = evenly(len(level), TRACED, context.rng)
    else:
        starts, level, traced = [old.points, *starts], np.append(old.level, level), old.traced
        counts[: first - 1] = old.counts[:-1]
    stride = max(numbers / MAX_STORED, 1)
    return Chains(join(starts), level, np.arange(len(level)), counts, traced, per_level, stride)


def sweep(context: Context, chains: Chains, exploration: Exploration, settled: int) -> Sweep:
    """Move every chain above its level, and then draw its next level.

    `settled` is the number of sweeps that count so far.
    """
    context, rng = context.toward(exploration.estimand), context.rng
    states, chain, new_fits = _move(context, chains, exploration.levels)
    born = chains.level[chain]
    reached = last_below(exploration.frozen().heights, states.value)
    # Stale weights would hold the chains in a wrong balance between modes, and confirm it.
    memory = max(MEMORY, 1 - FORGETTING / max(settled, 1))
    counts = memory * chains.counts + count(born, reached, len(chains.counts))

    last = np.zeros(len(chains.level), int)
    np.maximum.at(last, chain, np.arange(len(chain)))
    level = _draw_levels(counts, reached[last], rng)
    rows = _rebalanced(counts, level, rng)
    moved = replace(
        chains,
        points=states[last[rows]],
        level=level[rows],
        family=chains.family[rows],
        counts=counts,
    )

    stored = rng.random(len(chain)) * chains.stride < 1
    kept = states[stored]
    visits = Visits(kept.value, kept.x, kept.extra, born[stored], chains.family[chain][stored])
    log_mass = (log_volumes(counts) - np.log(KEPT * chains.per_level))[reached]
    log_integral = log_sum(exploration.estimand.log_f(states) + log_mass)
    top = _higher_ground(exploration, states[reached == len(counts) - 1])
    return Sweep(moved, visits, float(log_volumes(chains.counts)[-1]), new_fits, top, log_integral)


def _move(
    context: Context, chains: Chains, levels: list[Level]
) -> tuple[Points, Array, tuple[tuple[int, Level], ...]]:
    """Move the chains, from the top level down.

    Returns the states that they pass through, the chain of each, and the levels that were refitted.
    """
    parts, members, new_fits, above = [], [], [], None
    for t in np.unique(chains.level)[::-1].tolist():
        members.append(rows := np.flatnonzero(chains.level == t))
        recipe, starts = levels[t].recipe, chains.points[rows]
        if recipe is None:
            parts.append(context.draw(KEPT * len(rows)))
            continue
        fit = _widened(context, recipe.fit, starts, above)
        if fit is not recipe.fit:
            recipe = replace(recipe, fit=fit)
            new_fits.append((t, replace(levels[t], recipe=recipe)))
        parts.append(above := join(recipe.run(context, levels[t].contour, starts, KEPT).trail))
    return join(parts), np.concatenate([np.tile(rows, KEPT) for rows in members]), tuple(new_fits)


def _draw_levels(counts: Array, reached: Array, rng: np.random.Generator) -> Array:
    """Draw m = Ω⁻¹(U) for U uniform up to Ω(value), as in step 2(b) of the paper's §3.2.1."""
    log_omega = -log_volumes(counts)
    return np.searchsorted(log_omega, log_omega[reached] - rng.standard_exponential(len(reached)))


def _rebalanced(counts: Array, level: Array, rng: np.random.Generator) -> Array:
    """Choose the chain that each becomes, so that each level has those that ω(m) Z(m) calls for.

    They would get there by themselves, but while they flow, the points on a level lean toward the
    side that they came from.
    """
    wanted = np.append(1, -np.expm1(np.diff(log_volumes(counts))))
    present = np.bincount(level, minlength=len(wanted))
    wanted = np.where(present > 0, wanted, 0)
    edges = np.cumsum(wanted) * (len(level) / wanted.sum())
    quota = np.diff(np.floor(edges + rng.random()).astype(int), prepend=0)
    spare, sources = [], []
    for t in np.flatnonzero(present):
        rows = rng.permutation(np.flatnonzero(level == t))
        spare.append(rows[quota[t] :])
        sources.append(np.resize(rows, max(quota[t] - len(rows), 0)))
    rows = np.arange(len(level))
    rows[np.concatenate(spare)] = rng.permutation(np.concatenate(sources))
    return rows


def _higher_ground(exploration: Exploration, top: Points) -> Points | None:
    """Return the states on the top level, if they stand below more of the mass."""
    at_the_top = exploration.ending in (Ending.REACHED, Ending.TIED)
    if len(top) < 2 * KEPT or not at_the_top or exploration.estimand.ceiling < np.inf:
        return None
    assert exploration.live is not None
    known = exploration.live.points.value
    spread = known.max() - np.median(known)
    return top if top.value.max() > known.max() + HIGHER_GROUND * spread else None


def _fresh_run(context: Context, levels: list[Level], seeds: list[Points]) -> list[Points]:
    """Starts for each level from a fresh run, or the exploration's `seeds` where that dies out.

    The moves were fitted to the exploration's points, and from those they drift upward for many
    sweeps.
    """
    n = len(seeds[0])
    points = context.draw(KEPT * n)
    starts = [points[:n]]
    for level, explored in zip(levels[1:], seeds[1:], strict=True):
        assert level.recipe is not None
        survivors = points[points.above(level.contour)]
        parents = survivors if len(survivors) > n / KEPT else explored
        points = join(level.recipe.run(context, level.contour, parents, KEPT, n).trail)
        starts.append(points[-n:])
    return starts


def _widened(context: Context, fit: Fit | None, own: Points, above: Points | None) -> Fit | None:
    """The fit, or a new one if many of a level's chains, or of the next level's, lie outside it.

    Since a sweep runs downward, a mode found at the top gets a component on every level at once.
    """
    if fit is None:
        return None
    prior, d = context.prior, context.prior.ndim
    points = own if above is None else join([own, above])
    inside = np.median(fit.mixture.log_density(fit.donors))
    strange = (
        fit.mixture.log_density(fit.coordinates.enter(points.state, prior))
        < inside - OUTSIDE - d / 4
    )
    distinct = len(np.unique(points.value[strange]))
    if strange.mean() < STRANGERS or distinct < d + 4:
        return fit
    # The donors stand for the region that the fit did cover.
    donors = fit.coordinates.leave(fit.donors, prior)
    state = np.concatenate([donors, points.state[strange]])
    return fit_region(context, state, None, len(state), 0.5, fit, search=True)
