"""Posteriors that no simple proposal fits, each with an answer found without the sampler."""

import numpy as np
from scipy import special, stats

from benchmarks.problems.black_holes import black_holes, black_holes_with_phase
from benchmarks.problems.fits import gaussian_prior, log_gaussian
from benchmarks.problems.posteriors import Posterior, box

Array = np.ndarray
lse = special.logsumexp


def short_arc() -> Posterior:
    """Seven places of GJ 504 b on 1.6 degrees of its orbit (Blunt et al. 2017, table 12).

    For the known ln Z, orbits were drawn from the prior, and scaled and turned onto the data.
    """
    day = (
        np.array([55645.95, 55702.89, 55785.015, 55787.935, 55985.194, 56029.114, 56072.302])
        - 55850
    )
    apart, apart_error = (
        np.array([2479, 2483, 2481, 2448, 2483, 2487, 2499]),
        np.array([16, 8, 33, 24, 15, 8, 26]),
    )
    angle, angle_error = (
        np.array([327.94, 327.45, 326.84, 325.82, 326.46, 326.54, 326.14]),
        np.array([0.39, 0.19, 0.94, 0.66, 0.36, 0.18, 0.61]),
    )

    def transform(u: Array) -> Array:
        x = u * np.array([1, 1, 2, 2 * np.pi, 2 * np.pi, 1, 1, 1]) - np.array(
            [0, 0, 1, 0, 0, 0, 0, 0]
        )
        x[..., 0], x[..., 6:] = (
            1e-3 * 1e7 ** u[..., 0],
            np.array([56.95, 1.22]) + np.array([0.26, 0.08]) * special.ndtri(u[..., 6:]),
        )
        return x

    def loglike(x: Array) -> Array:
        axis, e, tilt, periastron, node, epoch, parallax, mass = np.moveaxis(x, -1, 0)[..., None]
        mean = 2 * np.pi * ((day / (365.25 * np.sqrt(axis**3 / mass)) - epoch) % 1)
        anomaly = mean + 0.85 * e * np.sign(np.pi - mean)
        for _ in range(40):
            anomaly = anomaly - (
                step := (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
            )
            if abs(step).max() < 1e-9:
                break
        place = (np.cos(anomaly) - e + 1j * np.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(
            1j * periastron
        )
        place = (place.real + 1j * tilt * place.imag) * axis * parallax * np.exp(1j * node)
        turned = (np.angle(place, deg=True) - angle + 180) % 360 - 180
        return -0.5 * np.sum(
            ((abs(place) - apart) / apart_error) ** 2 + (turned / angle_error) ** 2, -1
        )

    return Posterior(loglike, transform, 8, -21.946, (3, 4, 5), 0.005)


def ridge(d: int = 18) -> Posterior:
    """Every parameter lies within 0.02 of its own sine of the first."""
    k = np.arange(1, d)

    def loglike(x: Array) -> Array:
        return log_gaussian(x[..., :1], 0, 1.0) + log_gaussian(
            x[..., 1:], np.sin(x[..., :1] * (0.5 + k / (d - 1)) + k), 0.02
        )

    return Posterior(loglike, box(-5, 5), d, -d * np.log(10))


def mixture(k: int = 3, n: int = 12) -> Posterior:
    """Normal components with free widths and Dirichlet weights; Z sums over allocations."""
    y = np.random.default_rng(1).normal(
        np.repeat([-2.0, 0.5, 4.0], n // 3), np.repeat([0.3, 0.8, 0.2], n // 3)
    )
    shape, scale, shrink = 2.0, 0.3, 0.02
    member = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    m, total, squares = member.sum(1), member @ y, member @ y**2
    each = (
        special.gammaln(shape + m / 2)
        - special.gammaln(shape)
        + shape * np.log(scale)
        - m / 2 * np.log(2 * np.pi)
        + 0.5 * np.log(shrink / (shrink + m))
    )
    each += special.gammaln(m + 1) - (shape + m / 2) * np.log(
        scale + 0.5 * (squares - total**2 / (shrink + m))
    )
    sums, subsets = each, np.arange(2**n)
    for _ in range(k - 1):
        sums = np.array(
            [
                lse(each[own] + sums[s ^ own])
                for s in subsets
                for own in [subsets[(subsets & s) == subsets]]
            ]
        )

    def transform(u: Array) -> Array:
        weight, variance = (
            -np.log(u[..., :k]),
            scale / special.gammainccinv(shape, u[..., k : 2 * k]),
        )
        return np.concatenate(
            [weight, variance, np.sqrt(variance / shrink) * special.ndtri(u[..., 2 * k :])], -1
        )

    def loglike(x: Array) -> Array:
        weight, variance, mean = (x[..., None, i * k : (i + 1) * k] for i in range(3))
        terms = np.log(weight / weight.sum(-1, keepdims=True)) - 0.5 * (
            (y[:, None] - mean) ** 2 / variance + np.log(2 * np.pi * variance)
        )
        return np.logaddexp.reduce(terms, -1).sum(-1)

    return Posterior(
        loglike, transform, 3 * k, sums[-1] + special.gammaln(k) - special.gammaln(k + n)
    )


def overfitted() -> Posterior:
    """Five components where three would do, so some are empty."""
    return mixture(5)


def horseshoe(n: int = 12) -> Posterior:
    """Sparse means, each a global scale times a local scale times a normal."""
    y = np.random.default_rng(2).normal(np.r_[8, -6, 5, np.zeros(n - 3)])
    grid = np.exp(np.linspace(-12, 12, 1201))
    mass = np.log(2 / np.pi * grid / (1 + grid**2) * 0.02)
    logz = lse(
        mass
        + sum(
            lse(mass + stats.norm.logpdf(v, 0, np.hypot(1, grid[:, None] * grid)), axis=1)
            for v in y
        )
    )

    def transform(u: Array) -> Array:
        return np.concatenate(
            [np.tan(np.pi / 2 * u[..., : n + 1]), special.ndtri(u[..., n + 1 :])], -1
        )

    return Posterior(
        lambda x: log_gaussian(x[..., :1] * x[..., 1 : n + 1] * x[..., n + 1 :], y, 1.0),
        transform,
        2 * n + 1,
        logz,
    )


def lattice(sites: int = 24, coupling: float = 2.5) -> Posterior:
    """A ring of double wells with springs between them; Z is the trace of a transfer matrix."""

    def well(x: Array) -> Array:
        return -2 * (x**2 - 1) ** 2 + 0.02 * x

    grid = np.linspace(-3, 3, 601)
    step = (
        np.exp(
            well(grid)[:, None] / 2 + well(grid) / 2 - coupling / 2 * (grid[:, None] - grid) ** 2
        )
        * 0.01
        / 6
    )
    logz = np.log(np.sum(np.linalg.eigvalsh(step) ** sites))
    return Posterior(
        lambda x: np.sum(well(x) - coupling / 2 * (x - np.roll(x, 1, -1)) ** 2, -1),
        box(-3, 3),
        sites,
        logz,
    )


def many_wells(pairs: int = 16) -> Posterior:
    """65,536 modes of unequal weight, as in Midgley et al. (2023)."""

    def well(x: Array) -> Array:
        return -(x**4) + 6 * x**2 + 0.5 * x

    logz = pairs * (
        lse(well(np.linspace(-4, 4, 8001)))
        + np.log(1e-3 / 8)
        + np.log(np.sqrt(2 * np.pi) * stats.norm.cdf(4) * 2 - np.sqrt(2 * np.pi))
        - np.log(8)
    )
    return Posterior(
        lambda x: np.sum(well(x[..., ::2]) - 0.5 * x[..., 1::2] ** 2, -1),
        box(-4, 4),
        2 * pairs,
        logz,
    )


def hard_edges(d: int = 10) -> Posterior:
    """The likelihood is highest just at a wall, beyond which it is zero."""
    turn, rate = stats.ortho_group.rvs(d, random_state=9), np.geomspace(3, 30, d)
    edge = np.linspace(-1, 0.5, d)
    logz = np.sum(rate * edge + rate**2 / 2 + special.log_ndtr(-edge - rate))

    def loglike(x: Array) -> Array:
        return np.where((x @ turn > edge).all(-1), -((x @ turn - edge) * rate).sum(-1), -np.inf)

    return Posterior(loglike, gaussian_prior(), d, logz)


def disc(radius: float = 0.03) -> Posterior:
    """A unit Gaussian, and on its flank a small disc that holds 30 % of Z."""

    def loglike(x: Array) -> Array:
        on_disc = np.where(in_disc(x, radius), np.log(0.3 / (np.pi * radius**2)), -np.inf)
        return np.logaddexp(np.log(0.7) + log_gaussian(x, 0, 1.0), on_disc)

    return Posterior(loglike, box(-5, 5), 2, -np.log(100))


def in_disc(x: Array, radius: float = 0.03) -> Array:
    return ((x - np.array([2.1, 1.2])) ** 2).sum(axis=-1) < radius**2


OLDER = short_arc, ridge, overfitted, horseshoe, lattice, many_wells, hard_edges
HARD = {f.__name__: f for f in (*OLDER, black_holes, black_holes_with_phase)}
