"""The value that a score exceeds with a given probability (Walter's thesis, chapter 3).

A nested run shrinks the prior's volume at a known pace, so the quantile is the level at which that
volume has fallen to p. Results read it off the pooled record.
"""

from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Run
from unbiasedns.samplers.explore.exploring import lay_levels
from unbiasedns.samplers.nested.replicas import first_replicas, replicate
from unbiasedns.samplers.nested.report import report
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested.sizing import Runner


def quantile(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate a quantile.

    Lay levels to somewhat below the volume p, and climb them with fresh nested runs.

    Parameters
    ----------
    run
        It gives the context, and stores each stage.
    runner
        What makes one nested run; `Classic` has one death at a time.
    """
    explorations = lay_levels(run, [run.context.estimand])
    replicas = first_replicas(run, runner, explorations)
    replicas = replicate(run, replicas)
    return report(run.context, replicas)
