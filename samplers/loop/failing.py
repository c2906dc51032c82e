"""The failures that a run has met, in the latent space, and what they tell an engineer."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, effective_size, log_sum, normalise
from unbiasedns.core.failures import Failures
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.loop.state import State

# So many failures are enough to start a search from.
STARTS = 400


def _batches(state: State, context: Context, drawn: bool) -> list[tuple[Array, Array]]:
    """The states (n, d) and ln of the masses (n,) of the counted failures, in independent sets."""
    if not drawn:
        return state.failing
    assert state.measurement is not None
    draws, states = state.measurement.sample(), np.concatenate(state.measurement.states)
    rows = draws.value > context.target.ceiling
    return [(states[rows], draws.log_mass[rows])]


def known(state: State, context: Context) -> tuple[Array, float]:
    """Some failures (n, d) of about equal weight, and a rough ln p."""
    if state.measurement and state.measurement.parts:
        ((states, log_mass),) = _batches(state, context, True)
        if not len(states):
            return states, 0.0
        rows = context.rng.choice(len(states), STARTS, p=np.exp(normalise(log_mass)))
        return cube.to_normal(states[np.unique(rows)]), log_sum(log_mass)
    exploration = state.explorations[0]
    assert exploration.live is not None
    points = exploration.live.points
    failed = points.state[points.value > context.target.ceiling][:STARTS]
    return cube.to_normal(failed), context.target.estimate(exploration.record()).log


def summary(state: State, context: Context, drawn: bool, error: float) -> Failures | None:
    """Of the draws that count, or of the replicas, whose mean has this relative error."""
    batches = [batch for batch in _batches(state, context, drawn) if len(batch[0])]
    if not batches:
        return None
    z = cube.to_normal(np.concatenate([states for states, _ in batches]))
    log_mass = np.concatenate([masses for _, masses in batches])
    # The points of chains are alike, by as much as the error of p shows at worst.
    inflation = 1.0 if drawn else max(effective_size(log_mass) * error**2, 1.0)
    designs = state.designs.points if state.designs else z[:0]
    designs = 0 * z[:1] if state.designs and state.designs.central else designs

    def parameters(places: Array) -> Array:
        return context.prior.transform(cube.dithered(cube.from_normal(places)))

    return Failures.of(z, np.exp(normalise(log_mass)), designs, inflation, parameters)
