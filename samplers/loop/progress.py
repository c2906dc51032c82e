"""A run's progress, in one line."""

import numpy as np

from unbiasedns.core.arrays import effective_size
from unbiasedns.core.record import average
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop import nesting, proposing
from unbiasedns.samplers.loop.decide import decide
from unbiasedns.samplers.loop.ledger import RESTARTS, Action
from unbiasedns.samplers.loop.report import reported_draws
from unbiasedns.samplers.loop.state import State

WORDS = {
    **dict.fromkeys([Action.BEGIN, Action.FIT], "fitting"),
    Action.SEARCH: "searching",
    Action.STRAIGHTEN: "looking for scales",
    **dict.fromkeys([Action.TUNE, Action.SLOW_DOWN], "tuning annealing"),
}


def progress(state: State, context: Context) -> tuple[str, float | None]:
    """The stage and what is known so far; and the calls to come, if they can be foreseen."""
    stage, left = _stage(state, context)
    draws, modes = (
        reported_draws(state, proposing.measured(state, context))[0],
        len(state.modes.separate()),
    )
    figures = []
    if draws is not None and (estimate := draws.integrate(context.target.log_f(draws))).total:
        size = effective_size(context.target.log_f(draws) + draws.log_ratio)
        figures += [
            f"ln Z = {estimate.log:.2f} ± {estimate.relative_error:.2f}",
            f"ESS {size:,.0f}",
        ]
    elif state.complete:
        records = [replica.record for replica in state.complete]
        mean = average(
            list(map(context.target.estimate, records)), np.ones(len(records)) / len(records)
        )
        figures.append(f"ln Z = {mean.log:.2f} ± {mean.relative_error:.2f}")
    elif state.explorations:
        tally = state.nested.tally if state.nested else state.explorations[0].tally
        figures += [f"ln Z so far {tally.log_integral:.4g}"] * bool(tally.log_integral > -np.inf)
    figures += [f"{modes} mode{'s' * (modes > 1)}"] * bool(modes)
    return ", ".join([stage, *figures]), left


def _stage(state: State, context: Context) -> tuple[str, float | None]:
    action = state.action or decide(state.ledger, state.terms(context))
    if action in (Action.EXPLORE, *RESTARTS):
        depth = min([e.tally.log_volume for e in state.explorations], default=0)
        return f"exploring at ln X = {depth:.1f}", None
    if action == Action.NEST and state.plans:
        return _nested(state, state.for_nesting(context))
    stage, left = (WORDS.get(action, "judging"), None)
    if action == Action.MEASURE:
        stage, left = _measuring(state, context)
    rounds = len(state.ledger.of(Action.FIT)) + (action == Action.FIT)
    return f"round {max(rounds, 1)}, {stage}", left


def _measuring(state: State, context: Context) -> tuple[str, float]:
    reading, now = state.reading(context), state.measurement
    plan = reading.measured or (now.plan if now else reading.plan)
    left = reading.draws_wanted(plan) - plan.drawn
    if now and now.wanted > now.drawn:
        under_way = now.launched * now.stage / len(now.schedule.betas) if now.schedule else 0
        left = now.wanted - now.drawn - under_way
    return "annealing" if plan.annealed else "drawing", max(round(left * plan.cost), 1)


def _nested(state: State, context: Context) -> tuple[str, float | None]:
    ncall, accounts = context.calls.ncall, state.accounts
    cost = nesting.expected_calls(state, context)[0]
    began = accounts.began if state.nested or state.replicas else ncall
    to_come = context.effort.calls_to_come(ncall + accounts.charged, began + cost)
    stage = f"nested run {len(state.complete) // len(state.plans) + 1}"
    return stage, None if to_come is None else max(to_come, cost / 100)
