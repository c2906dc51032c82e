"""A density that is learned: each coordinate, given the earlier ones, is a mixture of Student's t.

One masked network gives every mixture's weights, means and widths (Germain et al. 2015, MADE; Uria
et al. 2013, RNADE). It is trained in single precision. It draws and weighs in double, as the two
would otherwise disagree far in the tails.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.samplers.fit.adam import Adam

# The units in each of two hidden layers, and the components of each coordinate's mixture.
HIDDEN, COMPONENTS = 96, 5
# The components have so many degrees of freedom. `_terms` takes its power by products for this.
DOF = 12
LOG_NORM = math.lgamma((DOF + 1) / 2) - math.lgamma(DOF / 2) - math.log(DOF * math.pi) / 2
# ln of a width, in whitened units, lies between these. The network sees no input beyond FARTHEST.
LOG_WIDTHS, FARTHEST = (-9.0, 3.0), 12.0
# A step of training takes so many points, and a density is evaluated at so many at a time.
BATCH, BLOCK = 256, 512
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
# This much on its diagonal keeps a correlation matrix invertible.
RIDGE = 1e-9


@cache
def _masks(d: int) -> tuple[Array, ...]:
    """With these on the three matrices, a coordinate's mixture sees only those before it."""
    sees = np.sort(np.arange(HIDDEN) % max(d - 1, 1))
    outputs = np.tile(np.arange(d), 3 * COMPONENTS)
    allowed = np.arange(d)[:, None] <= sees, sees[:, None] <= sees, sees[:, None] < outputs
    return tuple(mask.astype(np.float32) for mask in allowed)


@dataclass(frozen=True)
class Flow:
    mean: Array  # (d,)
    factor: Array  # (d, d) lower triangular, which colours white positions
    network: tuple[Array, ...]  # three matrices, and then their biases

    @staticmethod
    def untrained(y: Array, weights: Array, rng: np.random.Generator) -> "Flow":
        """Near the Gaussian of the positions y (n, d). It raises LinAlgError if they are flat."""
        d, mean = y.shape[1], weights @ y
        covariance = (y - mean).T * weights @ (y - mean)
        factor = np.linalg.cholesky(covariance + RIDGE * np.diag(covariance.diagonal()))
        matrices = [
            gain * rng.normal(size=mask.shape) * mask / np.sqrt(np.maximum(mask.sum(axis=0), 1))
            for mask, gain in zip(_masks(d), (1, 1, 0.01), strict=True)
        ]
        outputs = np.zeros((3, COMPONENTS, d))
        outputs[1], outputs[2] = np.linspace(-1, 1, COMPONENTS)[:, None], -0.35
        biases = rng.normal(size=HIDDEN) / 2, np.zeros(HIDDEN), outputs.ravel()
        return Flow(mean, factor, tuple(p.astype(np.float32) for p in (*matrices, *biases)))

    @cached_property
    def _double(self) -> list[Array]:
        return [p.astype(float) for p in self.network]

    def _white(self, y: Array) -> Array:
        return np.linalg.solve(self.factor, (y - self.mean).T).T

    def beyond_sight(self, y: Array) -> Array:
        """(n,) whether each position (n, d) is too far out for the network to tell it from
        others."""
        return np.abs(self._white(y)).max(axis=1) > FARTHEST

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) independent positions. Each unit is computed once, when its inputs are known."""
        into, between, out, first_bias, second_bias, out_bias = self._double
        d, rows, seen = len(self.mean), np.arange(n), 0
        white, blur = np.zeros((n, d)), np.where(rng.random(n) < BLURRED, BLUR, 1.0)
        first, last = np.zeros((2, HIDDEN, n))
        for j in range(d):
            new = slice(seen, seen := int(_masks(d)[2][:, j].sum()))  # they are in that order
            inputs = white[:, :j].clip(-FARTHEST, FARTHEST).T
            first[new] = activated(into[:j, new].T @ inputs + first_bias[new, None])[0]
            second = between[:seen, new].T @ first[:seen] + second_bias[new, None]
            last[new] = first[new] + activated(second)[0]
            outputs = last[:seen].T @ out[:seen, j::d] + out_bias[j::d]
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
            last = _hidden(block, *self._double[:2], *self._double[3:5])[2]
            outputs = last @ self._double[2] + self._double[5]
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
        adam = Adam([p.copy() for p in self.network], steps)
        batches = rng.permutation(resample(log_of(weights), steps * BATCH, rng))
        with np.errstate(all="ignore"):
            for rows in batches.reshape(steps, BATCH):
                adam.ascend(_gradients(adam.parameters, white[rows], log_target[rows]))
        sound = all(np.isfinite(p).all() for p in adam.parameters)
        return replace(self, network=tuple(adam.parameters)) if sound else self


def _hidden(
    white: Array, into: Array, between: Array, first_bias: Array, second_bias: Array
) -> tuple[Array, Array, Array, Array]:
    """The first layer and its gates, and the same of the second, which is added to the first."""
    first, first_gate = activated(white.clip(-FARTHEST, FARTHEST) @ into + first_bias)
    second, second_gate = activated(first @ between + second_bias)
    return first, first_gate, first + second, second_gate


def activated(x: Array) -> tuple[Array, Array]:
    """x σ(2x), and its gate σ(2x)."""
    gate = 0.5 + 0.5 * np.tanh(x)
    return x * gate, gate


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


def _gradients(network: list[Array], white: Array, log_target: Array) -> list[Array]:
    """Both terms of the loss are Σ c ∇ln q, so the regression only changes each point's c."""
    into, between, out, first_bias, second_bias, out_bias = network
    first, first_gate, last, second_gate = _hidden(white, into, between, first_bias, second_bias)
    terms, shares, sharpness, residual, base = _terms(white, last @ out + out_bias)
    total = terms.sum(axis=0) + np.finfo(np.float32).tiny
    excess = log_target - np.log(total).sum(axis=1)
    excess = (excess - np.median(excess)).clip(-HUBER, HUBER)
    scatter = np.mean(np.square(excess)) + SHARPEST**2
    tilted = np.exp(TILT * excess)
    c = tilted / tilted.mean() + REGRESSION * (excess - excess.mean()) / scatter
    c = (c / len(white)).astype(np.float32)[:, None]
    own = terms * (c / total)
    pull = own * residual * base * ((DOF + 1) / DOF)
    at_outputs = np.stack([own - c * shares, pull * sharpness, pull * residual - own])
    at_outputs = at_outputs.transpose(2, 0, 1, 3).reshape(len(white), -1)
    at_last = at_outputs @ out.T
    at_second = at_last * (second_gate + 2 * (last - first) * (1 - second_gate))
    at_first = (at_second @ between.T + at_last) * (first_gate + 2 * first * (1 - first_gate))
    inputs = white.clip(-FARTHEST, FARTHEST)
    matrices = inputs.T @ at_first, first.T @ at_second, last.T @ at_outputs
    masked = [m * mask for m, mask in zip(matrices, _masks(white.shape[1]), strict=True)]
    return masked + [each.sum(axis=0) for each in (at_first, at_second, at_outputs)]
