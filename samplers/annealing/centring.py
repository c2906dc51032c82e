"""From a peak to the middle of its mass, which in many dimensions may lie far from it.

The mean moves until the gradient, averaged over the Gaussian, vanishes. That is the condition for
the best Gaussian approximation (Opper and Archambeau 2009).
"""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.annealing.path import Gaussians, Particles
from unbiasedns.samplers.annealing.pilot import Pilot
from unbiasedns.samplers.ascent.laplace import Peak, peak_at
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import within

PAIRS, PAIRS_PER_DIMENSION = 64, 0.5
ITERATIONS = 25
SETTLED = 0.3  # squared standard deviations, beyond what the noise of the average explains
LONGEST = 3.0  # standard deviations in one step
LEAST_DAMPING = 0.2  # so the third step that turns back is the last
TOO_WIDE, MOST_WIDENED = 1.35, 4  # times what chance gives, and directions at a time
LEAST_SHARE = 0.1  # of the chains are spread evenly, as a Gaussian's mass is a rough guess
SHARE_OF_CALLS = 0.2


def gaussians_of(surface: Surface, peaks: list[Peak], shares: Array) -> Gaussians:
    prior = surface.context.prior
    means = [surface.enter(peak.chart.leave(peak.mixture.means, prior))[0] for peak in peaks]
    factors = [peak.mixture.factors[0] for peak in peaks]
    log_shares = np.log((1 - LEAST_SHARE) * shares + LEAST_SHARE / len(shares))
    return Gaussians(np.array(means), np.array(factors), log_shares)


def centred(surface: Surface, gaussians: Gaussians, calls: float) -> Gaussians:
    """The Gaussians after a share of so many calls."""
    means, factors = gaussians.means.copy(), gaussians.factors.copy()
    for k in range(len(means)):
        last, damping = np.zeros(means.shape[1]), 1.0
        with within(surface.context, SHARE_OF_CALLS * calls / len(means)):
            for _ in range(ITERATIONS):
                step, settled = _step(surface, means[k], factors[k])
                # The curvature at the mean can be less than its average, and then steps overshoot.
                damping /= 2 if step @ np.linalg.solve(factors[k].T, last) < 0 else 1
                last = damping * step @ factors[k]
                means[k] += last
                if settled or damping < LEAST_DAMPING:
                    break
                factors[k] = peak_at(surface, means[k], np.nan, factors[k]).mixture.factors[0]
    return replace(gaussians, means=means, factors=factors)


def moved_to(surface: Surface, gaussians: Gaussians, chains: Particles) -> Gaussians:
    """Each Gaussian at the mean of its chains, with the curvature that is found there."""
    means, factors = gaussians.means.copy(), gaussians.factors.copy()
    for k in np.unique(chains.peak):
        means[k] += chains.white[chains.peak == k].mean(axis=0) @ factors[k]
        factors[k] = peak_at(surface, means[k], np.nan, factors[k]).mixture.factors[0]
    return replace(gaussians, means=means, factors=factors)


def widened(gaussians: Gaussians, pilot: Pilot) -> Gaussians | None:
    """Stretched along any direction in which its chains roam far more widely; None if none does.

    The curvature at the mean knows nothing of a ridge that bends, and annealing from too narrow a
    Gaussian has rare large weights, so that it is usually low with a small error.
    """
    factors = gaussians.factors.copy()
    for k in np.unique(pilot.chains.peak):
        white = pilot.held[:, pilot.chains.peak == k].reshape(-1, factors.shape[-1])
        _, widths, directions = np.linalg.svd(white / np.sqrt(len(white)), full_matrices=False)
        # The Marchenko-Pastur edge; or the next few widths, as a chain's states are alike.
        chance = max(1 + np.sqrt(white.shape[1] / len(white)), widths[: MOST_WIDENED + 1][-1])
        for width, direction in zip(widths, directions, strict=True):
            if width > TOO_WIDE * chance:
                factors[k] += (width - 1) * np.outer(direction, direction @ factors[k])
    return None if (factors == gaussians.factors).all() else replace(gaussians, factors=factors)


def _step(surface: Surface, mean: Array, factor: Array) -> tuple[Array, bool]:
    """Newton's step along the axes. Opposite draws cancel the averaged gradient's linear part."""
    n = PAIRS + int(PAIRS_PER_DIMENSION * len(mean))
    offsets = surface.context.rng.standard_normal((n, len(mean))) @ factor
    both = (surface.gradient(surface.within_reach(mean + s * offsets, mean)) for s in (1, -1))
    slopes = sum(both) / 2 @ factor.T
    sizes = np.sqrt(squared_norm(slopes)) + np.finfo(float).tiny
    slopes *= np.minimum(2 * np.median(sizes) / sizes, 1)[:, None]  # one draw may be far steeper
    step, noise = slopes.mean(axis=0), slopes.var(axis=0).sum() / n
    size = float(step @ step)
    return step / max(np.sqrt(size) / LONGEST, 1), size < SETTLED + 2 * noise
