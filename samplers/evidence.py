"""The default evidence: find the mass, learn its shape, and measure it by importance sampling.

1. A short nested run descends from the prior, and optimisers go on from where it ends.
2. Student's t at the optima are tried as a proposal. An easy fit is done learning here.
3. Otherwise it gets walkers, an emulator that learns from every call, and a flow that learns from
   the walkers.
4. The search looks for other modes. Its optimisations stop where the emulator knows the way.
5. The proposal is frozen, and fresh draws measure Z. The emulator chooses which of them to call.

Only the last step is counted, so nothing that was learned can bias the estimate.
"""

import contextlib
from dataclasses import replace
from functools import partial

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.run import Findings
from unbiasedns.samplers.annealed_evidence import annealed_evidence
from unbiasedns.samplers.context import Run
from unbiasedns.samplers.explore.exploring import lay_levels
from unbiasedns.samplers.importance.measurement import fill_order
from unbiasedns.samplers.learning import locating
from unbiasedns.samplers.learning.learn import LEARNING, learn, learn_from_draws
from unbiasedns.samplers.learning.report import Report
from unbiasedns.samplers.modes import search
from unbiasedns.samplers.nested import report as nested
from unbiasedns.samplers.nested.replicas import first_replicas, replicate
from unbiasedns.samplers.nested.run import NestedRun


def evidence(run: Run) -> Findings:
    """Estimate Z and sample the posterior.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    """
    context, exploration, replicas = run.context, None, None
    fit = run.stage(LEARNING, locating.first_look)
    if locating.follows_gradient(context, fit):
        return annealed_evidence(run, fit)
    if locating.needs_exploring(context, fit):
        (exploration,) = lay_levels(run, [context.estimand])
        if locating.is_featureless(exploration) or context.rule.n_live:
            replicas = first_replicas(run, NestedRun, [exploration])
        if replicas and locating.is_featureless(exploration):
            return nested.report(context, replicate(run, replicas))

    report, measurement = Report(context, exploration, replicas), None
    fit, modes = locating.locate(run, fit, exploration)
    if locating.is_lost_in_rounding(modes):
        return report.unresolved(modes)

    # Each step can send the run back: a new mode needs learning, and so does a surprising draw.
    with contextlib.suppress(OutOfBudget):
        while run.goes_on(
            search.goes_on(context, modes)
            or not fit.is_measured_by(measurement)
            or measurement.shortfall(context) > 0
        ):
            if run.decided(search.goes_on(context, modes)):
                if modes.has_settled:
                    fit, modes = learn(run, fit, modes, report.so_far, briefly=True)
                modes = search.make_wave(run, modes, fit, partial(report.so_far, fit))
                fit = replace(fit, ready=False)
            elif not fit.ready:
                fit, modes = learn(run, fit, modes, report.so_far)
            else:
                if not fit.is_measured_by(measurement):
                    measurement = fit.freeze(context, measurement, report.unbiased)
                measurement = fill_order(run, measurement, partial(report.so_far, fit, modes))
                if not measurement.counted.filled:
                    break
                fit = run.stage(LEARNING, learn_from_draws, fit, measurement)
    return report.final(fit, modes, measurement)
