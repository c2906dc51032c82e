"""A small network that guesses ln of a posterior's density, which is called its *height* here.

With the depth in nats below the top, it learns ln(1 + depth / SOFT) as ln(1 + Σ r² / SOFT) plus a
correction. The outputs r play the part of a fit's residuals, so a thin curved ridge is merely where
some smooth functions vanish. That has a third of the error of a plain output. The inputs also reach
the outputs directly, so it begins as the Gaussian of the walkers, and falls off like one far from
them. One more output learns where the likelihood is zero.

Where the likelihood has true residuals, the outputs r are also taught their leading components.
Each call then gives tens of numbers in the place of one, and the error is a quarter as large.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.emulators.frame import Frame
from unbiasedns.samplers.optimise.layers import (
    BLOCK,
    activated,
    activation_slope,
    layer_gradient,
    through,
    train,
)

# It has three layers of HIDDEN units, and so many more outputs r than inputs.
HIDDEN, SPARE_RESIDUALS = 64, 14
# Depths are learned to a fixed error within SOFT nats of the top, and to a relative one below.
SOFT = 5.0
# The correction changes so much more slowly than the other outputs.
CORRECTION = 0.3
# The loss is quadratic up to this error, and linear beyond.
HUBER = 0.1
# The odds that a place is allowed begin at e to this power.
ALLOWED = 6.0
# Inputs are in units of so many standard deviations.
WIDTH = 1.4
# So many outputs r are taught no true residual. They are left for the prior, and for all the rest.
UNTAUGHT = 4


@dataclass(frozen=True)
class Network:
    frame: Frame
    top: float  # the height from which depths are measured
    layers: tuple[Array, ...]

    @staticmethod
    def untrained(frame: Frame, top: float, rng: np.random.Generator) -> "Network":
        """Return one that is about the Gaussian of a frame, with this top."""
        m = len(frame.mean)
        shapes = (2 * m, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, HIDDEN)
        hidden = [np.vstack([rng.normal(0, a**-0.5, (a, b)), np.zeros(b)]) for a, b in shapes]
        last = np.zeros((HIDDEN + m + 1, 2 + m + SPARE_RESIDUALS))
        last[:HIDDEN, 2:] = rng.normal(0, 0.2 * HIDDEN**-0.5, last[:HIDDEN, 2:].shape)
        last[HIDDEN:-1, 2 : 2 + m] = WIDTH * np.eye(m) / np.sqrt(2)
        return Network(frame, top, tuple(each.astype(np.float32) for each in (*hidden, last)))

    def reframed(self, frame: Frame) -> "Network":
        """Return the same function in another frame, so that nothing is forgotten."""
        old, m = self.frame, len(frame.mean)
        shift = (frame.mean - old.mean) @ old.axes / WIDTH
        white = np.linalg.solve(frame.whitening, old.whitening)
        first, last = self.layers[0].astype(float), self.layers[-1].astype(float)
        first[-1] += shift @ first[:-1]
        first[:m] = white @ first[:m]
        first[m:-1] *= (frame.spread / old.spread)[:, None]
        last[-1] += shift[:m] @ last[HIDDEN:-1]
        last[HIDDEN:-1] = white @ last[HIDDEN:-1]
        layers = first.astype(np.float32), *self.layers[1:-1], last.astype(np.float32)
        return Network(frame, self.top, layers)

    def __call__(self, y: Array) -> Array:
        """Return the heights (n,) that it guesses at the positions (n, d), which are finite."""
        blocks = np.array_split(self._features(y), 1 + len(y) // BLOCK)
        return np.concatenate([self._height(_Pass(self.layers, block)) for block in blocks])

    def with_gradient(self, y: Array) -> tuple[Array, Array]:
        """Return the heights (n,), and their gradient (n, d)."""
        forward = _Pass(self.layers, self._features(y))
        by_depth = -SOFT * np.exp(forward.squashed.clip(-1, 20))
        by_odds = 0.5 - 0.5 * np.tanh(forward.log_odds / 2)
        slopes = forward.input_slopes(forward.backward(forward.last_slopes(by_depth, by_odds)))
        return self._height(forward), self.frame.inputs.gradient(
            y, slopes @ self.frame.axes.T / WIDTH
        )

    def trained(
        self,
        y: Array,
        height: Array,
        residuals: Array,
        weights: Array,
        steps: int,
        rng: np.random.Generator,
    ) -> "Network":
        """Return it after so many steps of training.

        Parameters
        ----------
        y, height
            (n, d) the positions, and (n,) the true heights there.
        residuals
            (m, k) the true ones at the first m positions; there may be none.
        weights
            (n,) how often each position is seen.
        """
        features, allowed = self._features(y), (height > FORBIDDEN).astype(np.float32)
        depth = (self.top - height).clip(-SOFT / 2, 1e6)
        wanted = np.log1p(depth / SOFT).astype(np.float32)
        # An error in a residual counts as it would in the squashed depth.
        scales = (allowed / np.sqrt(SOFT + np.maximum(depth, 0))).astype(np.float32)
        scales[len(residuals) :] = 0
        components = self._components(features, residuals, weights * scales**2)

        def gradients(layers: list[Array], rows: Array) -> list[Array]:
            forward = _Pass(layers, features[rows])
            by_depth = (forward.squashed - wanted[rows]).clip(-HUBER, HUBER) * allowed[rows]
            by_odds = 0.5 + 0.5 * np.tanh(forward.log_odds / 2) - allowed[rows]
            last = forward.last_slopes(by_depth, HUBER * by_odds)
            if (taught := components.shape[1]) and scales[rows].any():
                errors = forward.outputs[:, 2 : 2 + taught] - components[rows]
                last[:, 2 : 2 + taught] += _slopes_but_for_an_offset(errors, scales[rows, None])
            return list(map(layer_gradient, forward.inputs, forward.backward(last / len(rows))))

        return replace(self, layers=train(self.layers, gradients, weights, steps, rng))

    def _components(self, features: Array, residuals: Array, weights: Array) -> Array:
        """Return the principal components (n, q) of the true residuals, over √2.

        Any rotation of them has the same sum of squares. They are given the one that is nearest to
        the outputs as those are, so that nothing has to be learned again.
        """
        n, m = len(features), len(residuals)
        if not (residuals.size and weights.any()):
            return np.zeros((n, 0), np.float32)
        weights = weights[:m] / weights.sum()
        centred = (residuals - weights @ residuals) / np.sqrt(2)
        q = min(self.layers[-1].shape[1] - 2 - UNTAUGHT, residuals.shape[1])
        leading = centred @ np.linalg.eigh((centred.T * weights) @ centred)[1][:, -q:]
        outputs = _Pass(self.layers, features[:m]).outputs[:, 2 : 2 + q]
        left, _, right = np.linalg.svd((leading.T * weights) @ outputs)
        return np.pad(leading @ left @ right, [(0, n - m), (0, 0)]).astype(np.float32)

    def _features(self, y: Array) -> Array:
        features = self.frame.centred(y) @ self.frame.axes / WIDTH
        return features.clip(-1e4, 1e4).astype(np.float32)

    def _height(self, forward: "_Pass") -> Array:
        depth = SOFT * np.expm1(forward.squashed.astype(float).clip(-1, 20))
        return self.top - depth - np.logaddexp(0, -forward.log_odds)


def _slopes_but_for_an_offset(errors: Array, scales: Array) -> Array:
    """Return the slopes (n, q) of Huber's loss of the errors (n, q) less their mean, with these
    scales (n, 1). Where each output vanishes is left for the heights to teach."""
    shares = scales**2 / np.sum(scales**2)
    errors = errors - (shares * errors).sum(axis=0)
    slopes = (errors * scales).clip(-HUBER, HUBER) * scales
    return slopes - shares * slopes.sum(axis=0)


class _Pass:
    """One pass through the layers, which keeps what the way back needs."""

    def __init__(self, layers: Sequence[Array], features: Array) -> None:
        self.layers, self.inputs = layers, [features]
        self.activations: list[tuple[Array, Array]] = []
        hidden: Array | float = 0.0
        for layer in layers[:-1]:
            self.activations.append(activated(through(layer, self.inputs[-1])))
            hidden = hidden + self.activations[-1][0]
            self.inputs.append(hidden)
        self.inputs[-1] = np.hstack([hidden, features[:, : features.shape[1] // 2]])
        self.outputs = through(layers[-1], self.inputs[-1])
        self.total = SOFT + squared_norm(self.outputs[:, 2:])
        self.squashed = np.log(self.total / SOFT) + CORRECTION * self.outputs[:, 0]
        self.log_odds = ALLOWED * (1 + self.outputs[:, 1])

    def last_slopes(self, by_depth: Array, by_odds: Array) -> Array:
        """Return the slopes in the outputs, given those (n,) in `squashed` and in `log_odds`."""
        last = self.outputs * (2 * by_depth / self.total)[:, None]
        last[:, 0] = CORRECTION * by_depth
        last[:, 1] = ALLOWED * by_odds
        return last

    def backward(self, last: Array) -> list[Array]:
        """Return the slopes after each layer, given those after the last."""
        slopes, back = [last], last @ self.layers[-1][:HIDDEN].T
        for k in reversed(range(len(self.activations))):
            slopes.append(back * activation_slope(*self.activations[k]))
            if k:
                back = back + slopes[-1] @ self.layers[k][:-1].T
        return slopes[::-1]

    def input_slopes(self, slopes: list[Array]) -> Array:
        """Return the slopes (n, 2m) in the features, from those of `backward`."""
        direct = slopes[-1] @ self.layers[-1][HIDDEN:-1].T
        total = slopes[0] @ self.layers[0][:-1].T
        total[:, : direct.shape[1]] += direct
        return total
