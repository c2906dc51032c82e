"""Simulated observations without end: real kinds of model, fitted to data that they made.

The injected parameters are drawn from the prior, so they are one exact draw from the posterior.
Each problem is fitted twice: blind, and from a start around the injection, which cannot miss the
mass that lies there. The blind run has missed if it is far below the other. Mass that both miss
goes unseen, so the count of misses is a lower bound. Tune on numbers below 1000 only.

    python -m benchmarks.studies.injections FIRST LAST
"""

import argparse
import resource
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import unbiasedns as uns
from benchmarks import alone
from benchmarks.problems.families import FAMILIES, Model, angle
from benchmarks.tools.store import Row, column, repeat, show, stored
from unbiasedns.core.arrays import Array
from unbiasedns.results import EvidenceResult

# A run is good if it is right and precise to this, has so many effective samples, and does not
# warn.
GOOD_ERROR, GOOD_SAMPLES = 0.1, 2000
# The table has the numbers from this one on, which had no part in tuning.
UNSEEN = 1000
# The likelihood takes so many points at a time, which keeps its arrays in the cache. A round is
# one such block, which a cluster of so many cores would evaluate at once.
BLOCK = 256


class Injection:
    """Number n is of family n modulo their count."""

    def __init__(self, number: int, families: Sequence[Callable[..., Model]] = FAMILIES) -> None:
        family, rng = families[number % len(families)], np.random.default_rng([2027, number])
        self.model = family(rng)
        self.family, self.ndim = family.__name__, len(self.model.priors)
        self.periodic = tuple(i for i, law in enumerate(self.model.priors) if law is angle)
        self.cube = rng.random(self.ndim)
        self.truth = self.transform(self.cube)
        mean, sigma = (np.squeeze(part) for part in self._predicted(self.truth[None]))
        self.rounds, self.seconds = 0, 0.0  # of the likelihood
        self.data = rng.normal(mean, sigma) if np.any(sigma) else rng.poisson(mean)

    def _predicted(self, x: Array) -> Any:
        made = self.model.predict(x.T[..., None])
        return made if self.model.noise is None else (made, self.model.noise)

    def transform(self, u: Array) -> Array:
        pairs = zip(self.model.priors, np.transpose(u), strict=True)
        columns = np.array([law(share) for law, share in pairs])
        return (self.model.hidden(columns) if self.model.hidden else columns).T

    def loglike(self, x: Array) -> Array:
        parts, start = [], time.process_time()
        for block in np.array_split(np.atleast_2d(x), 1 + np.size(x) // self.ndim // BLOCK):
            mean, sigma = self._predicted(block)
            if np.any(sigma):
                terms = -0.5 * ((self.data - mean) / sigma) ** 2 - np.log(sigma)
            else:
                terms = self.data * np.log(mean) - mean
            parts.append(terms.sum(-1))
        self.rounds += -(-np.size(x) // self.ndim // BLOCK)
        self.seconds += time.process_time() - start
        return np.concatenate(parts).reshape(np.shape(x)[:-1])

    def around_truth(self, walkers: int = 128, steps: int = 400) -> Array:
        """Points of the posterior near the injection, by differential evolution from there."""
        rng, d = np.random.default_rng(0), self.ndim
        u = np.clip(self.cube + 1e-9 * rng.normal(size=(walkers, d)), 1e-12, 1 - 1e-12)
        height = self.loglike(self.transform(u))
        for _ in range(steps):
            size = np.exp(rng.normal(size=(walkers, 1))) / np.sqrt(d)
            tried = u + size * (u[rng.permutation(walkers)] - u[rng.permutation(walkers)])
            tried = np.where(((tried > 0) & (tried < 1)).all(1, keepdims=True), tried, u)
            new = self.loglike(self.transform(tried))
            taken = np.log(rng.random(walkers)) < new - height
            u[taken], height[taken] = tried[taken], new[taken]
        return self.transform(u)

    def likelihood(self) -> uns.GaussianLikelihood | uns.PoissonLikelihood:
        """The same as a model and data, which also normalises it."""

        def mean(x: Array) -> Array:
            start, made = time.process_time(), self._predicted(x)[0]
            self.rounds += 1
            self.seconds += time.process_time() - start
            return made

        def sigma(x: Array) -> Array:
            start, made = time.process_time(), self._predicted(x)[1]
            self.seconds += time.process_time() - start
            return made

        if self.model.noise is None:
            return uns.GaussianLikelihood(mean, self.data, sigma)
        if np.any(self.model.noise):
            return uns.GaussianLikelihood(mean, self.data, self.model.noise)
        return uns.PoissonLikelihood(mean, self.data)

    def log_norm(self) -> float:
        """What that has added to ln L."""
        return float(self.likelihood()(self.truth[None])[0] - self.loglike(self.truth))

    def fit(self, seed: int, *, as_data: bool = False, **options: Any) -> EvidenceResult:
        options |= {"periodic": self.periodic, "vectorized": True, "progress": False}
        loglike = self.likelihood() if as_data else self.loglike
        return uns.evidence(loglike, self.transform, self.ndim, seed=seed, **options)


def measure(number: int, _: int = 0) -> Row:
    """`error` is the blind run's ln Z less the guided one's; a run that warns needs no such test.
    `rank` is the share of the blind posterior below the injection's ln L, and should be uniform."""
    problem, start = Injection(number), time.process_time()
    blind = problem.fit(number)
    cpu, rounds = time.process_time() - start - problem.seconds, problem.rounds
    peak, error, both = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, np.nan, np.nan
    if not blind.warnings:
        guided = problem.fit(number + 1_000_000, start=problem.around_truth())
        error, both = blind.logz - guided.logz, np.hypot(blind.logz_err, guided.logz_err)
    sound = error > -GOOD_ERROR and blind.logz_err < GOOD_ERROR and not blind.warnings
    return {
        "family": problem.family,
        "ndim": problem.ndim,
        "logz": blind.logz,
        "error": None if blind.warnings else error,
        "quoted": blind.logz_err,
        "rank": float(np.exp(blind.log_weights) @ (blind.logl < problem.loglike(problem.truth))),
        "ess": blind.ess,
        "calls": blind.ncall,
        "searching": blind.ncall_by_stage.get("search", 0),
        "guided_calls": None if blind.warnings else guided.ncall,
        "rounds": rounds,
        "cpu": cpu,
        "MB": peak,
        "warned": int(bool(blind.warnings)),
        "silent": int(error < -5 * both and not blind.warnings),
        "guided_silent": int(error > 5 * both and not guided.warnings),
        "good": int(sound and blind.ess >= GOOD_SAMPLES),
    }


def line(name: str, rows: list[Row]) -> list[Any]:
    counts = [int(column(rows, key).sum()) for key in ("good", "warned", "silent")]
    means = [float(np.exp(np.log(column(rows, key)).mean())) for key in ("calls", "rounds")]
    medians = [float(np.median(column(rows, key))) for key in ("quoted", "ess", "cpu")]
    outside = float(np.median(column(rows, "calls") - column(rows, "searching")))
    return [name, len(rows), *counts, means[0], outside, means[1], *medians]


def table() -> None:
    rows = [row for row in stored("injections") if row["number"] >= UNSEEN]
    rows.sort(key=lambda row: row["number"])
    families = {row["family"]: [r for r in rows if r["family"] == row["family"]] for row in rows}
    header = "family", "fits", "good", "warned", "silent misses", "calls"
    header += "outside the search", "rounds"
    lines = [line(*each) for each in (families | {"all": rows}).items()]
    header += "quoted error", "effective samples", "own CPU s"
    show("injections", header, lines)
    show("all injections", header[1:], [lines[-1][1:]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("range", type=int, nargs="*", help="the first number and the last")
    first, last = parser.parse_args().range or (1, 0)
    for number in range(first, last + 1):
        repeat("injections", {"number": number}, 1, partial(alone, measure, number))
    table()
