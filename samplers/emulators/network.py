"""A small network that guesses ln of a posterior's density, which is called its *height* here.

With the depth in nats below the top, it learns ln(1 + depth / SOFT) as ln(1 + Σ r² / SOFT) plus a
correction. The outputs r play the part of a fit's residuals, so a thin curved ridge is merely where
some smooth functions vanish. That has a third of the error of a plain output. The inputs also reach
the outputs directly, so it begins as the Gaussian of the walkers, and falls off like one far from
them. One more output learns where the likelihood is zero.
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
        slopes = forward.input_slopes(forward.backward(by_depth, by_odds))
        return self._height(forward), self.frame.inputs.gradient(
            y, slopes @ self.frame.axes.T / WIDTH
        )

    def trained(
        self, y: Array, height: Array, weights: Array, steps: int, rng: np.random.Generator
    ) -> "Network":
        """Return it after so many steps on positions (n, d), with their heights and weights."""
        features, allowed = self._features(y), (height > FORBIDDEN).astype(np.float32)
        depth = (self.top - height).clip(-SOFT / 2, 1e6)
        wanted = np.log1p(depth / SOFT).astype(np.float32)

        def gradients(layers: list[Array], rows: Array) -> list[Array]:
            forward = _Pass(layers, features[rows])
            by_depth = (forward.squashed - wanted[rows]).clip(-HUBER, HUBER) * allowed[rows]
            by_odds = 0.5 + 0.5 * np.tanh(forward.log_odds / 2) - allowed[rows]
            slopes = forward.backward(by_depth / len(rows), HUBER * by_odds / len(rows))
            return list(map(layer_gradient, forward.inputs, slopes))

        return replace(self, layers=train(self.layers, gradients, weights, steps, rng))

    def _features(self, y: Array) -> Array:
        features = self.frame.centred(y) @ self.frame.axes / WIDTH
        return features.clip(-1e4, 1e4).astype(np.float32)

    def _height(self, forward: "_Pass") -> Array:
        depth = SOFT * np.expm1(forward.squashed.astype(float).clip(-1, 20))
        return self.top - depth - np.logaddexp(0, -forward.log_odds)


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

    def backward(self, by_depth: Array, by_odds: Array) -> list[Array]:
        """Return the slopes after each layer, given those (n,) in `squashed` and in `log_odds`."""
        last = self.outputs * (2 * by_depth / self.total)[:, None]
        last[:, 0] = CORRECTION * by_depth
        last[:, 1] = ALLOWED * by_odds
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
