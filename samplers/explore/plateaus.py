"""Regions where the function is constant: what lies above them, and whether they are penalties.

A finite penalty, as in `return -100`, may lie above most of the allowed values. A run then ends
on it, far from the peak. So the exploration tries such a plateau as the lowest level, and keeps
that order if it leads to anything higher.
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.errors import ModelError
from unbiasedns.core.points import Contour, Points, join
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.core.tally import Tally
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.estimands import MOST_DRAWS
from unbiasedns.samplers.levels.frozen import KEPT, Level, Recipe
from unbiasedns.samplers.levels.population import RARE, Population, from_prior

# The search of the first plateau, and of a later one, may take these shares of the calls left.
FIRST_SHARE, LATER_SHARE = 1 / 3, 1 / 10
# It makes so many draws under any budget.
FEWEST_DRAWS = 16
# The hits of so many draws are taken, even if fewer would serve.
CHEAP_DRAWS = 20_000
# So many hits, plus two a dimension, give a first fit its shape.
HITS = 20
# From fewer hits than this, or than the dimension, a run takes millions of calls and goes astray.
FEWEST_HITS = 5
# The chains on a plateau are run at most so many times.
MOST_SWEEPS = 200
# The search may go on so many times as long once something has been seen above a plateau.
FOUND_PATIENCE = 5
# A penalty covers at least this share of the prior.
PENALTY_VOLUME = 1e-3


def above_floor(context: Context, first: Points, floor: Contour, chains: int) -> Population:
    """A first population where nearly all the `first` draws were at the floor."""
    share, d = first.above(floor).mean(), context.prior.ndim
    room = int(
        max(min(context.estimand.most_draws, FIRST_SHARE * context.calls_left), FEWEST_DRAWS)
    )
    value = context.estimand.log_f(first).min() if context.estimand.by_likelihood else floor.value
    patience = room if share or value <= FORBIDDEN else context.estimand.plateau_draws(value)
    hits = int(np.clip(CHEAP_DRAWS * share, HITS + 2 * d, chains))
    live = from_prior(context, floor, hits, max(share, 1 / len(first)), room, min(patience, room))
    found = int(live.points.above(floor).sum())
    if share and not found:
        return Population.unrelated(first, -np.inf)
    searched = room == MOST_DRAWS and (found or value <= FORBIDDEN)
    nothing = live.points.value.max() == -np.inf
    if context.estimand.posterior and (nothing or (searched and found < min(d, FEWEST_HITS))):
        raise ModelError(
            f"the {'likelihood' if context.estimand.by_likelihood else 'surrogate'} was {value:g}"
            f"{', a stand-in for -inf,' * bool(value > -np.inf)} at all "
            f"{f'but {found} of ' * bool(found)}{len(first) + room:,} points drawn from the prior; "
            "check it at a point that should be allowed, or narrow the prior to the allowed region"
        )
    return live


def search(
    context: Context, recipe: Recipe, contour: Contour, points: Points, chains: int
) -> Points:
    """Where nearly all the points of a level tie, draw more of them, until enough lie above."""
    floor, parts = Contour(float(points.value.min())), [points]
    if floor.value > context.estimand.ceiling:
        return points
    found, start = points.above(floor).sum(), context.calls.ncall
    patience = min(context.estimand.plateau_draws(0.0), LATER_SHARE * context.calls_left)
    # Ties give the tuning nothing to go by, and its favourite move may never reach the far end.
    recipe = replace(recipe, schedule=np.append(recipe.schedule, np.arange(len(context.moves))))
    while found < chains / KEPT and len(parts) < MOST_SWEEPS:
        if context.calls.ncall - start > patience * (FOUND_PATIENCE if found else 1):
            break
        parts.append(join(recipe.run(context, contour, parts[-1][-chains:], KEPT).trail))
        found += parts[-1].above(floor).sum()
    return join(parts)


def like_a_penalty(level: Level, tally: Tally, live: Points) -> bool:
    """Whether a level's cut is a wide plateau with next to nothing above, and a slope beneath."""
    wide = level.log_volume > np.log(PENALTY_VOLUME)
    if not (level.plateau and wide and level.share < RARE and level.cut.value > FORBIDDEN):
        return False
    values = np.concatenate([live.value, *(deaths.points.value for deaths in tally.deaths)])
    beneath = values[(values > FORBIDDEN) & (values < level.cut.value)]
    return 2 * len(np.unique(beneath)) > len(beneath) > 0
