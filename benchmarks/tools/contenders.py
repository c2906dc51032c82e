"""One run of each sampler at its defaults: problem and seed in, ln Z and its quoted error out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems.posteriors import Posterior

# ln Z, its quoted error, and whether the run warned against its own result.
Answer = tuple[float, float, bool]


def ours(problem: Posterior, seed: int, vectorized: bool = True, **options: Any) -> Answer:
    import unbiasedns as uns

    result = uns.evidence(
        problem.loglike,
        problem.transform,
        ndim=problem.ndim,
        periodic=problem.periodic,
        vectorized=vectorized,
        seed=seed,
        progress=False,
        **options,
    )
    return result.logz, result.logz_err, bool(result.warnings)


def dynesty(problem: Posterior, seed: int) -> Answer:
    from dynesty import NestedSampler

    sampler = NestedSampler(
        problem.loglike,
        problem.transform,
        problem.ndim,
        periodic=list(problem.periodic) or None,
        rstate=np.random.default_rng(seed),
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], False


def ultranest(problem: Posterior, seed: int) -> Answer:
    import logging

    from ultranest import ReactiveNestedSampler

    logging.getLogger("ultranest").addHandler(logging.NullHandler())
    np.random.seed(seed)  # noqa: NPY002 (UltraNest draws from the global state)
    sampler = ReactiveNestedSampler(
        [f"x{i}" for i in range(problem.ndim)],
        problem.loglike,
        problem.transform,
        wrapped_params=[i in problem.periodic for i in range(problem.ndim)],
        vectorized=True,
    )
    result = sampler.run(show_status=False, viz_callback=False)
    return result["logz"], result["logzerr"], False


def nautilus(problem: Posterior, seed: int) -> Answer:
    from nautilus import Sampler

    sampler = Sampler(
        problem.transform,
        problem.loglike,
        n_dim=problem.ndim,
        periodic=np.array(problem.periodic) if problem.periodic else None,
        vectorized=True,
        seed=seed,
    )
    sampler.run(discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5, False


OURS: dict[str, Callable[[Posterior, int], Answer]] = {
    "unbiasedns": ours,
    "unbiasedns-scalar": partial(ours, vectorized=False),
    "unbiasedns-nested": partial(ours, termination="shifted"),
}
PEERS = {"dynesty": dynesty, "ultranest": ultranest, "nautilus": nautilus}
