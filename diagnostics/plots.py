"""Plots. Each takes the axes to draw on, or makes its own, and returns them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Record
from unbiasedns.core.run import Findings, Run
from unbiasedns.core.splicing import volumes
from unbiasedns.diagnostics import corner
from unbiasedns.diagnostics.axes import as_text, chosen, stacked
from unbiasedns.diagnostics.checks import replica_estimates, threshold_of
from unbiasedns.diagnostics.fit import plot_fit

# A longer record is thinned to so many points.
MAX_DOTS = 6000


def _thin(n: int) -> Array:
    return np.unique(np.linspace(0, n - 1, MAX_DOTS).astype(int))


def _posterior_by_depth(run: Run) -> tuple[Record | Draws, Array, Array, Array]:
    """Return the points that the posterior is read from: their rows (m,) by rising ln L, and ln X
    and the posterior's weight (m,) at each."""
    if not (run.findings.adaptive and (draws := run.findings.draws) and len(draws.value)):
        record = run.record
        weights = np.exp(normalise(run.logl(record) + record.log_mass))
        return record, np.arange(len(record)), record.log_volume[:-1], weights
    rows, log_x, _ = volumes(draws, run.logl(draws))
    return draws, rows, log_x, np.exp(normalise(run.logl(draws) + draws.log_mass))[rows]


def plot_run(run: Run, axes: Any, _: object) -> Any:
    """The value, the posterior mass and the number of live points against ln X."""
    record, evidence = run.dead_points, run.kind == "evidence"
    axes, rows = stacked(axes, [1] * (3 if evidence else 2), 1.9), _thin(len(record))
    log_x, values = record.log_volume[:-1], run.logl(record) if evidence else record.value
    shown = rows[values[rows] > -1e20]
    axes[0].plot(log_x[shown], values[shown], label="nested run")
    axes[0].set_ylabel("ln L" if evidence else "score")
    deepest = _plot_posterior_mass(run, axes, values[shown]) if evidence else 0.0
    axes[-1].plot(log_x[rows], record.n_live[rows], linewidth=0.8)
    axes[-1].set(
        xlabel="ln X", ylabel="live points", ylim=(0, 1.2 * np.quantile(record.n_live, 0.99))
    )
    for panel in axes:
        panel.set_xlim(0, min(log_x[-1], deepest, -1))
    return axes


def _plot_posterior_mass(run: Run, axes: Any, plotted: Array) -> float:
    """Fill the second panel, and add any draws to the first. Returns the last ln X."""
    points, rows, log_x, weights = _posterior_by_depth(run)
    logl = run.logl(points)[rows]
    mass, edges = np.histogram(log_x, 60, weights=weights, density=True)
    axes[1].stairs(mass, edges, fill=True, alpha=0.6)
    axes[1].set_ylabel("posterior mass\nper unit ln X")
    low = max(logl[np.searchsorted(np.cumsum(weights)[:-1], 0.01)], -1e20)
    span = 4 * (logl.max() - low) + 1
    if isinstance(points, Draws):
        axes[0].plot(log_x[_thin(len(rows))], logl[_thin(len(rows))], label="importance draws")
        axes[0].legend(loc="lower right")
        span = max(span, 2 * (logl.max() - np.quantile(plotted, 0.8))) if len(plotted) else span
    if plotted.min(initial=np.inf) < logl.max() - span:  # the first values may dwarf the rest
        axes[0].set_ylim(logl.max() - span, logl.max() + 0.05 * span)
    return float(log_x[-1])


def plot_trace(run: Run, axes: Any, parameters: Sequence[str] | None) -> Any:
    """Each parameter against ln X, coloured by posterior weight or by score."""
    record, shown = run.dead_points, chosen(run.names, parameters, run.names)
    axes, evidence = stacked(axes, [1] * len(shown), 1.2), run.kind == "evidence"
    x, log_x, colour = record.x.reshape(len(record), -1), record.log_volume[:-1], record.value
    if evidence:
        points, rows, depths, colour = _posterior_by_depth(run)
        if isinstance(points, Draws):  # the nested run that came before them carries no weight
            x, log_x = np.vstack([x, points.x[rows]]), np.append(log_x, depths)
            colour = np.append(np.zeros(len(record)), colour)
    rows = _thin(len(x))
    for panel, i in zip(axes, shown, strict=True):
        dots = panel.scatter(
            log_x[rows], x[rows, i], c=colour[rows], s=2, linewidths=0, rasterized=True
        )
        panel.set(ylabel=as_text(run.names[i]), xlim=(0, min(log_x.min(), -1)))
    axes[-1].set_xlabel("ln X")
    axes[0].figure.colorbar(
        dots, ax=list(axes), label="posterior weight" if evidence else "score", aspect=40
    )
    return axes


def plot_corner(run: Run, axes: Any, parameters: Sequence[str] | None, **options: Any) -> Any:
    shown = run if run.kind == "evidence" else _failures(run)
    return corner.plot_corner(Posterior.of(shown), axes, parameters, **options)


def _failures(run: Run) -> Run:
    """An event as a posterior, whose likelihood is 1 where the score passes the threshold."""
    if not len(run.failed.value):
        raise ValueError("there is no corner plot, as the run met no failure")
    draws = replace(run.failed, value=np.zeros(len(run.failed.value)))
    return replace(run, kind="evidence", sought=(), findings=Findings(draws=draws))


def plot_survival(run: Run, axes: Any, _: object) -> Any:
    """P[score > s], with its pointwise 95 per cent band."""
    (panel,), record = stacked(axes, [1], 3.8), run.record
    top = threshold_of(run)
    last = max(len(record) - 10, 0) if top is None else np.searchsorted(record.value[:-1], top)
    depths = np.linspace(0.02, -record.log_volume[last], 50)
    levels = record.value[np.minimum(np.searchsorted(-record.log_volume[1:], depths), last)]
    levels = np.unique(levels[np.isfinite(levels)])
    estimates = [run.integral(level) for level in levels]
    p, error = np.array([(e.value, min(e.relative_error, 3)) for e in estimates]).reshape(-1, 2).T
    upper = np.minimum(p * np.exp(1.96 * error), 1)
    panel.fill_between(levels, p * np.exp(-1.96 * error), upper, alpha=0.3, label="95 % band")
    panel.plot(levels, p, label="estimate")
    for i, threshold in enumerate(run.sought if run.kind == "probability" else ()):
        panel.axvline(threshold, color="grey", linestyle=":", label=None if i else "threshold")
    panel.set(yscale="log", xlabel="s", ylabel="P[score > s]")
    panel.legend()
    return panel


def plot_replicas(run: Run, axes: Any, _: object) -> Any:
    """Each replica's estimate with its own error, and their mean."""
    (panel,), estimates = stacked(axes, [1], 3.0), replica_estimates(run)
    logs, errors = np.array([(e.log, e.relative_error) for e in estimates]).T
    seen = np.isfinite(logs)
    panel.errorbar(
        np.flatnonzero(seen) + 1, logs[seen], errors[seen], fmt="o", capsize=3, label="replica"
    )
    if seen.any():
        mean = np.logaddexp.reduce(logs + np.log(run.replicas()[1]))
        panel.axhline(mean, color="C1", label="mean")
    label = {"evidence": "ln Z", "expectation": "ln mean excess"}.get(run.kind, "ln p")
    panel.set(xlabel="replica", ylabel=label, xlim=(0.5, len(logs) + 0.5))
    panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    panel.legend()
    return panel


def plot_levels(run: Run, axes: Any, _: object) -> Any:
    """Split sampling: the levels that a few chains visited, and the visits of all of them."""
    visits = run.findings.visits
    assert visits is not None
    if axes is None:
        from matplotlib import pyplot

        layout: dict[str, Any] = {
            "width_ratios": [3, 1],
            "figsize": (8, 4),
            "layout": "constrained",
        }
        axes = pyplot.subplots(1, 2, sharey=True, **layout)[1]
    axes = stacked(axes, [1, 1], 0)
    axes[0].plot(visits[:, :4], linewidth=0.8, drawstyle="steps-post")
    axes[0].plot(visits.max(axis=1), color="grey", linestyle=":", label="highest")
    axes[0].set(xlabel="sweep", ylabel="level")
    axes[0].legend()
    counts = np.bincount(visits[len(visits) // 2 :].ravel())
    axes[1].barh(np.arange(len(counts)), counts / counts.sum(), height=1, alpha=0.6)
    axes[1].set_xlabel("share of visits,\nsecond half")
    return axes


def plots_for(run: Run) -> dict[str, Callable[..., Any]]:
    """Return the functions that draw a run's plots, by name, with its default first.

    Parameters
    ----------
    run
        Of any kind.
    """
    plots: dict[str, Callable[..., Any]] = {}
    plots |= {"corner": plot_corner} if run.kind == "evidence" else {"survival": plot_survival}
    plots |= {"corner": plot_corner} if run.kind == "probability" else {}
    plots |= {"run": plot_run, "trace": plot_trace, "replicas": plot_replicas}
    if run.ndata:
        plots["fit"] = plot_fit
    if run.findings.visits is not None:
        plots["levels"] = plot_levels
    return plots
