"""How a flow is trained on a sample of the posterior, as one more part of a proposal."""

import numpy as np

from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.density import Density, Mapped
from unbiasedns.samplers.fit.flow import Flow
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

# A new flow is trained for this many times the steps of one that goes on from the last fit.
ANEW = 1.5
# Points are picked for training by their weight to this power, so that the outskirts are learned.
FLATTENING = 0.3
# With this share of the mass out of its sight, a flow is begun again.
STRANGERS = 0.03


def flow_of(density: Density | None) -> Flow | None:
    """The density's shape, if that is a flow."""
    shape = density.shape if isinstance(density, Mapped) else None
    return shape if isinstance(shape, Flow) else None


def learned(
    context: Context,
    points: Weighted,
    power: float,
    coordinates: Parametrisation,
    last: Density | None,
    steps: int,
) -> Density | None:
    """A flow for points that follow the prior times the likelihood to this power, and have heights.

    It goes on from the `last` one if that still serves, and else begins in these coordinates.
    None if the points are too few or flat.
    """
    prior, rng, d = context.prior, context.rng, context.prior.ndim
    flow = None
    if (old := flow_of(last)) and isinstance(last, Mapped):
        strangers = old.beyond_sight(last.coordinates.enter(points.state, prior))
        if points.weights @ strangers < STRANGERS:
            coordinates, flow = last.coordinates, old
    assert points.height is not None
    y, log_prior = coordinates.with_prior(points.state, prior)
    log_target = power * points.height + log_prior + prior.log_factor(points.state)
    rows = np.isfinite(log_target) & (points.weights > 0)
    if rows.sum() <= 4 * d:
        return None
    y, weights = y[rows], points.weights[rows] ** FLATTENING
    weights /= weights.sum()
    try:
        flow, steps = (
            (flow, steps) if flow else (Flow.untrained(y, weights, rng), int(ANEW * steps))
        )
    except np.linalg.LinAlgError:
        return None
    return Mapped(coordinates, flow.trained(y, weights, log_target[rows], steps, rng))
