"""The models that have a parameter for each member."""

import numpy as np
from scipy import stats

from benchmarks.studies.posteriordb.model import (
    LN2PI,
    Array,
    Data,
    Model,
    box,
    half_t,
    normal,
    regression,
)


def eight_schools(data: Data) -> Model:
    d = data("eight_schools")

    def quantities(x: Array) -> Array:
        return np.column_stack([x[:, 8:9] + x[:, 9:] * x[:, :8], x[:, 8:]])

    prior = [stats.norm()] * 8 + [stats.norm(0, 5), stats.halfcauchy(0, 5)]
    return Model(
        prior, lambda x: normal(d["y"] - quantities(x)[:, :8], d["sigma"]).sum(axis=1), quantities
    )


def eight_schools_centred(data: Data) -> Model:
    """The population is in the likelihood; the boxes' density is cancelled, so Z is that of the
    other form."""
    d = data("eight_schools")

    def loglike(x: Array) -> Array:
        return (
            normal(d["y"] - x[:, :8], d["sigma"])
            + normal(x[:, :8] - x[:, 8:9], x[:, 9:])
            + np.log(300)
        ).sum(axis=1)

    prior = [box(-150, 150)] * 8 + [stats.norm(0, 5), stats.halfcauchy(0, 5)]
    return Model(prior, loglike, reference="eight_schools")


def gp_pois_regr(data: Data) -> Model:
    d = data("gp_pois_regr")
    distance2 = (d["x"][:, None] - d["x"]) ** 2
    constant = -sum(np.log(np.arange(1, k + 1)).sum() for k in d["k"])

    def factor(x: Array) -> Array:
        rho, alpha = x[:, 0, None, None], x[:, 1, None, None]
        return np.linalg.cholesky(alpha**2 * np.exp(-0.5 * distance2 / rho**2) + 1e-10 * np.eye(11))

    def quantities(x: Array) -> Array:
        return np.column_stack([x[:, :2], np.einsum("nij,nj->ni", factor(x), x[:, 2:])])

    def loglike(x: Array) -> Array:
        f = quantities(x)[:, 2:]
        return (d["k"] * f - np.exp(f)).sum(axis=1) + constant

    return Model(
        [stats.gamma(25, scale=0.25), stats.halfnorm(0, 2)] + [stats.norm()] * 11,
        loglike,
        quantities,
    )


def accel_gp(data: Data) -> Model:
    """Motorcycle crash data: one Gaussian process for the mean and one for the log noise, in basis
    functions."""
    d = data("accel_gp")
    parts = [
        (slice(0, 43), d["Xgp_1"], d["slambda_1"].ravel()),
        (slice(43, 66), d["Xgp_sigma_1"], d["slambda_sigma_1"].ravel()),
    ]

    def amplitude(p: Array, frequency: Array) -> Array:
        return (
            p[:, 1:2]
            * np.sqrt(np.sqrt(2 * np.pi) * p[:, 2:3])
            * np.exp(-0.25 * (p[:, 2:3] * frequency) ** 2)
        )

    def curves(x: Array) -> list[Array]:
        return [
            x[:, s][:, :1] + (amplitude(x[:, s], w) * x[:, s][:, 3:]) @ basis.T
            for s, basis, w in parts
        ]

    def loglike(x: Array) -> Array:
        mean, log_sd = curves(x)
        return (-0.5 * ((d["Y"] - mean) * np.exp(-log_sd)) ** 2 - log_sd - 0.5 * LN2PI).sum(axis=1)

    @np.errstate(all="ignore")
    def gradient(x: Array) -> Array:
        mean, log_sd = curves(x)
        pull = (d["Y"] - mean) * np.exp(-2 * log_sd)
        columns = []
        for (s, basis, w), outer in zip(parts, [pull, pull * (d["Y"] - mean) - 1], strict=True):
            p = x[:, s]
            dz = amplitude(p, w) * (outer @ basis)
            dl = (dz * p[:, 3:] * (0.5 / p[:, 2:3] - 0.5 * p[:, 2:3] * w**2)).sum(axis=1)
            columns += [outer.sum(axis=1), (dz * p[:, 3:]).sum(axis=1) / p[:, 1], dl, dz]
        return np.nan_to_num(np.column_stack(columns))

    shared, unit = [half_t(3, 0, 36), stats.invgamma(1.124909, scale=0.0177)], stats.norm()
    prior = (
        [stats.t(3, -13, 36), *shared] + [unit] * 40 + [stats.t(3, 0, 10), *shared] + [unit] * 20
    )
    return Model(prior, loglike, gradient=gradient)


def radon(data: Data) -> Model:
    """Inference Gym's Minnesota contextual effects, non-centred: 85 counties, 3 weights, mean,
    county scale, noise."""
    d = data("radon")
    county, floor, y = d["county"], d["floor"], d["log_radon"]
    members = np.eye(85)[county]
    design = np.column_stack(
        [members, d["log_uranium"], floor, (floor @ members / members.sum(axis=0))[county]]
    )
    r = np.linalg.qr(np.column_stack([design, y]), mode="r")
    fit = regression(r, len(y))

    def quantities(x: Array) -> Array:
        return np.column_stack([x[:, 88:89] + x[:, 89:90] * x[:, :85], x[:, 85:]])

    def gradient(x: Array) -> Array:
        residual = r[:, -1] - quantities(x)[:, :88] @ r[:, :-1].T
        g, sigma = residual @ r[:, :-1] / x[:, 90:] ** 2, x[:, 90]
        hyper = [
            g[:, :85].sum(axis=1),
            (g[:, :85] * x[:, :85]).sum(axis=1),
            (residual**2).sum(axis=1) / sigma**3 - len(y) / sigma,
        ]
        return np.column_stack([g[:, :85] * x[:, 89:90], g[:, 85:], *hyper])

    prior = [stats.norm()] * 89 + [box(0, 100)] * 2
    return Model(
        prior, lambda x: fit(np.delete(quantities(x), [88, 89], axis=1)), quantities, gradient
    )


def stochastic_volatility(data: Data) -> Model:
    """Inference Gym's last 100 log returns of the S&P 500, non-centred: 100 shocks, persistence,
    mean, shock scale."""
    y2 = data("stochastic_volatility")["returns"][:, None] ** 2

    def unit_path(x: Array) -> Array:
        path, phi = x[:, :100].T.copy(), x[:, 100]
        path[0] /= np.sqrt(1 - phi**2)
        for t in range(1, 100):
            path[t] += phi * path[t - 1]
        return path

    def quantities(x: Array) -> Array:
        return np.column_stack([(x[:, 101] + x[:, 102] * unit_path(x)).T, x[:, 100:]])

    def loglike(x: Array) -> Array:
        h = x[:, 101] + x[:, 102] * unit_path(x)
        return -0.5 * (y2 * np.exp(-h) + h + LN2PI).sum(axis=0)

    @np.errstate(all="ignore")
    def gradient(x: Array) -> Array:
        path, (phi, mean, scale) = unit_path(x), x[:, 100:].T
        g = 0.5 * (y2 * np.exp(-mean - scale * path) - 1)
        back = scale * g
        for t in range(98, -1, -1):
            back[t] += phi * back[t + 1]
        dphi = (back[1:] * path[:-1]).sum(axis=0) + back[0] * path[0] * phi / (1 - phi**2)
        back[0] /= np.sqrt(1 - phi**2)
        return np.nan_to_num(np.column_stack([back.T, dphi, g.sum(axis=0), (g * path).sum(axis=0)]))

    prior = [stats.norm()] * 100 + [
        stats.beta(20, 1.5, -1, 2),
        stats.cauchy(0, 5),
        stats.halfcauchy(0, 2),
    ]
    return Model(prior, loglike, quantities, gradient)


MODELS = eight_schools, eight_schools_centred, gp_pois_regr, accel_gp, radon, stochastic_volatility
