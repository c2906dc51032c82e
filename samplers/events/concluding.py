"""The findings of an event that draws have measured."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.run import Findings
from unbiasedns.samplers import tails
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.events import report
from unbiasedns.samplers.events.measurement import Measurement
from unbiasedns.samplers.events.pilots import Pilots
from unbiasedns.samplers.nested.report import PARTIAL, short_of_the_aim, thrift_remarks


def conclude(
    run: Run, found: Findings, pilots: Pilots, measurement: Measurement, reported: report.Reported
) -> Findings:
    """Add the draws to what was found before them, with an allowance for what they may lack."""
    context = run.context
    notes = report.doubts(
        pilots.surveys, strays_weighed=not pilots.plain_draws_due(context, run.log)
    )
    found = replace(measurement.provisional(found), live=None)
    if (draws := found.draws) is None:
        return replace(found, notes=(*found.notes, *notes, PARTIAL))
    state, log_mass = measurement.failures(context)
    if len(state):  # and then it does not matter how the exploration ended
        found = replace(found, notes=(), upper_bound=np.nan)
        weights = np.exp(log_mass - log_mass.max())
        notes += tails.of_sample(context.prior, state, weights, unresolved=True)
    unseen = max(draws.unseen_share(part.log_f(draws)) for part in context.estimand.parts())
    error = float(np.sqrt(measurement.variance(context) / draws.total))
    notes = notes or short_of_the_aim(context, error, full=measurement.full)
    return replace(
        found,
        notes=(*found.notes, *notes),
        remarks=(*thrift_remarks(context, error), *_crash_remarks(context, pilots)),
        model_error=float(np.hypot(unseen, pilots.uncovered_share() / 2)),
        failures=report.summary(context, reported, state, log_mass),
        used=("exploration", "design"),
    )


def _crash_remarks(context: Context, pilots: Pilots) -> tuple[str, ...]:
    """By the rule of three, a rate below 3/n may well show no crash in n calls."""
    unseen = 3 / context.calls.ncall
    if not context.crashes_fail or pilots.plain_hits or np.log(unseen) < pilots.log_p:
        return ()
    return (
        f"Crashes that are scattered over the prior, at a rate under {unseen:.1g}, may have gone "
        "unseen. They would add to p.",
    )
