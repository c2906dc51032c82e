"""The picture of a fit: the data, the model's band, and the residuals."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.data.likelihoods import DataLikelihood, Prediction
from unbiasedns.core.data.observations import Observations
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Run
from unbiasedns.diagnostics.axes import as_text, stacked

# The band is made from so many samples, for a call of the model each.
SAMPLES = 200
# The shares of the posterior in the two bands.
LEVELS = 0.95, 0.68
# A likelihood is the run's own if it gives the best χ² to within this share.
SAME = 1e-3
# More data than the first of these are thinned, and more than the second lose their error bars.
MOST_SHOWN, MOST_BARS = 5000, 500


def plot_fit(
    run: Run, axes: Any, _: object, x: Any = None, likelihood: DataLikelihood | None = None
) -> Any:
    """Draw the data against `x` (m,), or as images if they have two dimensions and x is None."""
    likelihood = likelihood or run.likelihood
    if not isinstance(likelihood, DataLikelihood):
        raise ValueError(
            "a file holds no model, so give the run's own likelihood: plot('fit', likelihood=…)"
        )
    posterior, data = Posterior.of(run), likelihood.observed
    best = _predicted(run, likelihood, posterior.samples[posterior.logl.argmax()])
    chi2 = np.square(likelihood.compare(best)[1]).sum()
    if abs(chi2 - posterior.extra[posterior.logl.argmax(), -3]) > SAME * (1 + chi2):
        raise ValueError("this likelihood has another model or other data than the run had")
    sigma = np.broadcast_to(likelihood.scatter(best), best.mean.shape)[0]
    residuals = likelihood.pulls(best)[0]
    if x is None and len(data.shape) == 2 and min(data.shape) > 1:
        return _plot_images(axes, data, best.mean[0], residuals)

    places, label = _abscissa(x, data)
    rows = np.argsort(places, kind="stable")[:: -(-len(places) // MOST_SHOWN)]
    samples = posterior.samples[posterior.equal_rows(SAMPLES)]
    curves = np.array([_predicted(run, likelihood, each).mean[0, rows] for each in samples])
    axes, places = stacked(axes, (3, 1), 1.0), places[rows]
    for level, alpha in zip(LEVELS, (0.2, 0.35), strict=True):
        band = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
        style = {"color": "C1", "alpha": alpha, "linewidth": 0, "zorder": 3}
        axes[0].fill_between(places, *band, label=f"{100 * level:.0f} %", **style)
    axes[0].plot(places, best.mean[0, rows], color="C1", linewidth=1, label="best fit", zorder=3)
    _plot_points(axes[0], places, data.values[rows], sigma[rows])
    axes[0].set_ylabel(_with_unit("data", data.unit))
    axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    axes[1].axhline(0, color="C1", linewidth=1, zorder=3)
    _plot_points(axes[1], places, residuals[rows], np.ones(len(rows)))
    axes[1].set(xlabel=label, ylabel="residual (σ)")
    return axes


def _predicted(run: Run, likelihood: DataLikelihood, point: Array) -> Prediction:
    """Call the model at one point (d,), in the form in which the run did."""
    size = run.batch_rows
    x = np.repeat(point[None], size, axis=0) if size else point.copy()
    own = run.space is not None and run.space.names == run.names
    names = run.space if own else Prior(len(run.names), run.names, ())
    made = likelihood.predict(names.as_dict(x) if run.by_name else x, several=bool(size))
    errors = (None if each is None else each[:1] for each in (made.sigma, made.widths))
    return Prediction(made.mean[:1].copy(), {}, True, *errors)


def _abscissa(x: Any, data: Observations) -> tuple[Array, str]:
    """Return the place (m,) of each datum along the horizontal axis, and that axis' label."""
    if x is None:
        return np.arange(len(data.values)), "row"
    given = Observations.of(x, "x")
    if not data.is_shaped(given.shape):
        raise ValueError(f"x {data.mismatch(given.shape)}")
    return given.values, _with_unit(str(getattr(x, "name", None) or "x"), given.unit)


def _with_unit(name: str, unit: Any) -> str:
    return as_text(f"{name} ({unit})" if unit is not None and str(unit) else name)


def _plot_points(panel: Any, x: Array, y: Array, sigma: Array) -> None:
    if len(x) > MOST_BARS:
        panel.plot(x, y, ".", color="0.3", markersize=1.5, rasterized=True)
    else:
        panel.errorbar(x, y, sigma, fmt="o", color="0.2", markersize=3, elinewidth=0.7)


def _plot_images(axes: Any, data: Observations, model: Array, residuals: Array) -> Any:
    if axes is None:
        from matplotlib import pyplot

        size: dict[str, Any] = {"figsize": (11, 3.3), "layout": "constrained"}
        axes = pyplot.subplots(1, 3, sharex=True, sharey=True, **size)[1]
    axes, reach = stacked(axes, (1, 1, 1), 0), max(np.abs(residuals).max(), 3)
    scale = {"vmin": data.values.min(), "vmax": data.values.max()}
    panels = (
        (_with_unit("data", data.unit), data.values, scale),
        ("best fit", model, scale),
        ("residual (σ)", residuals, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    )
    for panel, (title, values, style) in zip(axes, panels, strict=True):
        image = panel.imshow(values.reshape(data.shape), origin="lower", **style)
        panel.set_title(title)
        panel.figure.colorbar(image, ax=panel)
    return axes
