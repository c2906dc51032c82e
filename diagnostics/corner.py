"""The corner plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.posterior import Interval, Posterior
from unbiasedns.diagnostics.axes import as_text, chosen, set_ticks, wrapped
from unbiasedns.diagnostics.density import (
    Grid,
    contour_levels,
    density,
    without_holes,
    without_islands,
)
from unbiasedns.diagnostics.limits import Limit, limits
from unbiasedns.diagnostics.numerals import interval_text, rounded

# The contours hold these shares of the mass.
SHARES = 0.68, 0.95
# A panel, and the smallest figure, are so many inches wide.
PANEL, SMALLEST_FIGURE = 1.9, 4.0
# The innermost region and the outermost have these opacities.
OPACITY = 0.55, 0.2
TRUTH = {"color": "0.15", "linewidth": 0.9, "linestyle": "--"}
# This attribute of a figure holds the legend's handle for each run on it.
RUNS = "unbiasedns_runs"


@dataclass(frozen=True)
class _Parameter:
    name: str
    label: str
    values: Array  # as they are smoothed: logarithms, on such an axis
    grid: Grid
    logarithmic: bool

    def shown(self, values: Array) -> Array:
        return np.exp(values) if self.logarithmic else values


def plot_corner(
    posterior: Posterior,
    axes: Any,
    parameters: Sequence[str] | None,
    *,
    labels: Mapping[str, str] | Sequence[str] | None = None,
    truths: Mapping[str, float] | Sequence[float | None] | None = None,
    log: Sequence[str] | str = (),
    titles: bool | None = None,
    levels: Sequence[float] = SHARES,
    color: Any = None,
    label: str | None = None,
) -> Any:
    """Draw a corner plot, and return its axes.

    Parameters
    ----------
    posterior
        What is drawn.
    axes, parameters, labels, truths, log, titles, levels, color, label
        As for `Result.plot`.
    """
    from matplotlib.patches import Patch

    (names, values), weights = posterior.columns, np.exp(posterior.log_weights)
    varying = [
        name for name, column in zip(posterior.run.names, values.T, strict=False) if np.ptp(column)
    ]
    columns = chosen(names, parameters, varying)
    shown = [names[i] for i in columns]
    rows = (weights > 0) & np.isfinite(values[:, columns]).all(axis=1)
    if not all(0 < level < 1 for level in levels):
        raise ValueError(f"levels must be shares of the mass, such as (0.68, 0.95), not {levels!r}")
    orders = shown, list(posterior.run.names)
    texts = _by_name("labels", labels, orders, names)
    marks = _by_name("truths", truths, orders, names)
    log = [log] if isinstance(log, str) else log
    logarithmic = _by_name("log", dict.fromkeys(log), orders, names)
    weights, panels = weights[rows], _panels(axes, len(columns))
    each = []
    for k, (i, name) in enumerate(zip(columns, shown, strict=True)):
        in_logs = name in logarithmic or panels[k, k].get_xscale() == "log"
        text = texts.get(name, as_text(wrapped(name)))
        each.append(_parameter(name, text, values[rows, i], weights, posterior.bounds[i], in_logs))
    figure = panels[0, 0].figure
    figure.align_labels()
    earlier = vars(figure).setdefault(RUNS, [])
    color = f"C{len(earlier)}" if color is None else color
    for k, one in enumerate(each):
        _draw_marginal(panels[k, k], one, weights, posterior.ess, color)
        for j, other in enumerate(each[:k]):
            _draw_pair(panels[k, j], other, one, weights, posterior.ess, np.sort(levels), color)
    _decorate(panels, each, marks, bool(earlier), bool(texts) or not earlier)
    intervals, one_sided = posterior.intervals(SHARES[0]), limits(posterior, SHARES[1])
    for k, one in enumerate(each):
        # One run's figures over several runs' curves would mislead.
        wanted = (not earlier if titles is None else titles) and one.name in intervals
        title = ""
        if wanted:
            interval = intervals[one.name]
            ends = posterior.wrapped_ends(columns[k], interval)
            title = _title(one, interval, ends, one_sided.get(one.name))
        panels[k, k].set_title(title, fontsize="medium")
        panels[k, k].title.set_in_layout(k == 0)  # the others stand in the empty triangle
    earlier.append(Patch(color=color, alpha=OPACITY[0], label=as_text(label) if label else ""))
    if handles := [handle for handle in earlier if handle.get_label()]:
        figure.legends.clear()
        figure.legend(handles=handles, loc="upper right", frameon=False)
    return panels


def _by_name(
    argument: str, given: Any, orders: Sequence[list[str]], names: list[str]
) -> dict[str, Any]:
    """Return an option as a dict. A list follows the first of the orders that has its length."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        order = next((order for order in orders if len(order) == len(given)), None)
        if order is None:
            raise ValueError(
                f"{argument} must have one entry for each of {orders[0]}, or for each of the "
                f"{len(orders[1])} parameters, or be a dict"
            )
        return {name: item for name, item in zip(order, given, strict=True) if item is not None}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{argument} has {unknown[0]!r}, which is none of {names!r:.300}")
    return dict(given)


def _panels(axes: Any, n: int) -> Array:
    if axes is not None:
        if np.size(axes) != n * n:
            raise ValueError(f"axes has {np.size(axes)} panels, and this plot needs {n} by {n}")
        return np.array(axes, object).reshape(n, n)
    from matplotlib import pyplot

    size = max(PANEL * n + 1, SMALLEST_FIGURE)
    figure, panels = pyplot.subplots(
        n, n, figsize=(size, size), squeeze=False, layout="constrained"
    )
    figure.get_layout_engine().set(w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)  # type: ignore[union-attr,call-arg]
    return panels


def _parameter(
    name: str, label: str, values: Array, weights: Array, bounds: Array, logarithmic: bool
) -> _Parameter:
    if logarithmic:
        if values.min() <= 0:
            raise ValueError(f"log has {name!r}, which is not always positive")
        values, bounds = np.log(values), np.log(np.maximum(bounds, np.finfo(float).tiny))
    return _Parameter(name, label, values, Grid.of(values, weights, bounds), logarithmic)


def _draw_marginal(panel: Any, one: _Parameter, weights: Array, size: float, color: Any) -> None:
    heights = density([one.values], weights, [one.grid], size)
    if one.grid.discrete:
        panel.stairs(heights[1:-1], one.shown(one.grid.edges), color=color)
    else:
        panel.plot(one.shown(one.grid.points), heights, color=color)


def _draw_pair(
    panel: Any, x: _Parameter, y: _Parameter, weights: Array, size: float, shares: Array, color: Any
) -> None:
    from matplotlib.colors import to_rgba

    columns, grids = [x.values, y.values], [x.grid, y.grid]
    heights = density(columns, weights, grids, size)
    levels = np.unique(contour_levels(heights, grids, columns, weights, shares))
    heights = without_islands(without_holes(heights, levels), levels, grids, columns, weights)
    surface = x.shown(x.grid.points), y.shown(y.grid.points), heights.T
    fills = [to_rgba(color, opacity) for opacity in np.linspace(*OPACITY, len(levels))[::-1]]
    panel.contourf(*surface, np.append(levels, 2 * heights.max()), colors=fills)
    panel.contour(*surface, levels, colors=[color], linewidths=0.8)


def _decorate(
    panels: Array, each: list[_Parameter], truths: dict[str, float], overlaid: bool, relabel: bool
) -> None:
    n = len(each)
    for k, one in enumerate(each):
        diagonal, truth = panels[k, k], truths.get(one.name)
        ends = list(one.shown(one.grid.edges[[0, -1]]))
        ends += [*vars(diagonal).get(RUNS, ())] * overlaid + [truth] * (truth is not None)
        span = vars(diagonal)[RUNS] = min(ends), max(ends)
        if relabel:
            vars(diagonal)[f"{RUNS}_label"] = one.label
        label = vars(diagonal)[f"{RUNS}_label"]
        for i, panel in enumerate(panels[k:, k], k):
            set_ticks(panel, "x", span, one.logarithmic, label if i == n - 1 else None)
        for j, panel in enumerate(panels[k, :k]):
            set_ticks(panel, "y", span, one.logarithmic, label if j == 0 else None)
        if truth is not None:
            for panel in panels[k:, k]:
                panel.axvline(truth, **TRUTH)
            for panel in panels[k, :k]:
                panel.axhline(truth, **TRUTH)
        diagonal.set_yticks([])
        diagonal.autoscale(axis="y")
        diagonal.set_ylim(bottom=0)
        for panel in panels[k, k + 1 :]:
            panel.set_axis_off()


def _title(
    one: _Parameter, interval: Interval, ends: tuple[float, float] | None, limit: Limit | None
) -> str:
    if limit is None:
        return f"{one.label}\n${interval_text(interval, ends, tex=True)}$"
    sign, value = (">", limit[0] or 0) if limit[1] is None else ("<", limit[1])
    figure = rounded(value, interval[2] - interval[0], tex=True)
    return f"{one.label}\n${sign} {figure}$ ({100 * SHARES[1]:.0f} %)"
