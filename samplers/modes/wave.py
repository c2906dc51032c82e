"""One wave of the search: which starts it has, and whether another is due.

The effort follows the landscape. The first wave has draws from the prior, and the neighbours of the
known modes. If every optimisation comes back to what is known, that is all. Otherwise:

- another optimum near the top has the neighbours tried again;
- a new mode has both tried again, and several modes call for more draws;
- a fit that is far worse than its errors allow calls for more of everything;
- ends in many places call for independent searches, until enough of those agree.
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.data.goodness import p_of_optimum
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.modes import slopes, starts
from unbiasedns.samplers.modes.agreement import DOUBTFUL_FIT, End
from unbiasedns.samplers.modes.climbing import Ends, Known, climb, optimisation_calls
from unbiasedns.samplers.modes.found import Modes, Wave
from unbiasedns.samplers.modes.starts import Starts
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.laplace import laplace
from unbiasedns.samplers.optimise.surface import Surface

# After so many draws with nothing new, a basin of over 2 % of the prior is unlikely (3/n). Where
# calls are so costly that batches are small, there are fewer.
DRAWS, FRUGAL_DRAWS = 150, 50
# The least of k random shares is about 1/k². So k separate modes get k(k - 1)/2 times the starts,
# up to this many times.
MOST_EFFORT = 6
# A poor fit gets so many times the starts. Far more often than a missed mode, it is a wrong model.
POOR_FIT_EFFORT = 3
# Of the usual draws, at most a + b/d are optimised from, and at most one in so many.
FOLLOWED, ONE_IN = (7, 45), 8
# The neighbours of the known modes give so many starts of each kind, and those of a lower optimum
# half as many.
BESIDE = 4
# New modes keep the search going if they have the first of these shares of the mass; or the second,
# once they are too many to list.
NOTABLE, WEIGHTY = 0.01, 0.3
# They do so at most so many times.
MOST_REPEATS = 8
# Modes are too many to list if so many have been found. They are then mostly points on a few
# ridges, which walkers cover for less.
MOST_FOUND = 16
# While searches disagree, a wave adds half as many again, between these numbers. For so many of
# those it takes an earlier one further.
NEW_SEARCHES, FOR_EACH_FURTHERED = (4, 32), 4
# Neighbours are made from so many points of the posterior.
PARENTS = 1000


def usual_draws(context: Context) -> int:
    """Return how many draws from the prior a search has, if it finds nothing new."""
    if context.search is not None:
        return context.search
    return FRUGAL_DRAWS if context.rule.frugal else DRAWS


def is_lessened(context: Context) -> bool:
    """Say whether the user has named fewer than the usual draws."""
    return context.search is not None and context.search < DRAWS


def search_once(surface: Surface, modes: Modes, wave: Wave, known: Known | None) -> Wave | None:
    """Make a wave, add what it finds to the modes, and return the next wave, if one is due."""
    heaviest, agreement = max(modes.log_masses, default=-np.inf), modes.agreement
    top = max(modes.heights, default=np.inf)
    furthered = agreement.ends[: wave.furthered]
    if wave.draws:  # walkers may have shown since that many of the optima lie along one ridge
        effort = _multiple_of_starts(surface.context, modes, known)
        due = _draws_due(surface.context, modes, effort, again=wave.fresh)
        wave = replace(wave, draws=min(wave.draws, due))
    far = _from_prior(surface, modes, wave)
    groups = [
        Starts.join([far, starts.from_evolution(surface, wave.searches)]),
        _beside_modes(surface, modes, wave, known),
        *(_beside_end(surface, modes, end) for end in furthered),
    ]
    ends = _climb_together(surface, modes, groups, known)

    modes.followed += max(len(ends[0].shares) - wave.searches, 0)
    agreement.add(ends[0].optima)
    for end, reached in zip(furthered, ends[2:], strict=True):
        agreement.advance(end, reached.optima)
    modes.judge_searches()
    agreement.hear_of_fit(_p_at_top(surface.context, modes), modes.heights + modes.donor_heights)
    modes.rise = max(modes.heights, default=top) - top if top < np.inf else 0.0

    found = float(sum(each.shares.sum() for each in ends))
    overtaken = max(modes.log_masses, default=-np.inf) > heaviest + 1
    fruitful = overtaken or found > (WEIGHTY if len(modes.found) > MOST_FOUND else NOTABLE)
    return _next(surface.context, modes, known, wave, found if fruitful else None)


def follow(surface: Surface, modes: Modes, points: Points, known: Known | None = None) -> None:
    """Optimise from the first of some points that no known mode explains."""
    n = BESIDE if len(modes.found) <= MOST_FOUND else BESIDE // 2
    _climb_together(surface, modes, [starts.from_points(surface, modes, points[:DRAWS], n)], known)


def _next(
    context: Context, modes: Modes, known: Known | None, wave: Wave, found: float | None
) -> Wave | None:
    """Return the wave that is due after one that has `found` this share of the mass, or nothing."""
    repeats = wave.repeats + (found is not None and modes.has_settled)
    again = found is not None and repeats < MOST_REPEATS
    modes.newly_found = found if found is not None and (modes.curtailed or not again) else 0.0

    effort = _multiple_of_starts(context, modes, known)
    draws = _draws_due(context, modes, effort, again=again)
    searches = _searches_due(context, modes, known, effort)
    if not (again or draws or searches or (wave.fresh and _has_rival(modes))):
        return None
    furthered = searches if modes.agreement.is_aliased else searches // FOR_EACH_FURTHERED
    furthered = min(furthered, modes.agreement.lacking(effort) + 1)
    return Wave(draws, again, searches, furthered, repeats)


def _draws_due(context: Context, modes: Modes, effort: float, *, again: bool) -> int:
    if context.search is not None or modes.curtailed or not modes.has_settled:
        return 0
    usual = usual_draws(context)
    return max(int(effort * usual) - modes.starts, usual // 2 if again else 0)


def _has_rival(modes: Modes) -> bool:
    """Where two optima are about as high there is often a third, whose basin may be small."""
    if modes.curtailed or not modes.donors:
        return False
    return max(modes.donor_heights) > max(modes.heights) - modes.vicinity


def _multiple_of_starts(context: Context, modes: Modes, known: Known | None) -> float:
    """Return how many times the usual starts are wanted, given the separate modes so far.

    Optima along one bent ridge stand apart too, so a sample says how many modes there are.
    """
    count = float(np.sum(modes.shares()[modes.separate()] > NOTABLE)) if modes.found else 0.0
    if known is not None and count > 1:
        count = min(count, known.count_modes(context, modes.symmetry))
    least = POOR_FIT_EFFORT if modes.agreement.fits_badly else 1
    return float(np.clip(count * (count - 1) / 2, least, MOST_EFFORT))


def _p_at_top(context: Context, modes: Modes) -> float:
    """Return the chance of so high a χ² as the highest optimum has, for a call; NaN with no data.

    Errors that depend on the parameters may have grown to hide a poor fit, so then a good one says
    nothing, and is NaN too.
    """
    if not modes.found:
        return np.nan
    reports = context.calls.chi2(modes.found[int(np.argmax(modes.heights))].centre(context.prior))
    if reports is None:
        return np.nan
    p = p_of_optimum(reports[0], context.prior.ndim)
    return p if p < DOUBTFUL_FIT or context.calls.has_fixed_errors else np.nan


def _searches_due(context: Context, modes: Modes, known: Known | None, effort: float) -> int:
    """A user who names fewer than the usual draws has asked for no more, and is warned of doubt.
    In a funnel no two would agree, as each ends at a depth of its own in the neck."""
    agreement = modes.agreement
    if is_lessened(context) or modes.curtailed or (known is not None and known.has_funnel):
        return 0
    if not (agreement.lacking(effort) and agreement.may_go_on(modes.calls)):
        return 0
    if agreement.is_aliased:  # a search finds the right alias only once it is taken further
        return NEW_SEARCHES[0]
    return int(np.clip(len(agreement.heights) / 2, *NEW_SEARCHES))


def _from_prior(surface: Surface, modes: Modes, wave: Wave) -> Starts:
    calls = surface.context.calls
    draws = usual_draws(surface.context) - modes.starts if wave.draws is None else wave.draws
    affordable = (calls.cap - calls.ncall) / 2 / len(slopes.PROBES)
    modes.curtailed |= affordable < draws
    draws = int(max(min(draws, affordable), 0))
    share = (FOLLOWED[0] + FOLLOWED[1] / surface.context.prior.ndim) / DRAWS
    followed = min(int(np.ceil(share * draws)), max(draws // ONE_IN, 1))
    far = starts.from_prior(surface, modes, draws, followed)
    modes.starts += draws
    modes.suspects += len(far)
    return far


def _beside_modes(surface: Surface, modes: Modes, wave: Wave, known: Known | None) -> Starts:
    """Scans are costly, so they are repeated only from a mode that outweighs those of the last."""
    context = surface.context
    if not modes.found:
        return Starts.none(surface)
    if known is not None and modes.has_settled:
        sample = known.sample.evened().sample(PARENTS, context.rng)
    else:
        sample = modes.sample(surface, PARENTS)
    n = BESIDE * min(usual_draws(context) / DRAWS, 1)
    parts = [starts.from_neighbours(surface, modes, sample, max(int(np.ceil(n)), 1), known)]

    if wave.searches:
        parts.append(starts.from_ridges(surface, modes, 2 * BESIDE))

    values = starts.from_other_values(surface, modes)
    if (heaviest := max(modes.log_masses)) > modes.scanned + 1:
        modes.scanned, modes.values_left = heaviest, len(values) + 1
        parts.append(starts.from_scans(surface, modes))
    # The values of discrete parameters are tried again while that gives more of them a mode.
    if len(values) < modes.values_left:
        modes.values_left = len(values)
        parts.append(values)
    return Starts.join(parts)


def _beside_end(surface: Surface, modes: Modes, end: End) -> Starts:
    """The search stays independent, as its starts are chosen with no knowledge of other optima."""
    height, alone = modes.agreement.heights[end.number], Modes(symmetry=modes.symmetry)
    alone.add(
        surface, drive(surface, laplace(surface, end.y, height, end.axes)), height, apart=True
    )
    beside = starts.from_neighbours(surface, alone, alone.sample(surface, PARENTS), BESIDE // 2)
    return Starts.join([beside, starts.from_scans(surface, alone)])


def _climb_together(
    surface: Surface, modes: Modes, groups: list[Starts], known: Known | None
) -> list[Ends]:
    """Return the ends of each group. No more are begun than the calls left would finish."""
    calls, joined = surface.context.calls, Starts.join(groups)
    group: Array = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    most = round(min((calls.cap - calls.ncall) / optimisation_calls(surface, modes), len(joined)))
    modes.curtailed |= most < len(joined)
    rows = np.linspace(0, len(joined) - 1, most).astype(int)
    ends = climb(surface, modes, joined.state[rows], joined.axes[rows], known)
    return [ends[group[rows] == k] for k in range(len(groups))]
