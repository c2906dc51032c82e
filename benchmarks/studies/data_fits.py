"""Likelihoods that are given as a model and data, beside the same ones as plain functions.

python -m benchmarks.studies.data_fits injections FIRST LAST  # whose plain fits are stored
python -m benchmarks.studies.data_fits rugged FIRST LAST
python -m benchmarks.studies.data_fits kinds
python -m benchmarks.studies.data_fits uniformity
python -m benchmarks.studies.data_fits sizes
"""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

import unbiasedns as uns
from benchmarks import alone
from benchmarks.studies import rugged
from benchmarks.studies.injections import UNSEEN, Injection
from benchmarks.tools.store import Row, column, repeat, rms, show, stored
from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult

QUIET: dict[str, Any] = {"vectorized": True, "progress": False}
T = np.linspace(0, 1, 40)
SMOOTH = "galaxy", "atmosphere", "dawn", "microlens"
DATA_SETS, SEEDS = 200, 20
# A likelihood of data, the same one written by hand, and their prior.
Pair = tuple[Any, Callable[[Array], Array], list[Any]]


def decay(x: Array) -> Array:
    return x[:, :1] + x[:, 1:2] * np.exp(-T / x[:, 2:3])


DECAY = [stats.uniform(0, 2), stats.loguniform(0.3, 30), stats.loguniform(0.03, 1)]


def jitter(rng: np.random.Generator) -> Pair:
    data = rng.normal(decay(np.array([[1, 5, 0.2]]))[0], 0.5)

    def sigma(x: Array) -> Array:
        return np.hypot(0.2, x[:, 3:])

    def by_hand(x: Array) -> Array:
        return stats.norm.logpdf(data, decay(x), sigma(x)).sum(axis=1)

    return uns.GaussianLikelihood(decay, data, sigma), by_hand, [*DECAY, stats.loguniform(0.01, 3)]


def covariance(rng: np.random.Generator) -> Pair:
    cov = 0.1 * np.exp(-np.abs(np.subtract.outer(T, T)) / 0.1)
    data = rng.multivariate_normal(decay(np.array([[1, 5, 0.2]]))[0], cov)
    law = stats.multivariate_normal(data, cov)
    likelihood = uns.GaussianLikelihood(decay, data, cov=cov)
    return likelihood, lambda x: np.atleast_1d(law.logpdf(decay(x))), DECAY


def kinks(rng: np.random.Generator) -> Pair:
    def trapezoid(x: Array) -> Array:
        centre, width, ingress, depth = x.T[..., None]
        return 1 - depth * np.clip((width - np.abs(T - centre)) / ingress, 0, 1)

    data = rng.normal(trapezoid(np.array([[0.45, 0.2, 0.08, 0.3]]))[0], 0.03)

    def by_hand(x: Array) -> Array:
        return stats.norm.logpdf(data, trapezoid(x), 0.03).sum(axis=1)

    prior = [stats.uniform(0, 1), stats.uniform(0.05, 0.4), stats.uniform(0.01, 0.2)]
    return uns.GaussianLikelihood(trapezoid, data, 0.03), by_hand, [*prior, stats.uniform(0, 1)]


def few_counts(rng: np.random.Generator) -> Pair:
    counts = rng.poisson(decay(np.array([[0.1, 3, 0.15]]))[0])

    def by_hand(x: Array) -> Array:
        return (special.xlogy(counts, decay(x)) - decay(x) - special.gammaln(counts + 1)).sum(
            axis=1
        )

    return uns.PoissonLikelihood(decay, counts), by_hand, DECAY


KINDS = {"a jitter": jitter, "a covariance": covariance, "kinks": kinks, "few counts": few_counts}


def linear_fit(kind: str, rng: np.random.Generator, **options: Any) -> EvidenceResult:
    """Fit a line to data that it has made, with Gaussian errors or with about one count a bin."""

    def line(x: Array) -> Array:
        return x[:, :1] * (1 - T) + x[:, 1:] * T

    mean = line(rng.uniform(0.2, 2, (1, 2)))[0]
    likelihood: Any = uns.PoissonLikelihood(line, rng.poisson(mean))
    if kind == "gaussian":
        likelihood = uns.GaussianLikelihood(line, rng.normal(mean, 0.5), 0.5)
    return uns.evidence(likelihood, [stats.uniform(0.2, 1.8)] * 2, seed=rng, **QUIET | options)


def injection(number: int, _: int = 0) -> Row:
    """`logz` lacks the likelihood's constants, as that of the plain fit does."""
    problem, start = Injection(number), time.process_time()
    result = problem.fit(number, as_data=True)
    cpu = time.process_time() - start - problem.seconds
    row = {"logz": result.logz - problem.log_norm(), "quoted": result.logz_err, "ess": result.ess}
    return row | {"calls": result.ncall, "cpu": cpu, "warned": int(bool(result.warnings))}


def pair(kind: str, seed: int) -> Row:
    likelihood, by_hand, prior = KINDS[kind](np.random.default_rng(seed))
    ours, plain = (uns.evidence(each, prior, seed=seed, **QUIET) for each in (likelihood, by_hand))
    pull = (ours.logz - plain.logz) / np.hypot(ours.logz_err, plain.logz_err)
    return {"pull": pull, "calls": ours.ncall, "plain_calls": plain.ncall}


def uniformity(kind: str, _: int) -> Row:
    rng = np.random.default_rng(1)
    ps = np.array([linear_fit(kind, rng).goodness_of_fit().p for _ in range(DATA_SETS)])
    return {
        "low": np.mean(ps < 0.05),
        "high": np.mean(ps > 0.95),
        "ks": stats.kstest(ps, "uniform")[1],
    }


def size(m: int, _: int = 0) -> Row:
    """A line through m points. The peer is the same likelihood by hand, on the same points."""
    t = np.linspace(-1, 1, m)
    data, seconds = np.random.default_rng(0).normal(1 + 2 * t), [0.0]

    def line(x: Array) -> Array:
        start, mean = time.process_time(), x[0] + x[1] * t
        seconds[0] += time.process_time() - start
        return mean

    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    likelihood = uns.GaussianLikelihood(line, data, 1)
    result = uns.evidence(likelihood, [stats.norm(0, 5)] * 2, seed=0, progress=False)
    own = (time.process_time() - start - seconds[0]) / result.ncall
    grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    mean, sigma, start = line(result.samples[0]), np.ones(m), time.process_time()
    for _ in range(200):
        np.sum(((data - mean) / sigma) ** 2)
    return {
        "calls": result.ncall,
        "own": own,
        "peer": (time.process_time() - start) / 200,
        "MB": grown,
    }


def injection_line(name: str, pairs: list[tuple[Row, Row]]) -> list[Any]:
    """Two fits differ if they are five of their errors apart, and by over 0.1."""
    ours, plain = (list(side) for side in zip(*pairs, strict=True))
    gaps = column(ours, "logz") - column(plain, "logz")
    limits = np.maximum(5 * np.hypot(column(ours, "quoted"), column(plain, "quoted")), 0.1)
    quiet = column(ours, "warned") == 0
    ratio = np.exp(np.log(column(ours, "calls") / column(plain, "calls")).mean())
    counts = [int(np.sum(~quiet)), int(np.sum(quiet & (gaps < -limits)))]
    medians = [float(np.median(column(ours, key))) for key in ("calls", "cpu")]
    return [name, len(pairs), *counts, f"{np.median(gaps):+.3f}", float(ratio), *medians]


def tables() -> None:
    plain = {row["number"]: row for row in stored("injections")}
    rows = sorted(stored("data_injections"), key=lambda row: row["number"])
    pairs = [(row, plain[row["number"]]) for row in rows if row["number"] >= UNSEEN]
    groups = {b["family"]: [p for p in pairs if p[1]["family"] == b["family"]] for _, b in pairs}
    groups |= {"the smooth four": [p for p in pairs if p[1]["family"] in SMOOTH], "all": pairs}
    header = "family", "fits", "warned", "silently lower", "ln Z less the plain fit's"
    header += "share of its calls", "median calls", "own CPU s"
    show("data injections", header, [injection_line(*each) for each in groups.items() if each[1]])
    rugged.table("data_rugged")

    lines = []
    for kind in KINDS:
        if rows := [row for row in stored("data_kinds") if row["kind"] == kind]:
            calls = [float(np.median(column(rows, key))) for key in ("calls", "plain_calls")]
            lines.append([kind, len(rows), rms(column(rows, "pull")), *calls])
    show("data kinds", ["with", "fits", "RMS gap in ln Z, in σ", "calls", "calls by hand"], lines)
    lines = [[row[key] for key in ("kind", "low", "high", "ks")] for row in stored("data_p")]
    show("data p", ["data", "share below 0.05", "share above 0.95", "p of a KS test"], lines)
    lines = [
        [f"{row['m']:,}", 1e6 * row["own"], row["own"] / row["peer"], float(row["MB"])]
        for row in stored("data_sizes")
    ]
    show("data sizes", ["data", "own µs a call", "over a plain sum of squares", "added MB"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", help="without it, what is stored is shown")
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    args = parser.parse_args()
    first, last = args.range or (1, 0)
    fitted = {row["number"] for row in stored("injections")}
    for number in range(first, last + 1):
        if args.study == "injections" and number in fitted:
            repeat("data_injections", {"number": number}, 1, partial(injection, number))
        if args.study == "rugged":
            repeat(
                "data_rugged", {"number": number}, 1, partial(rugged.measure, number, as_data=True)
            )
    for kind in KINDS if args.study == "kinds" else ():
        repeat("data_kinds", {"kind": kind}, SEEDS, partial(pair, kind))
    for kind in ("gaussian", "few counts") if args.study == "uniformity" else ():
        repeat("data_p", {"kind": kind}, 1, partial(uniformity, kind))
    for m in (1000, 30_000, 1_000_000) if args.study == "sizes" else ():
        repeat("data_sizes", {"m": m}, 1, partial(alone, size, m))
    tables()
