"""The Gaussian that fits a peak, from differences about one standard deviation wide."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial, squared_norm
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.fit.charts import Chart

RESCALINGS = 4
CLIFF = 50.0  # nats; a deeper fall is a wall or a step, and says only that the axis is too long
WIDEST = 1.5  # of the prior's standard deviations, as a flat direction ends with the prior
FLATTEST = 0.02  # curvature along axes that have been scaled to 1
BATCH_NUMBERS = 10**6
DOF, DOF_PER_DIMENSION = 8, 2  # tails that cost a true Gaussian about a tenth of its efficiency


@dataclass(frozen=True)
class Peak:
    chart: Chart
    mixture: Mixture  # of one component

    def moved(self, chart: Chart, mean: Array, factor: Array) -> "Peak":
        return Peak(chart, Mixture.of(np.ones(1), mean[None], factor[None], self.mixture.radial))

    def distance(self, state: Array, prior: Prior) -> Array:
        """(n,) squared, in standard deviations."""
        return squared_norm(self.mixture.whiten(self.chart.enter(state, prior)))[0]


def peak_at(surface: Surface, y: Array, height: float, axes: Array) -> Peak:
    """`axes` (d, d) are a guess at the shape. It takes about d² calls, or 4d with a gradient."""
    d, axes = len(y), _within_prior(axes)
    if surface.context.calls.has_gradient:
        for _ in range(RESCALINGS):
            up, down = (surface.gradient(surface.stepped(y, sign * axes)) for sign in (1, -1))
            hessian = (down - up) @ axes.T / 2
            axes = _whitening((hessian + hessian.T) / 2, axes)
            if (np.abs(np.log(np.maximum(hessian.diagonal(), FLATTEST))) < 1).all():
                break
    else:
        axes = _whitening(*_by_differences(surface, y, height, axes))
    chart, mean = surface.chart_at(y)
    radial = Radial.student(d, DOF + DOF_PER_DIMENSION * d)
    return Peak(chart, Mixture.of(np.ones(1), mean[None], axes[None], radial))


def _by_differences(surface: Surface, y: Array, height: float, axes: Array) -> tuple[Array, Array]:
    """The Hessian of minus the surface, and the rescaled axes that it is taken along."""
    d = len(y)

    def fall(steps: Array) -> Array:
        """sᵀ H s for each row, were the peak a Gaussian."""
        heights = surface(surface.stepped(y, np.stack([steps, -steps])))
        return np.minimum(height - heights, CLIFF).sum(axis=0)

    diagonal = fall(axes)
    for _ in range(RESCALINGS):
        if (np.abs(np.log(np.maximum(diagonal, FLATTEST))) < 1).all():
            break
        axes = axes / np.sqrt(np.maximum(diagonal, FLATTEST))[:, None]
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True) / WIDEST, 1)
        diagonal = fall(axes)
    hessian = np.diag(diagonal)
    for rows in np.array_split(np.column_stack(np.triu_indices(d, 1)), d**3 // BATCH_NUMBERS + 1):
        i, j = rows.T
        hessian[i, j] = hessian[j, i] = (fall(axes[i] + axes[j]) - diagonal[i] - diagonal[j]) / 2
    return hessian, axes


def _whitening(hessian: Array, axes: Array) -> Array:
    curvatures, turned = np.linalg.eigh(hessian)
    return _within_prior((turned / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))).T @ axes)


def _within_prior(axes: Array) -> Array:
    _, widths, directions = np.linalg.svd(axes)
    return widths.clip(widths[0] * np.finfo(float).eps, WIDEST)[:, None] * directions
