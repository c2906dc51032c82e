"""Numbers to as many digits as their errors justify."""

import re
from collections.abc import Sequence

import numpy as np

# A number whose last digit lies in one of these decimal places needs no power of ten.
PLAIN = range(-8, 4)
# A float holds no more digits than this for certain.
MOST_DIGITS = 14
TEX_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


def with_error(value: float, error: float) -> str:
    """Write "value ± error", both to the second significant digit of the error.

    Parameters
    ----------
    value, error
        In one unit.
    """
    if not (np.isfinite(value) and 0 < error < np.inf):
        return f"{value:.6g} ± {error:.2g}"
    place = max(int(np.floor(np.log10(error))) - 1, _last_place(value))
    if place in PLAIN:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    digits = int(np.clip(np.floor(np.log10(abs(value) + error)) - place, 0, MOST_DIGITS))
    return f"{value:.{digits}e} ± {error:.1e}"


def with_interval(low: float, median: float, high: float, tex: bool = False) -> str:
    """The median, and the way up and down, to the second digit of the shorter way."""
    ways = [way for way in (high - median, median - low) if way > 0]
    if not ways or not np.isfinite([low, high]).all():
        return f"{median:.10g}"
    place, power = max(int(np.floor(np.log10(min(ways)))) - 1, _last_place(median)), 0
    if place not in PLAIN:
        power = int(np.floor(np.log10(max(abs(median), *ways))))
    middle, up, down = (
        f"{round(value / 10.0**power, power - place) + 0.0:.{max(power - place, 0)}f}"
        for value in (median, high - median, median - low)
    )
    if tex:
        text = f"{middle}^{{+{up}}}_{{-{down}}}"
        return rf"{text} \times 10^{{{power}}}" if power else text
    return f"({middle} +{up} -{down})e{power}" if power else f"{middle} +{up} -{down}"


def rounded(value: float, spread: float, tex: bool = False) -> str:
    """Write a value to the second digit of its spread.

    Parameters
    ----------
    value, spread
        In one unit.
    tex
        Whether to write LaTeX.
    """
    text = with_interval(value - spread, value, value + spread, tex)
    return re.sub(r"\^\{\+[^}]*\}_\{-[^}]*\}| \+\S+ -[\d.]+|[()]", "", text)


def interval_text(
    interval: tuple[float, float, float], ends: tuple[float, float] | None, tex: bool = False
) -> str:
    """Write a median and its interval; for an angle that passes its seam, with both ends.

    Parameters
    ----------
    interval
        The low end, the median and the high end.
    ends
        Those of such an angle, within its range; otherwise None.
    tex
        Whether to write LaTeX.
    """
    if ends is None:
        return with_interval(*interval, tex)
    reach = (interval[2] - interval[0]) / 2
    middle, first, last = (rounded(value, reach, tex) for value in (interval[1], *ends))
    if tex:
        return rf"{middle}\ ({first} \mathrm{{\ to\ }} {last}, \mathrm{{\ wraps}})"
    return f"{middle} (from {first} to {last}; it wraps around)"


def _last_place(value: float) -> int:
    return int(np.floor(np.log10(abs(value) + np.finfo(float).tiny))) - MOST_DIGITS


def tex_text(name: str) -> str:
    """Return LaTeX that shows a name as the text that it is.

    Parameters
    ----------
    name
        The user's text.
    """
    return "".join(TEX_ESCAPES.get(c, c) for c in name)


def tex_number(text: str) -> str:
    """Set a number, or two with ± between them, as LaTeX mathematics.

    Parameters
    ----------
    text
        As `with_error` writes it.
    """
    powers = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return "$" + powers.replace("±", r"\pm") + "$"


def tabular(alignment: str, *parts: Sequence[Sequence[str]], gap: str = "") -> str:
    """Return a LaTeX table, with a rule between its parts.

    Parameters
    ----------
    alignment
        Of the columns, such as "lc".
    *parts
        Each is rows of cells.
    gap
        The room below each row of the second part, such as "[2pt]".
    """
    texts = [
        "\n".join(" & ".join(row) + r" \\" + (gap if i == 1 else "") for row in rows)
        for i, rows in enumerate(parts)
    ]
    return "\n\\hline\n".join([rf"\begin{{tabular}}{{{alignment}}}", *texts, r"\end{tabular}"])
