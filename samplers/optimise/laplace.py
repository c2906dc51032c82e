"""The Gaussian that fits a mode, from differences about one standard deviation wide."""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.samplers.optimise.ascent import TO_THE_WALL
from unbiasedns.samplers.optimise.asking import Procedure, heights_at, slopes_at
from unbiasedns.samplers.optimise.surface import WIDEST, Surface
from unbiasedns.samplers.proposals.density import Mode
from unbiasedns.samplers.slow import slow_first

# The axes are rescaled at most so many times, until a step along each falls by about half a nat.
RESCALINGS = 5
# A fall of more nats than this is a step in the function, and says only that the axis is too long.
CLIFF = 50.0
# A fall of so many times that on the other side is a step too, and is left out.
LOPSIDED = 5.0
# A smaller curvature along an axis of one standard deviation is taken as this.
FLATTEST = 0.02
# A batch of differences holds at most about so many numbers.
BATCH_NUMBERS = 10**6


def laplace(surface: Surface, y: Array, height: float, axes: Array) -> Procedure[Mode]:
    """The Gaussian at the optimum y (d,) of this height, from a guess (d, d) at its axes.

    It takes about d² calls, or 4d with a gradient. Least squares has the curvature in its axes, and
    only their lengths are checked, for about 2d.
    """
    axes = _within_prior(surface, axes)
    if surface.context.calls.has_residuals:
        (axes,), _ = yield from rescaled(surface, y[None], np.array([height]), axes[None])
        return gaussian_at(surface, y, axes)
    if not surface.context.calls.has_gradient:
        for _ in range(RESCALINGS):
            hessian, guess = yield from _by_differences(surface, y, height, axes)
            axes = _whitening(surface, hessian, guess)
            # A direction that looks flat may be far longer than one stretch can make it.
            stretch = np.linalg.norm(np.linalg.solve(guess.T, axes.T), 2)
            if stretch**2 * FLATTEST < 0.9 or np.linalg.eigvalsh(hessian)[0] < -FLATTEST:
                break
        return gaussian_at(surface, y, axes)
    for _ in range(RESCALINGS - 1):
        up, down = yield from slopes_at(surface.stepped(y, np.stack([axes, -axes])))
        hessian = (down - up) @ axes.T / 2
        axes = _whitening(surface, (hessian + hessian.T) / 2, axes)
        if _about_one(hessian.diagonal()):
            break
    return gaussian_at(surface, y, axes)


def gaussian_at(surface: Surface, y: Array, axes: Array) -> Mode:
    """With Student's tails of 8 + 2d degrees, which cost a true Gaussian a tenth in efficiency."""
    coordinates, mean = surface.coordinates_at(y)
    radial = Radial.student(len(y), 8 + 2 * len(y))
    return Mode(coordinates, Mixture.of(np.ones(1), mean[None], axes[None], radial))


def rescaled(
    surface: Surface, y: Array, height: Array, axes: Array
) -> Procedure[tuple[Array, Array]]:
    """Axes (n, d, d) along which the surface falls by about half a nat; and twice that fall."""
    if slow := surface.context.slow:
        axes = slow_first(axes, slow)[1]
    axes, rows, falls = axes.copy(), np.arange(len(y)), (yield from _fall(surface, y, height, axes))
    for _ in range(RESCALINGS):
        if not len(rows := rows[~_about_one(falls[rows])]):
            break
        new = axes[rows] / np.sqrt(np.maximum(falls[rows], FLATTEST))[..., None]
        lengths = np.linalg.norm(new / surface.prior_widths, axis=-1, keepdims=True)
        axes[rows] = new / np.maximum(lengths / WIDEST, 1)
        falls[rows] = yield from _fall(surface, y[rows], height[rows], axes[rows])
    return axes, falls


def _fall(surface: Surface, y: Array, height: Array, steps: Array) -> Procedure[Array]:
    """(n, m) sᵀ H s for the steps (n, m, d) from positions (n, d), were each mode Gaussian."""
    both, y = np.stack([steps, -steps]), y[:, None]
    share = np.minimum(TO_THE_WALL * surface.room(y, both).min(axis=0), 1)
    heights = yield from heights_at(surface.stepped(y, share[..., None] * both))
    less, more = np.sort(np.minimum(height[:, None] - heights, CLIFF), axis=0)
    total = less + np.where(more > LOPSIDED * (np.abs(less) + 0.5), np.abs(less), more)
    return total / share**2


def _by_differences(
    surface: Surface, y: Array, height: float, axes: Array
) -> Procedure[tuple[Array, Array]]:
    """The Hessian of minus the surface, and the rescaled axes that it is taken along."""
    d, at = len(y), (y[None], np.array([height]))
    (axes,), (diagonal,) = yield from rescaled(surface, *at, axes[None])
    hessian = np.diag(diagonal)
    for rows in np.array_split(np.column_stack(np.triu_indices(d, 1)), d**3 // BATCH_NUMBERS + 1):
        i, j = rows.T
        (between,) = yield from _fall(surface, *at, (axes[i] + axes[j])[None] / np.sqrt(2))
        hessian[i, j] = hessian[j, i] = between - (diagonal[i] + diagonal[j]) / 2
    return hessian, axes


def _about_one(curvatures: Array) -> Array:
    return np.asarray((np.abs(np.log(np.maximum(curvatures, FLATTEST))) < 1).all(axis=-1))


def _whitening(surface: Surface, hessian: Array, axes: Array) -> Array:
    curvatures, turned = np.linalg.eigh(hessian)
    widths = 1 / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))
    return _within_prior(surface, (turned * widths).T @ axes)


def _within_prior(surface: Surface, axes: Array) -> Array:
    _, widths, directions = np.linalg.svd(axes / surface.prior_widths)
    widths = widths.clip(widths[0] * np.finfo(float).eps, WIDEST)
    return widths[:, None] * directions * surface.prior_widths
