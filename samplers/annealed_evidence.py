"""The default evidence with the user's gradient, for more parameters than a network can learn.

Optimisers find the modes, a Gaussian is put in the middle of each one's mass, and chains are
annealed from those to the posterior along a frozen schedule. The product of their weights is
unbiased for Z (Neal 2001).
"""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.cautions import Caution
from unbiasedns.core.draws import Draws
from unbiasedns.core.errors import BudgetTooSmall, OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.annealing.schedule import Pilot
from unbiasedns.samplers.annealing.settling import gaussians_at, settled
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.importance.measurement import FEWEST_DRAWS, Measurement, fill_order
from unbiasedns.samplers.learning import locating
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.learn import LEARNING
from unbiasedns.samplers.learning.missed import UNKNOWN, Missed
from unbiasedns.samplers.learning.report import Report
from unbiasedns.samplers.learning.testing import tested
from unbiasedns.samplers.modes import search
from unbiasedns.samplers.modes.found import MOST_CLUSTERS, Modes
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.stopping_rules import LEAST_ALLOWANCE

# This share of the chains are spread evenly over the modes, as Laplace's masses are a rough guess.
EVEN = 0.1
# Annealing is repeated with SLOWER times the steps if its draws are a surprise, as long as the
# calls that are left would pay for its fewest chains ROOM times.
SLOWER, ROOM = 3, 20
# Its chains had not settled if their variance is so many times their pilot's.
ROUGH = 10

UNSETTLED = Caution(
    "annealing-unsettled",
    "The annealed chains had not settled, so the estimate is probably low and its error too small. "
    "Raise budget, or use parameters in which the posterior is more nearly Gaussian.",
)
FUNNEL = Caution(
    "funnel",
    "Some parameters set the scale of the others, but no hierarchical density could be fitted, so "
    "the run may have stayed in a funnel's neck and be far too low. Raise budget, or give a start= "
    "from the bulk of the posterior.",
)


def annealed_evidence(run: Run, fit: Approximation) -> Findings:
    """Estimate Z and sample the posterior. `fit` is what the look for a hierarchy has left."""
    context, report = run.context, Report(run.context)
    fit, modes = locating.locate(run, fit, None)
    # Some plain draws around the optima are all that there is to show, until chains have arrived.
    fit = replace(fit, draws=run.stage(LEARNING, tested, fit).draws)
    measurement, tuned_for = None, 0
    pilot, unsettled, rise = None, True, 0.0
    with contextlib.suppress(OutOfBudget):
        while run.goes_on(
            search.goes_on(context, modes) or not measurement or measurement.shortfall(context) > 0
        ):
            modes = search.search_everywhere(run, modes, partial(report.so_far, fit))
            if measurement is None or len(modes.found) > tuned_for:
                run.publish(
                    partial(report.so_far, fit, modes), lambda: ("tuning the annealing", None)
                )
                pilot, unsettled = run.stage(LEARNING, _tune, modes)
                measurement, tuned_for = _begin(context, pilot, measurement), len(modes.found)
            assert pilot is not None
            measurement = fill_order(run, measurement, partial(report.so_far, fit, modes))
            if not measurement.counted.filled:
                break
            if run.decided(_too_fast(context, measurement)):
                pilot = replace(pilot, log_z=_log_z(context, measurement))
                pilot = replace(pilot, schedule=pilot.schedule.slower(SLOWER))
                measurement = _begin(context, pilot, measurement)
    if measurement is None or pilot is None or measurement.draws() is None:
        return replace(report.final(fit, modes, None), draws=_ends(context, pilot) or fit.draws)

    # Longer chains reach more of the mass that a Gaussian lacks. So an estimate that is still
    # rising is probably still low, by about half of its last rise.
    if measurement.number > 1:
        error = math.sqrt(measurement.variance(context) / measurement.counted.drawn)
        rise = max(_log_z(context, measurement) - pilot.log_z - error, 0.0)
    unsettled |= measurement.variance(context) > ROUGH * measurement.forecast
    signs = [
        Missed(max(-math.expm1(-rise / 2), UNKNOWN if unsettled else 0.0), UNSETTLED),
        Missed(UNKNOWN if fit.may_be_hierarchy else 0.0, FUNNEL),
    ]
    found = report.final(fit, modes, measurement, signs)
    remark = f"Each draw was annealed through {len(pilot.schedule.betas)} temperatures."
    return replace(found, remarks=(*found.remarks, remark), used=(*found.used, "annealing"))


def _tune(context: Context, modes: Modes) -> tuple[Pilot, bool]:
    """Return a pilot from a Gaussian at each mode, and whether its chains were still moving."""
    kept, surface = modes.heaviest(MOST_CLUSTERS), Surface(context, context.estimand.log_f)
    shares = (1 - EVEN) * modes.shares()[kept] + EVEN / len(kept)
    axes = np.array([modes.found[k].axes for k in kept])
    first = gaussians_at(modes.centres(surface)[kept], axes, shares)
    calls = min(context.calls_left, LEAST_ALLOWANCE if context.rule.thrifty else np.inf)
    pilot, unsettled = settled(context, context.estimand.log_f, first, calls)
    if pilot is None:
        raise BudgetTooSmall(
            "nearly every point around the likelihood's optimum is forbidden, so its gradient "
            "cannot lead the way; leave out gradient="
        )
    return pilot, unsettled


def _begin(context: Context, pilot: Pilot, earlier: Measurement | None) -> Measurement:
    return Measurement.after(earlier, pilot.schedule, 1 + pilot.schedule.variance, context)


def _too_fast(context: Context, measurement: Measurement) -> bool:
    left = context.rule.ceiling(measurement.began) - context.calls.ncall
    roomy = left > ROOM * FEWEST_DRAWS * measurement.source.cost
    return roomy and measurement.may_be_repeated and measurement.is_surprising(context)


def _log_z(context: Context, measurement: Measurement) -> float:
    draws = measurement.counted.sample()
    return draws.integrate(context.estimand.log_f(draws)).log


def _ends(context: Context, pilot: Pilot | None) -> Draws | None:
    """Return the pilot's chains, which are all that a run without counted draws has to show."""
    if pilot is None:
        return None
    ends = pilot.particles.points
    log_ratio = pilot.log_z - context.estimand.log_f(ends)
    return Draws(ends.value, ends.x, ends.extra, log_ratio, len(ends))
