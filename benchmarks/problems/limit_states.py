"""Rare events of an engineer's kind: many inputs, scores of a wide range, hidden ways to fail."""

from functools import cache, partial

import numpy as np
from scipy import integrate, linalg, special, stats

from benchmarks.problems.events import NORMAL, Event

Array = np.ndarray


def quartic_slot() -> Event:
    """RP31 of the TNO reliability challenge: a narrow slot, with scores of -10,000 beside it."""
    p = integrate.quad(lambda a: NORMAL.pdf(a) * NORMAL.sf(2 + 256 * a**4), -1, 1)[0]
    return Event(lambda x: x[:, 1] - 2 - 256 * x[:, 0] ** 4, [NORMAL] * 2, 0.0, p)


def mixed_margins(x: Array) -> Array:
    """One in metres, and one in pascals."""
    return np.column_stack([1e-3 * (x[:, 0] - 5), 1e6 * (x[:, 1] - 4.5)])


def mixed_units() -> Event:
    p = 1 - NORMAL.cdf(5) * NORMAL.cdf(4.5)
    return Event(lambda x: mixed_margins(x).max(axis=1), [NORMAL] * 2, 0.0, p)


def plane(d: int) -> Event:
    return Event(lambda x: x.sum(axis=1) / np.sqrt(d), [NORMAL] * d, 4.5, NORMAL.sf(4.5))


def paraboloid100() -> Event:
    """RP63 of that challenge: the event lies toward the centre, in no one direction."""

    def density(squares: float) -> float:
        return stats.chi2.pdf(squares, 99) * NORMAL.sf(0.1 * squares - 4.5)

    p = integrate.quad(density, 0, 250, points=[50, 70, 99])[0]
    return Event(lambda x: x[:, 0] + 4.5 - 0.1 * (x[:, 1:] ** 2).sum(axis=1), [NORMAL] * 100, 0, p)


@cache
def first_passage(d: int = 200, barrier: float = 4.5, draws: int = 10_000) -> Event:
    """An oscillator of 1 Hz with 2 % damping passes a barrier, under white noise at 20 Hz.

    The event is a union of half-spaces, so p is known to 0.8 % (Au and Beck 2001).
    """
    t, frequency, damping = 0.05 * np.arange(1, d + 1), 2 * np.pi, 0.02
    impulse = np.exp(-damping * frequency * t) * np.sin(frequency * np.sqrt(1 - damping**2) * t)
    response = np.tril(linalg.toeplitz(impulse)) / np.linalg.norm(impulse)
    rng, sigma = np.random.default_rng(1), np.linalg.norm(response, axis=1)
    each = 2 * NORMAL.sf(barrier / sigma)
    k = rng.choice(d, draws, p=each / each.sum())
    normals, x = response[k] / sigma[k, None], rng.standard_normal((draws, d))
    x += (NORMAL.isf(rng.random(draws) * each[k] / 2) - (x * normals).sum(axis=1))[
        :, None
    ] * normals
    p = np.mean(each.sum() / (np.abs(x @ response.T) > barrier).sum(axis=1))
    return Event(lambda x: np.abs(x @ response.T).max(axis=1), [NORMAL] * d, barrier, p)


def bump_hunt() -> Event:
    """The global p-value, 4.98σ, of the largest excess among 30 Poisson bins."""
    background, threshold = 100 * np.exp(-np.arange(30) / 10), 31.0

    def excess(n: Array) -> Array:
        deviance = 2 * (special.xlogy(n, n / background) - (n - background))
        return np.where(n > background, deviance, 0)

    n = np.arange(400.0)[:, None]
    each = (stats.poisson.pmf(n, background) * (excess(n) > threshold)).sum(axis=0)
    priors = [stats.poisson(mean) for mean in background]
    return Event(
        lambda n: excess(n).max(axis=1), priors, threshold, -np.expm1(np.log1p(-each).sum())
    )


MANY_INPUTS = {
    "plane100": partial(plane, 100),
    "plane1000": partial(plane, 1000),
    "paraboloid100": paraboloid100,
    "first_passage": first_passage,
    "bump_hunt": bump_hunt,
}
