"""One small job of every kind and method, each with its known answer.

They use the released API alone, so that any release can run them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.events import Pareto, first
from tests.cases import BOWL, BOX, NORMAL, QUIET, Coins, bowl, heads

LINE = [stats.uniform(-5, 10)]
LINE_LOGZ = BOWL / 2


def banana(x):
    return -0.5 * (x[:, 0] ** 2 + (x[:, 1] - 0.3 * x[:, 0] ** 2 + 2) ** 2 / 0.01), {"a": x[:, 0]}


def swapping(x):
    """Two lines at ±2 that swap their labels."""
    return np.logaddexp(bowl((x - [-2, 2]) / 0.2), bowl((x - [2, -2]) / 0.2))


def members(x):
    """The margins of two members, from a solver that crashes where the first input is low."""
    return np.where(x[:, :1] < -3, np.nan, x)


@dataclass
class Job:
    kind: str
    function: object
    arguments: tuple
    options: dict
    truth: float
    since: int = 1  # the first format whose release could run it

    def __call__(self, wrap=lambda function: function, **options):
        options = {"seed": 1} | QUIET | self.options | options
        if "gradient" in options:
            options["gradient"] = wrap(options["gradient"])
        return getattr(uns, self.kind)(wrap(self.function), *self.arguments, **options)

    def estimate(self, result):
        """The estimate of `truth`, and its standard error."""
        if self.kind == "evidence":
            return result.logz, result.logz_err
        if self.kind == "probability":
            return result.log_p, result.rel_err
        low, high = result.interval(0.6827)
        return result.value, (high - low) / 2


JOBS = {
    "evidence": Job("evidence", bowl, (LINE,), {"n_live": 100}, LINE_LOGZ),
    "budget": Job("evidence", bowl, (LINE,), {"budget": 5000}, LINE_LOGZ),
    "precision": Job(
        "evidence", banana, (BOX,), {"precision": 0.05, "budget": 40_000}, BOWL + np.log(0.1)
    ),
    "surrogate": Job(
        "evidence", bowl, (LINE,), {"surrogate": bowl, "n_live": 60, "budget": 6000}, LINE_LOGZ
    ),
    "classic": Job(
        "evidence", bowl, (LINE,), {"method": "classic", "n_live": 10, "budget": 4000}, LINE_LOGZ
    ),
    "split": Job("evidence", bowl, (LINE,), {"method": "split", "budget": 6000}, LINE_LOGZ),
    "event": Job(
        "probability",
        first,
        (NORMAL, 3),
        {"precision": 0.05, "budget": 30_000},
        stats.norm.logsf(3),
    ),
    "split event": Job(
        "probability", first, (NORMAL, 2), {"method": "split", "budget": 5000}, stats.norm.logsf(2)
    ),
    "own states": Job(
        "probability",
        heads,
        (Coins(), 10),
        {"ties": "poisson", "n_live": 100, "budget": 6000},
        np.log(13 / 4096),
    ),
    "quantile": Job("quantile", first, (NORMAL, 1e-3), {"budget": 6000}, stats.norm.isf(1e-3)),
    "expectation": Job("expectation", first, (NORMAL,), {"budget": 14_000, "n_live": 60}, 0.0),
    "exact": Job(
        "expectation", first, (Pareto(3),), {"method": "classic", "n_live": 20, "budget": 8000}, 1.5
    ),
    "kriging": Job(
        "probability",
        first,
        (NORMAL, 2),
        {"method": uns.Kriging(3), "budget": 14},
        stats.norm.logsf(2),
    ),
    "kriging quantile": Job(
        "quantile", first, (NORMAL, 0.1), {"method": uns.Kriging(3), "budget": 14}, 1.2815516
    ),
    "swapping": Job(
        "evidence", swapping, (BOX,), {"precision": 0.05, "budget": 30_000}, BOWL + np.log(0.08), 2
    ),
    "walk": Job("evidence", bowl, (LINE,), {"termination": "shifted", "n_live": 60}, LINE_LOGZ, 2),
    "start": Job(
        "evidence", bowl, (LINE,), {"start": np.linspace(-1, 1, 9), "precision": 0.05}, LINE_LOGZ, 2
    ),
    "gradient": Job(
        "evidence", bowl, (LINE,), {"gradient": np.negative, "budget": 9000}, LINE_LOGZ, 2
    ),
    "annealing": Job(
        "evidence",
        bowl,
        (NORMAL * 31,),
        {"gradient": np.negative, "precision": 0.1},
        -15.5 * np.log(2),
        2,
    ),
    "factor": Job(
        "evidence",
        bowl,
        (LINE,),
        {"prior_factor": bowl, "precision": 0.05, "budget": 12_000},
        -np.log(2) / 2,
        2,
    ),
    "kriged evidence": Job(
        "evidence", bowl, (LINE,), {"method": "kriging", "budget": 130}, LINE_LOGZ, 2
    ),
    "crashing system": Job(
        "probability",
        members,
        (NORMAL * 2, 3),
        {"system": "series", "on_error": "event", "precision": 0.1},
        np.log(1 - (1 - 2 * stats.norm.sf(3)) * stats.norm.cdf(3)),
        4,
    ),
}


def interrupted_after(limit):
    """Wraps a vectorised function so that it raises KeyboardInterrupt past so many calls."""

    def wrap(function):
        calls = [0]

        def wrapped(x):
            calls[0] += len(x)
            if calls[0] > limit:
                raise KeyboardInterrupt
            return function(x)

        return wrapped

    return wrap


def figures(job, result):
    """What a stored file must go on giving."""
    record = result._run.record  # with any draws spliced in, as each release gave it
    values = [result.ncall, result.finished, len(record), np.sum(record.x), np.sum(record.n_live)]
    if len(record):
        values += job.estimate(result)
    if job.kind == "evidence":
        # A result with no error bar shows none of its effective samples, but still holds them.
        values += [len(result.samples), result._posterior.ess, *map(np.sum, result.blobs.values())]
    return [float(value) for value in values]
