"""A density that is learned: each coordinate, given the earlier ones, is a mixture of Student's t.

One masked network gives every mixture's weights, means and widths (Germain et al. 2015, MADE; Uria
et al. 2013, RNADE). It is trained in single precision. It draws and weighs in double, as the two
would otherwise disagree far in the tails.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from unbiasedns.core.arrays import Array, log_of
from unbiasedns.samplers.optimise.layers import (
    BLOCK,
    activated,
    activation_slope,
    layer_gradient,
    through,
    train,
)

# Each of two hidden layers has so many units, or two for each coordinate if that is more. Each
# coordinate's mixture has so many components.
HIDDEN, COMPONENTS = 96, 5
# It is trained at this rate.
RATE = 0.005
# The components have so many degrees of freedom. `_terms` takes its power by products for this.
DOF = 12
LOG_NORM = math.lgamma((DOF + 1) / 2) - math.lgamma(DOF / 2) - math.log(DOF * math.pi) / 2
# ln of a width, in whitened units, lies between these. The network sees no input beyond FARTHEST.
LOG_WIDTHS, FARTHEST = (-9.0, 3.0), 12.0
# The regression of ln q on ln of the target is quadratic within so many nats, and linear beyond.
HUBER = 2.0
# Its weight is this over the mean square of its residuals, with SHARPEST added in quadrature. A
# poor fit then learns where the points lie, and a good one is polished by their values.
REGRESSION, SHARPEST = 1.3, 0.3
# A point counts for more by its importance weight to this power, as the largest set the variance.
TILT = 0.35
# This share of the draws come from a copy in which every component is so many times wider, and
# their weights more even. It halves the variance that comes from places where the fit is thin.
BLURRED, BLUR = 0.3, 1.3


@cache
def _masks(d: int) -> tuple[Array, ...]:
    """With these on the three layers, a coordinate's mixture sees only those before it."""
    sees = np.sort(np.arange(max(HIDDEN, 2 * d)) % max(d - 1, 1))
    outputs = np.tile(np.arange(d), 3 * COMPONENTS)
    allowed = np.arange(d)[:, None] <= sees, sees[:, None] <= sees, sees[:, None] < outputs
    return tuple(np.vstack([mask, np.ones(mask.shape[1])]).astype(np.float32) for mask in allowed)


@dataclass(frozen=True)
class Flow:
    mean: Array  # (d,)
    factor: Array  # (d, d) lower triangular, which colours white positions
    layers: tuple[Array, ...]  # before their masks are applied

    @staticmethod
    def untrained(y: Array, weights: Array, rng: np.random.Generator) -> "Flow":
        """Return one near the Gaussian of positions (n, d), whose weights (n,) sum to 1."""
        d, mean = y.shape[1], weights @ y
        covariance = (y - mean).T * weights @ (y - mean)
        ridge = 1e-12 * covariance.diagonal() + (1e-15 * mean) ** 2 + 1e-200
        layers = [
            gain * rng.normal(size=mask.shape) / np.sqrt(mask.sum(axis=0))
            for mask, gain in zip(_masks(d), (1, 1, 0.01), strict=True)
        ]
        logits, means, log_widths = layers[-1][-1].reshape(3, COMPONENTS, d)
        logits[:], means[:], log_widths[:] = 0, np.linspace(-1, 1, COMPONENTS)[:, None], -0.35
        factor = np.linalg.cholesky(covariance + np.diag(ridge))
        return Flow(mean, factor, tuple(layer.astype(np.float32) for layer in layers))

    @cached_property
    def _double(self) -> list[Array]:
        return [layer.astype(float) for layer in _masked(self.layers)]

    def _white(self, y: Array) -> Array:
        return np.linalg.solve(self.factor, (y - self.mean).T).T

    def beyond_sight(self, y: Array) -> Array:
        """(n,) whether each position (n, d) is too far out for the network to tell it from
        others."""
        return np.abs(self._white(y)).max(axis=1) > FARTHEST

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) independent positions. Each unit is computed once, when its inputs are known."""
        into, between, out = self._double
        d, rows, seen = len(self.mean), np.arange(n), 0
        white, blur = np.zeros((n, d)), np.where(rng.random(n) < BLURRED, BLUR, 1.0)
        first, last = np.zeros((2, into.shape[1], n))
        for j in range(d):
            new = slice(seen, seen := int(_masks(d)[2][:-1, j].sum()))  # they are in that order
            inputs = white[:, :j].clip(-FARTHEST, FARTHEST).T
            first[new] = activated(into[:j, new].T @ inputs + into[-1, new, None])[0]
            second = between[:seen, new].T @ first[:seen] + between[-1, new, None]
            last[new] = first[new] + activated(second)[0]
            outputs = last[:seen].T @ out[:seen, j::d] + out[-1, j::d]
            logits, means, log_widths = outputs.reshape(n, 3, COMPONENTS).transpose(1, 0, 2)
            k = (logits / blur[:, None] + rng.gumbel(size=logits.shape)).argmax(axis=1)
            width = blur * np.exp(log_widths[rows, k].clip(*LOG_WIDTHS))
            white[:, j] = means[rows, k] + width * rng.standard_t(DOF, n)
        return white @ self.factor.T + self.mean

    def log_density(self, y: Array) -> Array:
        """(n,) at the positions (n, d)."""
        white, found = self._white(y).clip(-1e15, 1e15), np.empty(len(y))
        for start in range(0, len(y), BLOCK):
            block = white[start : start + BLOCK]
            outputs = through(self._double[2], _hidden(block, *self._double[:2])[2])
            sharp, blurred = (
                log_of(_terms(block, outputs, blur)[0].sum(axis=0)).sum(axis=1) + math.log(share)
                for blur, share in ((1.0, 1 - BLURRED), (BLUR, BLURRED))
            )
            found[start : start + BLOCK] = np.logaddexp(sharp, blurred)
        return found + len(self.mean) * LOG_NORM - np.log(self.factor.diagonal()).sum()

    def trained(
        self, y: Array, weights: Array, log_target: Array, steps: int, rng: np.random.Generator
    ) -> "Flow":
        """After so many steps on weighted positions (n, d); or as it was, if training diverges.

        The loss is their likelihood, plus a regression of ln q on `log_target` (n,), which need not
        be normalised. So every value teaches it, and not only where the points lie.
        """
        white, log_target = self._white(y).astype(np.float32), log_target - log_target.max()

        def gradients(layers: list[Array], rows: Array) -> list[Array]:
            return _masked(_gradients(_masked(layers), white[rows], log_target[rows]))

        return replace(self, layers=train(self.layers, gradients, weights, steps, rng, RATE))


def _masked(layers: Sequence[Array]) -> list[Array]:
    return [layer * mask for layer, mask in zip(layers, _masks(len(layers[0]) - 1), strict=True)]


def _hidden(white: Array, into: Array, between: Array) -> tuple[Array, Array, Array, Array]:
    """The first layer and its gates, and the same of the second, which is added to the first."""
    first, first_gate = activated(through(into, white.clip(-FARTHEST, FARTHEST)))
    second, second_gate = activated(through(between, first))
    return first, first_gate, first + second, second_gate


def _terms(
    white: Array, outputs: Array, blur: float = 1.0
) -> tuple[Array, Array, Array, Array, Array]:
    """Each (components, n, d): the terms of the mixtures, and the pieces that they are made of."""
    n, d = white.shape
    logits, means, log_widths = outputs.reshape(n, 3, COMPONENTS, d).transpose(1, 2, 0, 3).copy()
    shares = np.exp((logits - logits.max(axis=0)) / blur)
    sharpness = np.exp(-log_widths.clip(*LOG_WIDTHS)) / blur
    shares /= shares.sum(axis=0)
    residual = (white - means) * sharpness
    base = 1 / (1 + residual**2 / DOF)
    cubed = base * base * base
    return shares * sharpness * cubed * cubed * np.sqrt(base), shares, sharpness, residual, base


def _gradients(layers: list[Array], white: Array, log_target: Array) -> list[Array]:
    """Both terms of the loss are Σ c ∇ln q, so the regression only changes each point's c."""
    into, between, out = layers
    first, first_gate, last, second_gate = _hidden(white, into, between)
    terms, shares, sharpness, residual, base = _terms(white, through(out, last))
    total = terms.sum(axis=0) + np.finfo(np.float32).tiny
    excess = log_target - np.log(total).sum(axis=1)
    excess = (excess - np.median(excess)).clip(-HUBER, HUBER)
    scatter = np.mean(np.square(excess)) + SHARPEST**2
    tilted = np.exp(TILT * excess)
    c = tilted / tilted.mean() + REGRESSION * (excess - excess.mean()) / scatter
    c = (-c / len(white)).astype(np.float32)[:, None]
    own = terms * (c / total)
    pull = own * residual * base * ((DOF + 1) / DOF)
    at_outputs = np.stack([own - c * shares, pull * sharpness, pull * residual - own])
    at_outputs = at_outputs.transpose(2, 0, 1, 3).reshape(len(white), -1)
    at_last = at_outputs @ out[:-1].T
    at_second = at_last * activation_slope(last - first, second_gate)
    at_first = (at_second @ between[:-1].T + at_last) * activation_slope(first, first_gate)
    inputs = white.clip(-FARTHEST, FARTHEST), first, last
    return list(map(layer_gradient, inputs, (at_first, at_second, at_outputs)))
