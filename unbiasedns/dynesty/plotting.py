"""`dynesty.plotting`. Each returns the figure and its axes; keywords of mere style are ignored."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.standins import figures


def _columns(results: Any, dims: Any, labels: Any) -> tuple[Array, list[str]]:
    samples = np.asarray(results["samples"])
    dims = list(range(samples.shape[1]) if dims is None else dims)
    return samples[:, dims], [f"$x_{{{i + 1}}}$" for i in dims] if labels is None else list(labels)


def cornerplot(
    results: Any,
    dims: Any = None,
    *,
    labels: Any = None,
    truths: Any = None,
    color: Any = None,
    show_titles: bool = False,
    fig: Any = None,
    **style: Any,
) -> figures.Figure:
    """The marginal posteriors of each parameter and of each pair."""
    samples, labels = _columns(results, dims, labels)
    options = {"truths": truths, "color": color, "titles": show_titles}
    return figures.corner(samples, results["logwt"], labels, fig, **options)


def cornerpoints(
    results: Any, dims: Any = None, *, labels: Any = None, fig: Any = None, **style: Any
) -> figures.Figure:
    """Draws of the posterior, for each pair of parameters."""
    samples, labels = _columns(results, dims, labels)
    return figures.points(samples, results["logwt"], labels, fig)


def traceplot(
    results: Any,
    *,
    dims: Any = None,
    labels: Any = None,
    truths: Any = None,
    fig: Any = None,
    **style: Any,
) -> figures.Figure:
    """Each parameter against the prior volume, beside its marginal posterior."""
    samples, labels = _columns(results, dims, labels)
    return figures.trace(samples, results["logwt"], results["logvol"], labels, fig, truths)


def runplot(
    results: Any, *, color: Any = None, lnz_truth: Any = None, fig: Any = None, **style: Any
) -> figures.Figure:
    """The samples in an e-fold of volume, the likelihood, its mass and ln Z, along the volume."""
    logl, logvol = results["logl"], results["logvol"]
    named = {
        "samples in an e-fold": results["samples_n"],
        "L over its highest": np.exp(logl - logl.max()),
        "posterior mass in an e-fold": np.exp(logl + logvol - results["logz"][-1]),
        "ln Z": np.maximum(results["logz"], results["logz"][-1] - 10),
    }
    figure, axes = figures.curves(logvol, named, fig, color)
    if lnz_truth is not None:
        axes[-1].axhline(lnz_truth, color="0.15")
    return figure, axes
