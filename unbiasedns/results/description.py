"""What the summary of an evidence says about its posterior."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, weighted_quantiles
from unbiasedns.core.posterior import Interval, Posterior
from unbiasedns.core.run import Run
from unbiasedns.diagnostics.limits import limits
from unbiasedns.diagnostics.numerals import (
    interval_text,
    rounded,
    tabular,
    tex_number,
    tex_text,
    with_error,
)

# A summary lists at most so many parameters and modes, and places a mode by so many parameters.
SHOWN_PARAMETERS, SHOWN_MODES, TELLING_PARAMETERS = 20, 6, 3
# A phase says less of a mode than a period does, so it counts for so many times less.
ANGLE_DISCOUNT = 10
# Intervals, and one-sided limits, hold these shares of the posterior.
LEVEL, LIMIT_LEVEL = 0.68, 0.95
# A mode with a smaller share than this is not listed.
LIGHTEST_MODE = 0.01
# With fewer effective samples than this, each end of a 95 % interval rests on under ten.
SMALL_ESS = 400
# A stopped run with fewer than this shows no intervals.
FEWEST_SAMPLES = 20
# These quantiles of the distance from a bound tell whether the samples reach it.
NEAREST = np.array([0.01, 0.5])
# A posterior presses against a bound if the share EDGE of its range next to it holds PRESSED of the
# mass.
EDGE, PRESSED = 0.05, 0.085
# That range lies between these quantiles.
RANGE = np.array([0.005, 0.995])


def nested_lines(run: Run) -> list[str]:
    """The figure of a nested run that stands beside the draws, and why it differs if it does."""
    findings = run.findings
    if findings.draws is None or findings.adaptive or not findings.replicas:
        return []
    nested = run.nested_integral()
    line = f"the nested run gives ln Z = {with_error(nested.log, nested.relative_error)}"
    if run.integral().log - nested.log > 4 * nested.relative_error + 0.1:
        line += "; it is low because it missed mass that the search found later"
    return [line]


def cells(
    posterior: Posterior, level: float, tex: bool = False, with_limits: bool = True
) -> dict[str, str]:
    """Each column's interval, or its limit if the data bound it on one side only."""
    intervals, found = posterior.intervals(level), {}
    one_sided = limits(posterior, LIMIT_LEVEL) if with_limits else {}
    for name, (low, median, high) in intervals.items():
        column = posterior.columns[0].index(name)
        text, share = _text(posterior, column, (low, median, high), tex), ""
        if name in one_sided:
            lower, upper = one_sided[name]
            text = (
                f"< {rounded(upper, high - low, tex)}"
                if upper is not None
                else f"> {rounded(lower or 0, high - low, tex)}"
            )
            share = (
                rf" ({100 * LIMIT_LEVEL:.0f}\,\%)" if tex else f" ({100 * LIMIT_LEVEL:.0f} % limit)"
            )
        found[name] = f"${text}${share}" if tex else text + share
    return found


def _text(posterior: Posterior, column: int, interval: Interval, tex: bool = False) -> str:
    return interval_text(interval, posterior.wrapped_ends(column, interval), tex)


def latex_table(
    posterior: Posterior, evidence: str, level: float, labels: Mapping[str, str], with_limits: bool
) -> str:
    """Return the table of a posterior's intervals, with ln Z in its last row."""
    header = "Parameter", rf"Median and {100 * level:g}\,\% interval"
    figures = cells(posterior, level, tex=True, with_limits=with_limits)
    rows = [(labels.get(name) or tex_text(name), cell) for name, cell in figures.items()]
    return tabular("lc", [header], rows, [(r"$\ln Z$", tex_number(evidence))], gap="[2pt]")


def parameter_lines(posterior: Posterior) -> list[str]:
    every = list(cells(posterior, LEVEL).items())
    shown, hidden = every[:SHOWN_PARAMETERS], len(every) - SHOWN_PARAMETERS
    width = max((len(name) for name, _ in shown), default=0)
    lines = [f"  {name:<{width}}  {cell}" for name, cell in shown]
    heading = [f"medians and {100 * LEVEL:.0f} % intervals:"] * bool(lines)
    return [*heading, *lines, *[f"  and {hidden} more, which intervals() lists"] * (hidden > 0)]


def best_lines(logl: Array, best: dict[str, float]) -> list[str]:
    """The best point so far, of a run that has not finished."""
    if not best:
        return []
    return [textwrap.fill(f"the best ln L so far is {logl.max():.2f}, at {_place(best)}", 100)]


def _place(point: dict[str, float]) -> str:
    shown = ", ".join(f"{name}={x:.6g}" for name, x in list(point.items())[:SHOWN_PARAMETERS])
    return shown + ", …" * (len(point) > SHOWN_PARAMETERS)


def peak_lines(run: Run) -> list[str]:
    """The modes that the search of an unfinished run has found. Their weights are not known."""
    if (peaks := run.findings.peaks) is None:
        return []
    n = len(peaks.value)
    lines = [f"{n} mode{'s' * (n > 1)} so far, by the height of the top:"]
    for logl, x in zip(peaks.value[:SHOWN_MODES], peaks.x, strict=False):
        line = f"  ln L {logl:.2f} at {_place(dict(zip(run.names, x, strict=True)))}"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    "))
    return lines + [f"  and {n - SHOWN_MODES} more"] * (n > SHOWN_MODES)


def mode_lines(posterior: Posterior, modes: Sequence[Any]) -> list[str]:
    """Each with its weight, and its place in the parameters that tell the modes apart."""
    modes = [mode for mode in modes if mode.weight >= LIGHTEST_MODE]
    if len(modes) < 2:
        return []
    names, shown = posterior.run.names, modes[:SHOWN_MODES]
    figures = np.array(
        [[posterior.interval(i, LEVEL, m.rows) for i in range(len(names))] for m in shown]
    )
    widths = np.median(figures[..., 2] - figures[..., 0], axis=0)
    apart = np.divide(np.ptp(figures[..., 1], axis=0), widths, out=0 * widths, where=widths > 0)
    apart[posterior.run.periods[:, 0].astype(int)] /= ANGLE_DISCOUNT
    telling = [
        i for i in np.argsort(-apart)[:TELLING_PARAMETERS] if apart[i] >= min(apart.max(), 1)
    ]
    lines = [f"{len(modes)} separate modes, which the intervals above span:"]
    for mode, rows in zip(shown, figures, strict=True):
        place = ", ".join(f"{names[i]} {_text(posterior, i, rows[i])}" for i in sorted(telling))
        lines.append(f"  weight {mode.weight:.2f}: {place}")
    hidden = len(modes) - len(shown)
    return lines + [f"  and {hidden} more, which modes() lists"] * (hidden > 0)


def notes(posterior: Posterior) -> list[str]:
    found = []
    if posterior.run.fewest_samples <= posterior.ess < SMALL_ESS and posterior.ess:
        found.append(
            f"Note: {posterior.ess:.0f} effective samples are few for intervals and contours. Ask "
            "for more with ess=, or where the nested run is the estimate, with n_live=."
        )
    if pressed := _pressed(posterior):
        more = f" and {len(pressed) - SHOWN_MODES} more" * (len(pressed) > SHOWN_MODES)
        found.append(
            f"Note: the posterior presses against a bound of the prior in "
            f"{', '.join(pressed[:SHOWN_MODES])}{more}. Unless that bound is physical, it sets "
            "both the interval and ln Z."
        )
    return found


def _pressed(posterior: Posterior) -> list[str]:
    run, values, found = posterior.run, posterior.columns[1], []
    weights = np.exp(posterior.log_weights)
    for i, name in enumerate(run.names if len(weights) else ()):
        if i in run.periods[:, 0] or not np.isfinite(posterior.bounds[i]).any():
            continue
        reach = EDGE * np.ptp(posterior.quantiles(values[:, i], RANGE))
        for bound in posterior.bounds[i]:
            distance = np.abs(values[:, i] - bound)
            # Samples on the bound itself are those of a discrete parameter.
            near = (distance < reach) & (distance > 0)
            if weights @ near <= PRESSED:
                continue
            nearest, middle = weighted_quantiles(distance[near], weights[near], NEAREST)
            if nearest < middle / 6:  # not a narrow peak that stands clear of the bound
                found.append(f"{name} (at {bound + 0.0 if abs(bound) > EDGE * reach else 0:.6g})")
    return found
