"""One run of each sampler at its defaults: problem and seed in, ln Z and its quoted error out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.posteriors import Posterior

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


def pyvbmc(problem: Posterior, seed: int) -> Answer:
    """In the prior's normal latent space, from the best of a few prior draws."""
    from pyvbmc import VBMC
    from scipy import special, stats

    def log_density(z: np.ndarray) -> float:
        x = problem.transform(special.ndtr(np.ravel(z)))
        return float(problem.loglike(x) + stats.norm.logpdf(z).sum())

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global state)
    ones = np.ones((1, problem.ndim))
    start = max(np.random.default_rng(seed).uniform(-0.9, 0.9, (10, problem.ndim)), key=log_density)
    options = {"display": "off"}
    found = VBMC(log_density, start[None], -6 * ones, 6 * ones, -ones, ones, options).optimize()[1]
    return found["elbo"], found["elbo_sd"], not found["success_flag"]


OURS: dict[str, Callable[[Posterior, int], Answer]] = {
    "unbiasedns": ours,
    "unbiasedns-scalar": partial(ours, vectorized=False),
    "unbiasedns-nested": partial(ours, termination="shifted"),
}
PEERS = {"dynesty": dynesty, "ultranest": ultranest, "nautilus": nautilus, "pyvbmc": pyvbmc}
