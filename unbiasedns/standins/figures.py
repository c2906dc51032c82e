"""Plots of bare weighted samples, on grids of axes like those that dynesty returns."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise, resample
from unbiasedns.core.derived import run_of_samples
from unbiasedns.core.posterior import Posterior
from unbiasedns.diagnostics.corner import PANEL, plot_corner

Figure = tuple[Any, Array]  # and its axes
BINS = 40
SHOWN_POINTS = 3000


def corner(
    samples: Array, log_weights: Array, labels: Sequence[str], fig: Any, **style: Any
) -> Figure:
    """Draw a corner plot of weighted samples, and return the figure with its axes.

    Parameters
    ----------
    samples
        (n, d).
    log_weights
        (n,).
    labels
        One for each parameter.
    fig
        A figure and its axes to draw on, or None.
    **style
        As for `Result.plot`.
    """
    names = [f"x{i}" for i in range(samples.shape[1])]
    posterior = Posterior.of(run_of_samples(names, samples, 0 * log_weights.clip(-1), log_weights))
    axes = plot_corner(posterior, fig and fig[1], names, labels=labels, **style)
    return axes[0, 0].figure, axes


def points(samples: Array, log_weights: Array, labels: Sequence[str], fig: Any) -> Figure:
    """Scatter some samples in each pair of parameters, and return the figure with its axes.

    Parameters
    ----------
    samples
        (n, d).
    log_weights
        (n,).
    labels
        One for each parameter.
    fig
        A figure and its axes to draw on, or None.
    """
    d = samples.shape[1]
    if d < 2:
        raise ValueError("a plot of pairs needs two parameters or more")
    figure, axes = _grid(fig, d - 1, d - 1, PANEL)
    shown = samples[resample(log_weights, SHOWN_POINTS, np.random.default_rng(0))]
    for i, j in itertools.product(range(d - 1), repeat=2):
        if j > i:
            axes[i, j].set_axis_off()
            continue
        axes[i, j].plot(shown[:, j], shown[:, i + 1], ".", markersize=1)
        axes[i, j].set(xlabel=labels[j] * (i == d - 2), ylabel=labels[i + 1] * (j == 0))
    return figure, axes


def trace(
    samples: Array,
    log_weights: Array,
    log_volume: Array,
    labels: Sequence[str],
    fig: Any,
    truths: Any,
) -> Figure:
    """Draw each parameter against −ln X beside its marginal, and return the figure with its axes.

    Parameters
    ----------
    samples
        (n, d).
    log_weights
        (n,).
    labels
        One for each parameter.
    log_volume
        (n,) ln X.
    fig
        A figure and its axes to draw on, or None.
    truths
        A value to mark for each parameter, or None.
    """
    figure, axes = _grid(fig, samples.shape[1], 2, 2 * PANEL)
    weights = np.exp(normalise(log_weights))
    bulk = weights > weights.max() / len(weights)
    for i, (x, (left, right)) in enumerate(zip(samples[bulk].T, axes, strict=True)):
        left.scatter(-log_volume[bulk], x, 2, weights[bulk], rasterized=True)
        left.set(xlabel="−ln X", ylabel=labels[i])
        right.hist(x, BINS, weights=weights[bulk], histtype="step", density=True)
        right.set(xlabel=labels[i], yticks=[])
        if truths is not None and truths[i] is not None:
            left.axhline(truths[i], color="0.15")
            right.axvline(truths[i], color="0.15")
    return figure, axes


def curves(log_volume: Array, named: dict[str, Array], fig: Any, color: Any = None) -> Figure:
    """Draw quantities against −ln X, one above another, and return the figure with its axes.

    Parameters
    ----------
    log_volume
        (n,) ln X.
    named
        Each quantity (n,), by its label.
    fig
        A figure and its axes to draw on, or None.
    color
        Of the curves.
    """
    figure, axes = _grid(fig, len(named), 1, 4 * PANEL)
    for panel, (label, values) in zip(axes[:, 0], named.items(), strict=True):
        panel.plot(-log_volume, values, color=color)
        panel.set(xlabel="−ln X", ylabel=label)
    return figure, axes[:, 0]


def _grid(fig: Any, rows: int, columns: int, width: float) -> Figure:
    if fig is not None:
        return fig[0], np.reshape(fig[1], (rows, columns))
    from matplotlib import pyplot

    size = width * columns + 1, PANEL * rows + 1
    return pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
