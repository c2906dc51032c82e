"""The four public functions."""

import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from unbiasedns.arguments import checkpoint_of, model_of, seed_of
from unbiasedns.core.run import Run
from unbiasedns.core.settings import Kriging, check_settings
from unbiasedns.core.termination import Termination
from unbiasedns.recipe import context_for, program_for
from unbiasedns.results import (
    EvidenceResult,
    ExpectationResult,
    ProbabilityResult,
    QuantileResult,
    result_of,
)
from unbiasedns.runtime.driver import execute
from unbiasedns.runtime.job import Job, Segment
from unbiasedns.runtime.pools import check_pool
from unbiasedns.samplers.mcmc import as_moves
from unbiasedns.start import start_states

Function = Callable[..., Any]


class Options(TypedDict, total=False):
    """The keywords that all four functions take. `evidence` describes them."""

    vectorized: bool
    pass_dict: bool
    names: Iterable[str] | None
    periodic: Iterable[str | int]
    prior_factor: Function | None
    batch_size: int | None
    time_limit: float | None
    start: Any
    n_live: int | None
    seed: int | np.random.Generator | np.random.SeedSequence | None
    budget: int | None
    precision: float | None
    method: str | Kriging
    termination: str | Termination | None
    ties: str
    moves: Any
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float | None
    pool: Any
    progress: bool
    search_budget: int | None
    callback: Function | None
    on_error: str


DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {
    "vectorized": False,
    "pass_dict": False,
    "periodic": (),
    "method": "nested",
    "ties": "strict",
    "on_error": "raise",
    "progress": True,
}


def evidence(
    loglike: Function,
    prior: Any,
    ndim: int | None = None,
    *,
    surrogate: Function | None = None,
    gradient: Function | None = None,
    ess: int | None = None,
    search: int | None = None,
    slow: Iterable[str | int] | None = None,
    **options: Unpack[Options],
) -> EvidenceResult:
    """The evidence Z = ∫ L dprior, and a weighted posterior.

    By default, nested sampling and a search for modes find the posterior, and importance sampling
    from a proposal that is fitted to it measures Z.

    Parameters
    ----------
    loglike
        Takes an array (d,) and returns ln L, or -inf at a forbidden point. It may return
        `(ln L, {name: value})` to keep derived quantities. A `GaussianLikelihood` or a
        `PoissonLikelihood` takes fewer calls than a plain function, and has its fit checked.
    prior
        A dict or list of distributions or fixed values, a transform of the unit cube (with `ndim`),
        a `Correlated`, an OpenTURNS distribution, or a `StateSpace`.
    ndim
        The number of coordinates of the cube, for a transform.
    surrogate
        A function that orders the points in the likelihood's place, such as across a plateau.
    gradient
        Called like the likelihood, it returns ∂ ln L/∂x. It is checked before sampling.
    ess
        The fewest effective samples of the posterior.
    search
        How many independent starts from the prior the search for modes makes; by default 150, and
        more while it finds new ones. With `start`, 0 trusts the start and makes no search.
    slow
        The names or indices of the parameters that are costly to change, where the function keeps
        its last result for them. Points that share those are called in a row, on one worker.
    search_budget
        A cap on the calls of the search for modes. The summary says when it was reached.
    prior_factor
        Called like the likelihood, it returns ln of an unnormalised factor on the prior, or -inf
        at a forbidden point. Z is that of the normalised product.
    start
        Where to look first: an earlier result or its path, points (n, d), or another package's
        chain, such as emcee's sampler, ArviZ's InferenceData or GetDist's samples.
    vectorized
        If true, the functions and the transform take (n, d).
    batch_size
        The n that a vectorised function is always given, so that it is compiled once.
    pass_dict
        If true, the functions take the parameters by name.
    names
        Of the parameters, where the prior is no dict.
    periodic
        The names or indices of the parameters that wrap around. It may also name a derived
        quantity, which is then summarised as an angle in radians.
    n_live
        Live points of the nested run, from 4 up.
    seed
        An int or a NumPy generator.
    budget
        A hard cap on calls, the exploration's included. Alone, it is spent in full.
    precision
        The standard error wanted in ln Z or ln p. With `budget`, whichever comes first. With
        neither, nor `termination`, the aim is 0.02 for an evidence and 0.03 for a probability.
    time_limit
        Seconds, after which the run saves and returns what it has, with `finished` false.
    method
        "nested", "classic", "split", or for a costly function "kriging".
    termination
        "shifted", "geometric", "dlogz", or a `Shifted`, `Geometric` or `Dlogz`. Naming one asks
        for nested sampling alone: one run, or as many replicas as `precision` or `budget` call for.
    ties
        "strict", "nonstrict" or "poisson".
    moves
        Names of moves, or emcee's moves. By default the exploration chooses among all of ours.
    checkpoint
        An HDF5 path, which is resumed if it exists.
    checkpoint_interval
        Seconds between updates of its provisional result, up to 30 by default. Each call is
        stored as it returns.
    pool
        A number of processes, "mpi", or anything with `map`. Under mpiexec, MPI is the default.
    progress
        A bar on a terminal or in a notebook, and a line now and then in a log.
    callback
        Called now and then with the provisional result. If it returns true, the run saves and ends,
        as at a `time_limit`.
    on_error
        What an exception or a NaN from the function means: "raise"; "reject", for ln L = -inf or no
        event; or, for a probability, "event". The summary counts them.

    Returns
    -------
    EvidenceResult
        With `logz`, `logz_err`, `samples`, `log_weights` and `warnings`. Print it for a summary.
    """
    own = {"surrogate": surrogate, "gradient": gradient, "ess": ess, "search": search, "slow": slow}
    return EvidenceResult(_run("evidence", (), loglike, prior, ndim, options, **own))


def probability(
    score: Function,
    prior: Any,
    threshold: float | Sequence[float],
    ndim: int | None = None,
    *,
    inclusive: bool = False,
    system: str | None = None,
    **options: Unpack[Options],
) -> ProbabilityResult:
    """The probability that a score exceeds a threshold, however small it is.

    Parameters
    ----------
    score
        Takes an array (d,) and returns a number. It should rise gradually toward the event: an
        indicator gives the run nothing to follow.
    prior
        The law of the inputs, in any form that `evidence` takes.
    threshold
        A number, or several, which one run serves.
    ndim
        The number of coordinates of the cube, for a transform.
    inclusive
        If true, the event is score ≥ threshold.
    system
        "series" or "parallel": the function returns several margins, and the event is that any, or
        all, of them pass the threshold.
    **options
        The keywords of `evidence`, but for `surrogate`, `gradient`, `ess`, `search` and `slow`.

    Returns
    -------
    ProbabilityResult
        With `p`, `rel_err`, `beta`, `modes()`, `samples` inside the event, and `warnings`. Print it
        for a report.
    """
    levels = np.atleast_1d(threshold)
    if (
        levels.ndim > 1
        or not levels.size
        or levels.dtype.kind not in "iuf"
        or not np.isfinite(levels).all()
    ):
        raise ValueError(f"threshold must be a finite number or a list of them, not {threshold!r}")
    sought = tuple(map(float, levels))
    own = {"inclusive": inclusive, "system": system}
    return ProbabilityResult(_run("probability", sought, score, prior, ndim, options, **own))


def quantile(
    score: Function, prior: Any, p: float, ndim: int | None = None, **options: Unpack[Options]
) -> QuantileResult:
    """The value that a score exceeds with a given probability.

    Parameters
    ----------
    score
        Takes an array (d,) and returns a number.
    prior
        The law of the inputs, in any form that `evidence` takes.
    p
        The probability of exceedance, from 1e-250 to below 1.
    ndim
        The number of coordinates of the cube, for a transform.
    **options
        The keywords of `evidence`, but for `surrogate`, `gradient`, `ess`, `search` and `slow`.

    Returns
    -------
    QuantileResult
        With `value`, `interval()` and `warnings`.
    """
    if not isinstance(p, numbers.Real) or not 1e-250 <= p < 1:
        raise ValueError(
            f"p must be a probability of exceedance, from 1e-250 to below 1, not {p!r}"
        )
    return QuantileResult(_run("quantile", (float(p),), score, prior, ndim, options))


def expectation(
    score: Function, prior: Any, ndim: int | None = None, **options: Unpack[Options]
) -> ExpectationResult:
    """An unbiased estimate of the mean of a score, of either sign and with any tail.

    Parameters
    ----------
    score
        Takes an array (d,) and returns a number.
    prior
        The law of the inputs, in any form that `evidence` takes.
    ndim
        The number of coordinates of the cube, for a transform.
    **options
        The keywords of `evidence`, but for `surrogate`, `gradient`, `ess`, `search` and `slow`.

    Returns
    -------
    ExpectationResult
        With `value`, `err`, `interval()`, `tail_index` and `warnings`.
    """
    return ExpectationResult(_run("expectation", (), score, prior, ndim, options))


def segment_of_evidence(
    loglike: Function, prior: Any, ndim: int | None, segment: Segment, options: Options, **own: Any
) -> EvidenceResult:
    """Make one segment of an evidence run, for the stand-ins.

    Parameters
    ----------
    loglike, prior, ndim, options
        As for `evidence`.
    segment
        How many calls it may make, and the run that it continues.
    **own
        `ess` or `slow`.
    """
    return EvidenceResult(
        _run("evidence", (), loglike, prior, ndim, options, segment=segment, **own)
    )


def _run(
    kind: str,
    sought: tuple[float, ...],
    function: Function,
    prior: Any,
    ndim: int | None,
    given: Options,
    **own: Any,
) -> Run:
    unknown = sorted(set(given) - set(DEFAULTS))
    if unknown:
        raise TypeError(f"{kind}() has no argument {unknown[0]!r}; it takes {', '.join(DEFAULTS)}")
    options: dict[str, Any] = {**DEFAULTS, **given, **own}
    role = "likelihood" if kind == "evidence" else "score"
    others = {
        name: options.get(name) for name in ("surrogate", "gradient", "prior_factor", "callback")
    }
    for name, value in {role: function, **others}.items():
        if not callable(value) and (name == role or value is not None):
            raise TypeError(f"the {name} must be a function, not {type(value).__name__}")
    for name in ("vectorized", "pass_dict", "progress", "inclusive"):
        if not isinstance(options.get(name, False), int | np.bool_):
            raise TypeError(f"{name} must be True or False, not {options[name]!r}")
    settings = check_settings(kind, sought, options)
    check_pool(options["pool"])
    model = model_of(function, role, prior, ndim, options, settings, given.get("pass_dict"))
    space, callback = model.prior, options["callback"]
    program, moves = program_for(settings, space), as_moves(options["moves"], space)
    start = start_states(options["start"], space)
    job = Job(
        model,
        settings,
        [(move.name, move.weight) for move in moves],
        program,
        context_for(settings, model, moves, start, options["moves"] is not None),
        seed_of(options["seed"]),
        checkpoint_of(options),
        options["progress"],
        settings.time_limit or np.inf,
        options.get("segment"),
        callback and (lambda run: callback(result_of(run))),
    )
    return replace(execute(job, options["pool"]), likelihood=model.data and function)
