"""An engineer's report on a rare event: its ways to fail, and which inputs matter."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array, log_of, normalise
from unbiasedns.core.failures import Failures
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.run import Run

# The report shows so many ways to fail, and so many inputs of each.
SHOWN_MODES, SHOWN_INPUTS = 4, 6
# An input is shown if it has this share of the importance.
SLIGHT = 0.005


@dataclass(frozen=True)
class FailureMode:
    """One way to fail.

    Attributes
    ----------
    p, share
        Its probability, and its share of the event's. A failure that lies in several is counted
        once.
    design_point
        Its likeliest failing point, by name. If the median of the inputs fails, it is the likeliest
        safe point, as in FORM.
    importance
        For each input, the squared direction cosine of that point in the standard normal space.
        If the point is the origin, it is the input's share of the squared sensitivities.
    """

    p: float
    share: float
    design_point: dict[str, float]
    importance: dict[str, float]


class Shortfall(NamedTuple):
    """The mean score of the failures, and its standard error."""

    value: float
    err: float


def failures_of(run: Run) -> Failures:
    """Or an error that says why the run has none."""
    if run.findings.failures is not None:
        return run.findings.failures
    cause = "it is from an earlier release, or used method='split' or your own states"
    if not len(run.failed.value):
        cause = "it met no failure"
    raise ValueError(
        "this run has no failures in the standard normal space to report on: "
        + (cause if run.finished else "it has not finished")
    )


def input_names(run: Run) -> list[str]:
    """(d,) the input that each coordinate of the standard normal space stands for."""
    return list(run.inputs)


def modes(run: Run, p: float) -> list[FailureMode]:
    """Likeliest first."""
    failures, names, found = failures_of(run), input_names(run), []
    for share, z, x in zip(failures.shares.tolist(), failures.z, failures.x, strict=True):
        squares = z**2 if z.any() else failures.moments[0] ** 2 + failures.moments[1] ** 2 / 2
        cosines = (squares / squares.sum()).tolist()
        point = dict(zip(run.names, x.tolist(), strict=True))
        found.append(FailureMode(p * share, share, point, dict(zip(names, cosines, strict=False))))
    return found


def unassigned(run: Run) -> float:
    """Return the share of p that no listed way to fail has."""
    return max(1 - float(failures_of(run).shares.sum()), 0.0)


def sensitivity(run: Run) -> dict[str, dict[str, float]]:
    """By input."""
    failures, keys = failures_of(run), ("mean", "sd", "mean_err", "sd_err")
    rows = np.vstack([failures.moments, failures.errors]).T.tolist()
    each = (dict(zip(keys, row, strict=True)) for row in rows)
    return dict(zip(input_names(run), each, strict=False))


def shortfall(run: Run) -> Shortfall:
    """NaN if no point has failed."""
    values, threshold = run.failed.value, max(run.sought)
    if not len(values):
        return Shortfall(np.nan, np.nan)
    weights = np.exp(normalise(run.failed.log_mass))
    mean = float(weights @ values)
    if run.findings.draws is not None:
        return Shortfall(mean, math.hypot(*(weights * (values - mean))))

    def deviation(record: Record) -> Estimate:
        excess = np.where(record.value > threshold, record.value - mean, 0)
        return record.integrate(log_of(np.abs(excess)), np.sign(excess))

    error = run.mean(lambda replica: deviation(replica.record)).error
    return Shortfall(mean, float(error / run.integral(threshold).value))


def report(run: Run, p: float) -> list[str]:
    """The lines of the summary that follow the probability."""
    if (failures := run.findings.failures) is None:
        return []
    ways, slopes = modes(run, p), sensitivity(run)
    lines = [f"{len(ways)} way{'s' * (len(ways) != 1)} to fail; input = design point (importance):"]
    betas = np.linalg.norm(failures.z, axis=1) if failures.betas is None else failures.betas
    for way, beta, located in zip(ways[:SHOWN_MODES], betas, failures.located, strict=False):
        leading = _leading(np.array([*way.importance.values()]), [*way.importance], SLIGHT)
        inputs = (f"{_placed(n, way)} ({way.importance[n]:.0%})" for n in leading)
        place = f"at β = {beta + 0:.3f}" if located else "with its likeliest sample at"
        line = f"  {way.share:.1%} of p, {place}: {', '.join(inputs) or 'no input stands out'}"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    "))
    lines += [f"  and {len(ways) - SHOWN_MODES} more"] * (len(ways) > SHOWN_MODES)
    if (rest := unassigned(run)) >= SLIGHT / 10:
        lines.append(f"  {rest:.1%} of p is unassigned: it belongs to none of these")
    leading = _leading(np.abs(failures.moments).sum(axis=0), [*slopes], 0)
    lines.append("sensitivities of ln p to the mean and to ln width of each input's z:")
    for name in leading:
        mean, sd, mean_err, sd_err = slopes[name].values()
        figures = f"{mean:+.2f} ± {mean_err:.2f}   {sd:+.2f} ± {sd_err:.2f}"
        lines.append(f"  {name:{max(map(len, leading))}}  {figures}")
    hidden = len(slopes) - len(leading)
    return lines + [f"  and {hidden} more, which sensitivity() lists"] * bool(hidden)


def _placed(name: str, way: FailureMode) -> str:
    """A coordinate that drives no one input has no value in the design point."""
    return f"{name} = {way.design_point[name]:.4g}" if name in way.design_point else name


def _leading(sizes: Array, names: list[str], least: float) -> list[str]:
    order = np.argsort(-sizes[: len(names)], kind="stable")[:SHOWN_INPUTS]
    return [names[i] for i in order if sizes[i] >= least]


def notes(run: Run) -> list[str]:
    """What the user should know of how the score was read."""
    bare = [name for name, _ in run.layout if name.startswith("blob") and name[4:].isdigit()]
    if run.system:
        count, which = int(np.prod(run.layout[0][1])) if run.layout else 0, run.system == "series"
        return [
            f"A {run.system} system of {count} margins: the score is their "
            f"{'largest' if which else 'smallest'}."
        ]
    return [
        f"The score returned {len(bare) + 1} values. The first was used as the score, and the rest "
        "are kept as derived quantities. If they are margins, give system='series' or 'parallel'."
    ] * bool(bare)
