"""Where walkers are put: the beginning of a region, and the points that it adopts later."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.frame import Frame
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.parts import HIERARCHY, PAID
from unbiasedns.samplers.learning.region import Chart, Examples, Region
from unbiasedns.samplers.learning.walkers import HOLES
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted

# An episode begins with this share of the walkers moved to where the proposal does worst.
ADOPTED = 0.3
# A walker's first leapfrog steps have this size.
FIRST_STEP = 0.15
# A mode's curvature may hold for only a fraction of its width, so walkers begin this much closer.
# Fast parameters are nuisances that seldom bend, and lose no volume to that.
HUDDLED = 0.4


def begin_region(context: Context, fit: Approximation, modes: Modes) -> Region:
    """Put walkers at points of the sample, and around the optima where that has too few."""
    prior, rng, sample = context.prior, context.rng, fit.sample
    n = int(max(context.batch / (1 + HOLES), min(4 * prior.ndim + 10, context.batch)))
    huddle = sample.state[:0]
    if fit.hierarchy is not None and (fit.proposal.share_of(HIERARCHY) > PAID or not modes.found):
        chart = Chart(fit.hierarchy.density.coordinates, Symmetry())
    else:
        chart = Chart.around(sample.state[sample.weights.argmax()], modes.symmetry, prior)
    if modes.found and (lacking := int(max(n - 2 * sample.size, 0))):
        surface = Surface(context, context.estimand.log_f)
        width = HUDDLED ** (context.costly_ndim / prior.ndim)
        huddle = modes.sample(surface, lacking, width=width)[:lacking]
    cloud, examples = Examples.called(context, chart, huddle)
    cloud = cloud[cloud.value > -np.inf]

    rows = resample(log_of(sample.evened().weights), n - len(cloud), rng)
    state = chart.symmetry.folded(np.vstack([cloud.state, sample.state[rows]]))
    logl = np.append(cloud.value, sample.height[rows])
    y, log_prior = chart.enter(state, prior)
    top = float(np.max(logl + log_prior)) + 1
    emulator = Network.untrained(Frame.of(y, chart.inputs(prior)), top, rng)
    walkers = Weighted(state, logl, np.full(n, 1 / n), n)
    typical = _typical_height(context, chart, sample)
    return Region(chart, walkers, np.full(n, FIRST_STEP), emulator, typical, examples)


def adopt(context: Context, region: Region, sample: Weighted, costs: Array) -> Region:
    """Move some walkers to points of the sample, the more of them the higher their costs (n,)."""
    walkers, rng = region.walkers, context.rng
    needy = replace(sample, weights=sample.weights * np.sqrt(costs)).evened()
    rows = resample(log_of(needy.weights), int(ADOPTED * len(walkers.state)), rng)
    moved = rng.permutation(len(walkers.state))[: len(rows)]
    state, logl = walkers.state.copy(), walkers.height.copy()
    state[moved] = region.chart.symmetry.folded(sample.state[rows])
    logl[moved] = sample.height[rows]
    typical = _typical_height(context, region.chart, sample)
    return replace(region, walkers=replace(walkers, state=state, height=logl), typical=typical)


def _typical_height(context: Context, chart: Chart, sample: Weighted) -> float:
    return sample.quantile(sample.height + chart.enter(sample.state, context.prior)[1], 0.5)
