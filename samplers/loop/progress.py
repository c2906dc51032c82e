"""A run's progress, in one line."""

import numpy as np

from unbiasedns.core.arrays import effective_size
from unbiasedns.core.record import average
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop import nesting, proposing
from unbiasedns.samplers.loop.report import reported_draws
from unbiasedns.samplers.loop.state import Stage, State
from unbiasedns.samplers.nested import sizing


def progress(state: State, context: Context) -> tuple[str, float | None]:
    """The stage and what is known so far; and the calls to come, if they can be foreseen."""
    stage, left = _stage(state, context)
    draws, modes = (
        reported_draws(state, context)[0],
        len(state.modes.heaviest(len(state.modes.found))),
    )
    figures, name = [], "ln Z" if context.target.posterior else "ln p"
    if draws is not None and (estimate := draws.integrate(context.target.log_f(draws))).total:
        size = effective_size(context.target.log_f(draws) + draws.log_ratio)
        figures += [
            f"{name} = {estimate.log:.2f} ± {estimate.relative_error:.2f}",
            f"ESS {size:,.0f}",
        ]
    elif state.complete and context.target.drawable:
        records = [replica.record for replica in state.complete]
        mean = average(
            list(map(context.target.estimate, records)), np.ones(len(records)) / len(records)
        )
        figures.append(f"{name} = {mean.log:.2f} ± {mean.relative_error:.2f}")
    elif state.explorations and context.target.posterior:
        tally = state.nested.tally if state.nested else state.explorations[0].tally
        figures += [f"ln Z so far {tally.log_integral:.4g}"] * bool(tally.log_integral > -np.inf)
    figures += [f"{modes} mode{'s' * (modes > 1)}"] * bool(modes)
    return ", ".join([stage, *figures]), left


def _stage(state: State, context: Context) -> tuple[str, float | None]:
    measurement, learning = state.measurement, state.learning
    if state.stage == Stage.EXPLORE:
        depth = min([e.tally.log_volume for e in state.explorations], default=0)
        return f"exploring at ln X = {depth:.1f}", None
    if state.stage != Stage.NEST or not state.plans:
        words = {Stage.FIT: "fitting", Stage.SEARCH: "searching", Stage.TUNE: "tuning annealing"}
        stage, left = words.get(state.stage, "judging"), None
        if state.stage == Stage.MEASURE and learning is not None:
            measurement = measurement or proposing.cheapest(
                learning, context, state.calls_left(context)
            )
            stage = "annealing" if measurement.schedule else "drawing"
            wanted = measurement.wanted or measurement.size(context, state.finding_calls)
            left = (wanted - measurement.drawn) * measurement.cost
            each = measurement.cost / len(measurement.schedule.betas) if measurement.schedule else 0
            left = max(left - round(measurement.launched * measurement.stage * each), 1)
        rounds = (learning.rounds if learning else 0) + (state.stage == Stage.FIT)
        return f"round {max(rounds, 1)}, {stage}", left
    ncall, accounts, effort = (
        context.calls.ncall,
        state.accounts,
        nesting.effective(state, context).effort,
    )
    cost = sum(sizing.expected_calls(context, state.runner, p, p.size)[0] for p in state.plans)
    began = accounts.began if state.nested or state.replicas else ncall
    to_come = effort.calls_to_come(ncall + accounts.charged, began + cost)
    stage = f"nested run {len(state.complete) // len(state.plans) + 1}"
    return stage, None if to_come is None else max(to_come, cost / 100)
