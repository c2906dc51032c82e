"""Evidence problems with known answers. Each function takes one point (d,) or many (n, d)."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import example

Function = Callable[[np.ndarray], np.ndarray]
LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Posterior:
    loglike: Function
    transform: Function
    ndim: int
    logz: float
    periodic: tuple[int, ...] = ()
    slack: float = 0.0  # the uncertainty of `logz` itself
    gradient: Function | None = None
    distributions: list[Any] | None = None  # the prior, for a gradient; by default standard normals


def box(low: float, high: float) -> Function:
    return lambda u: low + (high - low) * u


def log_normal(x: np.ndarray, mean: float, sigma: float | np.ndarray) -> np.ndarray:
    return -0.5 * (((x - mean) / sigma) ** 2 + LOG_2PI) - np.log(sigma)


def gauss_covariance(ndim: int) -> np.ndarray:
    return 0.9 ** np.abs(np.subtract.outer(np.arange(ndim), np.arange(ndim)))


def gauss(ndim: int) -> Posterior:
    """A correlated Gaussian with mean 1 in the box [-10, 10]^d."""
    factor = np.linalg.cholesky(gauss_covariance(ndim))
    whiten = np.linalg.inv(factor).T
    norm = -0.5 * ndim * LOG_2PI - np.log(np.diag(factor)).sum()

    def loglike(x: np.ndarray) -> np.ndarray:
        return norm - 0.5 * (((x - 1) @ whiten) ** 2).sum(axis=-1)

    return Posterior(loglike, box(-10, 10), ndim, -ndim * np.log(20))


def spike(centre: float = 0.0, width: float = 0.01) -> Posterior:
    """Skilling's spike on a slab in 20 dimensions: the spike holds 100/101 of the evidence."""

    def loglike(x: np.ndarray) -> np.ndarray:
        narrow = -0.5 * ((x - centre) ** 2).sum(axis=-1) / width**2 - 20 * np.log(width)
        wide = -0.5 * (x**2).sum(axis=-1) / 0.1**2 - 20 * np.log(0.1)
        return np.logaddexp(np.log(100) + narrow, wide) - 10 * LOG_2PI

    return Posterior(loglike, box(-0.5, 0.5), 20, np.log(101))


def eggbox(x: np.ndarray) -> np.ndarray:
    return (2 + np.cos(x[..., 0] / 2) * np.cos(x[..., 1] / 2)) ** 5


def shells(x: np.ndarray) -> np.ndarray:
    rest = (x[..., 1:] ** 2).sum(axis=-1)
    left, right = (np.sqrt((x[..., 0] - c) ** 2 + rest) for c in (-3.5, 3.5))
    return np.logaddexp(log_normal(left, 2, 0.1), log_normal(right, 2, 0.1))


def loggamma(x: np.ndarray) -> np.ndarray:
    def skewed(y: np.ndarray, mode: float) -> np.ndarray:
        t = 30 * (y - mode)
        return t - np.exp(t) + np.log(30)

    first, second = x[..., 0], x[..., 1]
    return (
        np.logaddexp(skewed(first, 1 / 3), skewed(first, 2 / 3))
        + np.logaddexp(log_normal(second, 1 / 3, 1 / 30), log_normal(second, 2 / 3, 1 / 30))
        - np.log(4)
        + skewed(x[..., 2:6], 2 / 3).sum(axis=-1)
        + log_normal(x[..., 6:], 2 / 3, 1 / 30).sum(axis=-1)
    )


def rosenbrock(x: np.ndarray) -> np.ndarray:
    head, tail = x[..., :-1], x[..., 1:]
    return -(100 * (tail - head**2) ** 2 + (1 - head) ** 2).sum(axis=-1)


def funnel(x: np.ndarray) -> np.ndarray:
    neck = log_normal(x[..., 1:], 0, np.exp(x[..., :1] / 2)).sum(axis=-1)
    return log_normal(x[..., 0], 0, 1) + neck


SUITE = {
    "gauss3": gauss(3),
    "gauss10": gauss(10),
    "gauss30": gauss(30),
    "spike20": spike(),
    "eggbox": Posterior(eggbox, box(0, 10 * np.pi), 2, 235.856),
    "shells10": Posterior(shells, box(-6, 6), 10, -14.59049),
    "loggamma10": Posterior(loggamma, box(0, 1), 10, 0.0),
    "rosen10": Posterior(rosenbrock, box(-5, 5), 10, -43.10835),
    "funnel10": Posterior(funnel, box(-10, 10), 10, -29.95847),
}

# log10 Z by (data set, planets): quadrature for none, and for one the median of the teams in the
# EPRV3 Evidence Challenge (Nelson et al., arXiv:1806.04683), good to 0.05.
CHALLENGE = {(1, 0): -211.9774, (1, 1): -191.78, (2, 0): -197.1098, (2, 1): -165.38}


def challenge(folder: Path, data_set: int, planets: int) -> Posterior:
    """A fit of the EPRV3 challenge, from the folder that holds its ``rvs_*`` and bounds files."""
    model = example("radial_velocity")
    low, high = model.read_bounds(folder / f"prior_bounds_{data_set:04d}.txt")

    # Written out, because a SciPy call for each point would slow the scalar peers unfairly.
    def transform(u: np.ndarray) -> np.ndarray:
        x = np.empty_like(u)
        x[..., 0] = 2000 * u[..., 0] - 1000
        x[..., 1] = 100 ** u[..., 1] - 1
        if planets:
            x[..., 2] = low * (high / low) ** u[..., 2]
            x[..., 3] = 1000 ** u[..., 3] - 1
            x[..., 4] = 0.2 * np.sqrt(-2 * np.log1p(u[..., 4] * np.expm1(-12.5)))
            x[..., 5:] = 2 * np.pi * u[..., 5:]
        return x

    loglike = model.make_likelihood(*model.read_velocities(folder / f"rvs_{data_set:04d}.txt")[0])
    logz = CHALLENGE[data_set, planets] * np.log(10)
    return Posterior(
        loglike.__call__,
        transform,
        2 + 5 * planets,
        logz,
        (5, 6) if planets else (),
        0.12 * planets,
    )


def dark_energy(folder: Path) -> Posterior:
    """wCDM on the 1,048 supernovae of Pantheon."""
    model = example("supernovae")
    hubble = model.Hubble.of(
        model.read_columns(folder / "lcparam_full_long_zhel.txt", model.COLUMNS), 0.0
    )

    def loglike(x: np.ndarray) -> np.ndarray:
        chi2 = (hubble.residuals("wCDM", np.atleast_2d(x)) ** 2).sum(axis=1)
        return (hubble.log_norm - 0.5 * chi2).reshape(x.shape[:-1])

    low, high = np.transpose([law.support() for law in model.MODELS["wCDM"].values()])
    return Posterior(loglike, box(low, high), 3, hubble.quadrature("wCDM"))


def find(name: str, data: Path | None = None) -> Posterior:
    """The problem of that name: one of the suite, ``gaussD``, or ``rvSET-PLANETS``."""
    if name in SUITE:
        return SUITE[name]
    if name.startswith("gauss"):
        return gauss(int(name.removeprefix("gauss")))
    if data is None or not name.startswith(("rv", "wCDM")):
        raise SystemExit(f"{name} is not in the suite; rv1-0 to rv2-1 and wCDM need --data FOLDER")
    if name == "wCDM":
        return dark_energy(data / "pantheon")
    data_set, planets = name.removeprefix("rv").split("-")
    return challenge(data / "eprv3", int(data_set), int(planets))
