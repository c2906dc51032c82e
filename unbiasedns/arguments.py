"""From the arguments of the public functions to a model, a seed and a checkpoint."""

import numbers
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import just_above
from unbiasedns.core.data.likelihoods import DataLikelihood
from unbiasedns.core.data.reporting import Reporting
from unbiasedns.core.model import Model
from unbiasedns.core.priors import Prior, as_prior
from unbiasedns.core.priors.base import columns_named
from unbiasedns.core.priors.factored import Factored
from unbiasedns.core.settings import Settings
from unbiasedns.runtime.checkpoint import Checkpoint
from unbiasedns.samplers.normalising import normalise


def model_of(
    function: Callable[..., Any],
    role: str,
    prior: Any,
    ndim: int | None,
    options: dict[str, Any],
    settings: Settings,
    pass_dict: bool | None,
) -> Model:
    """Check the user's functions and prior against each other, and join them as a model.

    Parameters
    ----------
    function
        The likelihood or the score.
    role
        What messages call that function.
    prior, ndim, pass_dict
        As the user gave them.
    options, settings
        The other keywords, as given and as checked.
    """
    vectorized, size = options["vectorized"], settings.batch_size
    as_array = pass_dict is not None and not pass_dict
    space = as_prior(prior, ndim, vectorized, options["names"], options["periodic"], as_array, size)
    by_name = space.named if pass_dict is None else pass_dict
    gradient, surrogate = options.get("gradient"), options.get("surrogate")
    if gradient is not None and (not space.differentiable or surrogate is not None):
        raise ValueError(
            "gradient needs the prior as continuous distributions, not as a transform, and no "
            "surrogate"
        )
    if options["prior_factor"] is not None:
        if not space.in_cube:
            raise ValueError("prior_factor cannot be used with your own states; put it in them")
        factor = Model(
            options["prior_factor"], space, vectorized, by_name, "prior_factor", batch_size=size
        )
        space = Factored(space, factor.values_at, normalise)
    finite = settings.kind == "expectation" or (role, settings.method) == ("score", "kriging")
    tolerant = settings.on_error != "raise"
    if isinstance(function, DataLikelihood) and settings.kind == "evidence":
        function = Reporting(function, space.ndim, vectorized, strict=not tolerant)
    model = Model(function, space, vectorized, by_name, role, surrogate, finite, gradient, size)
    crashed = just_above(max(settings.sought)) if settings.on_error == "event" else -np.inf
    model = replace(model, slow=_slow_columns(options.get("slow"), space))
    return replace(model, system=settings.system, on_failure=crashed if tolerant else None)


def _slow_columns(slow: Any, prior: Prior) -> tuple[int, ...]:
    columns, others = columns_named("slow", slow, prior.names)
    if others:
        raise ValueError(f"slow has {others[0]!r}, which is none of {list(prior.names)!r:.500}")
    if columns and not prior.in_cube:
        raise ValueError("slow cannot be used with your own states, whose moves are your own")
    return tuple(columns)


def seed_of(seed: Any) -> int | np.random.SeedSequence | None:
    """Check the user's seed. A generator gives one, and is not used again.

    Parameters
    ----------
    seed
        An int, a SeedSequence, a Generator or None.
    """
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2))
    if seed is None or isinstance(seed, np.random.SeedSequence):
        return seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a non-negative int or a NumPy Generator, not {seed!r}")
    return int(seed)


def checkpoint_of(options: dict[str, Any]) -> Checkpoint | None:
    """Return the checkpoint that the keywords ask for, or None if they give no path.

    Parameters
    ----------
    options
        The user's keywords, with their defaults.
    """
    path, interval = options["checkpoint"], options["checkpoint_interval"]
    if interval is not None and not (isinstance(interval, numbers.Real) and float(interval) >= 0):
        raise ValueError(f"checkpoint_interval must be a number of seconds, not {interval!r}")
    if path is not None and not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of an HDF5 file, not {path!r}")
    return None if path is None else Checkpoint(path, options["checkpoint_interval"])
