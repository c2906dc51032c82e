"""Walter, *Point process-based Monte Carlo estimation*, §5.

The spike depends on the radius alone, so conditional draws can be exact. That leaves out the
paper's MCMC, and shows the weights and the stopping rules by themselves.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import unbiasedns as uns
from benchmarks.problems.posteriors import LOG_2PI, box, spike
from benchmarks.studies.papers import show
from benchmarks.tools.store import Row, column, mean_and_error, repeat, rms
from unbiasedns.core.record import Record
from unbiasedns.core.termination import Cutoff

# The ball of volume 1 stands in for the cube. It holds all but a negligible part of the slab.
LOG_UNIT_BALL = 10 * np.log(np.pi) - special.gammaln(11)


def ideal_walk(n: int, deaths: int, rng: np.random.Generator) -> Record:
    log_volume = -np.cumsum(rng.exponential(1 / n, deaths))
    squared = np.exp((log_volume - LOG_UNIT_BALL) / 10)
    parts = [
        weight - squared / (2 * s * s) - 20 * np.log(s)
        for weight, s in ((np.log(100), 0.01), (0, 0.1))
    ]
    logl, none = np.logaddexp(*parts) - 10 * LOG_2PI, np.zeros((deaths, 0))
    return Record(logl, none, none, np.zeros(deaths), np.full(deaths, float(n)), np.ones(deaths))


def usual_terms(record: Record) -> np.ndarray:
    """The terms of the sum with e^(-1/N) weights (eq. 6)."""
    n = record.n_live[0]
    return np.exp(record.value - np.arange(len(record)) / n) * -np.expm1(-1 / n)


def three_estimates(n: int, seed: int) -> Row:
    rng = np.random.default_rng([seed, n])
    record, cutoff = ideal_walk(n, 100 * n, rng), Cutoff.draw(0, uns.Geometric().rate(n), rng)
    stopped = replace(record, cutoff=cutoff)
    terms = usual_terms(record)
    so_far = np.cumsum(terms)
    information = np.cumsum(terms * record.value) / so_far - np.log(so_far)
    steps = np.arange(len(terms))
    return {
        "usual": float(so_far[-1]),
        "ideal": record.integrate(record.value).value,
        "random": stopped.integrate(record.value).value,
        "increment": float(so_far[np.argmax(terms < 1e-8 * so_far)]),
        "information": float(so_far[np.argmax((steps > 2 * n * information) & (steps > n))]),
    }


def _rows(n: int, seeds: int) -> list[Row]:
    return repeat("papers", {"result": "weights", "n": n}, seeds, partial(three_estimates, n))


def weights(seeds: int = 500) -> None:
    """Point processes, Table 1: three estimators of Z = 101."""
    published = {
        100: (142.3, 103.0, 111.9, 3.23),
        200: (117.7, 100.8, 97.4, 2.49),
        300: (114.6, 102.8, 100.4, 1.90),
        400: (111.5, 102.8, 103.7, 2.20),
        500: (109.5, 102.6, 102.4, 1.70),
    }

    def line(n: int) -> list[Any]:
        usual, ideal, random = (
            column(_rows(n, seeds), name) for name in ("usual", "ideal", "random")
        )
        ours = [mean_and_error(values, 1) for values in (usual, ideal, random)] + [
            f"{random.var() / ideal.var():.2f}"
        ]
        return [n, *(f"{mine} ({theirs})" for mine, theirs in zip(ours, published[n], strict=True))]

    show(
        ["N", "e^(−1/N)", "1 − 1/N", "random stop", "its variance over that with no stop"],
        map(line, published),
    )


def stopping(seeds: int = 500) -> None:
    """Point processes, §5.4: adaptive stopping rules miss the spike."""
    rules = {
        "increment": "increment < 1e-8 of the sum",
        "information": "more than 2NH deaths",
        "random": "geometric, β_app",
    }
    show(
        ["rule", "mean Z (truth 101)"],
        [
            (text, mean_and_error(column(_rows(500, seeds), name), 2))
            for name, text in rules.items()
        ],
    )


def heavy_spike(seeds: int = 4) -> None:
    """Point processes, §5.5: the heavy-tailed spike of eq. 25, with our own MCMC."""
    narrow = spike(width=0.001).loglike
    truth = (
        np.log(100 * 0.001**-16 + 0.1**-16)
        - 8 * np.log(2)
        + special.gammaln(2)
        - special.gammaln(10)
    )

    def run(seed: int) -> Row:
        result = uns.evidence(
            lambda x: narrow(x) - 8 * np.log((x**2).sum(axis=1)),
            box(-0.5, 0.5),
            20,
            vectorized=True,
            termination="shifted",
            seed=seed,
            progress=False,
        )
        return {"error": result.logz - truth, "quoted": result.logz_err, "calls": result.ncall}

    rows = repeat("papers", {"result": "heavy spike"}, seeds, run)
    error = column(rows, "error")
    cells = (
        f"{np.exp(truth):.3g}",
        mean_and_error(np.exp(error), 2),
        rms(error),
        rms(column(rows, "quoted")),
        column(rows, "calls").mean(),
    )
    show(["truth", "Z over the truth", "RMS of ln Z", "quoted", "calls"], [cells])


RESULTS = weights, stopping, heavy_spike
