"""What the plots share: names as text, the choice of parameters, and ticks that do not collide."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

# A plot shows so many parameters unless they are named, and twice as many at most.
MAX_PANELS = 12
# An axis has at most so many intervals between its ticks.
TICKS = 4
# Once all the ticks share so many digits or zeros, those move into the label.
LONGEST = 4
# A logarithmic axis that spans a smaller ratio would hold too few ticks of 1 and 3.
WIDE = 12
# The numbers under a horizontal axis are turned by so many degrees.
ROTATION = 45
# So many characters fit across one panel of a corner plot.
LINE = 20


def as_text(name: str) -> str:
    """Escape dollar signs, between which Matplotlib would read mathematics.

    Parameters
    ----------
    name
        The user's text.
    """
    return name.replace("$", r"\$")


def wrapped(name: str) -> str:
    """Break a name into lines that fit a panel, after a space or an underscore where it can."""
    lines = [""]
    for word in re.findall(rf"[^_ ]{{1,{LINE - 1}}}[_ ]?|[_ ]", name):
        if len(lines[-1]) + len(word) > LINE:
            lines.append("")
        lines[-1] += word
    return "\n".join(lines)


def stacked(axes: Any, heights: Sequence[int], inches: float) -> Any:
    """Return the given axes, or new panels above each other, of these heights times `inches`."""
    if axes is None:
        from matplotlib import pyplot

        layout: dict[str, Any] = {"height_ratios": heights, "layout": "constrained"}
        size = 7, 0.8 + inches * sum(heights)
        axes = pyplot.subplots(len(heights), sharex=True, figsize=size, **layout)[1]
    axes = np.ravel(np.array(axes, object))
    if len(axes) != len(heights):
        raise ValueError(f"axes has {len(axes)} panels, and this plot needs {len(heights)}")
    return axes


def chosen(
    names: Sequence[str], parameters: Sequence[str] | None, usual: Sequence[str]
) -> list[int]:
    """Return the columns of the named parameters, or else of the first of the usual ones."""
    if parameters is None and len(usual) > MAX_PANELS:
        warnings.warn(
            f"The plot shows the first {MAX_PANELS} of {len(usual)} parameters. Choose up to "
            f"{2 * MAX_PANELS} with parameters=.",
            stacklevel=4,  # the caller of `Result.plot`
        )
    parameters = usual[:MAX_PANELS] if parameters is None else parameters
    parameters = [parameters] if isinstance(parameters, str) else parameters
    if not set(parameters) <= set(names) or not 0 < len(parameters) <= 2 * MAX_PANELS:
        raise ValueError(
            f"parameters must be 1 to {2 * MAX_PANELS} of {list(names)}, not {parameters}"
        )
    return [names.index(name) for name in parameters]


def set_ticks(
    panel: Any, which: str, limits: tuple[float, float], logarithmic: bool, label: str | None
) -> None:
    """An axis with no label gets no numbers. An offset or a power of ten goes into the label."""
    from matplotlib import ticker

    axis, (low, high) = getattr(panel, f"{which}axis"), limits
    panel.set(**{f"{which}scale": "log" if logarithmic else "linear", f"{which}lim": limits})
    offset, power = 0.0, 0
    if logarithmic and high > WIDE * low:
        steps = (1.0,) if high > 100 * low else (1.0, 3.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=TICKS + 1))
    else:
        axis.set_major_locator(ticker.MaxNLocator(TICKS, steps=[1, 2, 2.5, 5, 10], prune="both"))
        place = int(np.floor(np.log10(high - low)))
        if min(abs(low), abs(high)) > 10 ** (place + LONGEST - 1) and low * high > 0:
            offset = float(np.round(np.floor(low / 10 ** (place + 1)) * 10 ** (place + 1), -place))
        power = place if abs(place) > LONGEST - 1 else 0
    digits = 6  # which hides the rounding of a difference

    def number(value: float, _: object) -> str:
        shown = (value - offset) / 10.0**power
        return f"{shown if logarithmic else round(shown, digits) + 0.0:g}".replace("-", "−")

    axis.set_major_formatter(ticker.FuncFormatter(number))
    axis.set_minor_formatter(ticker.NullFormatter())
    side = "labelbottom" if which == "x" else "labelleft"
    axis.set_tick_params(**{side: label is not None}, labelrotation=ROTATION * (which == "x"))
    if label is not None:
        label += f" {'−' if offset > 0 else '+'} {abs(offset):.15g}" if offset else ""
        axis.set_label_text(label + (f"\n(in units of $10^{{{power}}}$)" if power else ""))


def stamp(figure: Any, label: str | None, caveat: str) -> None:
    """Write a reason for doubt above a figure, under those of any other runs on it.

    Parameters
    ----------
    figure
        Matplotlib's.
    label
        The run's entry in the legend, if it has one.
    caveat
        The reason; if it is empty, nothing is written.
    """
    if caveat:
        lines = vars(figure).setdefault("unbiasedns_caveats", [])
        lines.append(as_text(f"{label}: {caveat}" if label else caveat.capitalize()))
        figure.suptitle("\n".join(dict.fromkeys(lines)), color="firebrick", fontsize="medium")
