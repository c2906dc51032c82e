"""The actions that lay the levels: the exploration, its repeats, and the scout for lost modes."""

import itertools
from dataclasses import replace

import numpy as np

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop.ledger import Action, Explored, Scouted
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.search.lost import has_lost_modes
from unbiasedns.samplers.search.modes import MOST_CLUSTERS

# The exploration after one that failed has this many times the chains, if the budget allows.
SECOND_EXPLORATION = 4


def explore(state: State, context: Context) -> Explored | None:
    """One level of the first exploration that has not ended."""
    context = state.for_nesting(context)
    if not state.explorations:

        def draw(n: int) -> Points:
            return context.draw(int(min(n, context.calls_left)))

        sides = context.target.sides(draw, context.prior.exact)
        state.explorations = [Exploration.start(context, target) for target in sides]
    for exploration in [e for e in state.explorations if not e.ending][:1]:
        try:
            exploration.step(context)
        except OutOfBudget:
            endings.out_of_budget(context, exploration)
    first = state.explorations[0]
    if endings.hopeless(first):
        return Explored(hopeless=True)
    if not all(exploration.ending for exploration in state.explorations):
        return None
    return Explored(
        constant=len(first.levels) == 1 and not first.levels[0].share,
        unresolved=first.ending == Ending.UNRESOLVED,
        searchable=endings.searchable(context, first),
        told=bool(first.modes or first.designs),
        reached=first.ending == Ending.REACHED,
    )


def restart(state: State, context: Context) -> None:
    """Put new explorations in the place of the old, and drop the nested runs on their levels."""
    context, found = state.for_nesting(context), state.modes
    if state.action == Action.EXPLORE_AGAIN:
        roomy = context.calls_left > 2 * SECOND_EXPLORATION * context.calls.ncall
        factor = min(SECOND_EXPLORATION if roomy else 1, 2 if context.effort.thrifty else np.inf)
        state.explorations = [
            replace(
                Exploration.start(context, old.target, int(factor)),
                modes=old.modes,
                designs=old.designs,
            )
            for old in state.explorations
        ]
    elif state.action == Action.EXPLORE_MODES:
        fresh = Exploration.start(context, state.explorations[0].target)
        state.explorations = [replace(fresh, modes=tuple(found.found), designs=state.designs)]
    else:  # a long list of optima is the sign of a ridge, which they do not describe
        modes = tuple(itertools.compress(found.found, found.apart))
        fresh = Exploration.start(context, context.target)
        state.explorations = [replace(fresh, modes=modes * (1 < len(modes) <= MOST_CLUSTERS))]
    state.failing = []
    state.plans, state.replicas, state.seeds, state.accounts.charged = [], [], None, 0


def scout(state: State, context: Context) -> Scouted:
    """Search for modes, and see whether the exploration has its share of points in each."""
    first = state.explorations[0]
    lost = has_lost_modes(context.toward(first.target), first.closed(), state.modes, state.bank)
    return Scouted(lost, late=bool(state.replicas))
