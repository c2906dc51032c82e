"""The mean of a score of either sign and with any tail (Walter, *kth-order moment*).

About its median m, a score X is m + (X - m)₊ - (X - m)₋. Each of the two excesses is positive, so
its mean is an integral over levels, which a nested run into that tail measures without bias.
"""

import numpy as np

from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Context, Run
from unbiasedns.samplers.estimands import Estimand, Mean
from unbiasedns.samplers.explore.exploring import EXPLORATION, lay_levels
from unbiasedns.samplers.nested.replicas import first_replicas, replicate
from unbiasedns.samplers.nested.report import report
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested.sizing import Runner

# The median is taken from so many draws. Any other pivot would do too, at a higher variance.
PIVOT_DRAWS = 101


def expectation(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate a mean.

    Split the score at its median, lay levels into each tail, and climb them in pairs of runs.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    runner
        What makes one nested run; `Classic` has one death at a time.
    """
    sides = run.stage(EXPLORATION, _sides)
    explorations = lay_levels(run, sides)
    replicas = first_replicas(run, runner, explorations)
    replicas = replicate(run, replicas)
    return report(run.context, replicas)


def _sides(context: Context) -> list[Estimand]:
    """Return the estimand of each tail. Exact draws go upward only, and one record then serves."""
    scores = context.draw(int(min(PIVOT_DRAWS, context.calls_left))).value
    if context.prior.exact:
        return [Mean(float(scores.min()))]
    median = float(np.median(scores))
    return [Mean(side * median, side) for side in (1.0, -1.0)]
