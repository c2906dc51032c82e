"""The actions that lay the levels: the exploration and its repeats."""

import itertools
from dataclasses import replace

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.exploring import with_more_chains
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.loop.ledger import Action, Explored
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.search.modes import MOST_CLUSTERS


def explore(state: State, context: Context) -> Explored | None:
    """One level of the first exploration that has not ended."""
    context = state.for_nesting(context)
    if not state.explorations:
        state.explorations = [Exploration.start(context, context.target)]
    for exploration in [e for e in state.explorations if not e.ending][:1]:
        try:
            exploration.add_level(context)
        except OutOfBudget:
            state.explorations = [endings.out_of_budget(context, exploration)]
    first = state.explorations[0]
    if endings.hopeless(first):
        return Explored(hopeless=True)
    if not all(exploration.ending for exploration in state.explorations):
        return None
    return Explored(
        constant=len(first.levels) == 1 and not first.levels[0].share,
        unresolved=first.ending == Ending.UNRESOLVED,
    )


def restart(state: State, context: Context) -> None:
    """Put new explorations in the place of the old, and drop the nested runs on their levels."""
    context, found = state.for_nesting(context), state.modes
    if state.action == Action.EXPLORE_AGAIN:
        state.explorations = [with_more_chains(context, old) for old in state.explorations]
    else:  # a long list of optima is the sign of a ridge, which they do not describe
        modes = tuple(itertools.compress(found.found, found.apart))
        fresh = Exploration.start(context, context.target)
        state.explorations = [replace(fresh, modes=modes * (1 < len(modes) <= MOST_CLUSTERS))]
    state.plans, state.replicas, state.seeds, state.accounts.charged = [], [], None, 0
