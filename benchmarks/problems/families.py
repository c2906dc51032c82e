"""Kinds of model that scientists fit. Each call makes a new one, of a random size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from unbiasedns.core.arrays import Array

TURN = 2 * np.pi
Quantile = Callable[[Array], Array]
Prediction = Array | tuple[Array, Array]


def uniform(low: float, high: float) -> Quantile:
    return lambda u: low + (high - low) * u


def log_uniform(low: float, high: float) -> Quantile:
    return lambda u: low * (high / low) ** u


def normal(mean: float, sigma: float) -> Quantile:
    return lambda u: mean + sigma * special.ndtri(u)


def angle(u: Array) -> Array:
    return TURN * u


@dataclass
class Model:
    priors: list[Quantile]  # one for each parameter
    # From the parameters (d, n, 1) to the data's mean (n, m), or that and their standard deviation.
    predict: Callable[[Array], Prediction]
    noise: float | Array | None = None  # None if `predict` gives it; 0 for Poisson counts
    hidden: Callable[[Array], Array] | None = None  # where one parameter's prior depends on others


def blocks(columns: Array, size: int) -> Array:
    """The parameters of each planet, line or star in turn."""
    return columns.reshape(-1, size, *columns.shape[1:])


def planets(rng: np.random.Generator) -> Model:
    """Radial velocities of one to three eccentric planets, seen in seasons."""
    count, n = rng.integers(1, 4), rng.integers(40, 70)
    day = np.sort(365 * rng.integers(0, 3, n) + rng.uniform(0, 200, n)) - 465

    def predict(x: Array) -> Prediction:
        speed = x[0]
        for period, amplitude, e, omega, phase in blocks(x[2:], 5):
            mean = (TURN * day / period + phase) % TURN
            anomaly = mean + e * np.sin(mean) / np.sqrt(1 - 2 * e * np.cos(mean) + e**2)
            for _ in range(2):
                anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (
                    1 - e * np.cos(anomaly)
                )
            c, s = np.cos(anomaly), np.sin(anomaly)
            speed = speed + amplitude * (
                ((c - e) * np.cos(omega) - np.sqrt(1 - e**2) * s * np.sin(omega)) / (1 - e * c)
                + e * np.cos(omega)
            )
        return speed, np.hypot(1.5, x[1])

    planet = [log_uniform(3, 600), log_uniform(2, 30), lambda u: 0.7 * u**2, angle, angle]
    return Model([uniform(-20, 20), log_uniform(0.3, 3)] + planet * count, predict)


def lines(rng: np.random.Generator) -> Model:
    """Blended emission lines on a sloping continuum, in counts."""
    count, wave = rng.integers(2, 6), np.linspace(0, 1, 100)

    def predict(x: Array) -> Prediction:
        return x[0] * np.exp(x[1] * (wave - 0.5)) + sum(
            h * np.exp(-0.5 * ((wave - c) / w) ** 2) for c, w, h in blocks(x[2:], 3)
        )

    return Model(
        [log_uniform(5, 50), normal(0, 1)]
        + [uniform(0.05, 0.95), log_uniform(0.01, 0.08), log_uniform(10, 300)] * count,
        predict,
        0,
    )


def stars(rng: np.random.Generator) -> Model:
    """A crowded field: point sources under an unknown seeing."""
    count, (row, column) = rng.integers(2, 7), np.indices((12, 12)).reshape(2, -1)

    def predict(x: Array) -> Prediction:
        return x[0] + sum(
            f / x[1] ** 2 * np.exp(-0.5 * ((row - r) ** 2 + (column - c) ** 2) / x[1] ** 2)
            for r, c, f in blocks(x[2:], 3)
        )

    return Model(
        [normal(0, 2), uniform(0.8, 1.6)]
        + [uniform(1, 10), uniform(1, 10), log_uniform(3, 100)] * count,
        predict,
        1.0,
    )


def merger(rng: np.random.Generator) -> Model:
    """A gravitational-wave chirp in two or three detectors, with its sky ring and its
    phase-polarisation stripes."""
    sites, f = rng.integers(2, 4), np.geomspace(25, 220, 48)
    frames = np.linalg.qr(rng.normal(size=(sites, 3, 3)))[0]
    shape = f ** (-2 / 3) / np.hypot(1, (45 / f) ** 4)
    shape, v = shape / np.linalg.norm(shape) * rng.uniform(9, 20), f / 60

    def predict(x: Array) -> Prediction:
        mass, eta, spin, distance, tilt, ra, sine, psi, phase, arrival = x
        cosine = np.sqrt(1 - sine**2)
        toward = np.concatenate([cosine * np.cos(ra), cosine * np.sin(ra), sine], -1)
        polar = np.concatenate([-np.sin(ra), np.cos(ra), 0 * ra], -1) + 1j * np.concatenate(
            [-sine * np.cos(ra), -sine * np.sin(ra), cosine], -1
        )
        chirp = (
            9
            * (mass * v) ** (-5 / 3)
            * (
                1
                + 0.12 * (mass * v) ** (2 / 3) * eta**-0.4
                + 0.1 * (spin - 1) * mass * v * eta**-0.6
            )
        )
        strain = []
        for frame in frames:
            response = (
                ((polar @ frame[0]) ** 2 - (polar @ frame[1]) ** 2)[:, None] / 2 * np.exp(1j * psi)
            )
            delay = arrival - 0.012 * toward @ frame[2][:, None]
            size = (
                (response.real * (1 + tilt**2) / 2 + 1j * response.imag * tilt)
                * mass ** (5 / 6)
                / distance
                * 2
            )
            wave = size * shape * np.exp(1j * (chirp + phase - TURN * f * delay))
            strain += [wave.real, wave.imag]
        return np.concatenate(strain, -1)

    priors = [
        uniform(0.7, 1.4),
        uniform(0.15, 0.25),
        uniform(-0.8, 0.8),
        lambda u: (0.01 + u) ** (1 / 3),
        uniform(-1, 1),
        angle,
        uniform(-1, 1),
        angle,
        angle,
        uniform(-0.02, 0.02),
    ]
    return Model(priors, predict, 1.0)


def galaxy(rng: np.random.Generator) -> Model:
    """Broad-band photometry of stellar populations of several ages, with dust and an unknown
    redshift."""
    ages, bands = rng.integers(4, 9), np.geomspace(0.35, 5, 14)
    heat, step = np.geomspace(0.15, 1.1, ages), np.linspace(0.1, 0.8, ages)

    def predict(x: Array) -> Prediction:
        rest = bands / (1 + x[0])
        edge, cut = special.expit((rest - 0.4) / 0.02), special.expit((rest - 0.11) / 0.008)
        light = sum(
            m * (rest / h) ** 2 / (1 + (rest / h) ** (3 + x[3])) * (1 - s * (1 - edge))
            for m, h, s in zip(x[4:], heat, step, strict=True)
        )
        flux = light * cut * np.exp(-x[1] * (rest / 0.55) ** -x[2])
        return flux, np.hypot(0.01, 0.02 * flux)

    return Model(
        [uniform(0, 5), uniform(0, 2), uniform(0.4, 1.4), normal(0, 0.2)]
        + [log_uniform(0.01, 10)] * ages,
        predict,
    )


def atmosphere(rng: np.random.Generator) -> Model:
    """A transit spectrum: most gases give upper limits, and clouds, radius and abundances trade
    against each other."""
    gases, wave = rng.integers(4, 11), np.geomspace(0.6, 5, 70)
    centres, widths = (
        np.exp(rng.uniform(-0.4, 1.6, (gases, 4, 1))),
        rng.uniform(0.03, 0.12, (gases, 4, 1)),
    )
    opacity = 1e4 * (
        10 ** rng.uniform(-1.5, 1, (gases, 4, 1))
        * np.exp(-0.5 * (np.log(wave / centres) / widths) ** 2)
    ).sum(1)
    weights = rng.uniform(16, 44, gases)

    def predict(x: Array) -> Prediction:
        shares = 10 ** x[5:, :, 0].T
        height = x[1] / 1000 * 2.3 / (2.3 + shares @ weights)[:, None]
        return x[0] + height * np.log(shares @ opacity + 10 ** x[2] + 10 ** x[3] * wave ** -x[4])

    priors = [
        uniform(-20, 20),
        uniform(400, 2000),
        uniform(-4, 2),
        uniform(-4, 1),
        uniform(0, 8),
    ] + [uniform(-10, -1)] * gases
    return Model(priors, predict, 10 ** rng.uniform(-1.3, -0.5))


def population(rng: np.random.Generator) -> Model:
    """A relation with intrinsic scatter, and the true place of every member as a parameter."""
    members = rng.integers(6, 25)
    errors = rng.uniform(0.1, 0.6, 2 * members)

    def hidden(x: Array) -> Array:
        place = x[0] + x[1] * x[5 : 5 + members]
        return np.concatenate([x[:5], place, x[2] + x[3] * place + x[4] * x[5 + members :]])

    priors = [
        normal(0, 2),
        log_uniform(0.3, 3),
        normal(0, 2),
        normal(0, 2),
        log_uniform(0.03, 1),
    ] + [normal(0, 1)] * 2 * members
    return Model(priors, lambda x: x[5:, :, 0].T, errors, hidden)


def dawn(rng: np.random.Generator) -> Model:
    """The 21-cm trough under a foreground that is 10,000 times brighter."""
    terms, f = rng.integers(4, 8), np.linspace(50, 100, 60)
    powers = np.log(f / 75) ** np.arange(terms)[:, None]

    def predict(x: Array) -> Prediction:
        depth, centre, width, flat, noise = x[:5]
        shape = 4 * ((f - centre) / width) ** 2 * np.log(-np.log((1 + np.exp(-flat)) / 2) / flat)
        return np.exp(x[5:, :, 0].T @ powers) - depth * np.expm1(-flat * np.exp(shape)) / np.expm1(
            -flat
        ), noise

    trough = [
        uniform(0, 1),
        uniform(60, 90),
        uniform(5, 30),
        log_uniform(0.5, 20),
        log_uniform(0.01, 0.1),
    ]
    return Model(
        trough + [uniform(7, 8), uniform(-3, -2)] + [uniform(-1, 1)] * (terms - 2), predict
    )


def microlens(rng: np.random.Generator) -> Model:
    """A blended microlensing event with parallax, from two observatories."""
    day = np.sort(rng.uniform(-120, 120, 90))
    east, north, second = (
        np.cos(day / 58.1) - 1,
        0.15 * (np.sin(day / 58.1) - day / 58.1),
        np.arange(90) % 3 == 0,
    )

    def predict(x: Array) -> Prediction:
        along, across = (
            (day - x[0]) / x[2] + x[3] * north + x[4] * east,
            x[1] + x[3] * east - x[4] * north,
        )
        square = along**2 + across**2
        flux = np.where(second, x[7], x[5]) * (square + 2) / np.sqrt(
            square * (square + 4)
        ) + np.where(second, x[8], x[6])
        return flux, 0.01 * np.sqrt(flux)

    return Model(
        [uniform(-50, 50), uniform(-0.8, 0.8), log_uniform(15, 150), normal(0, 0.3), normal(0, 0.3)]
        + [log_uniform(0.1, 3), uniform(0, 2)] * 2,
        predict,
    )


def network(rng: np.random.Generator) -> Model:
    """A regression by a small neural network, whose units can swap and change sign."""
    units, t = rng.integers(2, 6), np.linspace(-2, 2, 40)

    def predict(x: Array) -> Prediction:
        return x[0] + sum(a * np.tanh(w * t + b) for a, w, b in blocks(x[1:], 3))

    return Model(
        [normal(0, 1)] + [normal(0, 1), normal(0, 3), normal(0, 3)] * units,
        predict,
        10 ** rng.uniform(-1.5, -0.8),
    )


def film(rng: np.random.Generator) -> Model:
    """The X-ray reflectivity of two to four thin layers. Its best optimum has a tiny basin."""
    layers, q = rng.integers(2, 5), np.linspace(0.02, 0.25, 70)
    substrate, substrate_roughness = 2.07, 3.0

    def reflection(contrast: Array, depth: Array, roughness: Array | float) -> Array:
        return contrast * np.exp(1j * q * depth - 0.5 * (q * roughness) ** 2)

    def predict(x: Array) -> Prediction:
        scale, background = x[:2]
        depth = above = wave = np.zeros_like(scale)
        for thickness, density, roughness in blocks(x[2:], 3):
            wave = wave + reflection(density - above, depth, roughness)
            depth, above = depth + thickness, density
        wave = wave + reflection(substrate - above, depth, substrate_roughness)
        return np.log(scale * np.abs(wave) ** 2 + background * (q / q[-1]) ** 4)

    layer = [uniform(15, 200), uniform(0, 7), uniform(2, 8)]
    return Model([uniform(0.9, 1.1), log_uniform(0.05, 2)] + layer * layers, predict, 0.08)


FAMILIES = [planets, lines, stars, merger, galaxy, atmosphere, population, dawn, microlens, network]
