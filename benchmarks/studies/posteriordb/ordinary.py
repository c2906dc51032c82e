"""Regressions, time series, hidden Markov models and differential equations."""

import numpy as np
from scipy import stats

from benchmarks.studies.posteriordb.model import (
    LN2PI,
    Array,
    Data,
    Model,
    box,
    half_t,
    least_squares,
    normal,
    positive_normal,
    regression,
)


def two_state_chain(stay1: Array, leave2: Array, first: Array, second: Array) -> Array:
    """The forward algorithm, by pairwise products. first and second are (n, T) log densities; both
    states start at weight 1."""
    top = np.maximum(first, second)
    e1, e2, total = np.exp(first - top), np.exp(second - top), top.sum(axis=1)
    p, q = stay1[:, None], leave2[:, None]
    m = np.array([p * e1, (1 - p) * e2, q * e1, (1 - q) * e2])
    m[:, :, 0] = e1[:, 0], e2[:, 0], e1[:, 0], e2[:, 0]
    while m.shape[2] > 1:
        even = m.shape[2] // 2 * 2
        (a, b, c, d), (e, f, g, h) = m[:, :, 0:even:2], m[:, :, 1:even:2]
        product = np.array([a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h])
        scale = product.max(axis=0)
        total += np.log(scale).sum(axis=1)
        m = np.concatenate([product / scale, m[:, :, even:]], axis=2)
    return total + np.log(m[0, :, 0] + m[1, :, 0])


def arK(data: Data) -> Model:
    y = data("arK")["y"]
    columns = [np.ones(len(y) - 5)] + [y[5 - k : -k] for k in range(1, 6)]
    return Model(
        [stats.norm(0, 10)] * 6 + [stats.halfcauchy(0, 2.5)], least_squares(columns, y[5:])
    )


def arma11(data: Data) -> Model:
    y = data("arma11")["y"]

    def loglike(x: Array) -> Array:
        mu, phi, theta, sigma = x.T
        error = (
            y[:, None]
            - mu
            - phi * np.vstack([mu, np.broadcast_to(y[:-1, None], (len(y) - 1, len(x)))])
        )
        for t in range(1, len(y)):
            error[t] -= theta * error[t - 1]
        return normal(error, sigma).sum(axis=0)

    return Model(
        [stats.norm(0, 10), stats.norm(0, 2), stats.norm(0, 2), stats.halfcauchy(0, 2.5)], loglike
    )


def garch11(data: Data) -> Model:
    d = data("garch11")

    def loglike(x: Array) -> Array:
        mu, alpha0, alpha1, beta1 = x.T
        squares = (d["y"][:, None] - mu) ** 2
        variance = alpha0 + alpha1 * np.roll(squares, 1, axis=0)
        variance[0] = d["sigma1"] ** 2
        for t in range(1, len(variance)):
            variance[t] += beta1 * variance[t - 1]
        value = -0.5 * (squares / variance + np.log(variance) + LN2PI).sum(axis=0)
        return np.where(alpha1 + beta1 < 1, value + np.log(2), -np.inf)

    return Model([box(-50, 50), box(0, 100), box(0, 1), box(0, 1)], loglike)


def hmm_example(data: Data) -> Model:
    y = data("hmm_example")["y"]

    def loglike(x: Array) -> Array:
        value = two_state_chain(x[:, 0], x[:, 1], normal(y - x[:, 2:3], 1), normal(y - x[:, 3:], 1))
        return np.where(x[:, 2] < x[:, 3], value, -np.inf)

    return Model([box(0, 1), box(0, 1), positive_normal(3, 1), positive_normal(10, 1)], loglike)


def bball_drive_0(data: Data) -> Model:
    d = data("bball_drive_0")

    def loglike(x: Array) -> Array:
        states = [
            np.log(x[:, [2 + k]] * x[:, [4 + k]]) - x[:, [2 + k]] * d["u"] - x[:, [4 + k]] * d["v"]
            for k in (0, 1)
        ]
        return np.where(
            (x[:, 2] < x[:, 3]) & (x[:, 4] < x[:, 5]),
            two_state_chain(x[:, 0], x[:, 1], *states),
            -np.inf,
        )

    return Model(
        [stats.beta(4, 2), stats.beta(2, 4)] + [stats.halfnorm(), positive_normal(3, 1)] * 2,
        loglike,
    )


def low_dim_gauss_mix(data: Data) -> Model:
    y = data("low_dim_gauss_mix")["y"]

    def loglike(x: Array) -> Array:
        mu1, mu2, sd1, sd2, share = x.T[:, :, None]
        value = np.logaddexp(
            np.log(share) + normal(y - mu1, sd1), np.log1p(-share) + normal(y - mu2, sd2)
        ).sum(axis=1)
        return np.where(x[:, 0] < x[:, 1], value + np.log(2), -np.inf)

    return Model([stats.norm(0, 2)] * 2 + [stats.halfnorm(0, 2)] * 2 + [stats.beta(5, 5)], loglike)


def lotka_volterra(data: Data) -> Model:
    """Hudson's Bay lynx and hare. Runge-Kutta in the logarithms, three steps a year."""
    d = data("lotka_volterra")
    observed = np.log(np.vstack([d["y_init"], d["y"]]))
    h = 1 / 3

    def loglike(x: Array) -> Array:
        rate, coupling = h * np.array([x[:, 0], -x[:, 2]]), h * np.array([-x[:, 1], x[:, 3]])

        def step(z: Array) -> Array:
            return rate + coupling * np.exp(z[::-1])

        path = [np.log(x[:, 4:6].T)]
        for _ in range(3 * len(d["y"])):
            z = path[-1]
            k1 = step(z)
            k2 = step(z + k1 / 2)
            k3 = step(z + k2 / 2)
            path.append(z + (k1 + 2 * (k2 + k3) + step(z + k3)) / 6)
        return (
            normal(observed[:, :, None] - np.array(path[::3]), x[:, 6:].T).sum(axis=(0, 1))
            - observed.sum()
        )

    prior = [positive_normal(1, 0.5), positive_normal(0.05, 0.05)] * 2
    prior += [stats.lognorm(1, scale=10)] * 2 + [stats.lognorm(1, scale=np.exp(-1))] * 2
    return Model(prior, loglike)


def one_comp_mm_elim_abs(data: Data) -> Model:
    """Implicit midpoint steps of 0.1 day. K_m and V_m have Cauchy-like tails, so the quantities are
    logarithms."""
    d = data("one_comp_mm_elim_abs")
    observed, times = np.log(d["C_hat"]), np.linspace(0, 10, 101)

    def loglike(x: Array) -> Array:
        ka, km, vm, sigma = x.T
        half_doses = -0.5 * d["D"] / d["V"] * np.diff(np.exp(-times[:, None] * ka), axis=0)
        offset, path = km + 0.05 * vm / d["V"], [np.zeros(len(x))]
        for half_dose in half_doses:
            a = path[-1] + half_dose
            b = a - offset
            path.append(b + np.sqrt(b * b + 4 * a * km) - path[-1])
        return normal(observed[:, None] - np.log(path[5::5]), sigma).sum(axis=0) - observed.sum()

    return Model([stats.halfcauchy()] * 4, loglike, np.log)


def kilpisjarvi(data: Data) -> Model:
    d = data("kilpisjarvi")
    prior = [
        stats.norm(d["pmualpha"], d["psalpha"]),
        stats.norm(d["pmubeta"], d["psbeta"]),
        box(0, 100),
    ]
    return Model(prior, least_squares([np.ones(len(d["x"])), d["x"]], d["y"]))


def earnings(data: Data) -> Model:
    """posteriordb's earnings-logearn_interaction."""
    d = data("earnings")
    return Model([box(-100, 100)] * 4 + [box(0, 100)], regression(d["r"], d["n"]))


def sblrc(data: Data) -> Model:
    d = data("sblrc")
    return Model([stats.norm(0, 10)] * 5 + [stats.halfnorm(0, 10)], regression(d["r"], d["n"]))


def diamonds(data: Data) -> Model:
    d = data("diamonds")
    return Model(
        [stats.norm()] * 24 + [stats.t(3, 8, 10), half_t(3, 0, 10)], regression(d["r"], d["n"])
    )


MODELS = (
    arK,
    arma11,
    garch11,
    hmm_example,
    bball_drive_0,
    low_dim_gauss_mix,
    lotka_volterra,
    one_comp_mm_elim_abs,
    kilpisjarvi,
    earnings,
    sblrc,
    diamonds,
)
