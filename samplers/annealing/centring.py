"""From a peak to the middle of its mass, which in many dimensions may lie far from it.

The mean moves until the gradient, averaged over the Gaussian, vanishes. That is the condition for
the best Gaussian approximation (Opper and Archambeau 2009).
"""

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.samplers.annealing.path import Gaussians
from unbiasedns.samplers.ascent.laplace import Peak, peak_at
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.context import within

PAIRS, PAIRS_PER_DIMENSION = 64, 0.5
ITERATIONS = 25
SETTLED = 0.3  # squared standard deviations, beyond what the noise of the average explains
LONGEST = 3.0  # standard deviations in one step
LEAST_SHARE = 0.1  # of the chains are spread evenly, as a Gaussian's mass is a rough guess
SHARE_OF_CALLS = 0.2


def gaussians_of(surface: Surface, peaks: list[Peak], shares: Array, calls: float) -> Gaussians:
    prior, means, factors = surface.context.prior, [], []
    for peak in peaks:
        means.append(surface.enter(peak.chart.leave(peak.mixture.means, prior))[0])
        factors.append(peak.mixture.factors[0])
        with within(surface.context, SHARE_OF_CALLS * calls / len(peaks)):
            for _ in range(ITERATIONS * surface.context.calls.has_gradient):
                step, settled = _step(surface, means[-1], factors[-1])
                means[-1] = means[-1] + step
                if settled:
                    break
                factors[-1] = peak_at(surface, means[-1], np.nan, factors[-1]).mixture.factors[0]
    log_shares = np.log((1 - LEAST_SHARE) * shares + LEAST_SHARE / len(shares))
    return Gaussians(np.array(means), np.array(factors), log_shares)


def _step(surface: Surface, mean: Array, factor: Array) -> tuple[Array, bool]:
    """Newton's step on the averaged gradient. Pairs of opposite draws cancel its linear part."""
    n = PAIRS + int(PAIRS_PER_DIMENSION * len(mean))
    offsets = surface.context.rng.standard_normal((n, len(mean))) @ factor
    both = (surface.gradient(surface.within_reach(mean + s * offsets, mean)) for s in (1, -1))
    slopes = sum(both) / 2 @ factor.T
    sizes = np.sqrt(squared_norm(slopes)) + np.finfo(float).tiny
    slopes *= np.minimum(2 * np.median(sizes) / sizes, 1)[:, None]  # one draw may be far steeper
    step, noise = slopes.mean(axis=0), slopes.var(axis=0).sum() / n
    size = float(step @ step)
    return step / max(np.sqrt(size) / LONGEST, 1) @ factor, size < SETTLED + 2 * noise
