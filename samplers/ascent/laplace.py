"""The Gaussian that fits a peak, from differences about one standard deviation wide."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial, shrunk_factor, squared_norm
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.fit.charts import Chart
from unbiasedns.samplers.fit.weighted import Weighted

RESCALINGS = 4
CLIFF = 50.0  # nats; a deeper fall is a wall or a step, and says only that the axis is too long
LOPSIDED = 5.0  # times the fall on the other side
GENEROUS = 1.1  # since weighted points show too little of the tails
WIDEST = 1.5  # of the prior's standard deviations, as a flat direction ends with the prior
FLATTEST = 0.02  # curvature along axes that have been scaled to 1
BATCH_NUMBERS = 10**6
DOF, DOF_PER_DIMENSION = 8, 2  # tails that cost a true Gaussian about a tenth of its efficiency


@dataclass(frozen=True)
class Peak:
    chart: Chart
    mixture: Mixture  # of one component

    def distance(self, state: Array, prior: Prior) -> Array:
        """(n,) squared, in standard deviations."""
        return squared_norm(self.mixture.whiten(self.chart.enter(state, prior)))[0]


def peak_at(surface: Surface, y: Array, height: float, axes: Array) -> Peak:
    """`axes` (d, d) are a guess at the shape. It takes about d² calls, or 4d with a gradient."""
    axes = _within_prior(axes)
    if surface.context.calls.has_gradient:
        for _ in range(RESCALINGS):
            up, down = (surface.gradient(surface.stepped(y, sign * axes)) for sign in (1, -1))
            hessian = (down - up) @ axes.T / 2
            axes = _whitening((hessian + hessian.T) / 2, axes)
            if (np.abs(np.log(np.maximum(hessian.diagonal(), FLATTEST))) < 1).all():
                break
    else:
        axes = _whitening(*_by_differences(surface, y, height, axes))
    return gaussian_at(surface, y, axes)


def gaussian_at(surface: Surface, y: Array, axes: Array) -> Peak:
    chart, mean = surface.chart_at(y)
    radial = Radial.student(len(y), DOF + DOF_PER_DIMENSION * len(y))
    return Peak(chart, Mixture.of(np.ones(1), mean[None], axes[None], radial))


def gaussian_of(surface: Surface, points: Weighted, guess: Array) -> Peak:
    """The Gaussian of weighted points, pulled toward the axes `guess` as far as they are few."""
    y = surface.enter(points.state)
    offsets = surface.offsets(y, y[points.weights.argmax()])
    shift = points.weights @ offsets
    axes = shrunk_factor((offsets - shift) * np.sqrt(points.weights)[:, None], points.size, guess)[
        0
    ]
    return gaussian_at(surface, y[points.weights.argmax()] + shift, _within_prior(GENEROUS * axes))


def _by_differences(surface: Surface, y: Array, height: float, axes: Array) -> tuple[Array, Array]:
    """The Hessian of minus the surface, and the rescaled axes that it is taken along."""
    d = len(y)

    def fall(steps: Array) -> Array:
        """sᵀ H s for each row, were the peak a Gaussian."""
        heights = surface(surface.stepped(y, np.stack([steps, -steps])))
        less, more = np.sort(np.minimum(height - heights, CLIFF), axis=0)
        # A peak against a wall, or a step of a discrete parameter, has its shape on one side only.
        return less + np.where(more > LOPSIDED * (np.abs(less) + 0.5), np.abs(less), more)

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
