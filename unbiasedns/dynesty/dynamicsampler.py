"""`dynesty.dynamicsampler`, for callers that add the batches themselves."""

from typing import Any

import numpy as np

from unbiasedns.dynesty.results import Results
from unbiasedns.dynesty.samplers import DynamicNestedSampler as DynamicSampler

__all__ = ["DynamicSampler", "stopping_function", "weight_function"]

# dynesty's defaults: all the weight on the posterior, and what it and ln Z must each reach.
STOPPING = {"pfrac": 1.0, "target_n_effective": 10_000, "evid_thresh": 0.1}


def stopping_function(
    results: Results,
    args: Any = None,
    rstate: Any = None,
    mapper: Any = None,
    return_vals: bool = False,
    M: Any = None,
) -> Any:
    """Whether there are enough effective samples, or the error of ln Z is small enough.

    A run that has ended with a warning stops too, as more batches might never get it there.
    """
    aims = STOPPING | {key: value for key, value in (args or {}).items() if value is not None}
    ours, share = results.unbiasedns, aims["pfrac"]
    posterior, evidence = aims["target_n_effective"] / ours.ess, ours.logz_err / aims["evid_thresh"]
    both = share * posterior + (1 - share) * evidence
    stop = bool(both <= 1 or (ours.finished and ours.warnings))
    return (stop, (posterior, evidence, both)) if return_vals else stop


def weight_function(results: Results, args: Any = None) -> tuple[float, float]:
    """The range of ln L that a batch covers, which for ours is all of it."""
    return -np.inf, np.inf
