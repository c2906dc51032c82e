"""Fits of the kinds that astronomers make, on simulated data, each with an independent answer.

Every function takes one point (d,) or a batch (n, d).
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import special, stats

from benchmarks.problems.posteriors import SUITE, Function, Posterior, box, log_normal

Array = np.ndarray


def log_gaussian(x: Array, mean: Array | float, sigma: float) -> Array:
    return log_normal(x, mean, sigma).sum(axis=-1)


def gaussian_prior(sigma: float = 1.0) -> Function:
    return lambda u: sigma * special.ndtri(u)


def linear(design: Array, noise: float, seed: int) -> Posterior:
    """y = design @ x + noise, with a standard normal prior on x: Z is a Gaussian density."""
    rng = np.random.default_rng(seed)
    n, d = design.shape
    y = design @ rng.normal(size=d) + noise * rng.normal(size=n)
    logz = stats.multivariate_normal(
        np.zeros(n), design @ design.T + noise**2 * np.eye(n), allow_singular=False
    ).logpdf(y)
    return Posterior(lambda x: log_gaussian(x @ design.T, y, noise), gaussian_prior(), d, logz)


def polynomial(d: int = 12) -> Posterior:
    return linear(np.vander(np.linspace(0, 1, 60), d), 0.003, 1)


def nuisance(d: int = 60, informed: int = 4) -> Posterior:
    """Most parameters keep their prior, as calibration terms do."""
    rng = np.random.default_rng(2)
    return linear(
        np.c_[rng.normal(size=(20, informed)) * 30, rng.normal(size=(20, d - informed)) * 0.1],
        1.0,
        2,
    )


def deblur(d: int = 100) -> Posterior:
    grid = np.arange(d)
    return linear(np.exp(-0.5 * ((grid[:, None] - grid) / 2.5) ** 2), 0.3, 3)


def measured_groups(groups: int, scatter: float, seed: int) -> tuple[Array, Array]:
    """One measurement of each member of a population, and its error."""
    rng = np.random.default_rng(seed)
    sigma = rng.uniform(0.5, 2, groups)
    return 3 + rng.normal(size=groups) * np.hypot(scatter, sigma), sigma


def hierarchical(groups: int = 20, scatter: float = 1.0, seed: int = 4) -> Posterior:
    """Centred: each group is drawn about the population's mean, so the prior is a funnel."""
    y, sigma = measured_groups(groups, scatter, seed)

    def transform(u: Array) -> Array:
        mean, width = (40 * u[..., :1] - 20, 0.01 * 3000 ** u[..., 1:2])
        return np.concatenate([mean, width, mean + width * special.ndtri(u[..., 2:])], -1)

    mean, width = np.meshgrid(
        np.linspace(-20, 20, 2001), 0.01 * 3000 ** ((np.arange(400) + 0.5) / 400)
    )
    rows = zip(mean, np.hypot(width[:, :1], sigma), strict=True)
    grid = np.array([log_normal(y, means[:, None], total).sum(-1) for means, total in rows])
    return Posterior(
        lambda x: np.sum(
            -0.5 * ((x[..., 2:] - y) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi)), -1
        ),
        transform,
        groups + 2,
        special.logsumexp(grid) - np.log(grid.size),
    )


def amplitudes_integrated(basis: Array, y: Array, noise: float, width: float) -> Array:
    """ln Z of y = basis @ a + noise with a ~ N(0, width²), for a batch of bases (..., n, k)."""
    k = basis.shape[-1]
    precision = np.swapaxes(basis, -1, -2) @ basis / noise**2 + np.eye(k) / width**2
    b = y @ basis / noise**2
    fit = np.sum(b * np.linalg.solve(precision, b[..., None])[..., 0], -1)
    return (
        log_gaussian(y, 0.0, noise)
        + 0.5 * fit
        - 0.5 * np.linalg.slogdet(precision)[1]
        - k * np.log(width)
    )


def lines(k: int = 4) -> Posterior:
    """Emission lines with free centres and amplitudes: k! equal modes."""
    rng = np.random.default_rng(5)
    wave, centres = (np.linspace(0, 1, 120), np.linspace(0.15, 0.85, k))

    def profile(centre: Array) -> Array:
        return np.exp(-0.5 * ((wave[:, None] - centre[..., None, :]) / 0.02) ** 2)

    y = profile(centres) @ np.linspace(1, 2, k) + 0.15 * rng.normal(size=len(wave))

    def transform(u: Array) -> Array:
        return np.concatenate([u[..., :k], 2 * special.ndtri(u[..., k:])], -1)

    mean, covariance = centres, 0.004**2 * np.eye(k)
    for seed in 0, 1:  # the first pass only fits the proposal of the second
        near = stats.multivariate_t(mean, covariance, df=8, seed=seed)
        draws = near.rvs(20000)
        logs = np.concatenate(
            [amplitudes_integrated(profile(part), y, 0.15, 2) for part in np.split(draws, 10)]
        ) - near.logpdf(draws)
        weights = special.softmax(logs)
        mean, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    logz = special.logsumexp(logs) - np.log(len(logs)) + special.gammaln(k + 1)
    return Posterior(
        lambda x: log_gaussian((profile(x[..., :k]) @ x[..., k:, None])[..., 0], y, 0.15),
        transform,
        2 * k,
        logz,
        slack=0.003,
    )


def two_periods() -> Posterior:
    """Two sinusoids in sparse data, with frequencies free over 200 resolution elements."""
    rng = np.random.default_rng(6)
    t, truth = (np.sort(rng.uniform(-50, 50, 60)), np.array([0.313, 1.471]))

    def basis(frequency: Array) -> Array:
        phase = 2 * np.pi * t[:, None] * frequency[..., None, :]
        return np.concatenate([np.sin(phase), np.cos(phase)], -1)

    y = basis(truth) @ np.array([2, 0.5, -1, 0.8]) + 0.5 * rng.normal(size=len(t))
    step = np.linspace(-0.004, 0.004, 161)
    grid = truth + np.stack(np.meshgrid(step, step), -1).reshape(-1, 2)
    logz = special.logsumexp(amplitudes_integrated(basis(grid), y, 0.5, 3)) + np.log(
        2 * (step[1] - step[0]) ** 2 / 4
    )

    def transform(u: Array) -> Array:
        return np.concatenate([2 * u[..., :2], 3 * special.ndtri(u[..., 2:])], -1)

    return Posterior(
        lambda x: log_gaussian((basis(x[..., :2]) @ x[..., 2:, None])[..., 0], y, 0.5),
        transform,
        6,
        logz,
    )


def decays() -> Posterior:
    """Two exponentials: a thin curved sheet in four dimensions, and its mirror image."""
    rng = np.random.default_rng(7)
    t = np.linspace(0, 5, 50)

    def basis(rate: Array) -> Array:
        return np.exp(-t[:, None] * rate[..., None, :])

    y = basis(np.array([1.0, 1.5])) @ np.array([2.0, 1.5]) + 0.003 * rng.normal(size=len(t))
    axis = 0.1 * 100 ** ((np.arange(1500) + 0.5) / 1500)
    grid = np.array(
        [
            amplitudes_integrated(basis(np.c_[np.full_like(axis, rate), axis]), y, 0.003, 3)
            for rate in axis
        ]
    )

    def transform(u: Array) -> Array:
        return np.concatenate([0.1 * 100 ** u[..., :2], 3 * special.ndtri(u[..., 2:])], -1)

    return Posterior(
        lambda x: log_gaussian((basis(x[..., :2]) @ x[..., 2:, None])[..., 0], y, 0.003),
        transform,
        4,
        special.logsumexp(grid) - np.log(grid.size),
        slack=0.01,
    )


def selection(k: int = 10) -> Posterior:
    """Which templates are present: k switches and k amplitudes; Z sums the 2^k models."""
    rng = np.random.default_rng(8)
    design = rng.normal(size=(50, k)) + 0.7 * rng.normal(size=(50, 1))
    y = design[:, :3] @ np.array([1.0, -0.6, 0.25]) + 0.7 * rng.normal(size=50)
    switches = np.array(list(itertools.product([0.0, 1.0], repeat=k)))
    logz = special.logsumexp(
        amplitudes_integrated(design * switches[:, None], y, 0.7, 1)
    ) - k * np.log(2)

    def transform(u: Array) -> Array:
        return np.concatenate([1.0 * (u[..., :k] > 0.5), special.ndtri(u[..., k:])], -1)

    return Posterior(
        lambda x: log_gaussian(x[..., :k] * x[..., k:] @ design.T, y, 0.7), transform, 2 * k, logz
    )


def unequal_modes(d: int = 16) -> Posterior:
    """Four modes of weights 0.4 to 0.1 and of different widths."""
    centres = np.zeros((4, d))
    centres[:, :2] = [[0, 4], [0, -4], [4, 0], [-4, 0]]
    parts = list(zip([0.4, 0.3, 0.2, 0.1], centres, [0.4, 0.5, 0.6, 0.7], strict=True))
    return Posterior(
        lambda x: np.logaddexp.reduce([np.log(w) + log_gaussian(x, c, s) for w, c, s in parts]),
        box(-10, 10),
        d,
        -d * np.log(20),
    )


def rastrigin(d: int = 6) -> Posterior:
    grid = np.linspace(-5.12, 5.12, 200001)

    def term(x: Array) -> Array:
        return -(x**2 + 10 - 10 * np.cos(2 * np.pi * x))

    return Posterior(
        lambda x: term(x).sum(-1), box(-5.12, 5.12), d, d * np.log(np.mean(np.exp(term(grid))))
    )


def student(d: int = 20, dof: int = 2) -> Posterior:
    """Heavy tails, under a prior so wide that it cuts off nothing."""
    law = stats.multivariate_t(np.zeros(d), 0.0001 * np.eye(d), df=dof)
    return Posterior(law.logpdf, box(-10, 10), d, -d * np.log(20))


def tension(d: int = 6, offset: float = 6.0) -> Posterior:
    """The data lie six sigma from a Gaussian prior in every parameter."""
    return Posterior(
        lambda x: log_gaussian(x, offset, 0.1),
        gaussian_prior(),
        d,
        d * stats.norm.logpdf(offset, 0, np.hypot(1, 0.1)),
    )


def logistic(d: int = 25) -> Posterior:
    rng = np.random.default_rng(10)
    design = rng.normal(size=(200, d)) + 0.5 * rng.normal(size=(200, 1))
    signed = (
        design
        * np.where(rng.random(200) < special.expit(design @ rng.normal(size=d) * 0.5), 1, -1)[
            :, None
        ]
    )

    def loglike(x: Array) -> Array:
        return -np.logaddexp(0, -x @ signed.T).sum(-1)

    mean, cov = (np.zeros(d), np.eye(d))
    for _ in range(30):
        p = special.expit(-signed @ mean)
        cov = np.linalg.inv(signed.T * (p * (1 - p)) @ signed + np.eye(d) / 9)
        mean = mean + cov @ (signed.T @ p - mean / 9)
    for seed in range(4):
        near = stats.multivariate_t(mean, cov, df=20, seed=seed)
        draws = near.rvs(50000)
        logs = loglike(draws) + log_gaussian(draws, 0.0, 3.0) - near.logpdf(draws)
        weights = special.softmax(logs)
        mean, cov = (weights @ draws, np.cov(draws.T, aweights=weights))
    return Posterior(
        loglike, gaussian_prior(3), d, special.logsumexp(logs) - np.log(len(logs)), slack=0.005
    )


def sky_ring() -> Posterior:
    """One time delay puts a source on a thin tilted ring of the sky, which crosses the seam."""
    axis = np.array([0.5, 0.3, np.sqrt(0.66)])

    def loglike(x: Array) -> Array:
        direction = np.stack(
            [
                np.cos(x[..., 1]) * np.cos(x[..., 0]),
                np.cos(x[..., 1]) * np.sin(x[..., 0]),
                np.sin(x[..., 1]),
            ],
            -1,
        )
        return log_gaussian((direction @ axis)[..., None], 0.3, 0.001) + log_gaussian(
            x[..., 2:], 0.5, 0.02
        )

    def transform(u: Array) -> Array:
        return np.concatenate(
            [2 * np.pi * u[..., :1], np.arcsin(2 * u[..., 1:2] - 1), u[..., 2:]], -1
        )

    return Posterior(loglike, transform, 6, -np.log(2), (0,))


def small_mode(d: int = 15) -> Posterior:
    """A tenth of the mass lies in a second mode, narrow in two parameters."""

    def second(x: Array) -> Array:
        return log_gaussian(x[..., :2], 3.0, 0.1) + log_gaussian(x[..., 2:], 0.0, 0.5)

    return Posterior(
        lambda x: np.logaddexp(np.log(0.9) + log_gaussian(x, 0.0, 0.5), np.log(0.1) + second(x)),
        box(-5, 5),
        d,
        -d * np.log(10),
    )


def bananas(d: int = 10) -> Posterior:
    """The problem of pocoMC's first example, which reports -21.430 +- 0.027 in 51,456 calls."""

    def pair(a: Array, b: Array) -> Array:
        return -10 * (a**2 - b) ** 2 - (a - 1) ** 2

    a, b = np.meshgrid(np.linspace(-5, 6, 2201), np.linspace(-3, 25, 2801))
    logz = (
        d
        / 2
        * np.log(
            np.sum(np.exp(pair(a, b)) * stats.norm.pdf(a, 0, 3) * stats.norm.pdf(b, 0, 3))
            * 0.005
            * 0.01
        )
    )
    return Posterior(lambda x: pair(x[..., ::2], x[..., 1::2]).sum(-1), gaussian_prior(3), d, logz)


def counts(d: int = 300) -> Posterior:
    """Photon counts whose log rates mix d standard normal parameters. It has a gradient."""
    rng = np.random.default_rng(11)
    scales = np.linspace(0.3, 2, d)
    mixing = stats.ortho_group.rvs(d, random_state=11) * scales
    seen = rng.poisson(np.exp(1 + rng.normal(size=d) @ mixing))

    def term(rate: Array) -> Array:
        return seen * rate - np.exp(np.minimum(rate, 50)) - special.gammaln(seen + 1)

    z = np.linspace(-9, 9, 9001)[:, None]
    logz = np.sum(
        special.logsumexp(term(1 + z * scales) + stats.norm.logpdf(z), axis=0) + np.log(0.002)
    )

    def gradient(x: Array) -> Array:
        return (seen - np.exp(np.minimum(1 + x @ mixing, 50))) @ mixing.T

    return Posterior(
        lambda x: term(1 + x @ mixing).sum(-1), gaussian_prior(), d, logz, gradient=gradient
    )


def model_index() -> tuple[Posterior, Array]:
    """A polynomial whose order, 0 to 4, is the first parameter; and the probability of each."""
    t = np.linspace(-1, 1, 40)
    y = 0.3 + 0.5 * t + 0.12 * t**2 + 0.1 * np.random.default_rng(0).normal(size=40)
    design = np.vander(t, 5, increasing=True)
    each = np.array([amplitudes_integrated(design[:, : k + 1], y, 0.1, 1) for k in range(5)])

    def loglike(x: Array) -> Array:
        return log_gaussian(x[..., 1:] * (np.arange(5) <= x[..., :1]) @ design.T, y, 0.1)

    def transform(u: Array) -> Array:
        return np.concatenate([np.floor(5 * u[..., :1]), special.ndtri(u[..., 1:])], -1)

    return Posterior(loglike, transform, 6, special.logsumexp(each) - np.log(5)), special.softmax(
        each
    )


def aliases() -> Posterior:
    """A weak sinusoid, observed about nightly: its daily aliases and noise peaks share the mass."""
    rng = np.random.default_rng(21)
    t = np.sort(rng.choice(120, 35, replace=False) - 60 + rng.normal(0, 0.04, 35))

    def basis(f: Array) -> Array:
        phase = 2 * np.pi * t * f[..., None]
        return np.stack([np.sin(phase), np.cos(phase), np.ones_like(phase)], -1)

    def transform(u: Array) -> Array:
        return np.concatenate([3 * u[..., :1], 2 * special.ndtri(u[..., 1:])], -1)

    def loglike(x: Array) -> Array:
        return log_gaussian((basis(x[..., 0]) @ x[..., 1:, None])[..., 0], y, 1.0)

    y = basis(np.array(0.277)) @ np.array([1.1, 0.9, 0.3]) + rng.normal(size=35)
    grid = amplitudes_integrated(basis((np.arange(60_000) + 0.5) / 20_000), y, 1.0, 2)
    return Posterior(loglike, transform, 4, special.logsumexp(grid) - np.log(grid.size))


def eclipses() -> Posterior:
    """Shallow periodic dips in gappy data: multiples of the period and chance dips compete."""
    rng = np.random.default_rng(24)
    t = np.sort(rng.uniform(-15, 15, 90))

    def dips(period: Array, phase: Array) -> Array:
        turns = t / period[..., None] - phase[..., None]
        return -np.exp(-0.5 * ((turns - np.rint(turns)) * period[..., None] / 0.2) ** 2)

    def transform(u: Array) -> Array:
        return np.stack([2 + 8 * u[..., 0], u[..., 1], 2 * special.ndtri(u[..., 2])], -1)

    def loglike(x: Array) -> Array:
        return log_gaussian(x[..., 2:] * dips(x[..., 0], x[..., 1]), y, 1.0)

    y = 2 * dips(np.array(3.7), np.array(0.3)) + rng.normal(size=len(t))
    phases = (np.arange(150) + 0.5) / 150
    grid = np.array(
        [
            amplitudes_integrated(dips(np.full(150, period), phases)[..., None], y, 1.0, 2)
            for period in 2 + 8 * (np.arange(2500) + 0.5) / 2500
        ]
    )
    logz = special.logsumexp(grid) - np.log(grid.size)
    return Posterior(loglike, transform, 3, logz, periodic=(1,))


def mirrors(d: int = 9) -> Posterior:
    """Three signs that the data cannot tell, and a tilt that makes the eight modes unequal."""
    tilt = np.array([0.4, -0.2, 0.1])

    def signed(x: Array, tilt: Array | float) -> Array:
        return -0.5 * ((x**2 - 4) / 0.2) ** 2 + tilt * x

    def loglike(x: Array) -> Array:
        return signed(x[..., :3], tilt).sum(-1) + log_gaussian(
            x[..., 3:], np.tile(x[..., :3], 2), 0.1
        )

    grid = np.linspace(-5, 5, 100_001)
    logz = sum(np.log(np.exp(signed(grid, each)).mean()) for each in tilt) - (d - 3) * np.log(10)
    return Posterior(loglike, box(-5, 5), d, logz)


def scattered(d: int = 6, k: int = 7) -> Posterior:
    """Seven modes at random places, each with a weight, widths and a tilt of its own."""
    rng = np.random.default_rng(23)
    weights, centres = rng.dirichlet(np.full(k, 2)), rng.uniform(-7, 7, (k, d))
    axes = stats.ortho_group.rvs(d, k, random_state=23) / rng.uniform(0.15, 0.6, (k, 1, d))
    heights = np.log(weights) + np.linalg.slogdet(axes)[1]

    def loglike(x: Array) -> Array:
        white = np.einsum("...ki,kij->...kj", x[..., None, :] - centres, axes)
        return special.logsumexp(heights + log_gaussian(white, 0.0, 1.0), axis=-1)

    return Posterior(loglike, box(-10, 10), d, -d * np.log(20))


def groups_with_gradient(
    centred: bool, groups: int = 200, scatter: float = 1.0, seed: int = 4
) -> Posterior:
    """`hierarchical`, with independent priors. Centred, the population is in the likelihood."""
    (y, sigma), wide = measured_groups(groups, scatter, seed), 10.0

    def loglike(x: Array) -> Array:
        mean, width, own = x[:, :1], x[:, 1:2], x[:, 2:]
        if not centred:
            return log_normal(y, mean + width * own, sigma).sum(axis=1)
        population = log_normal(own, mean, width) - log_normal(own, 0, wide)
        return (log_normal(y, own, sigma) + population).sum(axis=1)

    def gradient(x: Array) -> Array:
        mean, width, own = x[:, :1], x[:, 1:2], x[:, 2:]
        if not centred:
            pull = (y - mean - width * own) / sigma**2
            return np.column_stack([pull.sum(axis=1), (pull * own).sum(axis=1), pull * width])
        z = (own - mean) / width
        each = (y - own) / sigma**2 - z / width + own / wide**2
        return np.column_stack([(z / width).sum(axis=1), ((z**2 - 1) / width).sum(axis=1), each])

    prior = [stats.uniform(-20, 40), stats.loguniform(0.01, 30)]
    prior += [stats.norm(0, wide if centred else 1)] * groups
    known = hierarchical(groups, scatter, seed)
    return replace(known, loglike=loglike, gradient=gradient, distributions=prior)


def funnel_with_gradient() -> Posterior:
    def gradient(x: Array) -> Array:
        pull = x[:, 1:] * np.exp(-x[:, :1])
        return np.column_stack([(pull * x[:, 1:] - 1).sum(axis=1) / 2 - x[:, 0], -pull])

    prior = [stats.uniform(-10, 20)] * 10
    return replace(SUITE["funnel10"], gradient=gradient, distributions=prior)


def two_modes(d: int = 100, sigma: float = 0.2) -> Posterior:
    """Equal modes at ±0.5 in every coordinate."""

    def loglike(x: Array) -> Array:
        return np.logaddexp(log_gaussian(x, 0.5, sigma), log_gaussian(x, -0.5, sigma))

    def gradient(x: Array) -> Array:
        return (0.5 * np.tanh(x.sum(axis=1, keepdims=True) / 2 / sigma**2) - x) / sigma**2

    logz = np.log(2) + d * stats.norm.logpdf(0.5, 0, np.hypot(1, sigma))
    return Posterior(loglike, gaussian_prior(), d, logz, gradient=gradient)


SMOOTH = {
    f.__name__: f
    for f in (polynomial, decays, tension, logistic, hierarchical, bananas, student, nuisance)
}
ROUGH = {
    f.__name__: f
    for f in (
        lines,
        two_periods,
        sky_ring,
        unequal_modes,
        small_mode,
        rastrigin,
        selection,
        aliases,
    )
}
# Written after the tuning was over, to see how it carries to other problems.
FRESH = {f.__name__: f for f in (eclipses, mirrors, scattered)}
LARGE = {
    "deblur": deblur,
    "counts": counts,
    "groups200": lambda: groups_with_gradient(False),
    "groups200centred": lambda: groups_with_gradient(True),
    "funnel10gradient": funnel_with_gradient,
    "two_modes100": two_modes,
}
HUGE = {"counts1000": lambda: counts(1000)}
