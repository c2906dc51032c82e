"""Mixtures of ellipsoids with soft edges, and their fit to weighted points.

Above a likelihood level the prior is flat with a sharp edge, while a posterior or a rare event has
tails. One radial law, the generalised t, covers both: density ∝ (1 + (r/R)^(1/s))^-(a + b) with
a = s·d. It is a uniform ellipsoid as s → 0 and Student's t at s = ½.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import Array, spread
from unbiasedns.core.pausing import may_pause

# So many numbers fit in the cache, and points are whitened in blocks of that size.
CACHED = 120_000
# Points can pass for a sphere only if they have FEWEST_AXES, whose quartiles say something, and if
# no variance is under the share THINNEST of another, since rounding would then thicken it.
FEWEST_AXES, THINNEST = 8, 1e-8


@dataclass(frozen=True)
class Radial:
    """ln r = log_radius + s · ln(G_a / G_b), for independent gamma variables."""

    ndim: int
    a: float
    b: float
    log_radius: float

    @staticmethod
    def matching(ndim: int, mean: float, variance: float) -> "Radial":
        """The law with b = a + 1 that has about this mean and variance of ln r."""
        # d² var = 1 + 2a² ψ'(1 + a), and ψ'(1 + a) is close to 1 / (a + 0.6).
        excess = max(ndim**2 * variance - 1, 0.1)
        a = (excess + math.sqrt(excess**2 + 4.8 * excess)) / 4
        return Radial(ndim, a, a + 1, mean + 1 / ndim)

    @staticmethod
    def student(ndim: int, dof: float) -> "Radial":
        return Radial(ndim, ndim / 2, dof / 2, math.log(dof) / 2)

    @property
    def mean(self) -> float:
        """Of ln r."""
        from scipy.special import digamma

        return self.log_radius + self.a / self.ndim * float(digamma(self.a) - digamma(self.b))

    def with_mean(self, mean: float) -> "Radial":
        """The law of this shape that has this mean of ln r."""
        return Radial(self.ndim, self.a, self.b, self.log_radius + mean - self.mean)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        # G_a = G_(a+1) U^(1/a), which does not underflow at small a.
        ratio = rng.standard_gamma(self.a + 1, n) / rng.standard_gamma(self.b, n)
        log_r = (self.a * np.log(ratio) - rng.standard_exponential(n)) / self.ndim
        return np.exp(self.log_radius + log_r)

    def log_density(self, squared_radius: Array) -> Array:
        """The density in d dimensions at a point that far out."""
        d, a, b = self.ndim, self.a, self.b
        t = (0.5 * np.log(squared_radius + 1e-300) - self.log_radius) * (d / a)
        log_ball = d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1) + d * self.log_radius
        log_norm = log_ball + math.lgamma(a + 1) + math.lgamma(b) - math.lgamma(a + b)
        softplus = np.maximum(t, np.log(1 + np.exp(t.clip(-40, 40))))
        return -(a + b) * softplus - log_norm


@dataclass(frozen=True)
class Mixture:
    """A point of component k is means[k] + w @ factors[k], where w is its whitened position."""

    log_weights: Array  # (k,)
    means: Array  # (k, d)
    factors: Array  # (k, d, d)
    inverses: Array  # (k, d, d)
    log_heights: Array  # (k,) ln(weight / |det factor|)
    radial: Radial

    @staticmethod
    def of(weights: Array, means: Array, factors: Array, radial: Radial) -> "Mixture":
        log_weights = np.log(weights / weights.sum())
        log_heights = log_weights - np.linalg.slogdet(factors)[1]
        return Mixture(log_weights, means, factors, np.linalg.inv(factors), log_heights, radial)

    def __len__(self) -> int:
        return len(self.means)

    @cached_property
    def _stacked(self) -> tuple[Array, Array, Array]:
        """All the components side by side, so that one matrix product serves them."""
        d = self.radial.ndim
        offsets = (self.means[:, None] @ self.inverses).reshape(-1, 1)
        return (
            self.inverses.transpose(0, 2, 1).reshape(-1, d),
            offsets,
            np.hstack(list(self.factors)),
        )

    @cached_property
    def precisions(self) -> Array:
        """(k, d, d) the inverses of the components' scale matrices."""
        return self.inverses @ self.inverses.transpose(0, 2, 1)

    def whiten(self, y: Array) -> Array:
        """(n, d) to (k, n, d). In memory the points run fastest, which keeps NumPy's loops long."""
        inverses, offsets, _ = self._stacked
        white = inverses @ y.T
        white -= offsets
        return white.reshape(len(self), y.shape[1], len(y)).transpose(0, 2, 1)

    def squared(self, y: Array) -> Array:
        """(k, n) the squared whitened distances of points (n, d) from each component."""
        rows = max(CACHED // self.means.size, 64)
        if len(y) <= rows:
            return squared_norm(self.whiten(y))
        return np.hstack([self.squared(y[i : i + rows]) for i in range(0, len(y), rows)])

    def colour(self, white: Array, component: Array) -> Array:
        """Whitened positions (n, d), each in its own component, back to the parametrisation."""
        if len(self) > 1 and white.size * len(self) > CACHED:
            y = np.empty(white.shape)
            for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
                y[component == k] = white[component == k] @ factor + mean
            return y
        y = white @ self._stacked[2]
        if len(self) == 1:
            y += self.means[0]
            return y
        rows = np.arange(len(white)) * len(self) + component
        return y.reshape(-1, white.shape[1]).take(rows, axis=0) + self.means.take(component, axis=0)

    def log_density(self, y: Array) -> Array:
        return self.log_density_at(self.squared(y))

    def log_density_at(self, squared: Array) -> Array:
        """(n,) at points whose squared distances (k, n) are known."""
        return log_total(self.log_heights[:, None] + self.radial.log_density(squared))

    def log_membership(self, white: Array) -> Array:
        """(k, n) ln of the share of each point that each component has, were they Gaussians."""
        terms = self.log_heights[:, None] - 0.5 * squared_norm(white)
        return terms - log_total(terms)

    def nearest(self, y: Array) -> Array:
        if len(self) == 1:
            return np.zeros(len(y), int)
        return (self.log_heights[:, None] - 0.5 * self.squared(y)).argmax(axis=0)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        direction = rng.standard_normal((self.radial.ndim, n)).T
        direction *= (self.radial.draw(n, rng) / np.sqrt(squared_norm(direction)))[:, None]
        component = np.zeros(n, int)
        if len(self) > 1:
            component = np.cumsum(np.exp(self.log_weights[:-1])).searchsorted(rng.random(n))
        return self.colour(direction, component)


def squared_norm(vectors: Array) -> Array:
    """Return the sum of squares along the last axis.

    Parameters
    ----------
    vectors
        (..., d).
    """
    return np.einsum("...i,...i->...", vectors, vectors)


def log_total(terms: Array) -> Array:
    """Return ln Σ exp over the first axis, (n,).

    Parameters
    ----------
    terms
        (k, n).
    """
    if len(terms) == 1:
        return terms[0]
    top = terms.max(axis=0)
    # Terms too small to matter are raised, because exp is slow where it underflows.
    return top + np.log(np.exp(np.maximum(terms - top, -100)).sum(axis=0))


def shrunk_factor(offsets: Array, size: float, guess: Array) -> tuple[Array, float]:
    """Return a square root of offsetsᵀ offsets that is pulled toward a guess, and the data's weight
    in it.

    A covariance from `size` points is too narrow somewhere. Its log-eigenvalues, relative to the
    guess, are therefore shrunk by the share of their spread that chance explains. A thin ridge lies
    beyond the reach of chance (the Marchenko-Pastur edges) and is kept. With the last fit as the
    guess, this is a filter that gathers the shape over many levels.

    Parameters
    ----------
    offsets
        (n, d) from the mean.
    size
        The effective number of points.
    guess
        (d, d) a square root of the covariance that is expected.
    """
    d = len(guess)
    relative = offsets @ np.linalg.inv(guess)
    eigenvalues, axes = np.linalg.eigh(relative.T @ relative)
    if not eigenvalues[-1] > 0:
        return guess, 0.0
    if size <= d + 1:
        return guess * np.sqrt(eigenvalues.mean()), 0.0
    log_values = np.log(np.maximum(eigenvalues, 1e-15 * eigenvalues[-1]))
    excess = log_values - (log_values[d // 2] + log_values[(d - 1) // 2]) / 2
    bulk = excess.clip(2 * math.log1p(-math.sqrt(d / size)), 2 * math.log1p(math.sqrt(d / size)))
    weight = max(1 - _chance(d, size) / (bulk @ bulk + 1e-300), 0.1)
    beyond = 1 - (bulk**2 + 1e-300) / (excess**2 + 1e-300)
    shrunk = np.exp((weight + (1 - weight) * beyond) * excess)
    shrunk *= np.exp(log_values) @ (1 / shrunk) / d
    return (axes * np.sqrt(shrunk)) @ axes.T @ guess, weight


def _chance(d: int, size: float) -> float:
    """The expected sum of squared log-eigenvalues of a sample covariance whose truth is I."""
    return (d * (d + 1) - 2) / (size - 0.7 * d)


def isotropic(offsets: Array, size: float) -> bool:
    """Say whether most axes of a sample are alike, to within twice what chance gives.

    Chance puts the quartiles of the log-eigenvalues about 1.7 √(d/size) apart.

    Parameters
    ----------
    offsets
        (n, d) from the mean.
    size
        The effective number of points.
    """
    d = offsets.shape[1]
    if d < FEWEST_AXES or size <= d + 2:
        return False
    eigenvalues = np.linalg.eigvalsh(offsets.T @ offsets)
    if eigenvalues[0] < THINNEST * eigenvalues[-1]:
        return False
    lower, upper = eigenvalues[[d // 4, -1 - d // 4]]
    return bool(upper < lower * math.exp(2 * 1.7 * math.sqrt(d / size)))


def uncorrelated(offsets: Array, size: float) -> bool:
    """Say whether chance explains the correlations of a sample.

    Parameters
    ----------
    offsets
        (n, d) from the mean.
    size
        The effective number of points.
    """
    d = offsets.shape[1]
    scaled = offsets / (np.sqrt(squared_norm(offsets.T)) + 1e-300)
    return bool(
        d > 2 and (((scaled.T @ scaled) ** 2).sum() - d) * size < 1.1 * d * (d - 1) and size > d
    )


def axis_factor(y: Array) -> Array:
    """Return a diagonal square root (d, d) of the points' covariance, as a first guess.

    Parameters
    ----------
    y
        (n, d).
    """
    return np.diag(np.maximum(spread(y), 1e-16 * np.abs(y).max(axis=0) + 1e-150))


def fit_weighted(
    y: Array, weights: Array, labels: Array, iterations: int, dof: float = 30.0
) -> Mixture:
    """Fit Student's t components by expectation-maximisation.

    Parameters
    ----------
    y
        (n, d).
    weights
        (n,), which sum to 1.
    labels
        (n,) the component in which each point begins.
    iterations
        How many to make.
    dof
        The components' degrees of freedom.
    """
    d, radial = y.shape[1], Radial.student(y.shape[1], dof)
    member = (labels == np.unique(labels)[:, None]) * 1.0
    guesses = [axis_factor(y[row > 0] if row.sum() > 2 else y) for row in member]
    pull = np.ones(member.shape)  # outliers count for less
    for iteration in range(iterations):
        may_pause()
        mass = member * weights + 1e-200
        share = mass.sum(axis=1)
        sizes = 1 / ((mass / share[:, None]) ** 2).sum(axis=1)
        mass *= pull
        mass /= mass.sum(axis=1, keepdims=True)
        means, factors = mass @ y, []
        for row, mean, guess, size in zip(mass, means, guesses, sizes, strict=True):
            near = np.flatnonzero(row > 1e-6 * row.max())
            offsets = y.take(near, axis=0)
            offsets -= mean
            offsets *= np.sqrt(row[near])[:, None]
            factors.append(shrunk_factor(offsets, size, guess)[0] if size > 2 else guess)
        mixture = Mixture.of(share, means, np.array(factors), radial)
        if iteration < iterations - 1:
            pull = 1 / (dof + mixture.squared(y))
            terms = mixture.log_heights[:, None] + (dof + d) / 2 * np.log(pull)
            member = np.exp(np.maximum(terms - log_total(terms), -100))
    return mixture
