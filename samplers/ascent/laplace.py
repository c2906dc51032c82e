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
DOF, DOF_PER_DIMENSION = 8, 2  # tails that cost a true Gaussian about a tenth of its efficiency


@dataclass(frozen=True)
class Peak:
    chart: Chart
    mixture: Mixture  # of one component

    def distance(self, state: Array, prior: Prior) -> Array:
        """(n,) squared, in standard deviations."""
        return squared_norm(self.mixture.whiten(self.chart.enter(state, prior)))[0]


def peak_at(surface: Surface, y: Array, height: float, axes: Array) -> Peak:
    """It takes about d² calls. `axes` (d, d) are a guess at the shape."""
    d = len(y)

    def fall(steps: Array) -> Array:
        """sᵀ H s for each row, were the peak a Gaussian."""
        heights = surface(surface.stepped(y, np.stack([steps, -steps])))
        return np.minimum(height - heights, CLIFF).sum(axis=0)

    axes = _within_prior(axes)
    diagonal = fall(axes)
    for _ in range(RESCALINGS):
        if (np.abs(np.log(np.maximum(diagonal, FLATTEST))) < 1).all():
            break
        axes = axes / np.sqrt(np.maximum(diagonal, FLATTEST))[:, None]
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True) / WIDEST, 1)
        diagonal = fall(axes)
    hessian = np.diag(diagonal)
    for rows in np.array_split(np.column_stack(np.triu_indices(d, 1)), d**3 // 10**6 + 1):
        i, j = rows.T
        hessian[i, j] = hessian[j, i] = (fall(axes[i] + axes[j]) - diagonal[i] - diagonal[j]) / 2
    curvatures, turned = np.linalg.eigh(hessian)
    factor = _within_prior((turned / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))).T @ axes)
    chart, mean = surface.chart_at(y)
    radial = Radial.student(d, DOF + DOF_PER_DIMENSION * d)
    return Peak(chart, Mixture.of(np.ones(1), mean[None], factor[None], radial))


def _within_prior(axes: Array) -> Array:
    _, widths, directions = np.linalg.svd(axes)
    return widths.clip(widths[0] * np.finfo(float).eps, WIDEST)[:, None] * directions
