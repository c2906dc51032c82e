"""Random hierarchical models that are not normal, in their centred form and with no gradient.

Given the population's parameters the members are independent, so quadrature gives the evidence.

    python -m benchmarks.studies.hierarchies FIRST LAST
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.problems.posteriors import Posterior, log_normal
from benchmarks.studies import survey
from benchmarks.tools.store import Row, column, repeat, show

Array = np.ndarray
MEAN, WIDTH = stats.norm(0, 2), stats.halfnorm(0, 1)
# The members' own prior is this wide, and is divided out of the likelihood.
WIDE = 10.0
RIGHT = 0.1


@dataclass(frozen=True)
class Model:
    priors: list[Any]  # of the population's parameters h
    members: int
    joint: Callable[[Array, Array], Array]  # ln p(members, data | h), from (n, k) and (n, members)
    marginal: Callable[[Array], Array]  # ln p(data | h), from (n, k)


def _population(rng: np.random.Generator) -> tuple[int, float, float]:
    return int(rng.integers(8, 41)), rng.normal(), 0.15 * 10 ** rng.random()


def _located(n: int, data: Callable[[Array], Array], law: Any, reach: float) -> Model:
    """Each member is mean + width z, where z has this law; `data` gives ln p(datum | member)."""
    z = np.linspace(-reach, reach, int(40 * reach))[:, None]
    log_weights = law.logpdf(z) + np.log(z[1] - z[0])

    def joint(h: Array, own: Array) -> Array:
        return (data(own) + law.logpdf((own - h[:, :1]) / h[:, 1:]) - np.log(h[:, 1:])).sum(axis=1)

    def marginal(h: Array) -> Array:
        return np.array([special.logsumexp(data(m + w * z) + log_weights, 0).sum() for m, w in h])

    return Model([MEAN, WIDTH], n, joint, marginal)


def counts(rng: np.random.Generator) -> Model:
    n, mean, width = _population(rng)
    exposure = rng.uniform(1, 8, n)
    y = rng.poisson(exposure * np.exp(rng.normal(mean / 2, width, n)))

    def data(own: Array) -> Array:
        return y * (own + np.log(exposure)) - exposure * np.exp(own) - special.gammaln(y + 1)

    return _located(n, data, stats.norm, 7)


def successes(rng: np.random.Generator) -> Model:
    n, mean, width = _population(rng)
    trials = rng.integers(5, 40, n)
    y = rng.binomial(trials, special.expit(rng.normal(mean, width, n)))
    return _located(n, lambda own: y * own - trials * np.logaddexp(0, own), stats.norm, 7)


def outliers(rng: np.random.Generator) -> Model:
    n, mean, width = _population(rng)
    sigma = rng.uniform(0.3, 1, n)
    y = rng.normal(mean + width * rng.standard_t(4, n), sigma)
    return _located(n, lambda own: log_normal(y, own, sigma), stats.t(4), 40)


def selected(rng: np.random.Generator) -> Model:
    """Only members whose measurement passes a cut are in the catalogue."""
    (n, mean, width), sigma = _population(rng), 0.5
    cut, drawn = mean - 0.3, rng.normal(mean, np.hypot(width, sigma), 20 * n)
    y = drawn[drawn > cut][:n]

    def log_seen(h: Array) -> Array:
        return n * special.log_ndtr((h[:, 0] - cut) / np.hypot(h[:, 1], sigma))

    def joint(h: Array, own: Array) -> Array:
        terms = log_normal(y, own, sigma) + log_normal(own, h[:, :1], h[:, 1:])
        return terms.sum(axis=1) - log_seen(h)

    def marginal(h: Array) -> Array:
        return log_normal(y, h[:, :1], np.hypot(h[:, 1:], sigma)).sum(axis=1) - log_seen(h)

    return Model([MEAN, WIDTH], n, joint, marginal)


def clusters(rng: np.random.Generator) -> Model:
    """Two levels: stars within clusters, each level with a width of its own."""
    (n, mean, width), sigma, each = _population(rng), 0.4, 4
    groups = max(n // 5, 3)
    y = rng.normal(rng.normal(mean, width, (groups, 1)), np.hypot(0.5, sigma), (groups, each))

    def joint(h: Array, own: Array) -> Array:
        centres, stars = own[:, :groups], own[:, groups:].reshape(-1, groups, each)
        inner = log_normal(y, stars, sigma) + log_normal(stars, centres[..., None], h[:, 2:, None])
        return inner.sum(axis=(1, 2)) + log_normal(centres, h[:, :1], h[:, 1:2]).sum(axis=1)

    def marginal(h: Array) -> Array:
        inner, middle = np.hypot(h[:, 2:], sigma), y.mean(axis=1)
        within = log_normal((y - middle[:, None]).ravel(), 0, inner).sum(axis=1)
        between = log_normal(middle, h[:, :1], np.hypot(h[:, 1:2], inner / each**0.5))
        return within + (between - log_normal(0, 0, inner / each**0.5)).sum(axis=1)

    return Model([MEAN, WIDTH, WIDTH], groups * (each + 1), joint, marginal)


def two_kinds(rng: np.random.Generator) -> Model:
    """A population of two components, with one width."""
    n, mean, width = _population(rng)
    sigma = rng.uniform(0.2, 0.5, n)
    y = rng.normal(mean + 3 * (rng.random(n) < 0.4), np.hypot(width / 2, sigma))

    def mixed(h: Array, x: Array, spread: Array) -> Array:
        first, second = log_normal(x, h[:, :1], spread), log_normal(x, h[:, :1] + h[:, 2:3], spread)
        return np.logaddexp(np.log1p(-h[:, 3:]) + first, np.log(h[:, 3:]) + second).sum(axis=1)

    return Model(
        [MEAN, WIDTH, stats.uniform(1, 5), stats.beta(3, 3)],
        n,
        lambda h, own: log_normal(y, own, sigma).sum(axis=1) + mixed(h, own, h[:, 1:2]),
        lambda h: mixed(h, y, np.hypot(h[:, 1:2], sigma)),
    )


KINDS = counts, successes, outliers, selected, clusters, two_kinds


def log_evidence(model: Model) -> float:
    """By the midpoint rule in the prior's normal quantiles, on grids that close in on the mass."""
    k = len(model.priors)
    low, high, n = np.full(k, -5.5), np.full(k, 5.5), {2: 40, 3: 40, 4: 22}[k]
    for _ in range(3):
        step = (high - low) / n
        z = low + step * (np.indices([n] * k).reshape(k, -1).T + 0.5)
        h = np.transpose([law.ppf(special.ndtr(z[:, i])) for i, law in enumerate(model.priors)])
        terms = model.marginal(h) + log_normal(z, 0, 1).sum(axis=1) + np.log(step).sum()
        weighty = z[terms > terms.max() - 12]
        low, high = weighty.min(axis=0) - step, weighty.max(axis=0) + step
    return float(special.logsumexp(terms))


def hierarchy(number: int) -> Posterior:
    """Number n is of kind n modulo their count."""
    model = KINDS[number % len(KINDS)](np.random.default_rng([2028, number]))
    k = len(model.priors)

    @np.errstate(over="ignore")
    def loglike(x: Array) -> Array:
        return model.joint(x[:, :k], x[:, k:]) - log_normal(x[:, k:], 0, WIDE).sum(axis=1)

    priors = model.priors + [stats.norm(0, WIDE)] * model.members
    logz = log_evidence(model)
    return Posterior(loglike, lambda u: u, len(priors), logz, slack=0.005, distributions=priors)


def measure(number: int, _: int) -> Row:
    row = survey.measure(hierarchy(number), number)
    figures = {key: row[key] for key in ("error", "quoted", "silent", "warned", "calls")}
    return {"kind": KINDS[number % len(KINDS)].__name__} | figures


def line(name: str, rows: list[Row]) -> list[Any]:
    tallies = np.abs(column(rows, "error")) < RIGHT, column(rows, "warned"), column(rows, "silent")
    calls = float(np.median(column(rows, "calls")))
    return [name.replace("_", " "), len(rows), *(int(each.sum()) for each in tallies), calls]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    args = parser.parse_args()
    numbers = range(args.first, args.last + 1)
    rows = [repeat("hierarchies", {"number": n}, 1, partial(measure, n))[0] for n in numbers]
    kinds = {row["kind"]: [r for r in rows if r["kind"] == row["kind"]] for row in rows}
    header = "kind", "models", f"within {RIGHT}", "warned", "silent 5σ", "calls"
    show("hierarchies", header, [line(*each) for each in (kinds | {"all": rows}).items()])
