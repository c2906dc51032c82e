"""Rare events, beside OpenTURNS' subset sampling with 10,000 points a level."""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import unbiasedns as uns
from benchmarks.problems.events import EVENTS, NORMAL, Event
from benchmarks.problems.limit_states import MANY_INPUTS
from benchmarks.tools.store import Row, column, repeat, rms, show

# A run of subset sampling is given up after so many calls.
MOST_CALLS = 400_000


def ours(event: Event, seed: int, **options: Any) -> Row:
    start = time.process_time()
    result = uns.probability(
        event.score,
        event.prior,
        event.threshold,
        vectorized=True,
        seed=seed,
        progress=False,
        **options,
    )
    low, high = result.interval()
    return {
        "error": result.p / event.p - 1,
        "quoted": result.rel_err,
        "covered": bool(low <= event.p <= high),
        "warned": bool(result.warnings),
        "calls": result.ncall,
        "cpu": time.process_time() - start,
    }


def subset_sampling(event: Event, seed: int) -> Row:
    import openturns as ot

    calls = 0

    def score(sample: Any) -> np.ndarray:
        nonlocal calls
        z = np.array(sample)
        calls += len(z)
        if calls > MOST_CALLS:
            raise RuntimeError("it is stuck on a plateau")
        for i, marginal in enumerate(event.prior):
            if marginal is not NORMAL:
                z[:, i] = marginal.isf(special.ndtr(-z[:, i]))
        return event.score(z)[:, None]

    d = len(event.prior)
    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(
        ot.PythonFunction(d, 1, func_sample=score), ot.RandomVector(ot.Normal(d))
    )
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), event.threshold))
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(1000)
    try:
        algorithm.run()
    except (RuntimeError, TypeError, ValueError):  # an error is a warning, and no silent miss
        return {"error": -1.0, "quoted": np.inf, "warned": True, "calls": calls}
    result = algorithm.getResult()
    return {
        "error": result.getProbabilityEstimate() / event.p - 1,
        "quoted": result.getCoefficientOfVariation(),
        "warned": False,
        "calls": calls,
    }


RUNS = {
    "nested sampling, `budget=100_000`": partial(ours, termination="shifted", budget=100_000),
    "the defaults": ours,
    "OpenTURNS": subset_sampling,
}


def line(name: str, sampler: str, seeds: int, table: str = "rare_events") -> list[Any]:
    event = EVENTS.get(name) or MANY_INPUTS[name]()
    if sampler == "OpenTURNS" and len(event.prior) >= 1000:  # a run takes minutes, and 16 GB
        seeds = min(seeds, 3)
    rows = repeat(table, {"event": name, "sampler": sampler}, seeds, partial(RUNS[sampler], event))
    error, calls = rms(column(rows, "error")), float(column(rows, "calls").mean())
    return [name, sampler, error, rms(column(rows, "quoted")), calls, error**2 * calls]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--many", action="store_true", help="the events with many inputs")
    args = parser.parse_args()
    table, names = ("many_inputs", MANY_INPUTS) if args.many else ("rare_events", EVENTS)
    samplers = list(RUNS)[args.many :]
    header = "event", "sampler", "relative RMS error", "quoted", "calls", "error² × calls"
    show(table, header, (line(n, each, args.seeds, table) for n in names for each in samplers))
