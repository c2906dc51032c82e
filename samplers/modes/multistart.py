"""Many short optimisations from the prior, for a landscape that has too many optima to list.

They owe nothing to the known modes, and only the most promising are finished.
"""

import numpy as np

from unbiasedns.samplers.modes.climbing import plain_axes
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.bfgs import Optima, maximise
from unbiasedns.samplers.optimise.surface import Surface

# So many are made side by side, each from the highest of DRAWS points.
WIDTH, DRAWS = 32, 20
# They end at gains of so many nats, or after so many iterations for each of d + 3 dimensions.
TOLERANCE, ITERATIONS = 1.0, 2
# So many of the highest go on, to these limits.
FINISHED, FINE_TOLERANCE, FURTHER_ITERATIONS = 3, 0.2, 6


def multistart(surface: Surface) -> Optima:
    """Return where one set of optimisations ends, the highest first."""
    context, d = surface.context, surface.context.prior.ndim
    points = context.draw(WIDTH * DRAWS)
    best = surface.log_f(points).reshape(WIDTH, DRAWS).argmax(axis=1)
    y = surface.enter(points.state.reshape(WIDTH, DRAWS, d)[np.arange(WIDTH), best])
    axes = np.tile(plain_axes(surface), (WIDTH, 1, 1))
    ends = drive(surface, maximise(surface, y, axes, TOLERANCE, iterations=ITERATIONS * (d + 3)))

    rows, further = np.argsort(-ends.height)[:FINISHED], FURTHER_ITERATIONS * (d + 3)
    finishing = maximise(surface, ends.y[rows], ends.axes[rows], FINE_TOLERANCE, iterations=further)
    tops = drive(surface, finishing)
    ends.y[rows], ends.height[rows], ends.axes[rows] = tops.y, tops.height, tops.axes
    order = np.argsort(-ends.height)
    return Optima(ends.y[order], ends.height[order], ends.axes[order])
