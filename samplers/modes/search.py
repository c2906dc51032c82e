"""The search, as the stages of a program: first optimisations, waves, and follow-ups."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import log_of, resample
from unbiasedns.core.log import Calls, points_of
from unbiasedns.core.points import Points, as_points
from unbiasedns.core.run import Findings
from unbiasedns.core.snapshots import snapshot
from unbiasedns.samplers.context import Context, Run, within
from unbiasedns.samplers.modes import neighbours, slopes
from unbiasedns.samplers.modes.climbing import Known, climb_clusters, optimisation_calls
from unbiasedns.samplers.modes.found import MOST_CLUSTERS, Modes, Wave
from unbiasedns.samplers.modes.profiles import trace_profiles
from unbiasedns.samplers.modes.symmetries import find_symmetry, is_cut_up
from unbiasedns.samplers.modes.wave import MOST_FOUND, follow, search_once, usual_draws
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.weighted import Weighted

SEARCH = "search"  # what its calls are counted as
# One wave may take this share of the calls that are left.
SHARE = 0.4
# Where calls are so costly that batches are small, that is the share of all the waves together;
# or this, if the budget is to be spent on the draws.
FRUGAL_SHARE = 0.2
# A look for symmetries may take this share of the calls that are left.
FOLDING_SHARE = 0.08
# The first optimisations begin among so many points of a sample.
FIRST_POINTS = 300
# A symmetry is tried on so many points of a mode.
PARENTS = 1000
# The search of a funnel may take at least so many calls; and beyond them, points of so many
# numbers.
FUNNEL_CALLS, FUNNEL_NUMBERS = 20_000, 4_000_000


def first_modes(context: Context, sample: Weighted, *, folding: bool = True) -> Modes:
    """Optimise from each cluster of a sample. With `folding`, the search looks for symmetries, and
    keeps one copy of each mode."""
    modes, surface = Modes(folding=folding), Surface(context, context.estimand.log_f)
    rows = np.unique(resample(log_of(sample.evened().weights), FIRST_POINTS, context.rng))
    rows = np.union1d(rows, sample.height.argmax())
    # Optimisations that run side by side are lost together, so few are begun on a small budget.
    most = min(context.calls_left * SHARE / optimisation_calls(surface, modes), MOST_CLUSTERS)
    most = 1 if context.search == 0 and context.start is not None else most
    # Without a mode the run cannot go on, so an only optimisation leaves less for the rest.
    kept = SHARE if most >= 1 else SHARE / 2
    with within(context, (1 - kept) * context.calls_left):
        points = as_points(sample.state[rows], sample.height[rows])
        climb_clusters(surface, modes, points, max(int(most), 1))
        _fold(surface, modes)
    return modes


def goes_on(context: Context, modes: Modes) -> bool:
    """Say whether a wave is due, or the run has been resumed with more room for the search."""
    if context.search == 0 or not context.estimand.by_likelihood:
        return False
    more = [now > then for now, then in zip(_allowed(context), modes.allowed, strict=False)]
    return modes.wave is not None or more[0] or (modes.curtailed and any(more))


def _allowed(context: Context) -> tuple[float, ...]:
    return usual_draws(context), context.search_budget, context.rule.cap


def make_wave(
    run: Run, modes: Modes, known: Known | None, show: Callable[[Modes], Findings] | None = None
) -> Modes:
    """Make the wave that is due, as a stage. `show` gives the run's provisional result."""
    if show is not None:
        n = len(modes.separate())
        run.publish(partial(show, modes), lambda: (f"searching, {n} mode{'s' * (n != 1)}", None))
    return run.stage(SEARCH, next_wave, modes, known)


def search_everywhere(
    run: Run, modes: Modes, show: Callable[[Modes], Findings] | None = None
) -> Modes:
    """Make all the waves that are due, for a run that has no proposal to ask."""
    while run.decided(goes_on(run.context, modes)):
        modes = make_wave(run, modes, None, show)
    return modes


def next_wave(context: Context, modes: Modes, known: Known | None) -> Modes:
    """Make the wave of optimisations that is due, and return the modes with any that it found."""
    modes, surface = snapshot(modes), Surface(context, context.estimand.log_f)
    wave, before, first = modes.wave or Wave(), len(modes.found), not modes.allowed
    modes.curtailed &= modes.wave is not None
    modes.wave, modes.allowed = None, _allowed(context)
    calls = SHARE * (context.rule.ceiling(0) - context.calls.ncall)
    if context.rule.frugal:
        share = SHARE if context.rule.target_error else FRUGAL_SHARE
        calls = min(calls, share * context.rule.cap - modes.calls)
    if known is not None and known.has_funnel:
        if first:
            modes = _scan_coordinates(context, modes, known.sample)
        calls = min(calls, _allowance_in_a_funnel(context, modes))
    with modes.searching(context, calls):
        modes.wave = search_once(surface, modes, wave, known)
        if len(modes.found) > before:
            _fold(surface, modes)
        if modes.wave is None and modes.found and context.calls.has_residuals:
            trace_profiles(surface, modes)
    return modes


def _scan_coordinates(context: Context, modes: Modes, sample: Weighted) -> Modes:
    """Try each coordinate of the posterior's points all over its prior, only to log the calls.

    Any that is high is then held against the proposal.
    """
    modes = snapshot(modes)
    with modes.searching(context, SHARE * context.calls_left):
        context.evaluate(neighbours.one_at_a_time(sample, context.rng))
    return modes


def _allowance_in_a_funnel(context: Context, modes: Modes) -> float:
    """Nearly every optimisation is a long way down the neck. So the whole search takes no more than
    half of what the rest of the run has; or nothing, if that would not finish one."""
    most = min((context.calls.ncall - modes.calls) / 2, FUNNEL_NUMBERS / context.prior.ndim)
    most, surface = max(most, FUNNEL_CALLS), Surface(context, context.estimand.log_f)
    return most - modes.calls if most > optimisation_calls(surface, modes) else 0


def follow_log(
    context: Context, modes: Modes, log: Sequence[Calls], since: int, *, surprising: bool = False
) -> Modes:
    """Optimise from the highest logged call, from this number on, if no known mode explains it;
    and from the most `surprising` ones too."""
    modes, surface = snapshot(modes), Surface(context, context.estimand.log_f)
    points, numbers = points_of(log)
    points = as_points(points.state, surface.log_f(points))[numbers >= since]
    if modes.found and len(points):
        with modes.searching(context, SHARE * context.calls_left):
            follow(surface, modes, points[points.value.argsort()[-1:]])
            if surprising:
                follow(surface, modes, slopes.surprising(surface, modes, points))
    return modes


def look_below_plateau(context: Context, modes: Modes, logged: Points) -> Modes:
    """If the highest ln L of the logged points is a plateau, optimise from the highest off it.

    A finite penalty for forbidden points can lie far above nearly all the allowed ones, and an
    exploration then never enters those.
    """
    modes, surface = snapshot(modes), Surface(context, context.estimand.log_f)
    _, rows, counts = np.unique(logged.value, return_index=True, return_counts=True)
    if counts[-1] > len(logged) / 2 and modes.found:
        with within(context, SHARE * context.calls_left):
            follow(surface, modes, logged[rows[counts == 1][::-1]])
    return modes


def follow_up(context: Context, modes: Modes, strays: Points, known: Known) -> Modes:
    """Optimise from the first of some points that nothing explains, with ln L for their values."""
    modes, surface = snapshot(modes), Surface(context, context.estimand.log_f)
    heaviest = max(modes.log_masses, default=-np.inf)
    if len(modes.found) > MOST_FOUND:
        strays = strays[strays.value > modes.top_values(context).max() + 1]
    calls = SHARE * context.calls_left
    if known.has_funnel:
        calls = min(calls, _allowance_in_a_funnel(context, modes))
    with within(context, calls):
        follow(surface, modes, strays, known)
    modes.judge_searches()
    if max(modes.log_masses, default=-np.inf) > heaviest + 1 and modes.wave is None:
        modes.wave = Wave()
    return modes


def fold_eagerly(context: Context, modes: Modes) -> Modes:
    """Fold even copies that touch. A mixture gains nothing by that, but a flow does."""
    modes = replace(snapshot(modes), eager=True)
    _fold(Surface(context, context.estimand.log_f), modes)
    return modes


def _fold(surface: Surface, modes: Modes) -> None:
    """Take up the posterior's symmetry, if that has more copies than are known, or the known one
    no longer suits the heaviest mode."""
    if not (modes.found and modes.folding):
        return
    sample = modes.sample(surface, PARENTS, heaviest_only=True)
    with within(surface.context, FOLDING_SHARE * surface.context.calls_left):
        symmetry = find_symmetry(surface, sample, eager=modes.eager, several=sum(modes.apart) > 1)
        if symmetry.log_count > modes.symmetry.log_count or is_cut_up(modes.symmetry, sample):
            modes.fold(surface, symmetry)
