"""What both networks are made of. A layer is a matrix, whose last row is its bias."""

from collections.abc import Callable, Sequence

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.samplers.optimise.soap import RATE, Soap

# A step of training takes so many points. Twice as many at a time still fit in the cache.
BATCH = 256
BLOCK = 2 * BATCH


def through(layer: Array, inputs: Array) -> Array:
    """Return the outputs (n, b) of a layer (a + 1, b), for the inputs (n, a)."""
    return inputs @ layer[:-1] + layer[-1]


def activated(x: Array) -> tuple[Array, Array]:
    """Return x σ(2x), and its gate σ(2x)."""
    gate = 0.5 + 0.5 * np.tanh(x)
    return x * gate, gate


def activation_slope(value: Array, gate: Array) -> Array:
    """Return the derivative of the activation, from what `activated` has returned."""
    return gate + 2 * value * (1 - gate)


def layer_gradient(inputs: Array, slopes: Array) -> Array:
    """Return a loss's gradient in a layer, from its inputs (n, a) and the slopes (n, b) after."""
    return np.vstack([inputs.T @ slopes, slopes.sum(axis=0)])


def train(
    layers: Sequence[Array],
    gradients: Callable[[list[Array], Array], list[Array]],
    weights: Array,
    steps: int,
    rng: np.random.Generator,
    rate: float = RATE,
) -> tuple[Array, ...]:
    """Return the layers after so many steps; or as they were, if training diverges.

    Parameters
    ----------
    layers
        They are not changed.
    gradients
        From the layers and some rows of the data, the gradient of the loss in each layer.
    weights
        (n,) how often each row is picked.
    """
    soap = Soap([layer.copy() for layer in layers], steps, rate)
    batches = resample(log_of(weights), steps * BATCH, rng).reshape(steps, BATCH)
    try:
        with np.errstate(all="ignore"):
            for rows in batches:
                soap.descend(gradients(soap.matrices, rows))
    except np.linalg.LinAlgError:
        return tuple(layers)
    sound = all(np.isfinite(layer).all() for layer in soap.matrices)
    return tuple(soap.matrices if sound else layers)
