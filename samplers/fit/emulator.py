"""A small network that guesses ln L. It only chooses where to call: no weight comes from it.

It learns ln(1 + depth / SOFT), with the depth in nats below the top, as ln(1 + Σ r² / SOFT) plus a
correction. The outputs r play the part of a fit's residuals, so a thin curved ridge of L is merely
where some smooth functions vanish. That has a third of the error of a plain output.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.fit.flow import RIDGE, activated
from unbiasedns.samplers.fit.soap import Soap
from unbiasedns.samplers.fit.symmetry import Symmetry
from unbiasedns.samplers.fit.weighted import Weighted

# It has three layers of HIDDEN units, and so many outputs r.
HIDDEN, RESIDUALS = 64, 24
# Depths are learned to a fixed error within SOFT nats of the top, and to a relative one below.
# None counts as more than DEEPEST.
SOFT, DEEPEST = 5.0, 3000.0
# The correction begins so much smaller than the other outputs.
CORRECTION = 0.3
# The loss is quadratic up to this error, and linear beyond.
HUBER = 0.1
# Points that lie more than REACH + d nats down are seen less often, down to the share SELDOM.
REACH, SELDOM = 10, 0.01
# Inputs are in units of WIDTH deviations, and are squashed beyond LINEAR of those.
WIDTH, LINEAR = 1.4, 3.0
# A step of training takes so many points, and so many are guessed at a time.
BATCH, BLOCK = 256, 512


@dataclass(frozen=True)
class Emulator:
    symmetry: Symmetry
    top: float  # ln L, from which depths are measured
    mean: Array  # (m,) of the inputs
    axes: Array  # (m, 2m) which whiten them, and beside that only scale them
    network: tuple[Array, ...]  # four matrices, each with its bias as a last row

    @staticmethod
    def untrained(
        sample: Weighted, symmetry: Symmetry, prior: Prior, rng: np.random.Generator
    ) -> "Emulator":
        """For the surroundings of a sample with heights. It raises LinAlgError if that is flat."""
        assert sample.height is not None
        inputs, weights = _inputs(symmetry.folded(sample.state), prior), np.sqrt(sample.weights)
        mean = np.average(inputs, axis=0, weights=weights)
        covariance = (inputs - mean).T * weights @ (inputs - mean) / weights.sum()
        factor = np.linalg.cholesky(covariance + RIDGE * np.diag(covariance.diagonal()))
        axes = np.hstack([np.linalg.inv(factor).T, np.diag(covariance.diagonal() ** -0.5)]) / WIDTH
        shapes = (2 * len(mean), HIDDEN), *[(HIDDEN, HIDDEN)] * 2, (HIDDEN, RESIDUALS + 1)
        network = [
            np.vstack([gain * rng.normal(size=(a, b)) / np.sqrt(a), np.zeros(b)]).astype(np.float32)
            for (a, b), gain in zip(shapes, (1.2, 1.2, 1.2, 0.4), strict=True)
        ]
        return Emulator(symmetry, float(sample.height.max()) + 1, mean, axes, tuple(network))

    def _features(self, state: Array, prior: Prior) -> Array:
        white = (_inputs(self.symmetry.folded(state), prior) - self.mean) @ self.axes
        return (LINEAR * np.arcsinh(white / LINEAR)).astype(np.float32)

    def guess(self, state: Array, prior: Prior) -> Array:
        """(n,) of ln L at the states (n, d). It is always finite."""
        features = self._features(state, prior)
        blocks = np.array_split(features, 1 + len(state) // BLOCK)
        squashed = np.concatenate([_forward(self.network, block)[0] for block in blocks])
        return self.top - SOFT * np.expm1(squashed.astype(float).clip(-1, np.log(DEEPEST)))

    def trained(
        self, state: Array, height: Array, prior: Prior, steps: int, rng: np.random.Generator
    ) -> "Emulator":
        """After so many steps on states (n, d) and their ln L; or as it was, if that diverges."""
        depth = (self.top - height).clip(-SOFT / 2, DEEPEST)
        features, wanted = self._features(state, prior), np.log1p(depth / SOFT).astype(np.float32)
        weights = SELDOM + 1 / (1 + (depth / (REACH + prior.ndim)) ** 2)
        soap = Soap([matrix.copy() for matrix in self.network], steps)
        batches = rng.permutation(resample(log_of(weights), steps * BATCH, rng))
        try:
            with np.errstate(all="ignore"):
                for rows in batches.reshape(steps, BATCH):
                    soap.descend(_gradients(soap.matrices, features[rows], wanted[rows]))
        except np.linalg.LinAlgError:
            return self
        sound = all(np.isfinite(matrix).all() for matrix in soap.matrices)
        return replace(self, network=tuple(soap.matrices)) if sound else self


def _inputs(state: Array, prior: Prior) -> Array:
    """(n, m) the cube's coordinate under a box-like prior, and else the normal one; for a periodic
    parameter its cosine and sine."""
    u = cube.unfold(state)
    turns, plain = (
        2 * np.pi * u[:, prior.periodic],
        np.where(prior.box_like, u, cube.to_normal(state)),
    )
    return np.hstack([np.delete(plain, prior.periodic, axis=1), np.cos(turns), np.sin(turns)])


def _forward(
    network: list[Array] | tuple[Array, ...], features: Array
) -> tuple[Array, list[Array], list[tuple[Array, Array]]]:
    """The squashed depths (n,); each layer's input, and last the outputs; and the activations."""
    layers, activations = [features], list[tuple[Array, Array]]()
    for k, matrix in enumerate(network[:-1]):
        activations.append(activated(layers[-1] @ matrix[:-1] + matrix[-1]))
        layers.append(activations[-1][0] + layers[-1] if k else activations[-1][0])
    outputs = layers[-1] @ network[-1][:-1] + network[-1][-1]
    squashed = np.log1p((outputs[:, 1:] ** 2).sum(axis=1) / SOFT) + CORRECTION * outputs[:, 0]
    return squashed, [*layers, outputs], activations


def _gradients(network: list[Array], features: Array, wanted: Array) -> list[Array]:
    squashed, (*layers, outputs), activations = _forward(network, features)
    error = (squashed - wanted).clip(-HUBER, HUBER) / len(wanted)
    back = outputs * (2 * error / (SOFT + (outputs[:, 1:] ** 2).sum(axis=1)))[:, None]
    back[:, 0] = CORRECTION * error
    gradients = [np.vstack([layers[-1].T @ back, back.sum(axis=0)])]
    back = back @ network[-1][:-1].T
    for k, (value, gate) in reversed(list(enumerate(activations))):
        inner = back * (gate + 2 * value * (1 - gate))
        gradients.append(np.vstack([layers[k].T @ inner, inner.sum(axis=0)]))
        back = back + inner @ network[k][:-1].T if k else back
    return gradients[::-1]
