"""The choice of optimiser: least squares where there are residuals, and otherwise BFGS."""

from typing import Any

from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.ascent import Ascent, Futile, Optima
from unbiasedns.samplers.optimise.asking import Procedure
from unbiasedns.samplers.optimise.bfgs import Bfgs
from unbiasedns.samplers.optimise.fast_and_slow import FastAndSlow
from unbiasedns.samplers.optimise.least_squares import LeastSquares
from unbiasedns.samplers.optimise.surface import Surface


def optimiser_for(surface: Surface) -> type[Ascent]:
    """Return the optimiser that climbs this surface in the fewest calls."""
    context = surface.context
    if context.calls.has_residuals:
        return LeastSquares
    return FastAndSlow if context.slow and not context.calls.has_gradient else Bfgs


def maximise(
    surface: Surface,
    y: Array,
    axes: Array,
    tolerance: float,
    futile: Futile | None = None,
    **limits: Any,
) -> Procedure[Optima]:
    """Go uphill from y (n, d), with first axes (n, d, d). The arguments are those of `Ascent`."""
    return optimiser_for(surface)(surface, y, axes, tolerance, futile, **limits).run()
