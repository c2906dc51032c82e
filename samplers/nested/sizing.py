"""How many live points each nested run gets."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.errors import BudgetTooSmall
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.sizes import max_steps
from unbiasedns.samplers.nested.classic import Classic
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.stopping_rules import SMALLEST_NESTED, Forecast

Runner = type[NestedRun] | type[Classic]

# As a first guess, a nested run has so many times the variance of one with exact draws.
INEFFICIENCY = 2.0
# One side of a mean has at least this share of the other's size, as their variances are rough
# guesses.
LEAST_RATIO = 0.1


def expected_calls(context: Context, runner: Runner, plan: Plan, size: int) -> tuple[float, float]:
    """The mean cost of a nested run, and the part of it that comes before any random stop."""
    calls, reach = runner.expected_calls(context, plan, size), plan.reach(context, size)
    return float(calls @ reach), float(calls @ (reach == 1))


def choose_sizes(context: Context, runner: Runner, plans: list[Plan]) -> list[int]:
    """The live points for each plan, so that the calls go where they cut the error most."""
    rule, usual = context.rule, runner.usual_size
    unit_costs = np.array([expected_calls(context, runner, p, usual)[0] / usual for p in plans])
    log_totals, parts = np.array([plan.log_total for plan in plans]), np.ones(len(plans))
    if log_totals.max() > -np.inf:
        parts = np.exp(log_totals - log_totals.max())
    variances = np.array([plan.unit_variance for plan in plans]) * (parts / parts.sum()) ** 2
    # Neyman's allocation between the two sides of a mean.
    ratios = np.sqrt(variances / unit_costs) + np.finfo(float).tiny
    ratios = np.maximum(ratios / ratios.max(), LEAST_RATIO)
    variance, cost = INEFFICIENCY * (variances / ratios).sum(), float(unit_costs @ ratios)

    forecast = Forecast(
        usual, runner.largest_size, context.calls_left / cost, variance, plans[0].frozen.difficulty
    )
    size = rule.nested_size(forecast)
    sizes = [rule.n_live or max(int(size * ratio), SMALLEST_NESTED) for ratio in ratios]
    pairs = zip(plans, sizes, strict=True)
    needed = sum(expected_calls(context, runner, plan, n)[1] for plan, n in pairs)
    if needed > context.calls_left:
        smaller = "lower n_live, or " if rule.n_live else ""
        raise BudgetTooSmall(
            f"budget={rule.cap:,} is too small: the exploration took {context.calls.ncall:,} "
            f"calls, and a nested run with {sizes[0]} live points needs about {needed:,.0f} more; "
            f"{smaller}raise budget to at least {_enough(context, needed):,.0f}, "
            "or for a costly function use method='kriging'"
        )
    return sizes


def _enough(context: Context, needed: float) -> float:
    """A budget that will do. With a larger one the exploration takes more and longer chains, and
    may go on for half of it, so the first is sought that holds their cost two and a half times."""

    def scale(cap: float) -> float:
        larger = replace(context, rule=replace(context.rule, cap=cap))
        return Exploration.start(larger, context.estimand).chains * max_steps(larger)

    budget, now = 1.25 * context.rule.cap, scale(context.rule.cap)
    while budget < 2.5 * (context.calls.ncall + needed) * scale(budget) / now:
        budget *= 1.25
    return float(f"{budget:.2g}")
